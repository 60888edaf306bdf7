"""The array's likelihood as a function, for any sampler."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ....data_catalog.ephemerides import find_ephemeris, read_ephemeris
from ....data_catalog.releases import public_release
from ....timing.array.background import ORFS, correlation_matrix
from ....timing.array.search.likelihood import Likelihood
from ....timing.errors import PtaflowError, UsageError, suggestion
from ....timing.numerics.arrays import Floats
from ....timing.observatory.ephemeris import Ephemeris
from ...config import Config, with_options
from ...plan.variants import ephemeris_label
from ...store.hierarchy import existing_store
from ...threads import one_thread
from .plan import search_model, searched_pulsars
from .share import error_columns, linear_pulsar

AMPLITUDE, INDEX = "gw_log10_A", "gw_gamma"


class ArrayLikelihood:
    """ln L of a store's pulsars for their red noise and a common process, with enterprise's parameter names.

    The timing models are marginalised, and all other noise is held as the store has it. `correlation` is None,
    "hellings_downs", "monopole" or "dipole". With `free_index`, `gw_gamma` is among the `parameter_names`. `options`
    are entries of the table [search], in place of the store's. With `ephemeris_errors`, those are marginalised too.
    """

    def __init__(
        self,
        store: str | Path,
        correlation: str | None = None,
        *,
        free_index: bool = False,
        variant: str | None = None,
        **options: Any,
    ) -> None:
        if correlation is not None and correlation not in ORFS:
            raise UsageError(f"there is no correlation '{correlation}'. Give None or one of {', '.join(ORFS)}.")
        found, root = existing_store(store)
        recorded = root.get("provenance", {}).get("config", {})
        usual = public_release(recorded["release"]).settings if recorded.get("release") else {}
        table = recorded.get("search") or usual.get("search", {})
        config = with_options(Config(), search={**table, **options}).analyses["search"]
        try:
            groups = searched_pulsars(found.pulsars())
        except PtaflowError as reason:
            raise UsageError(f"{store}: has no array likelihood, since {reason}.") from None
        first = next(iter(groups.values()))
        labels = first.array("variant").tolist() if "variant" in first else []
        if variant is not None and variant not in labels:
            raise UsageError(f"there is no variant '{variant}'.{suggestion(variant, labels)}")
        model, number = search_model(config, groups), labels.index(variant) if variant else 0
        ephemeris, pulsars = cache(lambda label: _recorded_ephemeris(root, label)), []
        with one_thread():
            for group in groups.values():
                pulsar = linear_pulsar(group, number, model, config, recorded.get("waive", ()))
                label = group.attributes.get("variants", [group.attributes])[number]["ephemeris"]
                errors = error_columns(pulsar, ephemeris(label), model) if config.ephemeris_errors else None
                pulsars.append(pulsar.reduce(model, errors=errors)[0])
        directions = np.array([pulsar.direction for pulsar in pulsars])
        self._evaluate = Likelihood(
            pulsars, model, correlation_matrix(directions, correlation) if correlation else None
        )
        self._index, self._correlation = model.index, correlation

        red = {"log10_A": config.red_amplitude_prior, "gamma": config.red_index_prior}
        priors = {f"{name}_red_noise_{key}": ends for name in groups for key, ends in red.items()}
        priors |= {AMPLITUDE: config.amplitude_prior} | ({INDEX: config.index_prior} if free_index else {})
        self._names = list(priors)  # each amplitude, then its index
        self.pulsars: list[str] = list(groups)
        #: Sorted, as enterprise has them.
        self.parameter_names: list[str] = sorted(priors)
        #: The lower and upper end of each one's prior. The likelihood itself holds beyond them.
        self.bounds: Floats = np.array([priors[name] for name in self.parameter_names])
        self._order = np.array([self.parameter_names.index(name) for name in self._names])

    def __repr__(self) -> str:
        counts = f"{len(self.pulsars)} pulsars, {len(self.parameter_names)} parameters"
        return f"<ArrayLikelihood: {counts}, {self._correlation or 'no'} correlation>"

    def __call__(self, parameters: Mapping[str, float] | Sequence[float] | Floats) -> float:
        """At values by name, or in the order of `parameter_names`. A mapping may always hold `gw_gamma`."""
        values = np.full(2 * len(self.pulsars) + 2, self._index)
        if isinstance(parameters, Mapping):
            try:
                values[: len(self._names)] = [parameters[name] for name in self._names]
            except KeyError as missing:
                raise UsageError(f"{missing.args[0]} has no value. Give all of parameter_names.") from None
            values[-1] = parameters.get(INDEX, self._index)
        elif np.shape(parameters) == self._order.shape:
            values[: len(self._names)] = np.asarray(parameters)[self._order]
        else:
            raise UsageError(f"give {len(self._names)} values, in the order of parameter_names.")
        return self._evaluate(values[::2], values[1::2])


def _recorded_ephemeris(root: Mapping[str, Any], label: str) -> Ephemeris:
    """The run's own file, or else the one of that name on this machine."""
    used = root.get("provenance", {}).get("ephemerides", {})
    paths = [Path(entry["path"]) for name, entry in used.items() if ephemeris_label(name) == label]
    return read_ephemeris(next(filter(Path.is_file, paths), None) or find_ephemeris(label, offline=True), label)
