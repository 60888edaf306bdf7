"""Whether the pulsars' noise models and a common process plainly fail to describe an array."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....timing.array.common_process import CommonProcess

POOR_ARRAY_FIT = 1.5  # χ²/dof
# In ln L. By chance this is 5σ.
_STRONG_DISSENT = 12.5
_MOST_NAMED = 3


def noise_shortfall(process: CommonProcess, rows: Mapping[str, Mapping[str, Any]]) -> str:
    """The evidence, as a clause, or nothing. `rows` are the attributes of the process's pulsars, in its order."""
    freedom = sum(row["degrees_of_freedom"] for row in rows.values())
    chi_squared = sum(row["chi2"] for row in rows.values())
    reduced = (chi_squared - process.chi_squared_gain) / freedom
    if reduced > POOR_ARRAY_FIT + 3 * np.sqrt(2 / freedom):
        return f"χ²/dof is {reduced:.1f} even with a common process"
    dissent = process.dissent()
    names = [list(rows)[k] for k in np.argsort(-dissent) if dissent[k] > _STRONG_DISSENT]
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return f"no common amplitude suits {', '.join(names[:_MOST_NAMED])}{more}" if names else ""
