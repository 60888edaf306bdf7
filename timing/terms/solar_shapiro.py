"""Shapiro delays in the solar system (Edwards et al. 2006, §2.5.5)."""

import numpy as np

from ..constants import AU, MASS
from ..numerics.arrays import Real, Vector, dot, norm
from ..numerics.autodiff import plain
from ..parameters.spec import NOT_PINT, fixed
from .astrometry import direction, has_direction
from .state import State, Term

MASSIVE_PLANETS = ("venus", "jupiter", "saturn", "uranus", "neptune")
PARAMETERS = [
    fixed(
        "NO_SS_SHAPIRO", "", "Leave out the Sun's and the planets' delays", kind="switch", bare=True, dialects=NOT_PINT
    )
]


def shapiro_delay(distance: Real, along: Real, mass: float) -> Real:
    """Past a body of `mass` GM/c³, from the length of the body-to-site vector and its part towards the pulsar."""
    return -2 * mass * np.log((distance + along) / AU)


def bending_delay(distance: Real, along: Real, mass: float) -> Real:
    """The second-order term: the extra length of the bent ray, 4m²/(r tan ψ sin ψ)."""
    # The formula diverges at opposition too, where the ray is in fact not bent.
    near_side = 1.0 * (plain(along) < 0)
    return -4 * mass**2 * along * near_side / (distance**2 - along**2 * near_side)


def _from_body(state: State, body: str) -> tuple[Real, Real]:
    offset: Vector = [ours - its for ours, its in zip(state.observatory(), state.geometry.bodies[body], strict=True)]
    return norm(offset), dot(offset, state.once(direction))


def from_sun(state: State) -> tuple[Real, Real]:
    """The observatory's distance from the Sun, and the part of that vector which points to the pulsar."""
    return _from_body(state, "sun")


def _is_left_out(state: State) -> bool:
    state.read.add("NO_SS_SHAPIRO")
    return state.has("NO_SS_SHAPIRO") or not has_direction(state)


def _sun(state: State) -> Real | None:
    if _is_left_out(state):
        return None
    delay = shapiro_delay(*state.once(from_sun), MASS["sun"])
    if state.dialect.second_order_shapiro:
        delay = delay + bending_delay(*state.once(from_sun), MASS["sun"])
    return delay * state.uncorrected


def _planets(state: State) -> Real | None:
    if not state.settings.planet_shapiro or _is_left_out(state):
        return None
    return (
        sum(shapiro_delay(*_from_body(state, body), MASS[body]) for body in MASSIVE_PLANETS)
        * state.geometry.topocentric
    )


SHAPIRO_SUN = Term("shapiro_sun", "barycentre", _sun, PARAMETERS)
SHAPIRO_PLANETS = Term("shapiro_planets", "barycentre", _planets, steady=True)
