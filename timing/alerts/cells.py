"""A pulsar's measurements, averaged into a few hundred cells.

The model and the noise go through the same averages, so the scan loses some information and gains no bias. Its cost
then hardly grows with the number of TOAs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..constants import DISPERSION
from ..numerics.arrays import Floats, Ints, Mask, group_by_time
from ..terms.plasma.chromatic import REFERENCE_FREQUENCY

OBSERVATION_DAYS = 0.05
MOST_BINNED_CELLS = 400
# The delay in seconds of a unit of DM, at the frequency to which a dip's size refers.
DELAY_PER_DM = DISPERSION / REFERENCE_FREQUENCY**2
_BANDS = 64  # each is half an octave wide, and the last holds the wideband DMs


@dataclass(frozen=True)
class Rows:
    """The measurements in use: TOAs in seconds, and wideband DMs in pc/cm³."""

    mjd: Floats
    frequency: Floats  # MHz at the barycentre; infinite if the tim file gives none
    is_dm: Mask
    system: Ints  # a system is one backend at one site
    system_site: Ints  # of each system
    weight: Floats  # in averages

    @cached_property
    def observation(self) -> Ints:
        """Number each row's observation, in order of time."""
        group = group_by_time(self.mjd + 1e6 * self.system_site[self.system], OBSERVATION_DAYS)
        return np.argsort(np.argsort(np.bincount(group, self.mjd) / np.bincount(group), kind="stable"))[group]

    @cached_property
    def observation_mjd(self) -> Floats:
        return np.bincount(self.observation, self.mjd) / np.bincount(self.observation)

    def chromatic(self, index: float) -> Floats:
        """Give what a delay of 1 s at 1400 MHz, which falls as this power of frequency, does to each row."""
        return np.where(self.is_dm, (index == 2) / DELAY_PER_DM, (REFERENCE_FREQUENCY / self.frequency) ** index)


class Cells:
    """Each cell holds one band of one system, in one bin of time. Cells and bins are in order of time.

    A `resolved` observation is a bin of its own. The others share bins of a power of two days, as narrow as will do.
    """

    def __init__(self, rows: Rows, resolved: Mask) -> None:
        self.rows, alone = rows, resolved[rows.observation]
        band = np.clip(2 * np.log2(rows.frequency / 1000) + 24, 0, _BANDS - 2).astype(int)
        band = np.where(rows.is_dm, _BANDS - 1, np.where(alone, band, band // 2))
        channels = len(rows.system_site) * _BANDS
        pieces, piece = np.unique(rows.observation * channels + rows.system * _BANDS + band, return_inverse=True)
        observation, channel = np.divmod(pieces, channels)
        for width in (0.0, *2.0 ** np.arange(16)):
            slot = np.floor(rows.observation_mjd / width) if width else np.arange(len(resolved))
            bins = np.append(0, np.cumsum((np.diff(slot) != 0) | resolved[1:] | resolved[:-1]))
            keys = bins[observation] * channels + channel
            if len(np.unique(keys[~resolved[observation]])) <= MOST_BINNED_CELLS:
                break
        keys, cell = np.unique(keys, return_inverse=True)
        self._cell = cell = cell[piece]
        self.bin, self.system = keys // channels, keys % channels // _BANDS
        self.site, self.timed = rows.system_site[self.system], 1.0 * (keys % _BANDS != _BANDS - 1)
        self.weight = np.bincount(cell, rows.weight)
        self._share = rows.weight / self.weight[cell]
        self._averages = sparse.csr_array((self._share, (cell, np.arange(len(cell)))))
        self.mjd = self.average(rows.mjd)
        self.is_single: Mask = np.bincount(bins) == 1  # whether each bin holds one observation
        self.is_alone: Mask = self.is_single[bins]  # the same, for each observation
        self.first, self.last = np.full(bins[-1] + 1, np.inf), np.full(bins[-1] + 1, -np.inf)  # MJD of each bin
        np.minimum.at(self.first, self.bin[cell], rows.mjd)
        np.maximum.at(self.last, self.bin[cell], rows.mjd)
        self._chromatic: dict[float, Floats] = {}

    def __len__(self) -> int:
        return len(self.bin)

    def average(self, columns: Any) -> Any:
        return self._averages @ columns

    def variance(self, sigma: Floats) -> Floats:
        """Give each cell's variance under independent errors of the rows."""
        return np.asarray(np.bincount(self._cell, (self._share * sigma) ** 2), dtype=float)

    def by_observation(self, weight: Floats) -> sparse.csr_array:
        """Give the matrix that takes a value for each observation, times `weight` in each row, to the cells."""
        return sparse.csr_array((self._share * weight, (self._cell, self.rows.observation)))

    def chromatic(self, index: float) -> Floats:
        if index not in self._chromatic:
            self._chromatic[index] = self.average(self.rows.chromatic(index))
        return self._chromatic[index]
