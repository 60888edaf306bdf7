"""The likelihood of the common amplitude with correlations in, and each pulsar's red noise summed over its grid.

Draws that leave out the correlations cannot be reweighted when the signal is strong. Here the draws know of them:

1. At one amplitude, a *knot*, the other pulsars predict what a pulsar shares with them, as a normal distribution (its
   *cavity*, in the terms of expectation propagation). Each pulsar's grid is scanned with that among its noise.
2. These likelihoods multiply. Their posterior gives new cavities, until it settles. That gives ln L at the knot.
3. Knots are added until a spline through them is certain where the posterior lies.
4. Cells are drawn at the knots that matter, and weighted by the likelihood of all the pulsars together. The mean weight
   corrects ln L, and the weights' scatter gives its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline

from ...numerics.arrays import Floats, Ints
from .coupling import cells_at, in_cavity
from .evidence import Evidence, effective_members
from .model import SearchModel
from .population import RedPosterior, RedPrior, fit_population
from .posterior import normalised
from .red_noise import RedModes
from .reduction import ReducedPulsar, log_likelihood_with
from .reweighting import Reweighted
from .scan import Scan, over_red_noise
from .shared_modes import SharedModes

NO_PROCESS = -30.0  # log₁₀ of an amplitude that nothing could show
# A site is the mean over this many cells. Passes end when the cells' posteriors move by less than this, in nats.
_SITE_CELLS, _SETTLED, _MOST_PASSES = 8, 0.3, 6
# The first knots are this far apart in log₁₀ A. They start where ln L has moved by _TOO_FAINT, and end where it has
# fallen by _NEGLIGIBLE.
_KNOT_STEP, _TOO_FAINT, _NEGLIGIBLE = 0.4, 0.03, 12.0
_MOST_KNOTS, _CLOSEST_KNOTS, _SPLINE_ERROR = 28, 0.015, 0.02
# Draws are added in batches until ln of the evidence has this error, or they take these floating-point operations.
_BATCH, _SAMPLING_ERROR, _MOST_OPERATIONS, _LEAST_BATCHES, _MOST_BATCHES = 8, 0.04, 3e11, 8, 64
_LEAST_KNOT_MASS, _FEW_MEMBERS = 0.03, 30


@dataclass(frozen=True)
class _Knot:
    tables: Floats  # each pulsar's ln L in its cavity: (pulsar, cell)
    log_weight: float  # of the mean sites: ln L of all the pulsars together, less the sum of theirs apart
    red_mass: Floats  # under the first prior
    log_likelihoods: Floats  # under each prior


@dataclass
class CorrelatedPosterior:
    """The cavities are fitted under the first of `priors`, and serve all of them."""

    pulsars: Sequence[ReducedPulsar]
    model: SearchModel
    correlation: Floats
    priors: Sequence[RedPrior]
    generator: np.random.Generator
    _knots: dict[float, _Knot] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._modes = RedModes.of(self.pulsars, self.model)
        self._shared = SharedModes.of(self.correlation, 2 * self.model.frequencies)
        self._amplitudes = self.model.amplitudes
        # The same levels serve every knot, so that ln L is smooth.
        strata = self.generator.permuted(np.tile(np.arange(_SITE_CELLS), (len(self.pulsars), 1)), axis=1)
        self._levels = (strata + 0.5) / _SITE_CELLS
        self._without = self._knot(NO_PROCESS, RedPosterior(self.priors[0], self._alone()).mass)

    def without(self) -> Evidence:
        """Give the evidence with no common process, under the first prior."""
        found = Reweighted(np.ravel([self._log_weights(self._without, NO_PROCESS, 0) for _ in range(_LEAST_BATCHES)]))
        log_likelihood = self._without.log_likelihoods[:1] + found.log_bayes_factor
        members = _effective_members(self.priors[0], self._without)
        return Evidence(log_likelihood, found.error, found.effective_draws, members)

    def evidences(self, loudest: float, refits: int = 2) -> list[Evidence]:
        """Give one for each prior. The knots reach at least the amplitude `loudest`.

        A correlation may explain what was taken for red noise, and so ask for another population. If the first prior
        has too few members there, a population is fitted to the knots and takes its place.
        """
        self._add_knots(loudest)
        top = max(self._knots.values(), key=lambda knot: knot.log_likelihoods[0])
        if not refits or _effective_members(self.priors[0], top) > _FEW_MEMBERS:
            return [self._corrected(number) for number in range(len(self.priors))]
        knots = [self._without, *self._knots.values()]
        tables = (np.array([k.tables[a] + k.log_weight / len(k.tables) for k in knots]) for a in range(len(top.tables)))
        scans = [Scan(own[0], own[1:].T, np.empty(0)) for own in tables]
        prior = fit_population(scans, np.array(list(self._knots)), self.model)[0].prior(self.model)
        return replace(self, priors=[prior, *self.priors[1:]]).evidences(loudest, refits - 1)

    def _add_knots(self, loudest: float) -> None:
        low, high = self.model.amplitude_prior
        first = np.linspace(low, high, max(round((high - low) / _KNOT_STEP), 3) + 1).tolist()
        last, peak = self._without, -np.inf
        for amplitude in first:
            if last is not self._without or self._shows(amplitude):
                last = self._knot(amplitude, last.red_mass)
            self._knots[amplitude] = last
            tilted = last.log_likelihoods + amplitude * np.log(10)  # an upper limit weighs high amplitudes more
            peak = np.maximum(peak, tilted)
            if amplitude >= loudest and len(self._knots) > 3 and (tilted < peak - _NEGLIGIBLE).all():
                break
        while len(self._knots) < _MOST_KNOTS:
            knots, doubts = np.array(sorted(self._knots)), np.max(self._spline_errors(), axis=0)
            doubts[np.diff(knots) < 2 * _CLOSEST_KNOTS] = 0.0
            if doubts.sum() < _SPLINE_ERROR:
                break
            left, right = knots[doubts.argmax() :][:2]
            start = (self._knots[left].red_mass + self._knots[right].red_mass) / 2
            self._knots[(left + right) / 2] = self._knot((left + right) / 2, start)

    def _alone(self) -> Floats:
        return np.array([over_red_noise(pulsar, self.model) for pulsar in self.pulsars])

    def _sites(self, cells: Ints, amplitude: float) -> Floats:
        return self._shared.sites(self._modes.marginalised(cells), self.model.variances(amplitude))

    def _mean_sites(self, red_mass: Floats, amplitude: float) -> Floats:
        cells = np.array([cells_at(np.log(own), levels) for own, levels in zip(red_mass, self._levels, strict=True)])
        return np.asarray(self._sites(cells.T, amplitude).mean(axis=0))

    def _shows(self, amplitude: float) -> bool:
        """Whether a process of this amplitude could move ln L, by its first order in the variances."""
        size, sites = self._shared.size, self._mean_sites(self._without.red_mass, amplitude)
        signals = sites[:, :size, -1]
        change = np.vdot(signals, self.correlation @ signals) + np.einsum("aii->", sites[:, :size, :size])
        return bool(change / 2 > _TOO_FAINT)

    def _knot(self, amplitude: float, red_mass: Floats) -> _Knot:
        size, errors = self._shared.size, self._modes.errors
        scale = np.r_[np.sqrt(self.model.variances(amplitude)), np.ones(errors + 1)]
        own = self._shared.own[:, None, None] * np.diag(np.arange(size + errors) < size)
        for _ in range(_MOST_PASSES):
            sites = self._mean_sites(red_mass, amplitude)
            together, means, covariances = self._shared.cavities(sites)
            shared, whole = _changes(means, covariances), scale[:, None] * _changes(means, covariances + own)
            apart = log_likelihood_with(shared.mT @ sites @ shared, np.ones(size + errors)).sum()
            pulsars = (in_cavity(*pair) for pair in zip(self.pulsars, whole, strict=True))
            tables = np.array([over_red_noise(pulsar, self.model) for pulsar in pulsars])
            found, before = RedPosterior(self.priors[0], tables), red_mass
            red_mass = found.mass
            if np.vdot(red_mass, np.log(red_mass / before)) < _SETTLED:
                break
        evidences = [found.log_evidence, *(RedPosterior(prior, tables).log_evidence for prior in self.priors[1:])]
        return _Knot(tables, together - apart, red_mass, np.array(evidences) + together - apart)

    def _curves(self, prior: int) -> tuple[Floats, Floats]:
        """Give ln L by a cubic spline and by Akima's, whose difference measures the error of either."""
        knots = sorted(self._knots)
        values = np.array([self._knots[knot].log_likelihoods[prior] for knot in knots])
        # Beyond the last knot, ln L is negligible.
        inside, beyond = np.minimum(self._amplitudes, knots[-1]), 100 * np.maximum(self._amplitudes - knots[-1], 0)
        splines = CubicSpline(knots, values), Akima1DInterpolator(knots, values, method="makima")
        return splines[0](inside) - beyond, splines[1](inside) - beyond

    def _spline_errors(self) -> Floats:
        """Give the share of the evidence that is in doubt, on (prior, interval between knots)."""
        knots, found = sorted(self._knots), []
        interval = np.searchsorted(knots[1:-1], self._amplitudes)
        for prior in range(len(self.priors)):
            curves = np.array(self._curves(prior))
            masses = (normalised(curves + tilt * self._amplitudes) for tilt in (0, np.log(10)))
            found.append(np.max([np.bincount(interval, np.abs(a - b), len(knots) - 1) for a, b in masses], axis=0))
        return np.array(found)

    def _log_weights(self, knot: _Knot, amplitude: float, prior: int) -> Floats:
        draws = RedPosterior(self.priors[prior], knot.tables).draw(_BATCH, self.generator)
        together = np.array([self._shared.log_likelihood(sites) for sites in self._sites(draws, amplitude)])
        return np.asarray(together - knot.tables[np.arange(len(knot.tables)), draws].sum(axis=1) - knot.log_weight)

    def _corrected(self, prior: int) -> Evidence:
        curve, knots = self._curves(prior)[0], np.array(sorted(self._knots))
        mass = _knot_mass(knots, self._amplitudes, normalised(curve))
        limit_mass = _knot_mass(knots, self._amplitudes, normalised(curve + np.log(10) * self._amplitudes))
        # The knots at which nothing shows are one, of which the loudest stands for all.
        is_distinct = [self._knots[a] is not self._knots.get(b) for a, b in zip(knots, [*knots[1:], 0], strict=True)]
        knots = knots[(np.maximum(mass, limit_mass) > _LEAST_KNOT_MASS) & is_distinct | (mass == mass.max())]
        mass = _knot_mass(knots, self._amplitudes, normalised(curve))

        def batch(k: int) -> Floats:
            knot = self._knots[knots[k]]
            return self._log_weights(knot, NO_PROCESS if knot is self._without else knots[k], prior)

        found = [Reweighted(batch(k)) for k in range(len(knots))]
        affordable = _MOST_OPERATIONS / (_BATCH * max(self._shared.coefficients, 1) ** 3)
        for _ in range(int(np.clip(affordable, _LEAST_BATCHES, _MOST_BATCHES))):
            errors = mass * [each.error for each in found]
            if np.linalg.norm(errors) < _SAMPLING_ERROR:
                break
            k = int(np.argmax(errors**2 / [len(each.log_weights) for each in found]))
            found[k] = Reweighted(np.append(found[k].log_weights, batch(k)))
        return Evidence(
            curve + np.interp(self._amplitudes, knots, [each.log_bayes_factor for each in found]),
            float(np.linalg.norm([*(mass * [each.error for each in found]), self._spline_errors()[prior].sum()])),
            sum(each.effective_draws for each in found),
            _effective_members(self.priors[prior], self._knots[knots[mass.argmax()]]),
        )


def _effective_members(prior: RedPrior, knot: _Knot) -> float:
    return effective_members(RedPosterior(prior, knot.tables).log_members)


def _changes(means: Floats, covariances: Floats) -> Floats:
    """Give the changes of bordered columns after which normal distributions have no mean and unit variance."""
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    changes = np.zeros(np.add(roots.shape, (0, 1, 1)))
    changes[:, :-1, :-1], changes[:, :-1, -1], changes[:, -1, -1] = roots, -means, 1.0
    return changes


def _knot_mass(knots: Floats, amplitudes: Floats, mass: Floats) -> Floats:
    return np.array([np.interp(amplitudes, knots, unit) @ mass for unit in np.eye(len(knots))])
