"""What the search assumes: the common process, the priors, and the grids that stand for them."""

from dataclasses import dataclass

import numpy as np

from ...constants import DAY, YEAR
from ...noise.model import power_law
from ...numerics.arrays import Floats

Range = tuple[float, float]
# One pulsar's ln L is smooth on these scales. The array's, which is far narrower, is interpolated from their sum.
AMPLITUDE_STEP, PIVOT_STEP, INDEX_STEP = 0.05, 0.1, 0.5
RED_AMPLITUDE_STEP = 0.1
FINE_STEP = 0.005  # of the cells of the common amplitude's posterior
# Near this harmonic an array measures the power best, so the power there hardly moves with the index.
_PIVOT = 3


def cell_centres(prior: Range, step: float) -> Floats:
    """Give the centres of equal cells, no wider than `step`, that fill the range."""
    count = _steps(prior, step)
    return prior[0] + (prior[1] - prior[0]) * (np.arange(count) + 0.5) / count


def _nodes(prior: Range, step: float) -> Floats:
    """The nodes include both ends, and are enough for a cubic."""
    return np.linspace(*prior, max(_steps(prior, step), 3) + 1)


def _steps(prior: Range, step: float) -> int:
    return max(int(np.ceil((prior[1] - prior[0]) / step - 1e-9)), 1)


@dataclass(frozen=True)
class SearchModel:
    """Amplitudes are log₁₀ of the strain at one cycle a year. Every prior is uniform in its range."""

    first: float  # the array's first and last MJD
    last: float
    frequencies: int
    index: float
    amplitude_prior: Range
    index_prior: Range
    red_amplitude_prior: Range
    red_index_prior: Range
    error_scale: float = 1.0  # of the normal priors of any errors of the ephemeris
    has_belt: bool = True  # whether those include the asteroids' masses

    @property
    def middle(self) -> float:
        return (self.first + self.last) / 2

    @property
    def fundamental(self) -> float:
        """The lowest frequency, in Hz."""
        return 1 / ((self.last - self.first) * DAY)

    def variances(self, log_amplitude: float, index: float | None = None) -> Floats:
        """Give the variances of the common process's sines and cosines, in s²."""
        return power_law(log_amplitude, self.index if index is None else index, self.fundamental, self.frequencies)

    @property
    def amplitudes(self) -> Floats:
        """The centres of the cells of the common amplitude's posterior."""
        return cell_centres(self.amplitude_prior, FINE_STEP)

    @property
    def amplitude_nodes(self) -> Floats:
        return _nodes(self.amplitude_prior, AMPLITUDE_STEP)

    @property
    def index_nodes(self) -> Floats:
        return _nodes(self.index_prior, INDEX_STEP)

    @property
    def pivot_nodes(self) -> Floats:
        """Amplitudes at the pivot frequency that cover the prior at every index."""
        corners = np.add.outer(self.amplitude_prior, self.to_pivot(np.array(self.index_prior)))
        return _nodes((corners.min(), corners.max()), PIVOT_STEP)

    @property
    def pivot_shapes(self) -> Floats:
        """For each index node, the variances where the amplitude at the pivot is 1."""
        shifts = self.to_pivot(self.index_nodes)
        return np.array([self.variances(-shift, index) for index, shift in zip(self.index_nodes, shifts, strict=True)])

    def to_pivot(self, index: Floats) -> Floats:
        """What to add to an amplitude for that of the power law of `self.index` with the same power at the pivot."""
        return (self.index - index) / 2 * np.log10(min(_PIVOT, self.frequencies) * self.fundamental * YEAR)

    @property
    def red_amplitudes(self) -> Floats:
        return cell_centres(self.red_amplitude_prior, RED_AMPLITUDE_STEP)

    @property
    def red_indices(self) -> Floats:
        return cell_centres(self.red_index_prior, INDEX_STEP)
