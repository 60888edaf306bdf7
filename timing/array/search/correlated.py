"""The likelihood of the common amplitude with correlations in, and each pulsar's noise marginalised.

Draws that leave out the correlations cannot be reweighted when the signal is strong, so ln L is found at `knots`
instead. They are added until a spline through them is certain where the posterior lies. Weighted draws then correct the
knots that matter, and their scatter gives the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline

from ...numerics.arrays import Floats
from .evidence import Evidence, effective_members
from .knots import BATCH, Knot, KnotFitter
from .model import SearchModel
from .population import RedPosterior, RedPrior, fit_population
from .posterior import normalised
from .reduction import ReducedPulsar
from .reweighting import Reweighted
from .scan import Scan

# The first knots are this far apart in log₁₀ A. They start where ln L may have moved by _TOO_FAINT, and end where it
# has fallen by _NEGLIGIBLE.
_KNOT_STEP, _TOO_FAINT, _NEGLIGIBLE = 0.4, 0.03, 12.0
_MOST_KNOTS, _CLOSEST_KNOTS, _SPLINE_ERROR = 28, 0.015, 0.02
# Batches of draws are added until ln of the evidence has this error, or they take these floating-point operations.
_SAMPLING_ERROR, _MOST_OPERATIONS, _LEAST_BATCHES, _MOST_BATCHES = 0.04, 3e11, 8, 64
_LEAST_KNOT_MASS, _FEW_MEMBERS = 0.03, 30


@dataclass
class CorrelatedPosterior:
    """The cavities are fitted under the first of `priors`, and serve all of them."""

    pulsars: Sequence[ReducedPulsar]
    model: SearchModel
    correlation: Floats
    priors: Sequence[RedPrior]
    generator: np.random.Generator

    def __post_init__(self) -> None:
        self._fitter = KnotFitter(self.pulsars, self.model, self.correlation, self.priors[0], self.generator)
        self._amplitudes = self.model.amplitudes
        self._knots: dict[float, Knot] = {}
        self._values: dict[float, Floats] = {}  # ln L at each knot, under each prior

    def without(self) -> Evidence:
        """Give the evidence with no common process, under the first prior."""
        knot, prior = self._fitter.without, self.priors[0]
        found = Reweighted(np.ravel([self._fitter.log_weights(knot, prior) for _ in range(_LEAST_BATCHES)]))
        log_likelihood = np.array([knot.log_likelihood(prior) + found.log_bayes_factor])
        members = _effective_members(knot, prior)
        return Evidence(log_likelihood, found.error, found.effective_draws, members, knot.chromatic_mass(prior))

    def evidences(self, loudest: float, refits: int = 2) -> list[Evidence]:
        """Give one for each prior. The knots reach at least the amplitude `loudest`.

        A correlation may explain what was taken for red noise, and so ask for another population. If the first prior
        has too few members there, a population is fitted to the knots and takes its place.
        """
        self._add_knots(loudest)
        top = self._knots[max(self._values, key=lambda amplitude: self._values[amplitude][0])]
        if not refits or _effective_members(top, self.priors[0]) > _FEW_MEMBERS:
            return [self._corrected(number) for number in range(len(self.priors))]
        knots, count = [self._fitter.without, *self._knots.values()], len(self.pulsars)
        tables = (np.array([knot.tables[k] + knot.log_weight / count for knot in knots]) for k in range(count))
        scans = [Scan(own[0], own[1:].T, np.empty(0)) for own in tables]
        prior = fit_population(scans, np.array(list(self._knots)), self.model)[0].prior(self.model)
        del knots, scans
        self._knots.clear()  # they take 20 kB for each pulsar
        return replace(self, priors=[prior, *self.priors[1:]]).evidences(loudest, refits - 1)

    def _add_knots(self, loudest: float) -> None:
        def keep(amplitude: float, knot: Knot) -> None:
            self._knots[amplitude] = knot
            self._values[amplitude] = np.array([knot.log_likelihood(prior) for prior in self.priors])

        (low, high), fitter = self.model.amplitude_prior, self._fitter
        last, peak = fitter.without, -np.inf
        for amplitude in np.linspace(low, high, max(round((high - low) / _KNOT_STEP), 3) + 1).tolist():
            if last is not fitter.without or fitter.largest_gain(amplitude) > _TOO_FAINT:
                last = fitter.fit(amplitude, last)
            keep(amplitude, last)
            tilted = self._values[amplitude] + amplitude * np.log(10)  # an upper limit weighs high amplitudes more
            peak = np.maximum(peak, tilted)
            if amplitude >= loudest and len(self._knots) > 3 and (tilted < peak - _NEGLIGIBLE).all():
                break
        while len(self._knots) < _MOST_KNOTS:
            knots, doubts = np.array(sorted(self._knots)), np.max(self._spline_errors(), axis=0)
            doubts[np.diff(knots) < 2 * _CLOSEST_KNOTS] = 0.0
            if doubts.sum() < _SPLINE_ERROR:
                break
            ends = knots[doubts.argmax() :][:2]
            left, right = (self._knots[end] for end in ends)
            keep(ends.mean(), fitter.fit(ends.mean(), replace(left, red_mass=(left.red_mass + right.red_mass) / 2)))

    def _curves(self, prior: int) -> tuple[Floats, Floats]:
        """Give ln L by a cubic spline and by Akima's, whose difference measures the error of either."""
        knots = sorted(self._knots)
        values = np.array([self._values[knot][prior] for knot in knots])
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

    def _corrected(self, number: int) -> Evidence:
        prior, curve, places = self.priors[number], self._curves(number)[0], np.array(sorted(self._knots))
        mass, limit_mass = (self._mass_at(places, curve + tilt * self._amplitudes) for tilt in (0, np.log(10)))
        # The knots at which nothing shows are one, of which the loudest stands for all.
        is_distinct = [self._knots[a] is not self._knots.get(b) for a, b in zip(places, [*places[1:], 0], strict=True)]
        places = places[(np.maximum(mass, limit_mass) > _LEAST_KNOT_MASS) & is_distinct | (mass == mass.max())]
        mass, knots = self._mass_at(places, curve), [self._knots[place] for place in places]

        found = [Reweighted(self._fitter.log_weights(knot, prior)) for knot in knots]
        affordable = _MOST_OPERATIONS / (BATCH * max(self._fitter.shared.coefficients, 1) ** 3)
        for _ in range(int(np.clip(affordable, _LEAST_BATCHES, _MOST_BATCHES))):
            errors = mass * [each.error for each in found]
            if np.linalg.norm(errors) < _SAMPLING_ERROR:
                break
            k = int(np.argmax(errors**2 / [len(each.log_weights) for each in found]))
            found[k] = Reweighted(np.append(found[k].log_weights, self._fitter.log_weights(knots[k], prior)))
        return Evidence(
            curve + np.interp(self._amplitudes, places, [each.log_bayes_factor for each in found]),
            float(np.linalg.norm([*(mass * [each.error for each in found]), self._spline_errors()[number].sum()])),
            sum(each.effective_draws for each in found),
            _effective_members(knots[mass.argmax()], prior),
            mass @ [knot.chromatic_mass(prior) for knot in knots],
        )

    def _mass_at(self, places: Floats, curve: Floats) -> Floats:
        """Share out the posterior of this ln L among some amplitudes."""
        return np.array([np.interp(self._amplitudes, places, unit) @ normalised(curve) for unit in np.eye(len(places))])


def _effective_members(knot: Knot, prior: RedPrior) -> float:
    return effective_members(RedPosterior(prior, knot.tables).log_members)
