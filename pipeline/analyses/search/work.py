"""The search's work in a run: a share for each pulsar, and then the pieces of the result from all the shares."""

from collections.abc import Mapping
from functools import partial

from ...plan.fingerprint import json_digest
from ...store.hierarchy import Group
from ...store.schema import Contents
from ..contract import FittedArray, Part
from ..noise.schema import PARTS as NOISE_PARTS
from .plan import ShareJob, search_model, searched_pulsars
from .results import Collection
from .share import compute_share


class Work:
    def __init__(self, array: FittedArray) -> None:
        config, groups = array.config, searched_pulsars(array.pulsars)
        self._settings, self._store = config.analyses["search"], array.store
        self._model, self._labels = search_model(self._settings, groups), [each.label for each in array.variants]
        signals, noise = config.analyses["array"], array.store.pulsars(NOISE_PARTS)
        self._jobs = [
            ShareJob(
                name=name,
                model=self._model,
                search=self._settings,
                planets=signals.planets,
                harmonics=signals.harmonics,
                waive=config.waive,
                ephemerides=array.ephemerides[name],
                pulsar_inputs=json_digest(group.attributes["inputs"]),
                noise_inputs=noise[name].attributes["inputs"] if name in noise else "",
                software=array.software,
            )
            for name, group in groups.items()
        ]
        self.inputs = [[job.inputs for job in self._jobs], self._settings.model_dump(), self._labels]
        self.warnings: list[str] = []
        if others := [name for name in array.pulsars if name not in groups]:
            self.warnings.append(f"the search leaves out {', '.join(others)}, for lack of a sound fit or of a span.")

    def parts(self) -> dict[str, Part]:
        return {job.name: Part(partial(compute_share, job), job.inputs) for job in self._jobs}

    def rounds(self, parts: Mapping[str, Group]) -> list[dict[str, Part]]:
        return self._collection(parts).rounds()

    def collect(self, parts: Mapping[str, Group]) -> Contents:
        return self._collection(parts).contents(parts)

    def _collection(self, parts: Mapping[str, Group]) -> Collection:
        shares = {job.name: parts[job.name] for job in self._jobs}
        return Collection(shares, self._labels, self._model, self._settings, self._store.group("search"))
