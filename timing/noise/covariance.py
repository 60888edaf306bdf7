"""The noise covariance D + U J Uᵀ + F Φ Fᵀ, in a form whose cost is linear in the number of measurements.

D is diagonal, U gathers the TOAs of each ECORR epoch, and F holds the sinusoids of the red processes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..errors import PtaflowError
from ..numerics.arrays import Floats, Ints
from .epochs import Epochs
from .model import NoiseModel, Process

BLOCK_SIZE = 20_000
# The red processes' basis is kept between passes up to this many numbers, and made again past it.
MOST_KEPT = 40_000_000


class Block:
    """Some measurements that share no epoch with any others, and the inverse square root of their D + U J Uᵀ."""

    def __init__(self, rows: Ints, sigma: Floats, epochs: sparse.csr_array | None) -> None:
        """`epochs` is U √J on these rows."""
        self.rows, self.inverse_sigma = rows, 1 / sigma
        self._in_order = bool((rows[1:] > rows[:-1]).all())
        self.log_determinant = 2 * float(np.log(sigma).sum())
        self.basis: Floats | None = None
        self.columns: Ints | slice = slice(None)  # those of F that reach these rows, and that `basis` has
        self.epoch_numbers = np.unique(epochs.indices) if epochs is not None else np.empty(0, dtype=int)
        self.shared = None
        if epochs is not None and len(self.epoch_numbers):
            # With V = D^−½ U √J, (1 + V Vᵀ)^−½ = 1 − V g(VᵀV) Vᵀ, where g(s) = (1 − (1 + s)^−½)/s.
            self.shared = sparse.csr_array(epochs[:, self.epoch_numbers] * self.inverse_sigma[:, None])
            self.of_overlap, eigenvalues = _block_functions(sparse.csr_array(self.shared.T @ self.shared))
            self._root = self.shared @ self.of_overlap(lambda s: 1 / (1 + s + np.sqrt(1 + s)))
            self.log_determinant += float(np.log1p(eigenvalues).sum())

    def whiten(self, columns: Any) -> Any:
        """W × dense or sparse columns on these rows, where WᵀW is the inverse of D + U J Uᵀ."""
        if not sparse.issparse(columns):
            return self._decorrelate(columns * self.inverse_sigma[:, None])
        rows = columns.tocsr()  # SciPy's own product with a column goes by way of two other formats
        scaled = rows.data * self.inverse_sigma.repeat(np.diff(rows.indptr))
        return self._decorrelate(sparse.csr_array((scaled, rows.indices, rows.indptr), shape=rows.shape))

    def part(self, columns: Any) -> Any:
        """These rows of dense or sparse columns. Those of a dense array stay contiguous."""
        if len(self.rows) == columns.shape[0] and self._in_order:
            return columns
        return columns[self.rows] if sparse.issparse(columns) else columns.T.take(self.rows, axis=-1).T

    def weigh(self, whitened: Floats) -> Floats:
        """Wᵀ × columns."""
        return self._decorrelate(whitened) * self.inverse_sigma[:, None]

    def _decorrelate(self, columns: Any) -> Any:
        return columns if self.shared is None else columns - self._root @ (self.shared.T @ columns)


def _block_functions(matrix: sparse.csr_array) -> tuple[Callable[[Callable[[Floats], Floats]], Any], Floats]:
    """A way to take functions of a symmetric matrix made of small blocks, and its eigenvalues."""
    if matrix.nnz == matrix.shape[0]:
        diagonal = matrix.diagonal()
        return lambda function: sparse.diags_array(function(diagonal), format="csr"), diagonal
    from scipy.sparse.csgraph import connected_components  # slow to import, and only overlapping ECORRs need it

    label = connected_components(matrix, directed=False)[1]
    size, order = np.bincount(label)[label], np.argsort(label, kind="stable")
    parts = []
    for width in np.unique(size):
        members = order[size[order] == width].reshape(-1, width)
        rows, columns = np.repeat(members, width, axis=1).ravel(), np.tile(members, width).ravel()
        parts.append((rows, columns, *np.linalg.eigh(matrix[rows, columns].reshape(-1, width, width))))

    def of_matrix(function: Callable[[Floats], Floats]) -> Any:
        entries = [((vectors * function(values)[:, None]) @ vectors.mT).ravel() for *_, values, vectors in parts]
        places = tuple(np.concatenate([part[axis] for part in parts]) for axis in (0, 1))
        return sparse.csr_array((np.concatenate(entries), places), shape=matrix.shape)

    return of_matrix, np.concatenate([values.ravel() for *_, values, _ in parts])


class Covariance:
    """Of the measurements that are used. Vectors come and go at the length of all of them."""

    def __init__(
        self,
        sigma: Floats,
        used: Ints,
        seconds: Floats,
        epochs: Sequence[Epochs] = (),
        processes: Sequence[Process] = (),
        block_size: int = BLOCK_SIZE,
    ) -> None:
        self.sigma, self.seconds, self.epochs, self.processes = sigma, seconds, epochs, processes
        self.size = len(used)
        self.gather = epoch_matrix(epochs, len(sigma)) if epochs else None
        self.blocks = [
            Block(rows, sigma[rows], None if self.gather is None else self.gather[rows])
            for rows in _closed_blocks(used, seconds, self.gather, block_size)
        ]
        # Columns of F are scaled by √Φ, so that their prior is the identity.
        self._root_variances = [np.sqrt(process.variances()) for process in processes]
        self.rank = sum(map(len, self._root_variances))

    @classmethod
    def of(cls, noise: NoiseModel, block_size: int = BLOCK_SIZE) -> "Covariance":
        data = noise.measurements
        return cls(noise.sigma, np.flatnonzero(data.used), data.seconds, noise.epochs, noise.processes, block_size)

    @classmethod
    def without_red(cls, noise: NoiseModel) -> "Covariance":
        """With every process but the achromatic red one, for a caller that treats that itself."""
        data, others = noise.measurements, [process for process in noise.processes if process.name != "red"]
        return cls(noise.sigma, np.flatnonzero(data.used), data.seconds, noise.epochs, others)

    def red_basis(self, rows: Ints) -> Floats:
        """F √Φ on some rows."""
        parts = [
            process.basis(self.seconds[rows]) * root * process.weight[rows, None]
            for process, root in zip(self.processes, self._root_variances, strict=True)
        ]
        return np.hstack(parts) if parts else np.empty((len(rows), 0))

    def whitened_basis(self, block: Block) -> Floats:
        if block.basis is not None:
            return block.basis
        basis = block.whiten(self.red_basis(block.rows))
        if self.size * self.rank <= MOST_KEPT:
            block.basis = basis
        return basis

    @cached_property
    def red_factor(self) -> Floats:
        """The lower Cholesky factor of 1 + (W F √Φ)ᵀ (W F √Φ)."""
        gram = np.eye(self.rank)
        for block in self.blocks:
            basis = self.whitened_basis(block)
            gram += basis.T @ basis
        return cholesky(gram)

    def log_determinant(self) -> float:
        return sum(block.log_determinant for block in self.blocks) + 2 * float(np.log(np.diag(self.red_factor)).sum())

    def decompose(self, residual: Floats) -> tuple[Floats, Floats]:
        """The red processes' likeliest coefficients, and the whitened rest (0 where not used)."""
        whitened, projection = np.zeros(len(residual)), np.zeros(self.rank)
        for block in self.blocks:
            whitened[block.rows] = block.whiten(block.part(residual)[:, None])[:, 0]
            projection[block.columns] += whitened[block.rows] @ self.whitened_basis(block)
        if not self.rank:
            return projection, whitened
        coefficients = linalg.cho_solve((self.red_factor, True), projection, check_finite=False)
        for block in self.blocks:
            whitened[block.rows] -= self.whitened_basis(block) @ coefficients[block.columns]
        return coefficients, whitened

    def chi_squared(self, residual: Floats) -> float:
        """rᵀ C⁻¹ r, as a sum of squares: the usual difference loses its digits under strong red noise."""
        coefficients, whitened = self.decompose(residual)
        return float(whitened @ whitened + coefficients @ coefficients)

    def weigh(self, whitened: Floats) -> Floats:
        weighted = np.zeros(len(whitened))
        for block in self.blocks:
            weighted[block.rows] = block.weigh(whitened[block.rows, None])[:, 0]
        return weighted

    def averaging_weights(self) -> Floats:
        """(D + U J Uᵀ)⁻¹ × ones. Over whole epochs, these give the best mean, and their sum its inverse variance."""
        weights = np.zeros(len(self.sigma))
        for block in self.blocks:
            weights[block.rows] = block.weigh(block.whiten(np.ones((len(block.rows), 1))))[:, 0]
        return weights

    def realisations(self, coefficients: Floats, whitened: Floats) -> dict[str, Floats]:
        """The likeliest course of each correlated process, from the results of `decompose`."""
        size = len(self.sigma)
        found: dict[str, Floats] = {process.name: np.empty(size) for process in self.processes}
        edges = np.cumsum([0, *map(len, self._root_variances)])
        for start in range(0, size * bool(found), BLOCK_SIZE):
            basis = self.red_basis(np.arange(start, min(start + BLOCK_SIZE, size)))
            for course, first, last in zip(found.values(), edges, edges[1:], strict=False):
                course[start : start + BLOCK_SIZE] = basis[:, first:last] @ coefficients[first:last]
        if self.gather is not None:
            found["ecorr"] = self.gather @ (self.gather.T @ self.weigh(whitened))
        return found


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. Rounding can spoil a matrix of huge range, so the diagonal may be raised by a few digits."""
    for lift in (0.0, 1e-14, 1e-12):
        try:
            return np.linalg.cholesky(matrix + np.diag(lift * np.diag(matrix)))
        except np.linalg.LinAlgError:
            continue
    raise PtaflowError("the red noise is too strong against the white to compute with. Check its amplitude and index.")


def epoch_matrix(epochs: Sequence[Epochs], size: int) -> sparse.csr_array:
    """U √J, with the epochs of each ECORR after those of the one before."""
    starts = np.cumsum([0, *(group.epoch.max() + 1 for group in epochs)])
    rows = np.concatenate([group.rows for group in epochs])
    columns = np.concatenate([group.epoch + start for group, start in zip(epochs, starts, strict=False)])
    sigmas = np.concatenate([np.broadcast_to(group.sigma, len(group.rows)) for group in epochs])
    return sparse.csr_array((sigmas, (rows, columns)), shape=(size, starts[-1]))


def _closed_blocks(used: Ints, seconds: Floats, gather: sparse.csr_array | None, block_size: int) -> list[Ints]:
    """Runs of about `block_size` rows, cut only at gaps in time that no epoch spans."""
    cuts = np.arange(block_size, len(used), block_size)
    if gather is None or not len(cuts):
        return np.split(used, cuts)
    used = used[np.argsort(seconds[used], kind="stable")]
    members, places = gather[used].tocoo(), np.arange(len(used))
    last, reach = np.zeros(members.shape[1], dtype=int), places.copy()
    np.maximum.at(last, members.col, members.row.astype(int))
    np.maximum.at(reach, members.row, last[members.col])
    gaps = np.flatnonzero(np.maximum.accumulate(reach) == places) + 1
    return [rows for rows in np.split(used, np.unique(gaps[np.searchsorted(gaps, cuts)])) if len(rows)]
