"""Results under several variants, side by side along `variant`, with their differences from the first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...timing.fitting.ranges import differences_of
from ...timing.numerics.arrays import weighted_rms
from ...timing.numerics.twofloat import TwoFloat
from ..store.hierarchy import Group
from ..store.schema import Variable

DIFFERENCES = ("delay_difference", "residual_prefit_difference", "residual_difference", "parameter_shift")
DIFFERENCE_ATTRIBUTES = (
    *("chi2_change", "log_likelihood_change", "rms_difference_prefit", "rms_difference", "rms_delay_difference"),
    *("largest_shift", "largest_shift_parameter"),
)
_BLANKS = {"f": np.nan, "O": "", "b": False}


def stack(
    table: Mapping[str, Variable], results: Sequence[Mapping[str, Any]], shared: Sequence[str] = ()
) -> dict[str, Any]:
    """Labelled dimensions are merged and others padded; what a variant lacks is NaN, empty, false or 0.

    The variables in `shared` are the same for all that have them, and get no `variant` dimension.
    """
    arrays = [{name: _as_array(values) for name, values in result.items()} for result in results]
    names = list(dict.fromkeys(name for result in arrays for name in result))
    labelled = [name for name in names if table[name].dims == (name,) and name not in shared]
    labels = {dim: list(dict.fromkeys(label for result in arrays for label in result.get(dim, ()))) for dim in labelled}
    stacked: dict[str, Any] = {dim: _as_array(values) for dim, values in labels.items()}
    for name in (name for name in names if name not in labels):
        having = [(number, result) for number, result in enumerate(arrays) if name in result]
        first, dims = having[0][1][name], table[name].dims
        if name in shared:
            stacked[name] = first
            continue
        shape = [
            len(labels[dim]) if dim in labels else max(r[name].shape[k] for _, r in having)
            for k, dim in enumerate(dims)
        ]
        stacked[name] = _blank(len(arrays), shape, first.dtype)
        for number, result in having:
            if list(result[name].shape) == shape and all(
                list(result[dim]) == labels[dim] for dim in dims if dim in labels
            ):
                stacked[name][number, ...] = result[name]
                continue
            places = [
                [labels[dim].index(label) for label in result[dim]] if dim in labels else np.arange(size)
                for dim, size in zip(dims, result[name].shape, strict=True)
            ]
            stacked[name][number][np.ix_(*places)] = result[name]
    return stacked


def unstack(group: Group, variant: int, names: Iterable[str]) -> dict[str, Any]:
    """One variant's values as they were stored, for `stack` to take again."""
    return {name: group.array(name, variant) for name in names if name != "variant"}


def _blank(variants: int, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """With each column contiguous, as the results come and as they are stored."""
    blank = np.full((variants, *shape[1:], *shape[:1]), _BLANKS.get(dtype.kind, 0), dtype)
    return np.moveaxis(blank, -1, 1) if shape else blank


def _as_array(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def differences(stacked: Mapping[str, Any]) -> dict[str, Any]:
    value = TwoFloat(stacked["parameter_value"], stacked["parameter_value_low"])
    return {
        **{f"{name}_difference": stacked[name] - stacked[name][0] for name in ("delay", "residual_prefit", "residual")},
        "parameter_shift": differences_of(stacked["parameter"], value, value[0]) / stacked["parameter_uncertainty"][0],
    }


def difference_attributes(
    values: Mapping[str, Any], attributes: Sequence[Mapping[str, Any]], variant: int
) -> dict[str, Any]:
    used = values["used"][0]
    sigma, shifts = values["uncertainty"][0][used], np.nan_to_num(np.abs(values["parameter_shift"][variant]))
    return {
        "chi2_change": attributes[variant]["chi2"] - attributes[0]["chi2"],
        "log_likelihood_change": attributes[variant]["log_likelihood"] - attributes[0]["log_likelihood"],
        "rms_difference_prefit": weighted_rms(values["residual_prefit_difference"][variant][used], sigma),
        "rms_difference": weighted_rms(values["residual_difference"][variant][used], sigma),
        "rms_delay_difference": values["delay_difference"][variant].T.compress(used, axis=1).std(axis=1).tolist(),
        "largest_shift": float(shifts.max(initial=0.0)),
        "largest_shift_parameter": values["parameter"][np.argmax(shifts)] if shifts.any() else "",
    }
