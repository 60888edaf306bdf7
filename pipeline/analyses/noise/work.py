"""The noise inference's work in a run: a task for each pulsar, and one table of them all."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ....timing.errors import PtaflowError
from ...plan.fingerprint import json_digest, source_inputs
from ...stages.restored import StoredPulsar
from ...store.hierarchy import Group
from ...store.schema import Contents
from ..contract import FittedArray, Part
from .doubts import is_converged
from .growth import still_stands, toa_record
from .part import NoiseJob, compute_part
from .schema import NOISE, PARTS, PERCENTILES

_ALWAYS_LISTED = ("red", "dm", "chromatic")
_WHITE_KEYS = {"efacs": "efac", "equads": "equad", "ecorrs": "ecorr"}


class Work:
    def __init__(self, array: FittedArray) -> None:
        self._array, self._parts, left_out = array, dict[str, Part](), dict[str, list[str]]()
        self._configs = array.config.by_source()
        for name, group in array.pulsars.items():
            if reason := _obstacle(group.attributes):
                left_out.setdefault(reason, []).append(name)
            elif part := self._part(name, group):
                self._parts[name] = part
        self.inputs = {name: part.inputs for name, part in self._parts.items()}
        self.warnings = [f"no noise is inferred for {why}: {', '.join(names)}." for why, names in left_out.items()]
        if not self._parts:
            raise PtaflowError("; ".join(f"it leaves out {why}" for why in left_out) or "there is no fitted pulsar")

    def _part(self, name: str, group: Group) -> Part | None:
        """A part that still stands keeps its old `inputs`, and so is not computed again."""
        about, old = group.attributes, self._array.store.group(f"{PARTS}/{name}")
        source = next(iter(about.get("sources", [""])))
        if not ((config := self._configs.get(source)) and config.noise.infer):
            return None
        inputs, settings = source_inputs(about["inputs"])[source], config.noise
        standing = [
            self._array.software,
            settings.model_dump(exclude={"dictionaries", "redo_growth"}),
            config.fit.model_dump(),
            [inputs["par file"], inputs["noise dictionary"], inputs["ephemeris"][0], about["clock"], about["dialect"]],
        ]
        job = NoiseJob(name, settings, config.fit.estimate_noise, config.waive, json_digest(standing))
        data = StoredPulsar(group, 0, config.waive)
        with suppress(PtaflowError):  # a damaged part is redone
            is_alike = old and old.attributes["standing"] == job.standing
            if old and (about["stale"] or (is_alike and still_stands(old, data, settings))):
                return Part(partial(compute_part, job), old.attributes["inputs"])
        if about["stale"]:
            return None
        now = [job.standing, toa_record(data), old and old.attributes["inputs"]]
        return Part(partial(compute_part, job), json_digest(now))

    def parts(self) -> dict[str, Part]:
        return self._parts

    def collect(self, parts: Mapping[str, Group]) -> Contents:
        weighed = {term for part in parts.values() for term in _array(part, "term").tolist()}
        others = (term for term in weighed if not term.startswith(("EQUAD", "DMEQUAD", "ECORR", *_ALWAYS_LISTED)))
        processes = [*_ALWAYS_LISTED, *sorted(others, key=lambda name: (name != "solar wind", name))]
        rows = [_of_processes(part, processes) | _of_pulsar(part) for part in parts.values()]
        values = {"pulsar": list(parts), "process": processes, "percentile": np.array(PERCENTILES)}
        values |= {name: np.array([row[name] for row in rows]) for name in rows[0]}
        warnings = {name: part.attributes["warnings"] for name, part in parts.items() if part.attributes["warnings"]}
        return Contents(NOISE, values, {"warnings": warnings})


def _obstacle(about: Mapping[str, Any]) -> str:
    if len(about.get("sources", ())) > 1:
        return "pulsars that several releases have, which keep each release's own noise"
    return "pulsars without a sound fit" if about["status"] == "phase lost" or about["degrees_of_freedom"] <= 0 else ""


def _array(part: Group, name: str) -> np.ndarray:
    return part.array(name) if name in part else np.empty(0)


def _of_processes(part: Group, processes: list[str]) -> dict[str, np.ndarray]:
    def along(labels: str, name: str, absent: Any) -> np.ndarray:
        own = dict(zip(_array(part, labels).tolist(), _array(part, name), strict=True))
        return np.array([own.get(process, absent) for process in processes])

    found = {name: along("term", name, np.nan) for name in ("log_bayes_factor", "log_bayes_factor_uncertainty")}
    found |= {"chosen": along("term", "chosen", False), "frequencies": along("process", "frequencies", 0)}
    posterior = dict(zip(_array(part, "parameter").tolist(), _array(part, "posterior"), strict=True))
    stems, none = along("process", "process_key", ""), np.full(len(PERCENTILES), np.nan)
    for name, ending in (("log10_amplitude", "log10_A"), ("index", "gamma")):
        found[name] = np.array([posterior.get(f"{stem}_{ending}", none) for stem in stems])
    return found


def _of_pulsar(part: Group) -> dict[str, Any]:
    about, keys = part.attributes, _array(part, "parameter").tolist()
    r_hat, effective = _array(part, "r_hat"), _array(part, "effective_draws")
    return {
        "is_choice": about["settings"]["infer"] == "choose",
        **{name: about[name] for name in ("is_red_or_dm", "dm_over_red", "last_mjd")},
        **{name: sum(key.endswith(ending) for key in keys) for name, ending in _WHITE_KEYS.items()},
        "r_hat": r_hat.max() if keys else np.nan,
        "effective_draws": effective.min() if keys else np.nan,
        "converged": is_converged(r_hat, effective, about["settings"]["effective_draws"]).all(),
    }
