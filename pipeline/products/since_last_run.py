"""How a pulsar's new result differs from the one that it replaces."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...timing.errors import PtaflowError
from ...timing.fitting.ranges import differences_of
from ...timing.numerics.twofloat import TwoFloat
from ..store.hierarchy import Group

# A parameter has moved when it lies this many of its old sigmas from its old value.
MOVED_SIGMA = 3.0


def changes_since(old: Group | None, values: Mapping[str, Any], attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A TOA is known by its MJD and frequency, so an edit to either counts as one removed and one new."""
    try:
        return _compare(old, values, attributes) if old else {"new_pulsar": True, "new_toas": attributes["toas"]}
    except PtaflowError:  # the old result is damaged, and about to be replaced
        return {"new_pulsar": True, "new_toas": attributes["toas"]}


def _compare(old: Group, values: Mapping[str, Any], attributes: Mapping[str, Any]) -> dict[str, Any]:
    before, now = old.array("mjd") + 1j * old.array("frequency"), values["mjd"] + 1j * values["frequency"]
    outliers = now[values["outlier"]]
    fresh_outliers = outliers[~np.isin(outliers, before[old.array("outlier")])]

    names, here, there = np.intersect1d(values["parameter"], old.array("parameter"), return_indices=True)
    earlier = TwoFloat(old.array("parameter_value"), old.array("parameter_value_low"))[there]
    shift = differences_of(names, TwoFloat(values["parameter_value"], values["parameter_value_low"])[here], earlier)
    sigma = old.array("parameter_uncertainty")[there]
    sigmas = np.divide(shift, sigma, out=np.zeros_like(shift), where=sigma > 0)
    return {
        "new_pulsar": False,
        "new_toas": int(np.sum(~np.isin(now, before))),
        "removed_toas": int(np.sum(~np.isin(before, now))),
        "new_outliers": len(fresh_outliers),
        "moved_parameters": {
            name: float(sigma) for name, sigma in zip(names, sigmas, strict=True) if abs(sigma) > MOVED_SIGMA
        },
        "rms_before": old.attributes["rms"],
        "rms": attributes["rms"],
        "provisional_toas_before": old.attributes["provisional_toas"],
    }


def after_refit(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Join the changes of a run's first fit with those of its second, which is under new noise."""
    if first["new_pulsar"] or second["new_pulsar"]:
        return dict(first)
    moved = {**second["moved_parameters"], **first["moved_parameters"]}
    return {**first, "rms": second["rms"], "moved_parameters": moved}
