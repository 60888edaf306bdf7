"""How the ephemerides of a comparison differ from the baseline's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....timing.array.ephemeris_difference import explain
from ....timing.array.ephemeris_errors import PARAMETERS, PARTS
from ....timing.array.summary import SignalSummary
from ....timing.constants import KILOMETRE
from ....timing.observatory.ephemeris import Ephemeris
from ...stages.columns import AXES

EPHEMERIS_STEP = 10.0  # days


def earth_differences(ephemerides: Sequence[Ephemeris], first: float, last: float) -> dict[str, Any]:
    """The Earth's place relative to the barycentre in each ephemeris, less that in the first."""
    mjd = np.arange(np.ceil(first), last, EPHEMERIS_STEP)
    positions = np.array([ephemeris.position("earth", mjd, 0 * mjd).T for ephemeris in ephemerides]) / KILOMETRE
    return {
        "ephemeris_time": mjd,
        "ephemeris_mjd": mjd,
        "axis": AXES,
        "earth_position_difference": positions - positions[0],
    }


def explained_differences(ephemerides: Sequence[Ephemeris], summaries: Sequence[SignalSummary]) -> dict[str, Any]:
    """`summaries` are the pulsars' under the first."""
    found = [explain(summaries, ephemerides[0], ephemeris) for ephemeris in ephemerides]
    return {
        "ephemeris_part": [*PARTS, "unexplained"],
        "ephemeris_parameter": [parameter.name for parameter in PARAMETERS],
        "ephemeris_difference_chi2": np.array([each.chi_squared for each in found]),
        "ephemeris_difference_share": np.array([each.shares for each in found]),
        "ephemeris_difference": np.array([each.values for each in found]),
    }
