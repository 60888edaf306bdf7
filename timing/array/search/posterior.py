"""The array's posterior without correlations, in which the pulsars' likelihoods multiply."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from ...numerics.arrays import Floats, Ints, log_sum_exp
from .model import SearchModel, cell_centres
from .scan import Scan

# The cells of the posterior with a free index, in log₁₀ of the amplitude and in the index.
JOINT_STEPS = (0.02, 0.05)


def normalised(log_weights: Floats, axis: int | None = None) -> Floats:
    weights = np.exp(log_weights - log_weights.max(axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def effective_count(log_weights: Floats) -> float:
    """Give the number of equal weights that would be worth as much as these."""
    return float(1 / (normalised(log_weights) ** 2).sum())


def quantiles(centres: Floats, mass: Floats, levels: Floats) -> Floats:
    """Give the quantiles of a density that is constant within each of equal cells."""
    half = (centres[-1] - centres[0]) / max(len(centres) - 1, 1) / 2
    return np.interp(levels, np.append(0, np.cumsum(mass)) / mass.sum(), np.append(centres - half, centres[-1] + half))


def upper_limit(amplitudes: Floats, log_likelihood: Floats, level: float) -> float:
    """The prior is uniform in the amplitude itself, so that its lower end does not set the limit."""
    return float(quantiles(amplitudes, normalised(log_likelihood + amplitudes * np.log(10)), np.array(level)))


def choose(mass: Floats, generator: np.random.Generator) -> Ints:
    """Choose one place along the last axis of each row, in proportion to its mass."""
    total = np.cumsum(mass, axis=-1)
    return (total < generator.random(total[..., -1:].shape) * total[..., -1:]).sum(axis=-1)


@dataclass(frozen=True)
class Posterior:
    """The red noise has the usual prior. The common process has the model's own index, except in `joint`."""

    scans: Sequence[Scan]
    model: SearchModel

    @cached_property
    def amplitudes(self) -> Floats:
        return self.model.amplitudes

    @cached_property
    def log_evidence_alone(self) -> Floats:
        """Each pulsar has its red noise and no common process, and is compared with no red noise either."""
        return np.array([log_sum_exp(scan.alone) - np.log(len(scan.alone)) for scan in self.scans])

    @cached_property
    def gains(self) -> Floats:
        """(pulsar, amplitude): ln L with the common process less ln L without."""
        at_nodes = [log_sum_exp(scan.fixed_index, axis=0) - log_sum_exp(scan.alone) for scan in self.scans]
        return np.asarray(CubicSpline(self.model.amplitude_nodes, at_nodes, axis=1)(self.amplitudes))

    @cached_property
    def total_gain(self) -> Floats:
        """The same for the whole array."""
        return np.asarray(self.gains.sum(axis=0))

    @property
    def log_evidence_without(self) -> float:
        """The array has no common process, and is compared with no red noise either."""
        return float(self.log_evidence_alone.sum())

    @cached_property
    def mass(self) -> Floats:
        return normalised(self.total_gain)

    @property
    def log_bayes_factor(self) -> float:
        """The common process is compared with none."""
        return float(log_sum_exp(self.total_gain) - np.log(len(self.amplitudes)))

    @property
    def log_evidence(self) -> float:
        return self.log_evidence_without + self.log_bayes_factor

    def upper_limit(self, level: float) -> float:
        return upper_limit(self.amplitudes, self.total_gain, level)

    def log_dropout_factors(self) -> Floats:
        """How much likelier each pulsar's data are with the process that the others find than with none."""
        total = self.total_gain
        return log_sum_exp(total) - log_sum_exp(total - self.gains, axis=1)

    @cached_property
    def red_mass(self) -> Floats:
        """The probability of each (pulsar, cell)."""
        nodes = self.model.amplitude_nodes
        weights = np.array([np.interp(self.amplitudes, nodes, unit) @ self.mass for unit in np.eye(len(nodes))])
        return np.array([normalised(scan.fixed_index, axis=0) @ weights for scan in self.scans])

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """Independent draws of the amplitude, and of each pulsar's cell given it: (draw) and (draw, pulsar)."""
        amplitudes, nodes = quantiles(self.amplitudes, self.mass, generator.random(count)), self.model.amplitude_nodes
        place = np.interp(amplitudes, nodes, np.arange(len(nodes)))
        below = np.minimum(place.astype(int), len(nodes) - 2)
        beyond = (place - below)[:, None]
        tables = (scan.fixed_index.T for scan in self.scans)
        cells = [choose(normalised(t[below] * (1 - beyond) + t[below + 1] * beyond, axis=1), generator) for t in tables]
        return amplitudes, np.array(cells).T

    def draw_with_errors(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """As `draw`, with the errors that the pulsars share: (draw, parameter). Here there are none."""
        return *self.draw(count, generator), np.empty((count, 0))

    def joint(self) -> tuple[Floats, Floats, Floats]:
        """Amplitudes, indices, and the posterior's mass on (amplitude, index)."""
        amplitudes, indices, log_likelihood = self._joint
        return amplitudes, indices, normalised(log_likelihood)

    @property
    def free_index_log_bayes_factor(self) -> float:
        """The evidence with a free index is compared with that at the model's own."""
        log_likelihood = self._joint[2]
        return float(log_sum_exp(log_likelihood) - np.log(log_likelihood.size) - self.log_evidence)

    @cached_property
    def _joint(self) -> tuple[Floats, Floats, Floats]:
        model = self.model
        amplitudes, indices = map(cell_centres, (model.amplitude_prior, model.index_prior), JOINT_STEPS)
        return amplitudes, indices, self._free_index.ev(indices, amplitudes[:, None] + model.to_pivot(indices))

    def joint_error(self) -> float:
        """Give the error of `joint` in ln L. It is interpolated in the index, and is known exactly at one."""
        if not self.model.index_prior[0] <= self.model.index <= self.model.index_prior[1]:
            return 0.0
        miss = self._free_index.ev(self.model.index, self.amplitudes) - self.total_gain
        return float(np.sqrt(self.mass @ (miss - self.log_evidence_without) ** 2))

    @property
    def free_total(self) -> Floats:
        """The array's ln L on (index node, pivot node)."""
        return np.asarray(sum(scan.free_index for scan in self.scans))

    @cached_property
    def _free_index(self) -> RectBivariateSpline:
        return RectBivariateSpline(self.model.index_nodes, self.model.pivot_nodes, self.free_total)
