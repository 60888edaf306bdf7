"""The stride fit (Edwards et al. 2006, §2.6.1)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..errors import PtaflowError, Report, located
from ..formats.par.reader import with_keys
from ..model.pairing import check_fit_size
from ..noise.model import without_families
from ..numerics.arrays import Floats, group_by_time
from ..parameters.timing_model import TimingModel
from ..toas import Toas

StrideParameter = Literal["DM", "FDDC"]
FAMILIES = {"DM": "DMX", "FDDC": "FDDCX"}
# A group gets a value of its own if its radio frequencies differ by at least this factor.
LEAST_BANDWIDTH = 1.1
_MARGIN = 1e-5  # days between a bin's edge and its outermost TOA


def with_strides(
    model: TimingModel, toas: Toas, parameter: StrideParameter, days: float, report: Report
) -> TimingModel:
    """A fitted offset for each group of TOAs within `days`, in place of any bins in the par file.

    The parameter itself and its derivatives are then held, since the offsets cover them.
    """
    if parameter == "FDDC":
        model.require("FDDI", "a stride fit of FDDC needs its index")
    elif "DMMODEL" in model:
        raise PtaflowError(located(model["DMMODEL"].where, "DMMODEL and a stride fit both model DM(t). Remove one."))
    family = FAMILIES[parameter]
    mjd, frequency = toas.mjd.high[toas.used], toas.frequency[toas.used]
    group = group_by_time(mjd, days)
    first, last = _extremes(mjd, group)
    lowest, highest = _extremes(np.where(frequency > 0, frequency, np.inf), group)
    wide = (highest >= LEAST_BANDWIDTH * lowest) & np.isfinite(lowest)
    if parameter == "DM":  # a wideband TOA brings its own measurement
        wide[group[np.isfinite(toas.flag_numbers("pp_dm", absent=np.nan))[toas.used]]] = True
    if not wide.all():
        report.warn(
            model.source,
            f"{np.sum(~wide)} of {len(wide)} strides have too narrow a band, and keep the mean {parameter}.",
        )

    # Where groups nearly touch, their bins meet halfway.
    middles = (last[:-1] + first[1:]) / 2
    starts, ends = np.maximum(first - _MARGIN, [-np.inf, *middles]), np.minimum(last + _MARGIN, [*middles, np.inf])
    lines = []
    for number, (start, end) in enumerate(zip(starts[wide].tolist(), ends[wide].tolist(), strict=True), start=1):
        lines += [
            f"{family}_{number:04d} 0 1",
            f"{family}R1_{number:04d} {start!r}",
            f"{family}R2_{number:04d} {end!r}",
        ]
    old = [f"{family}{part}_#" for part in ("", "R1", "R2", "EP", "F1", "F2")]
    covered = [*model.family(parameter), *model.family(f"{parameter}#")]
    model = without_families(model, old).with_parameters(replace(p, fit=False) for p in covered)
    model = with_keys(model, lines)
    check_fit_size(model, "Raise fit.stride_days.")
    return model


def _extremes(values: Floats, group: np.ndarray) -> tuple[Floats, Floats]:
    least, most = np.full(group.max() + 1, np.inf), np.full(group.max() + 1, -np.inf)
    np.minimum.at(least, group, values)
    np.maximum.at(most, group, values)
    return least, most
