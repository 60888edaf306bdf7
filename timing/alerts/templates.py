"""What each kind of event does to the cells. A positive size makes the pulses late."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..constants import DAY
from ..numerics.arrays import Floats
from .cells import Cells

# "backend" and "site" are lasting steps. "scatter" frees every cell of one bin, and so has no one shape.
Shape = Literal["observation", "backend", "site", "ramp", "dip", "scatter"]


@dataclass(frozen=True)
class Event:
    shape: Shape
    mjd: float  # the onset
    earliest: float  # with `latest`, the TOAs on each side of the onset, or the ends of a bad observation
    latest: float
    system: int = -1  # the one that steps, or one of that site
    is_new: bool = False  # whether a step starts with its backend's first TOA
    decay: float = 0.0  # days, of a dip
    index: float = 2.0  # a dip falls as this power of radio frequency
    size: float = 0.0  # s, at 1400 MHz for a dip, or s/s for a ramp
    chi_squared: float = 0.0  # what it gains, as if it had one parameter
    rivals: Sequence[Shape] = ()  # those that fit nearly as well

    @property
    def is_step(self) -> bool:
        return self.shape in ("backend", "site")


def ramps(cells: Cells, onsets: Floats) -> Floats:
    return np.maximum(cells.mjd[:, None] - onsets, 0.0) * (DAY * cells.timed[:, None])


def dips(cells: Cells, onsets: Floats | float, decays: Floats | float, index: float = 2.0) -> Floats:
    days = cells.mjd[:, None] - onsets
    # The limit spares the products that follow from subnormal numbers, which are slow.
    return np.exp(-np.clip(days / decays, 0.0, 50.0)) * (days > 0) * cells.chromatic(index)[:, None]


def template(cells: Cells, event: Event) -> Floats:
    """Give its columns: one, or for a scatter one for each cell."""
    inside = (cells.mjd > event.earliest - 1e-6) & (cells.mjd < event.latest + 1e-6)
    match event.shape:
        case "ramp":
            return ramps(cells, np.array([event.mjd]))
        case "dip":
            return dips(cells, event.mjd, event.decay, event.index)
        case "scatter":
            return 1.0 * (np.arange(len(cells))[:, None] == np.flatnonzero(inside))
        case "observation":
            chosen = inside & (cells.site == cells.rows.system_site[event.system])
        case "backend":
            chosen = (cells.mjd > event.mjd) & (cells.system == event.system)
        case "site":
            chosen = (cells.mjd > event.mjd) & (cells.site == cells.rows.system_site[event.system])
    return (chosen * cells.timed)[:, None]
