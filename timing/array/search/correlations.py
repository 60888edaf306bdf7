"""The optimal statistic over draws from the posterior that leaves out the correlations (Vigeland et al. 2018)."""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Floats, Ints
from ..background import PairCorrelations, overlap_functions, pair_cosines, scrambled_overlaps
from .filtered import Filtered
from .model import Range, SearchModel
from .narrow_band import line_log_bayes_factors
from .red_noise import RedModes
from .reduction import less_errors, log_likelihood_with
from .shared_modes import SharedModes
from .significance import null_weights, phasors, shifted_snr, tail_probability

# Errors and null distributions hardly differ between draws, and cost far more than the statistic.
_DRAWS_FOR_ERRORS, _SIMULATIONS_A_DRAW, _DRAWS_FOR_NULLS = 8, 128, 6
# Draws are weighted up to this number, or until that has taken these floating-point operations.
_MOST_WEIGHTED, _WEIGHTING_OPERATIONS = 200, 5e10
_PAIRS_AT_ONCE = 1_000_000


class NoiseDraws:
    """Draws of the common amplitude, of each pulsar's cell, and of any errors, which are taken from the residuals."""

    def __init__(self, modes: RedModes, model: SearchModel, amplitudes: Floats, cells: Ints, errors: Floats) -> None:
        self._modes, self._model, self._cells, self._errors = modes, model, cells, errors
        self.amplitudes = amplitudes

    def _bordered(self, most: int | None) -> Iterator[tuple[Floats, Floats]]:
        for amplitude, cells, errors in zip(self.amplitudes[:most], self._cells, self._errors, strict=False):
            yield less_errors(self._modes.marginalised(cells), errors), self._model.variances(amplitude)

    def filtered(self, most: int | None = None) -> Iterator[tuple[Filtered, float]]:
        """Yield the first `most` draws, each with its amplitude²."""
        return zip((Filtered.of(*each) for each in self._bordered(most)), 100.0**self.amplitudes, strict=False)

    def log_weights(self, correlation: Floats) -> Floats:
        """Give ln L with this correlation less ln L without, for the first draws. The others get NaN."""
        shared, found = SharedModes.of(correlation, 2 * self._model.frequencies), np.full(len(self._cells), np.nan)
        most = min(_MOST_WEIGHTED, int(_WEIGHTING_OPERATIONS / max(shared.coefficients, 1) ** 3))
        for draw, each in enumerate(self._bordered(most)):
            found[draw] = shared.log_likelihood(shared.sites(*each)) - log_likelihood_with(*each).sum()
        return found

    def line_log_bayes_factors(self, prior: Range) -> Floats:
        return line_log_bayes_factors(((Filtered.of(*each), each[1]) for each in self._bordered(_MOST_WEIGHTED)), prior)

    def last_frequency_snr(self) -> float:
        """Give the S/N that the process is expected to have at its highest frequency, from the pulsars' own powers.

        The red noise is left out, since it grows to take up any power that lies beyond that frequency.
        """
        draws = zip(self.amplitudes[:_DRAWS_FOR_ERRORS], self._errors, strict=False)
        each = (Filtered.of(less_errors(self._modes.common, errors), self._model.variances(a)) for a, errors in draws)
        squares = [(own.grams[:, -2:, -2:] ** 2).sum() / 2 for own in each]
        return float(np.sqrt(np.median(squares)))


class Correlations:
    """The statistic of each draw, and what follows from all of them. No draw's pairs are kept."""

    def __init__(self, draws: NoiseDraws, directions: Floats, bins: int) -> None:
        self._draws, self._count, cosine = draws, len(directions), pair_cosines(directions)
        self._overlaps = overlaps = overlap_functions(cosine)
        matrix, angle = self._as_matrix(overlaps[0]), np.degrees(np.arccos(cosine))
        estimates, turning, means = [], [], []
        self._weights, self._weighted = np.zeros((2, len(cosine)))
        for draw, (filtered, square) in enumerate(draws.filtered()):
            pairs = PairCorrelations.of(cosine, filtered.signals, filtered.grams, square)
            self._member: Ints = self._member if draw else np.maximum(pairs.bins(bins), 0)
            estimates.append([pairs.single(overlaps), pairs.joint(overlaps)])
            weights, sigma = pairs.sigma**-2.0, estimates[-1][0][1][0]
            self._weights += weights * sigma**2 / len(draws.amplitudes)
            self._weighted += weights * pairs.value * sigma / len(draws.amplitudes)
            sums = [np.bincount(self._member, weights * x) for x in (1.0, angle, overlaps[0], pairs.value)]
            means.append(np.array(sums[1:]) / sums[0])
            turning.append(phasors(filtered, matrix))
        self._cosine, self._phasors = cosine, np.array(turning)
        #: Singly and jointly: amplitude², and its uncertainty if there is no correlation, as (2, draw, orf).
        self.single, self.joint = np.array(estimates).transpose(1, 2, 0, 3)
        #: For each bin: the angle in degrees, Hellings-Downs's mean Γ, and amplitude² × Γ as measured.
        self.binned = np.mean(means, axis=0)

    @property
    def mean_snr(self) -> Floats:
        return np.asarray(np.mean(self.single[0] / self.single[1], axis=0))

    def p_values(self) -> Floats:
        """Give the chance of each correlation's mean S/N, by its exact distribution."""
        found = [
            tail_probability(null_weights(filtered, self._as_matrix(overlap)), snr) if np.isfinite(snr) else 1.0
            for filtered, _ in self._draws.filtered(_DRAWS_FOR_NULLS)
            for overlap, snr in zip(self._overlaps, self.mean_snr, strict=True)
        ]
        return np.asarray(np.reshape(found, (-1, len(self._overlaps))).mean(axis=0))

    def shifted(self, count: int, generator: np.random.Generator) -> Floats:
        """Give the mean Hellings-Downs S/N with the pulsars' phases shifted at random."""
        return shifted_snr(self._phasors, self._as_matrix(self._overlaps[0]), count, generator)

    def scrambled(self, count: int, generator: np.random.Generator) -> Floats:
        """Give the Hellings-Downs S/N of the draws' mean pairs, with the pulsars at random places."""
        at_once, found = max(_PAIRS_AT_ONCE // len(self._weights), 1), [np.empty(0)]
        for start in range(0, count, at_once):
            overlap = scrambled_overlaps(self._count, min(at_once, count - start), generator)
            found.append(overlap @ self._weighted / np.sqrt(overlap**2 @ self._weights))
        return np.concatenate(found)

    def errors(self, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Give the errors of each correlation's amplitude², and of the bins, with the covariance between pairs.

        For an amplitude², the common process has that correlation as far as it is measured to. For the bins, it is all
        Hellings-Downs.
        """
        shares = np.clip(np.nan_to_num(self.single[0].mean(axis=0)) / np.mean(100.0**self._draws.amplitudes), 0, 1)
        inside, own, binned = self._member == np.arange(self.binned.shape[1])[:, None], [], []
        for filtered, square in self._draws.filtered(_DRAWS_FOR_ERRORS):
            # A pair's weight × value is X_a·X_b over amplitude².
            weights = PairCorrelations.of(self._cosine, filtered.signals, filtered.grams, square).sigma ** -2.0 * square
            estimators = self._overlaps / (self._overlaps**2 @ weights)[:, None]
            rows = [*estimators[:, None], inside / (inside @ weights)[:, None]]
            found = [
                filtered.variance_of_sums(
                    row, self._as_matrix(overlap) + np.eye(self._count), _SIMULATIONS_A_DRAW, generator
                )
                for row, overlap in zip(rows, [*(shares[:, None] * self._overlaps), self._overlaps[0]], strict=True)
            ]
            own.append(np.concatenate(found[:-1]))
            binned.append(found[-1])
        return np.sqrt(np.mean(own, axis=0)), np.sqrt(np.mean(binned, axis=0))

    def _as_matrix(self, along_pairs: Floats) -> Floats:
        matrix = np.zeros((self._count,) * 2)
        matrix[np.triu_indices(len(matrix), 1)] = along_pairs
        return matrix + matrix.T
