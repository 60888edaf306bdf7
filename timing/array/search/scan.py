"""One pulsar's likelihood for every common amplitude and index, with its red noise summed over the grid."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...numerics.arrays import Floats, Ints, log_sum_exp
from .model import SearchModel
from .red_noise import RedModes
from .reduction import ReducedPulsar

# For the free index, a cell is left out if it has too much red noise by this much in ln L.
_FAR_TOO_LOUD = 20.0
# Past this ratio of signal to noise in variance, rounding would hide the weakest modes. ln L is held there.
_LOUDEST = 1e14
_CELLS_AT_ONCE = 128  # so that the recurrence stays in the processor's cache
_PIVOTS_A_LOGARITHM = 5  # each is below 1e60, so their product cannot overflow


@dataclass(frozen=True)
class Scan:
    """ln L, less that with no red noise and no common process."""

    alone: Floats  # (cell), with no common process
    fixed_index: Floats  # (cell, amplitude node)
    free_index: Floats  # (index node, pivot node), averaged over the cells


class Scanner:
    """The parts of a `Scan`, for a pulsar with no columns of errors."""

    def __init__(self, pulsar: ReducedPulsar, model: SearchModel) -> None:
        modes = RedModes.of([pulsar], model)
        self._cells, self._member = np.unique(modes.stand_ins()[0], return_inverse=True)
        parts = np.array_split(self._cells, -(-len(self._cells) // _CELLS_AT_ONCE))
        self._bordered = np.concatenate([modes.marginalised(part[:, None])[:, 0] for part in parts])
        self._model = model
        self.fixed_index = over_amplitudes(self._bordered, model.variances(0.0), model.amplitude_nodes)[self._member]
        self.alone = -self._bordered[self._member, -1, -1] / 2

    def free_index(self) -> tuple[Ints, Floats]:
        """The cells that matter, and for each ln L plus ln of its prior: (index node, cell, pivot node)."""
        model, member = self._model, self._member
        # No common spectrum can make up for too much red noise, though one may stand in for too little.
        best = np.maximum(self.fixed_index.max(axis=1), self.alone).reshape(len(model.red_indices), -1)
        louder_is_possible = np.maximum.accumulate(best[:, ::-1], axis=1)[:, ::-1]
        weights = np.bincount(
            member, (louder_is_possible > best.max(axis=1, keepdims=True) - _FAR_TOO_LOUD).ravel() / len(member)
        )
        bordered, log_weights = self._bordered[weights > 0], np.log(weights[weights > 0])[:, None]
        tables = [over_amplitudes(bordered, shape, model.pivot_nodes) + log_weights for shape in model.pivot_shapes]
        return self._cells[weights > 0], np.array(tables)


def scan(pulsar: ReducedPulsar, model: SearchModel) -> Scan:
    scanner = Scanner(pulsar, model)
    return Scan(scanner.alone, scanner.fixed_index, log_sum_exp(scanner.free_index()[1], axis=1))


def likeliest_variances(found: Scan, pulsar: ReducedPulsar, model: SearchModel) -> Floats:
    """Give the variances of its red noise and then of the common process, as this pulsar alone has them."""
    cell, node = divmod(int(np.argmax(found.fixed_index)), len(model.amplitude_nodes))
    index, amplitude = divmod(cell, len(model.red_amplitudes))
    red = pulsar.red_variances(model.red_amplitudes[amplitude], model.red_indices[index])
    return np.append(red, model.variances(model.amplitude_nodes[node]))


def over_red_noise(pulsar: ReducedPulsar, model: SearchModel) -> Floats:
    """Give ln L on (draw, cell) for a stack of products, with nothing on the columns after the red noise's."""
    kept = np.r_[: pulsar.red_size, -1]
    shapes = np.array([pulsar.red_variances(0.0, index) for index in model.red_indices])
    roots, found = np.column_stack([np.sqrt(shapes), np.ones(len(shapes))])[..., None], []
    for products in np.array_split(pulsar.products, len(pulsar.products) * len(shapes) // _CELLS_AT_ONCE + 1):
        bordered = (products[:, None, kept[:, None], kept] * (roots * roots.mT)).reshape(-1, len(kept), len(kept))
        found.append(over_amplitudes(bordered, np.ones(pulsar.red_size), model.red_amplitudes))
    return np.concatenate(found).reshape(len(pulsar.products), -1)


def over_amplitudes(bordered: Floats, shape: Floats, log_amplitudes: Floats) -> Floats:
    """ln L for each of a stack of bordered products, with a process of variances amplitude² × `shape`.

    Reflections that start from the residuals' column make a matrix tridiagonal, at a fifth of the cost of its
    eigenvectors. Its determinant and the quadratic form are then one continued fraction, for any amplitude.
    """
    root = np.append(np.sqrt(shape), 1.0)
    squares, found = 100.0**log_amplitudes, np.empty((len(bordered), len(log_amplitudes)))
    for start in range(0, len(bordered), _CELLS_AT_ONCE):
        rows = slice(start, start + _CELLS_AT_ONCE)
        bands = [linalg.lapack.dsytrd(matrix, lower=0)[1:3] for matrix in bordered[rows] * root * root[:, None]]
        diagonal, beside = (np.array(part).T[..., None] for part in zip(*bands, strict=True))
        inverse = np.maximum(1 / squares, diagonal[:-1].max(axis=0) / _LOUDEST)
        carried, volume = np.zeros((2, *inverse.shape))
        for first in range(0, len(shape), _PIVOTS_A_LOGARITHM):
            product = np.ones(inverse.shape)
            for k in range(first, min(first + _PIVOTS_A_LOGARITHM, len(shape))):
                pivot = np.maximum(diagonal[k] - carried, 0.0) + inverse
                product *= pivot
                carried = beside[k] ** 2 / pivot
            volume += np.log(product)
        found[rows] = (carried - volume + len(shape) * np.log(inverse) - diagonal[-1]) / 2
    return found
