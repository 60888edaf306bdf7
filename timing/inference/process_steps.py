"""One power law's amplitude, index and number of frequencies, with all coefficients marginalised.

Each function takes the bordered products of that process's columns, with all the other noise in their weights.
"""

import numpy as np
from scipy import linalg

from ..array.search.scan import over_amplitudes
from ..numerics.arrays import Floats, Ints
from .lattice import draw_places
from .mixture import Mixture, from_normal, to_normal
from .terms import Law, ends_of

AMPLITUDE_STEP, INDEX_STEP = 0.1, 0.5  # of the grid
_TRIES = 3  # independent proposals in a step
_ANY_CORNER = 1e300  # any that keeps a bordered matrix positive leaves the rest of its factor as it is


class LawSteps:
    def __init__(self, law: Law) -> None:
        self.law, self.ends, self._log_variances = law, ends_of([law]), law.log_variances()
        self._last_columns = np.array(law.widths) - 1

    def log_variances(self, values: Floats) -> Floats:
        return np.asarray(self._log_variances[0] + values @ self._log_variances[1:])

    def step(
        self, bordered: Floats, values: Floats, proposal: Mixture, generator: np.random.Generator
    ) -> tuple[Floats, int, Floats]:
        """Give new values, the number of columns, and an estimate of ln of the Bayes factor for each number.

        The present values compete with a few proposals (Andrieu, Doucet & Holenstein 2010), which makes the
        reciprocal of the estimates' mean unbiased. A Metropolis step follows, in case the proposal is poor.
        """
        points = np.vstack([to_normal(values, self.ends), proposal.draw(_TRIES, generator)])
        gains = self._gains(bordered, from_normal(points, self.ends))
        weights = gains - proposal.log_over_prior(points)[:, None]
        chosen = int(draw_places(np.logaddexp.reduce(weights, axis=1), generator))
        first, second = proposal.centres[generator.integers(len(proposal.centres), size=2)]
        points = np.array([points[chosen], points[chosen] + (first - second) * 0.1 ** generator.random()])
        gains = np.vstack([gains[chosen], self._gains(bordered, from_normal(points[1:], self.ends))])
        density = np.logaddexp.reduce(gains, axis=1) - (points**2).sum(axis=1) / 2
        chosen = int(np.log(generator.random()) < density[1] - density[0])
        width = self.law.widths[draw_places(gains[chosen], generator)]
        return from_normal(points[chosen], self.ends), width, np.logaddexp.reduce(weights) - np.log(len(weights))

    def _gains(self, bordered: Floats, points: Floats) -> Floats:
        """Give ln L less that with no process: (point, number of frequencies). One factor serves every number."""
        log_variances = self.log_variances(points)
        diagonals, terms = bordered.diagonal()[:-1] + np.exp(-log_variances), np.empty(log_variances.shape)
        for own, diagonal in zip(terms, diagonals, strict=True):
            matrix = bordered.copy()
            matrix.ravel()[: -1 : len(matrix) + 1], matrix[-1, -1] = diagonal, _ANY_CORNER
            factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            # Only rounding under an enormous variance makes it fail.
            own[:] = -1e20 if failed else factor[-1, :-1] ** 2 - 2 * np.log(factor.diagonal()[:-1])
        return np.asarray(np.cumsum(terms - log_variances, axis=1)[:, self._last_columns] / 2)

    def tabulate(self, bordered: Floats) -> Floats:
        """Give the same gain in every cell of the prior: (number of frequencies, index, amplitude)."""
        amplitudes, indices = self._cells()
        roots = np.exp(self.log_variances(np.column_stack([0 * indices, indices])) / 2)
        tables = []
        for width in self.law.widths:
            kept, root = np.r_[:width, -1], np.column_stack([roots[:, :width], np.ones(len(roots))])[..., None]
            stack = bordered[np.ix_(kept, kept)] * root * root.mT
            stack[:, -1, -1] = 0.0
            tables.append(over_amplitudes(stack, np.ones(width), amplitudes))
        return np.array(tables)

    def draw_cells(self, table: Floats, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """Draw amplitudes and indices from a table, each anywhere in its cell, and their places on its first axis."""
        mass = np.exp(table - table.max()).ravel()
        places, *cells = np.unravel_index(generator.choice(mass.size, count, p=mass / mass.sum()), table.shape)
        shares = (np.array(cells).T + generator.random((count, 2))) / table.shape[1:]
        return self.ends[0] + (self.ends[1] - self.ends[0]) * shares[:, ::-1], places

    def _cells(self) -> list[Floats]:
        counts = np.ceil((self.ends[1] - self.ends[0]) / [AMPLITUDE_STEP, INDEX_STEP] - 1e-9).astype(int)
        return [np.linspace(low, high, 2 * n + 1)[1::2] for low, high, n in zip(*self.ends, counts, strict=True)]
