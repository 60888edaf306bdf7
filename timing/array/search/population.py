"""Priors of the pulsars' red noise, among them a population that is inferred with the common process.

The field's usual prior says that most pulsars have next to no red noise. If they all have some, a common process
takes it up. So a share of the pulsars may instead draw their amplitudes and indices from normal distributions, whose
means and widths are unknown. The others keep the usual prior. Given those five parameters, the pulsars' likelihoods
still multiply, so the parameters are summed by adaptive importance sampling over a few thousand *members*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics.arrays import Floats, Ints, log_sum_exp
from .model import SearchModel
from .posterior import choose, effective_count, normalised
from .scan import Scan

PARAMETERS = ("amplitude_mean", "amplitude_width", "index_mean", "index_width", "share")
# The mean of log₁₀ A is uniform where red noise is measured. A fainter population would only repeat the usual prior.
MEAN_AMPLITUDES = (-16.0, -12.0)
# The widths are log-uniform, from about what the grid resolves to a population that fills the usual prior.
AMPLITUDE_WIDTHS, INDEX_WIDTHS = (0.1, 2.0), (0.25, 3.0)
_MOST_SHARE = 0.999  # so that no cell is impossible
_FIRST_MEMBERS, _MORE_MEMBERS, _MOST_ROUNDS, _ENOUGH_EFFECTIVE = 1024, 256, 16, 100
# A proposal is fitted to at least this many members, and is widened by this factor.
_LEADERS, _WIDENING = 32, 1.25
_UNDERFLOW = -45.0  # in ln L below the best cell; single precision is slow for smaller numbers


@dataclass(frozen=True)
class RedPrior:
    """A mixture of members, each a distribution over the cells from which all pulsars draw independently."""

    cells: Floats  # (member, cell), in single precision
    log_weights: Floats  # (member)

    @classmethod
    def log_uniform(cls, model: SearchModel) -> "RedPrior":
        """The field's usual prior."""
        return cls._of_amplitudes(model, 0 * model.red_amplitudes)

    @classmethod
    def uniform(cls, model: SearchModel) -> "RedPrior":
        """The prior that is uniform in the amplitude itself."""
        return cls._of_amplitudes(model, np.log(10) * model.red_amplitudes)

    @classmethod
    def _of_amplitudes(cls, model: SearchModel, log_mass: Floats) -> "RedPrior":
        return cls(normalised(np.tile(log_mass, len(model.red_indices)))[None].astype(np.float32), np.zeros(1))

    def averaged(self, tables: Floats) -> Floats:
        """Average a likelihood over each member's cells. ln L is given on (cell, any), and found on (member, any)."""
        return np.asarray(np.log(self.cells @ _relative(tables)) + tables.max(axis=0))

    def terms(self, scans: Sequence[Scan]) -> Floats:
        """Give ln of each member's weight × likelihood, on (member, node). The first node has no common process."""
        each = (self.averaged(np.column_stack([scan.alone, scan.fixed_index])) for scan in scans)
        return np.asarray(sum(each) + self.log_weights[:, None])


def _relative(tables: Floats) -> Floats:
    return np.asarray(np.exp(np.maximum(tables - tables.max(axis=0), _UNDERFLOW).astype(np.float32)))


@dataclass(frozen=True)
class RedPosterior:
    """The posterior of the members and the cells, for pulsars whose likelihoods multiply."""

    prior: RedPrior
    tables: Floats  # ln L on (pulsar, cell)

    @cached_property
    def _each(self) -> Floats:
        return self.prior.averaged(self.tables.T)

    @cached_property
    def log_members(self) -> Floats:
        """Each member's term of the evidence."""
        return np.asarray(self._each.sum(axis=1) + self.prior.log_weights)

    @property
    def log_evidence(self) -> float:
        return float(log_sum_exp(self.log_members))

    @cached_property
    def mass(self) -> Floats:
        """The probability of each (pulsar, cell)."""
        weights = normalised(self.log_members)
        kept = weights > 1e-4 * weights.max()
        shares = (weights[kept, None] * np.exp(self.tables.max(axis=1) - self._each[kept])).astype(np.float32)
        mass = (shares.T @ self.prior.cells[kept]).astype(float) * _relative(self.tables.T).T
        return np.asarray(mass / mass.sum(axis=1, keepdims=True))

    def draw(self, count: int, generator: np.random.Generator) -> Ints:
        """Draw cells, as (draw, pulsar)."""
        members = generator.choice(len(self.log_members), count, p=normalised(self.log_members))
        likelihood = normalised(self.tables, axis=1)
        return np.array([choose(likelihood * self.prior.cells[member], generator) for member in members])


@dataclass(frozen=True)
class Population:
    """Members that stand for the prior of the five parameters."""

    members: Floats  # (member, parameter), in the order of PARAMETERS
    log_weights: Floats

    def prior(self, model: SearchModel) -> RedPrior:
        mean, width, index_mean, index_width, share = self.members.T[..., None].astype(np.float32)
        amplitudes = _normal_cells(model.red_amplitudes.astype(np.float32), mean, width)
        indices = _normal_cells(model.red_indices.astype(np.float32), index_mean, index_width)
        cells = ((share * indices)[..., None] * amplitudes[:, None]).reshape(len(share), -1)
        cells += (1 - share) / cells.shape[1]
        return RedPrior(cells, self.log_weights)


def _normal_cells(centres: Floats, mean: Floats, width: Floats) -> Floats:
    log_mass = -(((centres - mean) / width) ** 2) / 2
    return normalised(np.maximum(log_mass, log_mass.max(axis=1, keepdims=True) + _UNDERFLOW / 2), axis=1)


def fit_population(scans: Sequence[Scan], nodes: Floats, model: SearchModel) -> tuple[Population, Floats]:
    """Choose members for scans at these common amplitudes, and give their terms as `RedPrior.terms` does.

    The members are points of a space in which their prior is a unit normal distribution. More are added until enough
    are effective in each of three posteriors: without a common process, with one, and with the prior of its limit.
    """
    size = len(PARAMETERS)
    proposals: list[tuple[int, Floats, Floats]] = [(_FIRST_MEMBERS, np.zeros(size), np.eye(size))]
    points, at_nodes = np.empty((0, size)), np.empty((0, len(nodes) + 1))
    waiting = list(proposals)
    for _ in range(_MOST_ROUNDS):
        known = len(points)
        for count, mean, root in waiting:
            points = np.vstack([points, mean + _even_normal(len(points), count) @ root.T])
        added = Population(_members(points[known:], model), np.zeros(len(points) - known))
        at_nodes = np.vstack([at_nodes, added.prior(model).terms(scans)])
        # Each point counts as drawn from the mixture of all the proposals (Cornuet et al. 2012).
        densities = [np.log(count) + _log_normal(points, mean, root) for count, mean, root in proposals]
        log_weights = _log_normal(points, *proposals[0][1:]) - log_sum_exp(np.array(densities), axis=0)
        terms = at_nodes + log_weights[:, None]
        targets = terms[:, 0], *(log_sum_exp(terms[:, 1:] + tilt * nodes, axis=1) for tilt in (0, np.log(10)))
        waiting = [_proposal(points, target) for target in targets if effective_count(target) < _ENOUGH_EFFECTIVE]
        if not waiting:
            break
        proposals += waiting
    return Population(_members(points, model), log_weights), terms


def _members(points: Floats, model: SearchModel) -> Floats:
    """The population holds all the pulsars with a probability of one half. Otherwise its share is uniform."""
    ranges = np.array([MEAN_AMPLITUDES, np.log(AMPLITUDE_WIDTHS), model.red_index_prior, np.log(INDEX_WIDTHS), (0, 2)])
    mean, width, index_mean, index_width, share = (ranges[:, 0] + np.diff(ranges)[:, 0] * ndtr(points)).T
    return np.column_stack([mean, np.exp(width), index_mean, np.exp(index_width), np.minimum(share, _MOST_SHARE)])


def _even_normal(start: int, count: int) -> Floats:
    """Give points of a Kronecker sequence, which fill a unit normal distribution more evenly than random ones."""
    return np.asarray(ndtri(np.outer(np.arange(start, start + count) + 1, np.sqrt([2, 3, 5, 7, 11])) % 1))


def _log_normal(points: Floats, mean: Floats, root: Floats) -> Floats:
    return np.asarray(-(np.linalg.solve(root, (points - mean).T) ** 2).sum(axis=0) / 2 - np.log(np.diag(root)).sum())


def _proposal(points: Floats, log_weights: Floats) -> tuple[int, Floats, Floats]:
    """Fit a normal distribution to the points. The largest weights are clipped, or one point might hold them all."""
    weights = normalised(np.minimum(log_weights, np.sort(log_weights)[-_LEADERS]))
    return _MORE_MEMBERS, weights @ points, _WIDENING * np.linalg.cholesky(np.cov(points.T, aweights=weights))
