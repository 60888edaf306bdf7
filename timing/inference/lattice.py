"""An exact Gibbs step for parameters that are independent of each other, on lattices through their present values."""

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Floats, Ints

POINTS = 12
OUTSIDE = 1e9  # taken from ln of a density outside its prior, and not ∞, so that a lattice always has a best point
_PLACES = np.arange(POINTS)[:, None]


def lattice_step(
    log_density: Callable[[Floats], Floats], values: Floats, ends: Floats, width: Floats, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw each value from a lattice that spans its `ends`, and then from a fine one, a few `width` apart.

    `log_density` takes (point, parameter). Also returns ln of its integral over the first lattice, whose
    reciprocal is unbiased, because the lattice passes through a draw.
    """
    step = (ends[1] - ends[0]) / POINTS
    points = ends[0] + (values - ends[0]) % step + step * _PLACES
    density = log_density(points)
    integral = np.logaddexp.reduce(density, axis=0) + np.log(step)
    values = _pick(points, density, generator)
    # The spacing and the window's place are drawn without regard to the value, which keeps the step reversible.
    spacing, start = generator.random((2, len(values)))
    points = values + np.minimum(width * 4.0**spacing, step / 2) * (_PLACES - np.floor(start * POINTS))
    inside = (points >= ends[0]) & (points <= ends[1])
    return _pick(points, np.where(inside, log_density(points), -np.inf), generator), integral


def _pick(points: Floats, log_density: Floats, generator: np.random.Generator) -> Floats:
    return points[draw_places(log_density, generator), np.arange(points.shape[1])]


def draw_places(log_weights: Floats, generator: np.random.Generator) -> Ints:
    """Draw a place along the first axis, in proportion to the weights (the Gumbel trick)."""
    return np.asarray((log_weights + generator.gumbel(size=log_weights.shape)).argmax(axis=0))
