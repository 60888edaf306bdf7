"""The array's posterior with errors that all pulsars share, such as the ephemeris's.

Given the red noise and the common process, the errors are marginalised analytically. But the pulsars' likelihoods then
no longer multiply, so the red noise is summed by importance sampling:

1. Each pulsar takes the errors for noise of its own, with the normal distribution that the other pulsars leave them
   (its *cavity*, in the terms of expectation propagation). These likelihoods do multiply, and are scanned as ever.
2. Cells are drawn from that product, and weighted by the exact likelihood over it. The mean weight at each amplitude
   corrects the product. The cavities bear only on how even the weights are, which is measured.

Where nothing is detected, the posterior is flat over decades, and an error of 1% in that mean moves its median by 0.01.
So the draws are many. They are cheap, since each pulsar has only some hundred cells for them to combine.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ...numerics.arrays import Floats, Ints, log_sum_exp
from .model import SearchModel
from .posterior import Posterior, normalised, quantiles
from .red_noise import RedModes
from .reduction import ReducedPulsar, draw_errors, eliminated, error_posterior, log_likelihood_with
from .reweighting import Reweighted
from .scan import Scan, Scanner

# The cavities are refitted to this many draws, until this share of them is effective.
_CAVITY_DRAWS, _GOOD_ENOUGH, _MOST_ROUNDS = 64, 0.6, 4
# The correction is smooth, so it is found at every third node only, and with few draws where the posterior is not.
_NODES_A_KNOT, _FREE_DRAWS = 3, 32
# The many draws come in independent batches, whose scatter gives the errors.
_BATCHES = 8
_NEGLIGIBLE = 8.0  # in ln L, below the peak
_TOO_FAINT = 0.02  # in ln L, summed over the pulsars in magnitude
_MATRICES_AT_ONCE, _SUMS_AT_ONCE = 128, 1024


class Coupling:
    """The exact likelihood of the pulsars together."""

    def __init__(self, pulsars: Sequence[ReducedPulsar], model: SearchModel) -> None:
        self._modes = [RedModes.of([pulsar], model) for pulsar in pulsars]
        self._stand_ins = [modes.stand_ins()[0] for modes in self._modes]

    def products(self, cells: Ints, variances: Floats) -> Floats:
        """The bordered products of the errors under each draw's noise: (draw, pulsar, row, column)."""
        return np.stack([self._products_of(k, own, variances) for k, own in enumerate(cells.T)], axis=1)

    def log_weights(self, cavities: Floats, cells: Ints, variances: Floats) -> Floats:
        """Weigh draws that share one common process. A cell is worked out once, however often it is drawn."""
        tables, places, apart = list[Floats](), np.empty_like(cells), np.zeros(len(cells))
        for k, (own, cavity) in enumerate(zip(cells.T, cavities, strict=True)):
            distinct, which = np.unique(self._stand_ins[k][own], return_inverse=True)
            places[:, k] = which + sum(map(len, tables))
            tables.append(self._products_of(k, distinct, variances))
            apart += _with_errors(cavity.T @ tables[-1] @ cavity)[which]
        table, starts = np.concatenate(tables), np.arange(len(cells) + 1) * cells.shape[1]
        chosen = sparse.csr_array((np.ones(cells.size), places.ravel(), starts), (len(cells), len(table)))
        sums = (chosen[rows] @ table.reshape(len(table), -1) for rows in _slices(len(cells), _SUMS_AT_ONCE))
        return np.asarray(np.concatenate([_with_errors(part.reshape(-1, *table.shape[1:])) for part in sums]) - apart)

    def _products_of(self, pulsar: int, cells: Ints, variances: Floats) -> Floats:
        modes, variances = self._modes[pulsar], np.broadcast_to(variances, (len(cells), variances.shape[-1]))
        parts = _slices(len(cells), _MATRICES_AT_ONCE)
        return np.concatenate([eliminated(modes.marginalised(cells[k, None])[:, 0], variances[k]) for k in parts])


def _slices(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def _with_errors(products: Floats) -> Floats:
    """ln L, with the errors marginalised over their unit priors."""
    return log_likelihood_with(products, np.ones(products.shape[-1] - 1))


def _log_weights(cavities: Floats, products: Floats) -> Floats:
    return np.asarray(_with_errors(products.sum(axis=1)) - _with_errors(cavities.mT @ products @ cavities).sum(axis=1))


def _cavities(products: Floats) -> Floats:
    """For each pulsar, the change of bordered columns after which its cavity is a unit normal distribution."""
    means, roots = error_posterior(products.sum(axis=1, keepdims=True) - products)
    spread = (means - means.mean(axis=0))[..., None]
    changes = np.zeros(products.shape[1:])
    changes[:, :-1, :-1] = np.linalg.cholesky((roots @ roots.mT + spread * spread.mT).mean(axis=0))
    changes[:, :-1, -1], changes[:, -1, -1] = -means.mean(axis=0), 1.0
    return changes


def in_cavity(pulsar: ReducedPulsar, cavity: Floats) -> ReducedPulsar:
    """Put the pulsar's last columns among its noise. `cavity` is the change that gives them a unit normal prior."""
    size, count = pulsar.products.shape[-1] - len(cavity), len(cavity) - 1
    change = np.eye(size + len(cavity))
    change[size:, size:] = cavity
    change = change[:, np.r_[size : size + count, :size, -1]]
    return replace(pulsar, products=eliminated(change.T @ pulsar.products @ change, np.ones(count)), errors=0)


def cells_at(log_mass: Floats, levels: Floats) -> Ints:
    """The same `levels` serve every amplitude, so that the correction's error is smooth too."""
    return np.minimum(np.searchsorted(np.cumsum(normalised(log_mass)), levels), len(log_mass) - 1)


def _cells_of(tables: Iterable[Floats], levels: Floats) -> Ints:
    """(draw, pulsar), from each pulsar's ln L along the cells."""
    return np.array([cells_at(table, own) for table, own in zip(tables, levels, strict=True)]).T


@dataclass(frozen=True)
class CoupledPosterior(Posterior):
    """`scans` are of the pulsars in their cavities. So are `red_mass` and the dropout factors, at each amplitude."""

    coupling: Coupling
    cavities: Floats
    knots: Floats  # amplitudes
    at_knots: Sequence[Reweighted]
    without: Reweighted  # the evidence with no common process
    free_correction: Floats  # (index node, pivot node)

    @cached_property
    def _correction(self) -> CubicSpline:
        return CubicSpline(self.knots, [found.log_bayes_factor for found in self.at_knots])

    @cached_property
    def total_gain(self) -> Floats:
        apart = self.gains.sum(axis=0) + self.log_evidence_alone.sum()
        return np.asarray(apart + self._correction(self.amplitudes) - self.log_evidence_without)

    @property
    def log_evidence_without(self) -> float:
        return self.without.log_bayes_factor

    @property
    def free_total(self) -> Floats:
        return super().free_total + self.free_correction

    @cached_property
    def knot_mass(self) -> Floats:
        return np.array([np.interp(self.amplitudes, self.knots, unit) @ self.mass for unit in np.eye(len(self.knots))])

    @cached_property
    def _less_each_batch(self) -> list["CoupledPosterior"]:
        def less(found: Reweighted, batch: int) -> Reweighted:
            return Reweighted(np.delete(found.log_weights.reshape(_BATCHES, -1), batch, axis=0).ravel())

        return [replace(self, at_knots=[less(found, batch) for found in self.at_knots]) for batch in range(_BATCHES)]

    def _sampling_error(self, of: Callable[[Posterior], Floats | float]) -> Floats:
        """The jackknife gives it."""
        return np.asarray(np.array([of(rest) for rest in self._less_each_batch]).std(axis=0) * np.sqrt(_BATCHES - 1))

    @property
    def evidence_error(self) -> float:
        """The error is that of the logarithm."""
        return float(self._sampling_error(lambda rest: rest.log_evidence))

    def quantile_errors(self, levels: Floats) -> Floats:
        return self._sampling_error(lambda rest: quantiles(rest.amplitudes, rest.mass, levels))

    @property
    def effective_share(self) -> float:
        """The share of the draws that is effective, where the posterior lies."""
        return float(self.knot_mass @ [found.effective_draws / len(found.log_weights) for found in self.at_knots])

    @property
    def bayes_factor_error(self) -> float:
        """The error is that of ln. Few draws are effective with no common process where there plainly is one."""
        return float(np.hypot(self.evidence_error, self.without.error))

    def draw_with_errors(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """Amplitudes, cells and errors. They are resampled by their weights, so some amplitudes and cells repeat."""
        amplitudes, cells = self.draw(count, generator)
        variances = 100.0 ** amplitudes[:, None] * self.model.variances(0.0)
        log_weights, totals = np.empty(count), np.empty((count, *self.cavities.shape[1:]))
        for rows in _slices(count, _MATRICES_AT_ONCE):
            products = self.coupling.products(cells[rows], variances[rows])
            log_weights[rows], totals[rows] = _log_weights(self.cavities, products), products.sum(axis=1)
        levels = (generator.permutation(count) + generator.random()) / count
        kept = cells_at(log_weights - self._correction(amplitudes), levels)
        return amplitudes[kept], cells[kept], draw_errors(totals[kept], generator)


def coupled_posterior(
    pulsars: Sequence[ReducedPulsar], plain: Posterior, draws: int, generator: np.random.Generator
) -> CoupledPosterior:
    """`plain` is the posterior without the errors. Each batch has `draws` at every amplitude that matters."""
    model, coupling = plain.model, Coupling(pulsars, plain.model)

    def levels(count: int) -> Floats:
        """A Latin hypercube, since ln of a weight is nearly a sum over the pulsars."""
        strata = generator.permuted(np.tile(np.arange(count), (len(pulsars), 1)), axis=1)
        return np.asarray((strata + generator.random(strata.shape)) / count)

    # Drawn first, so that the variants of a comparison share them however many rounds their cavities take.
    few, many = levels(_BATCHES), np.hstack([levels(draws) for _ in range(_BATCHES)])
    cavities = _fitted_cavities(pulsars, plain, coupling, generator)
    scans, free_cells = [], []
    for pulsar, cavity, own in zip(pulsars, cavities, levels(_FREE_DRAWS), strict=True):
        scanner = Scanner(in_cavity(pulsar, cavity), model)
        cells, tables = scanner.free_index()
        scans.append(Scan(scanner.alone, scanner.fixed_index, log_sum_exp(tables, axis=1)))
        free_cells.append([[cells[cells_at(node, own)] for node in table.T] for table in tables])

    def at_node(node: int, levels: Floats) -> Reweighted:
        cells = _cells_of([scan.fixed_index[:, node] for scan in scans], levels)
        return Reweighted(coupling.log_weights(cavities, cells, model.variances(model.amplitude_nodes[node])))

    nodes = _knots(len(model.amplitude_nodes))
    without = _without_common_process(pulsars, model, coupling, cavities, levels(_CAVITY_DRAWS), many)
    free = _free_correction(model, coupling, cavities, Posterior(scans, model).free_total, np.array(free_cells))
    first = [at_node(node, few) for node in nodes]
    rough = CoupledPosterior(scans, model, coupling, cavities, model.amplitude_nodes[nodes], first, without, free)

    # The knots that matter all get the same draws, so that their errors cancel in the posterior's shape. Those of a
    # common process too faint to show are one. The upper limit has its mass at higher amplitudes than the posterior.
    shown = np.maximum.accumulate(np.interp(rough.knots, rough.amplitudes, np.abs(rough.gains).sum(axis=0)))
    same_as = np.where(shown < _TOO_FAINT, 0, np.arange(len(nodes)))
    masses = np.log(rough.knot_mass + 1e-300) + np.outer([0, np.log(10)], rough.knots)
    wanted = np.unique(same_as[(masses > masses.max(axis=1, keepdims=True) - _NEGLIGIBLE).any(axis=0)])
    better = {k: at_node(int(nodes[k]), many) for k in wanted}
    return replace(rough, at_knots=[better.get(k, old) for k, old in zip(same_as, first, strict=True)])


def _knots(nodes: int) -> Ints:
    return np.unique(np.linspace(0, nodes - 1, max(nodes // _NODES_A_KNOT + 1, 4)).round().astype(np.int64))


def _refitted(cavities: Floats, drawn: Callable[[Floats], Floats]) -> Floats:
    """`drawn` gives the products of some draws from the pulsars in their cavities."""
    for _ in range(_MOST_ROUNDS):
        products = drawn(cavities)
        effective, cavities = Reweighted(_log_weights(cavities, products)).effective_draws, _cavities(products)
        if effective > _GOOD_ENOUGH * len(products):
            break
    return cavities


def _fitted_cavities(
    pulsars: Sequence[ReducedPulsar], plain: Posterior, coupling: Coupling, generator: np.random.Generator
) -> Floats:
    model = plain.model

    def products(posterior: Posterior) -> Floats:
        amplitudes, cells = posterior.draw(_CAVITY_DRAWS, generator)
        return coupling.products(cells, 100.0 ** amplitudes[:, None] * model.variances(0.0))

    def drawn(cavities: Floats) -> Floats:
        scanners = (Scanner(in_cavity(*pair), model) for pair in zip(pulsars, cavities, strict=True))
        return products(Posterior([Scan(s.alone, s.fixed_index, np.empty(0)) for s in scanners], model))

    return _refitted(_cavities(products(plain)), drawn)


def _without_common_process(
    pulsars: Sequence[ReducedPulsar],
    model: SearchModel,
    coupling: Coupling,
    cavities: Floats,
    few: Floats,
    many: Floats,
) -> Reweighted:
    """The evidence, as the mean of the weights. The red noise is then another, so it has cavities of its own.

    Those are fitted to draws at the levels `few`, and the weights are of `many`.
    """
    nothing = 1e-100 * model.variances(0.0)

    def tables(cavities: Floats) -> Floats:
        return RedModes.of([in_cavity(*pair) for pair in zip(pulsars, cavities, strict=True)], model).alone()

    def drawn(cavities: Floats) -> Floats:
        return coupling.products(_cells_of(tables(cavities), few), nothing)

    cavities = _refitted(cavities, drawn)
    alone = tables(cavities)
    apart = (log_sum_exp(alone, axis=1) - np.log(alone.shape[1])).sum()
    return Reweighted(apart + coupling.log_weights(cavities, _cells_of(alone, many), nothing))


def _free_correction(model: SearchModel, coupling: Coupling, cavities: Floats, total: Floats, cells: Ints) -> Floats:
    """To `total`, on (index node, pivot node). `cells` are draws at each: (pulsar, index node, pivot node, draw)."""
    pivots, knots = model.pivot_nodes, _knots(len(model.pivot_nodes))

    def corrections(index: int, at: Ints, count: int) -> Floats:
        drawn = cells[:, index, at, :count].reshape(len(cells), -1).T
        variances = np.repeat(100.0 ** pivots[at, None] * shapes[index], count, axis=0)
        log_weights = _log_weights(cavities, coupling.products(drawn, variances)).reshape(len(at), count)
        return np.asarray(log_sum_exp(log_weights, axis=1) - np.log(count))

    def spread(found: Floats) -> Floats:
        return np.asarray(CubicSpline(pivots[knots], found, axis=1)(pivots))

    shapes = model.pivot_shapes
    found = np.array([corrections(index, knots, 1) for index in range(len(shapes))])
    corrected = total + spread(found)
    for index, row in enumerate(corrected > corrected.max() - _NEGLIGIBLE):
        near = np.array([row[max(knot - _NODES_A_KNOT, 0) : knot + _NODES_A_KNOT + 1].any() for knot in knots])
        if near.any():
            found[index, near] = corrections(index, knots[near], _FREE_DRAWS)
    return spread(found)
