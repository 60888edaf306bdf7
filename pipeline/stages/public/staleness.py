"""Whether what the stages made still follows from the TOAs, after whatever was edited on the way.

The fit evaluates the model again, at the places that the stages found. An edit that came too late for its stage would
act on a part of the result, or on none.
"""

import numpy as np

from ....timing.errors import UsageError
from ....timing.fitting.problem import PIECE_SIZE
from ....timing.model.evaluation import column
from ....timing.numerics.arrays import Floats, Ints
from ....timing.toas import Toas
from ..columns import Columns, delays_from, located_from, toa_values
from ..order import through_stages
from .context import Context

_TOLERANCE = 1e-9  # s
_REMEDY = (
    "Change `mjd`, `frequency`, `site` and flags before stages.clock. To add a delay of your own, take it from "
    "`mjd_low` there, in days."
)


def check_not_stale(chunk: Columns, toas: Toas, rows: Ints, context: Context) -> None:
    """`chunk` has all that the stages made of `toas`, which have the numbers `rows`."""
    pulsar, read, staged = context.reading.pulsar, context.read, delays_from(chunk)
    moved = np.flatnonzero((toas.mjd.high != read.mjd[rows]) | (toas.site != read.site[rows]))
    for start in range(0, len(moved), PIECE_SIZE):
        some = moved[start : start + PIECE_SIZE]
        bare = Toas.bare(toas.mjd[some], toas.frequency[some], toas.site[some], toas.site_names)
        position = through_stages(toa_values(bare), pulsar, context.reference)["position"]
        _require_small(np.linalg.norm(position - chunk["position"][some], axis=2)[:, 0], "`position`", rows[some])

    for number, piece in enumerate(located_from(chunk, toas, pulsar.sites).pieces(PIECE_SIZE)):
        span, (state, phase) = slice(number * PIECE_SIZE, (number + 1) * PIECE_SIZE), piece.evaluate(pulsar.model)
        for term, delay in staged.items():
            now = column(state.delays.get(term, 0.0), len(piece.toas))
            _require_small(now - delay[span], f"the term {term} of `delay`", rows[span])
        _, fraction, spin = chunk["phase"][span].T
        turns = column(phase.fraction, len(spin)) - fraction
        _require_small((turns - np.rint(turns)) / column(phase.frequency, len(spin)), "`phase`", rows[span])


def _require_small(seconds: Floats, what: str, rows: Ints) -> None:
    if abs(seconds[worst := np.argmax(abs(seconds))]) > _TOLERANCE:
        raise UsageError(
            f"{what} is {abs(seconds[worst]):.3g} s from what the model gives at toa={rows[worst]}, so it was edited, "
            f"or that TOA was edited after its stage. {_REMEDY}"
        )
