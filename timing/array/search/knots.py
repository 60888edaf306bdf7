"""The array's likelihood with correlations at one common amplitude, a *knot*, summed over each pulsar's noise.

The other pulsars predict what a pulsar shares with them, as a normal distribution (its *cavity*, in the terms of
expectation propagation). Each pulsar's grid of red noise is scanned with that among its noise. These likelihoods
multiply, and their posterior gives new cavities, until it settles. Draws from it are then nearly from the exact
posterior, however strong the signal, and their weights correct the rest.

A pulsar's `products` may be a stack, with one matrix for each draw of its chromatic noise. These are averaged over too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Floats, Ints, log_sum_exp
from .coupling import cells_at, in_cavity
from .model import SearchModel
from .population import RedPosterior, RedPrior
from .posterior import choose, normalised
from .reduction import ReducedPulsar, eliminated, log_likelihood_with
from .scan import over_red_noise
from .shared_modes import SharedModes

NO_PROCESS = -30.0  # log₁₀ of an amplitude that nothing could show
BATCH = 8  # draws, for a mean site or for weights
# Passes end when the cells' posteriors move by less than this, in nats.
_SETTLED, _MOST_PASSES = 0.3, 6


@dataclass(frozen=True)
class Knot:
    amplitude: float
    tables: Floats  # each pulsar's ln L in its cavity: (pulsar, cell)
    chromatic: Sequence[Floats]  # for each pulsar, the probability of each draw in a cell: (cell, draw)
    red_mass: Floats  # (pulsar, cell), under the first prior
    log_weight: float = 0.0  # of the mean sites: ln L of all the pulsars together, less the sum of theirs apart

    def log_likelihood(self, prior: RedPrior) -> float:
        return RedPosterior(prior, self.tables).log_evidence + self.log_weight

    def chromatic_mass(self, prior: RedPrior) -> Floats:
        """Give the probability of each draw of the chromatic noise, pulsar after pulsar."""
        masses = RedPosterior(prior, self.tables).mass
        return np.concatenate([mass @ own for mass, own in zip(masses, self.chromatic, strict=True)])


class KnotFitter:
    """The cavities are fitted under one prior of the red noise, and serve any."""

    def __init__(
        self,
        pulsars: Sequence[ReducedPulsar],
        model: SearchModel,
        correlation: Floats,
        prior: RedPrior,
        generator: np.random.Generator,
    ) -> None:
        self._pulsars = [replace(own, products=own.products.reshape(-1, *own.products.shape[-2:])) for own in pulsars]
        self._shapes = [np.array([own.red_variances(0.0, index) for index in model.red_indices]) for own in pulsars]
        self._model, self._correlation, self._prior, self._generator = model, correlation, prior, generator
        self.shared = SharedModes.of(correlation, 2 * model.frequencies)
        # The same levels serve every knot, so that ln L is smooth.
        self._levels = (generator.permuted(np.tile(np.arange(BATCH), (len(pulsars), 1)), axis=1) + 0.5) / BATCH
        alone = self._scanned(NO_PROCESS, self._pulsars)
        self.without = self.fit(NO_PROCESS, alone) if pulsars[0].errors else alone

    def fit(self, amplitude: float, start: Knot) -> Knot:
        size, errors = self.shared.size, self._pulsars[0].errors
        scale = np.r_[np.sqrt(self._model.variances(amplitude)), np.ones(errors + 1)]
        own = self.shared.own[:, None, None] * np.diag(np.arange(size + errors) < size)
        for _ in range(_MOST_PASSES):
            sites = self._mean_sites(start, amplitude)
            together, means, covariances = self.shared.cavities(sites)
            shared, whole = _changes(means, covariances), scale[:, None] * _changes(means, covariances + own)
            apart = log_likelihood_with(shared.mT @ sites @ shared, np.ones(size + errors)).sum()
            before, start = start.red_mass, self._scanned(amplitude, map(in_cavity, self._pulsars, whole))
            if np.vdot(start.red_mass, np.log(start.red_mass / before)) < _SETTLED:
                break
        return replace(start, log_weight=together - apart)

    def largest_gain(self, amplitude: float) -> float:
        """Give how far a faint process could move ln L, by its first order in the variances."""
        size, sites = self.shared.size, self._mean_sites(self.without, amplitude)
        signals = sites[:, :size, -1]
        return float(np.vdot(signals, self._correlation @ signals) + np.einsum("aii->", sites[:, :size, :size])) / 2

    def log_weights(self, knot: Knot, prior: RedPrior) -> Floats:
        """Weigh a batch of draws by their exact likelihood over the knot's."""
        cells = RedPosterior(prior, knot.tables).draw(BATCH, self._generator).T
        draws, apart = np.empty_like(cells), np.full(BATCH, knot.log_weight)
        for k, (own, table, chromatic) in enumerate(zip(cells, knot.tables, knot.chromatic, strict=True)):
            draws[k] = choose(chromatic[own], self._generator)
            apart += table[own] + np.log(chromatic[own, draws[k]] * chromatic.shape[1])
        return np.array(list(map(self.shared.log_likelihood, self._sites(cells, draws, knot.amplitude)))) - apart

    def _scanned(self, amplitude: float, pulsars: Iterable[ReducedPulsar]) -> Knot:
        tables, chromatic = [], []
        for pulsar in pulsars:
            each = over_red_noise(pulsar, self._model).T
            tables.append(log_sum_exp(each, axis=1) - np.log(each.shape[1]))
            chromatic.append(normalised(each, axis=1).astype(np.float32))
        return Knot(amplitude, np.array(tables), chromatic, RedPosterior(self._prior, np.array(tables)).mass)

    def _mean_sites(self, knot: Knot, amplitude: float) -> Floats:
        chosen = [
            np.divmod(cells_at(np.log(mass[:, None] * chromatic + 1e-300).ravel(), levels), chromatic.shape[1])
            for mass, chromatic, levels in zip(knot.red_mass, knot.chromatic, self._levels, strict=True)
        ]
        cells, draws = np.array(chosen).swapaxes(0, 1)
        return np.asarray(self._sites(cells, draws, amplitude).mean(axis=0))

    def _sites(self, cells: Ints, draws: Ints, amplitude: float) -> Floats:
        """Give a batch of every pulsar's site. `cells` and the `draws` of chromatic noise are (pulsar, batch)."""
        indices, amplitudes = np.divmod(cells, len(self._model.red_amplitudes))
        squares = 100.0 ** self._model.red_amplitudes[amplitudes, None]
        bordered = [
            eliminated(pulsar.products[draws[k]], squares[k] * self._shapes[k][indices[k]])
            for k, pulsar in enumerate(self._pulsars)
        ]
        return self.shared.sites(np.stack(bordered, axis=1), self._model.variances(amplitude))


def _changes(means: Floats, covariances: Floats) -> Floats:
    """Give the changes of bordered columns after which normal distributions have no mean and unit variance."""
    values, vectors = np.linalg.eigh(covariances)
    changes = np.zeros(np.add(covariances.shape, (0, 1, 1)))
    changes[:, :-1, :-1] = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    changes[:, :-1, -1], changes[:, -1, -1] = -means, 1.0
    return changes
