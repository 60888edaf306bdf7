"""Inner products of the timing model, the processes' sinusoids and the residuals, under a given white noise.

The sub-bands of one observation share a time, so the white noise enters each pair of processes as one sum for each
observation. On harmonics of one span, those sums' Fourier transform then gives every product (a Toeplitz matrix).
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..errors import PtaflowError
from ..fitting.normal_equations import NormalEquations
from ..fitting.problem import Design
from ..noise.covariance import Covariance, epoch_matrix
from ..noise.epochs import ECORR_EPOCH
from ..noise.model import Measurements, fourier_basis
from ..noise.processes import RedProcess
from ..numerics.arrays import Floats, Ints, group_by_time
from .terms import Ecorr, Law, Terms

Solution = tuple[float, Floats, Floats]  # from `solve`
_ALIKE = 0.8  # the cosine between two processes' weights, above which one may pass for the other
_MOST_FILLED_IN = 40  # sparse columns; SciPy's overhead exceeds the arithmetic on so few


class Observations:
    """A pulsar's residuals and linear timing model. Its rows are the measurements in use, by observation."""

    def __init__(self, data: Measurements, design: Design, residual: Floats, sigma: Floats, terms: Terms) -> None:
        """`sigma` is the white noise of any measurement that no EFAC of `terms` covers."""
        used = np.flatnonzero(data.used)
        number = _observation_numbers(data, used, terms)
        order = np.argsort(number, kind="stable")
        self.rows, self.number, self.size = used[order], number[order], len(data)
        self.starts = np.flatnonzero(np.diff(self.number, prepend=-1))
        self.seconds = np.bincount(self.number, data.seconds[self.rows]) / np.bincount(self.number)
        self.error, self.sigma = np.append(data.toas.error, data.dm_error)[self.rows], sigma[self.rows]

        free = set(NormalEquations(design, Covariance(sigma, used, data.seconds)).names)
        dense = design.dense[self.rows][:, [name in free for name in design.dense_names]]
        thin = design.sparse[self.rows][:, np.flatnonzero([name in free for name in design.sparse_names])]
        if thin.shape[1] <= _MOST_FILLED_IN:
            dense, thin = np.hstack([dense, thin.toarray()]), thin[:, :0]
        # A flat prior does not mind the basis, and an orthonormal one keeps the products well conditioned.
        dense = np.linalg.qr(dense / self.sigma[:, None])[0] * self.sigma[:, None]
        self.dense, self.thin = np.column_stack([dense, residual[self.rows]]), thin  # the residuals come last
        self.timing_size = dense.shape[1] + thin.shape[1]
        self._bases: dict[str, tuple[Ints, Floats, Floats]] = {}
        self._waves: dict[float, Floats] = {}

    def basis(self, law: Law) -> tuple[Ints, Floats, Floats]:
        """Give the observations that a process reaches, its columns there, and its weight in each row."""
        if (key := law.stem) not in self._bases or self._bases[key][1].shape[1] < law.widths[-1]:
            weight = law.process.weight[self.rows]
            reached = np.unique(self.number[weight != 0])
            self._bases[key] = reached, np.ascontiguousarray(law.process.basis(self.seconds[reached])), weight
        return self._bases[key]

    def reach(self, law: Law) -> Floats:
        """Give a process's size in each row, over the white noise there."""
        return self.basis(law)[2] / self.sigma

    def are_alike(self, first: Law, second: Law) -> bool:
        left, right = self.reach(first), self.reach(second)
        return bool(abs(left @ right) > _ALIKE * np.linalg.norm(left) * np.linalg.norm(right))

    def waves(self, fundamental: float, count: int) -> Floats:
        """Give the cosines and sines at each observation, for at least this many harmonics."""
        if fundamental not in self._waves or self._waves[fundamental].shape[1] < 2 * count:
            self._waves[fundamental] = np.asfortranarray(fourier_basis(self.seconds, fundamental, count))
        return self._waves[fundamental][:, : 2 * count]

    def gather(self, weights: Floats) -> sparse.csr_array:
        """Make the matrix that sums each observation's rows, once with each of these rows of weights."""
        count, size = weights.shape
        edges = np.append(self.starts + size * np.arange(count)[:, None], weights.size)
        return sparse.csr_array((weights.ravel(), np.tile(np.arange(size), count), edges), (len(edges) - 1, size))

    def less(self, timing: Floats, laws: Sequence[Law], coefficients: Sequence[Floats]) -> Floats:
        """Subtract a timing solution and the processes with these coefficients from the residuals."""
        rest = self.dense @ np.append(-timing[self.thin.shape[1] :], 1.0)
        if self.thin.shape[1]:
            rest -= self.thin @ timing[: self.thin.shape[1]]
        for law, own in zip(laws, coefficients, strict=True):
            reached, columns, weight = self.basis(law)
            course = np.zeros(len(self.starts))
            course[reached] = columns[:, : len(own)] @ own
            rest -= weight * course[self.number]
        return rest


def _observation_numbers(data: Measurements, used: Ints, terms: Terms) -> Ints:
    """Measurements are of one observation if they share a time, or an epoch of any ECORR."""
    moment = group_by_time(data.seconds[used], ECORR_EPOCH)
    if not (epochs := [term.epochs for term in terms if isinstance(term, Ecorr)]):
        return moment
    links = sparse.csr_array((np.ones(len(used)), (moment, used)), shape=(moment.max() + 1, len(data)))
    shared = links @ epoch_matrix(epochs, len(data))
    return np.asarray(connected_components(shared @ shared.T, directed=False)[1][moment])


class Products:
    """The products under one white noise, whose inverse is diag(σ⁻²) − Σ v vᵀ in each observation."""

    def __init__(self, observed: Observations, sigma: Floats, vectors: Floats, log_determinant: float) -> None:
        """`vectors` has those v as (slot, row), and `log_determinant` is that of the white noise with ECORR."""
        self._observed, self._sigma, self._vectors, self._log_determinant = observed, sigma, vectors, log_determinant
        self._weighted: dict[Law, Floats] = {}
        self._kept: dict[tuple[Law, ...], Floats] = {}

    def bordered(self, laws: Sequence[Law]) -> Floats:
        """Give the products of the timing model's columns, then of each process's, and last of the residuals.

        The corner also has ln of the white noise's determinant, so it is −2 ln L with all coefficients at zero.
        """
        timing, edges = self._observed.timing_size, np.cumsum([0, *(law.widths[-1] for law in laws)])
        spans = list(map(slice, timing + edges, timing + edges[1:]))
        outer = np.r_[:timing, -1]
        matrix = np.empty((timing + edges[-1] + 1,) * 2)
        matrix[np.ix_(outer, outer)] = self._timing
        for k, (law, span) in enumerate(zip(laws, spans, strict=True)):
            if (law,) not in self._kept:
                self._kept[law,] = self._with_timing(law)
            matrix[span, :timing], matrix[span, -1] = self._kept[law,][:, :-1], self._kept[law,][:, -1]
            matrix[:timing, span], matrix[-1, span] = matrix[span, :timing].T, matrix[span, -1]
            for other, across in zip(laws[: k + 1], spans, strict=False):
                if (law, other) not in self._kept:
                    self._kept[law, other] = self._between(law, other)
                matrix[span, across], matrix[across, span] = self._kept[law, other], self._kept[law, other].T
        return matrix

    @cached_property
    def _timing(self) -> Floats:
        observed, gather = self._observed, self._observed.gather(self._vectors)
        scaled, shared = observed.dense / self._sigma[:, None], gather @ observed.dense
        products = scaled.T @ scaled - shared.T @ shared
        products[-1, -1] += self._log_determinant
        if not observed.thin.shape[1]:
            return products
        thin, thin_shared = sparse.diags_array(1 / self._sigma) @ observed.thin, gather @ observed.thin
        crossed = thin.T @ scaled - thin_shared.T @ shared
        return np.block([[(thin.T @ thin - thin_shared.T @ thin_shared).toarray(), crossed], [crossed.T, products]])

    def _weigh(self, law: Law) -> Floats:
        """White noise mixes only the rows of one observation, so its inverse acts on a process's weight alone."""
        if law not in self._weighted:
            observed, weight = self._observed, self._observed.basis(law)[2]
            shared = np.add.reduceat(self._vectors * weight, observed.starts, axis=1)[:, observed.number]
            self._weighted[law] = weight / self._sigma**2 - (self._vectors * shared).sum(axis=0)
        return self._weighted[law]

    def _with_timing(self, law: Law) -> Floats:
        observed, (reached, columns, _) = self._observed, self._observed.basis(law)
        gather, columns = observed.gather(self._weigh(law)[None]), columns[:, : law.widths[-1]]
        products = (gather @ observed.dense)[reached].T @ columns
        if observed.thin.shape[1]:
            products = np.vstack([(gather @ observed.thin)[reached].T @ columns, products])
        return np.asarray(products.T)

    def _between(self, first: Law, second: Law) -> Floats:
        observed, widths = self._observed, (first.widths[-1], second.widths[-1])
        sums = np.add.reduceat(self._weigh(first) * observed.basis(second)[2], observed.starts)
        if (fundamental := _fundamental(first)) and math.isclose(fundamental, _fundamental(second) or 0, rel_tol=1e-9):
            transform = np.append([sums.sum(), 0.0], sums @ observed.waves(fundamental, sum(widths) // 2)) / 2
            signed, (below, above) = np.append(transform, -transform), _toeplitz_places(*widths)
            return np.asarray(signed.take(below) + signed.take(above))
        (here, left, _), (there, right, _) = observed.basis(first), observed.basis(second)
        left, right = left[:, : widths[0]], right[:, : widths[1]]
        if first is second:
            scaled = left * np.sqrt(np.abs(sums[here, None]))
            return scaled.T @ scaled
        if not np.array_equal(here, there):
            here, on_left, on_right = np.intersect1d(here, there, assume_unique=True, return_indices=True)
            left, right = left[on_left], right[on_right]
        return (left * sums[here, None]).T @ right if widths[0] < widths[1] else left.T @ (right * sums[here, None])


def _fundamental(law: Law) -> float | None:
    """Give a process's lowest frequency, if its columns are plain harmonics of that."""
    process = law.process
    if isinstance(process, RedProcess) and process.multiples is None and process.trend is None:
        return process.fundamental
    return None


@cache
def _toeplitz_places(rows: int, columns: int) -> tuple[Ints, Ints]:
    """Locate the two terms of each product of sinusoids, at the difference and at the sum of their frequencies.

    The places are in the transform's cosines and sines from harmonic 0, followed by their negatives.
    """
    (j, a), (k, b) = np.divmod(np.arange(2, rows + 2)[:, None], 2), np.divmod(np.arange(2, columns + 2), 2)
    is_sine, negative = a != b, rows + columns + 2
    below = 2 * np.abs(j - k) + is_sine + negative * (is_sine & ((j - k) * (a - b) < 0))
    return below, 2 * (j + k) + is_sine + negative * (a * b)


def eliminate(bordered: Floats, columns: Ints, start: int, stop: int, log_variances: Floats) -> Floats:
    """Marginalise the coefficients of some columns, and give the bordered products of those from `start` to `stop`.

    A ln variance of +∞ is a flat prior.
    """
    rows = bordered.take(columns, axis=0)
    factor, log_volume = _factor(rows.take(columns, axis=1), log_variances)
    coupling = np.concatenate([rows[:, start:stop], rows[:, -1:]], axis=1).T
    coupling = linalg.blas.dtrsm(1.0, factor, coupling, side=1, lower=True, trans_a=True, overwrite_b=True)
    rest = -(coupling @ coupling.T)
    rest[:-1, :-1] += bordered[start:stop, start:stop]
    rest[-1] += np.append(bordered[-1, start:stop], bordered[-1, -1])
    rest[:, -1] = rest[-1]
    rest[-1, -1] += log_volume
    return rest


def solve(bordered: Floats, columns: Ints, log_variances: Floats) -> Solution:
    """Give ln L with these columns marginalised, then L and y. Their coefficients are L⁻ᵀ (y + unit normal noise)."""
    is_whole = len(columns) == len(bordered) - 1
    products = bordered[:-1, :-1].copy() if is_whole else bordered.take(columns, axis=0).take(columns, axis=1)
    factor, log_volume = _factor(products, log_variances)
    explained = linalg.blas.dtrsv(factor, bordered[-1, columns], lower=True)
    return float(explained @ explained - log_volume - bordered[-1, -1]) / 2, factor, explained


def _factor(products: Floats, log_variances: Floats) -> tuple[Floats, float]:
    """Factorise products plus a prior, and give the term of ln |C|. Rounding may ask for a slightly raised diagonal."""
    diagonal = products.diagonal() + np.exp(-log_variances)
    for lift in (0.0, 1e-13, 1e-10, 1e-7):
        np.fill_diagonal(products, diagonal * (1 + lift))
        factor, failed = linalg.lapack.dpotrf(products.T, lower=True, clean=False)
        if not failed:
            return factor, float(2 * np.log(factor.diagonal()).sum() + log_variances[log_variances < np.inf].sum())
    raise PtaflowError("its red noise is too strong against the white to compute with. Lower noise.priors.amplitude.")
