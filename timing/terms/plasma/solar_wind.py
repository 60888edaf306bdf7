"""Dispersion in the solar wind (Edwards et al. 2006, §2.5.4)."""

import erfa
import numpy as np

from ...constants import AU, DISPERSION, MJD_TO_JD, PARSEC, YEAR
from ...errors import PtaflowError, located
from ...numerics.arrays import Real, dot
from ...numerics.autodiff import linked, plain, sin_cos
from ...parameters.spec import LARGEST_ORDER, NOT_PINT, NOT_TEMPO2, Spec, epoch, fixed
from ..astrometry import has_direction, initial_direction
from ..series import interpolation_basis, taylor
from ..solar_shapiro import from_sun
from ..state import State, Term
from .dispersion import delay_per_dm, dm_spec, range_specs

_STEEPER_THAN_1_OVER_R = (1.0 + 1e-9, np.inf)
# tempo2's solar cycle: the MJD of a minimum, and the period in days.
_SOLAR_MINIMUM, _SOLAR_CYCLE = 58818.0, 4018.0
_NODE = (
    fixed("_NE_SW#.MJD", "MJD", "Site MJD of node #"),
    Spec("_NE_SW#.VALUE", "cm⁻³", "Offset in NE_SW at node #", fit_switch="NE_SW_IFUNC", dialects=NOT_PINT),
)
PARAMETERS = [
    Spec("NE_SW", "cm⁻³", "Electron density at 1 au", aliases=("NE1AU", "SOLARN0")),
    Spec("NE_SW#", "cm⁻³/yr^#", "Its #th derivative", series=True, indices=(1, LARGEST_ORDER), dialects=NOT_TEMPO2),
    epoch("SWEPOCH", "Epoch of NE_SW"),
    Spec("NE_SW_SIN", "cm⁻³", "Amplitude of its change over the solar cycle", dialects=NOT_PINT),
    Spec("NE_SW_IFUNC", "", "Its fit flag fits the offsets of _NE_SW", dialects=NOT_PINT),
    fixed("_NE_SW", "MJD, cm⁻³", "A node of an offset in NE_SW, interpolated linearly", kind="row", columns=_NODE),
    fixed("IPM", "", "0 leaves out the solar wind", neutral=1.0, dialects=NOT_PINT),
    fixed("SWM", "", "0 for a density that falls as r⁻², 1 for the index SWP", dialects=NOT_TEMPO2),
    fixed("SWP", "", "Radial index of the density", bounds=_STEEPER_THAN_1_OVER_R),
    dm_spec(
        "SWXDM_#", "Solar-wind DM at conjunction, less that at opposition, in bin #", digits=4, dialects=NOT_TEMPO2
    ),
    fixed("SWXP_#", "", "Radial index of the density in bin #", digits=4, bounds=_STEEPER_THAN_1_OVER_R),
    *range_specs("SWX"),
]


def column(distance: Real, angle: Real, index: Real = 2.0) -> Real:
    """The DM of a wind of 1 cm⁻³ at 1 au that falls as r^−index. `angle` is pulsar-Sun-observatory."""
    sine = sin_cos(angle)[0]
    if index == 2:
        return AU**2 / PARSEC * angle / (distance * sine)
    from scipy import special  # slow to import, and few models need it

    # ∫ sin^(index − 2) from 0 to the angle is an incomplete beta function.
    half, rho = (index - 1) / 2, plain(angle)
    integral = special.beta(half, 0.5) * special.betainc(half, half, np.sin(rho / 2) ** 2)
    integral = linked(integral, (angle, np.sin(rho) ** (index - 2)))
    return AU / PARSEC * integral * np.exp((1 - index) * np.log(distance * sine / AU))


def _conjunction_elongation(state: State) -> float:
    """The pulsar's angle from the plane of the Earth's orbit, at the epoch of its position."""
    earth = erfa.epv00(MJD_TO_JD, state.model.number(state.epoch_name("POSEPOCH")) + np.arange(366.0))[0]
    pole = np.cross(earth["p"], earth["v"]).sum(axis=0)
    return float(abs(np.arcsin(dot(pole, initial_direction(state.model)) / np.linalg.norm(pole))))


def _binned_dm(state: State, distance: Real, angle: Real) -> Real:
    """PINT's SWX: in each bin, a wind scaled from zero at opposition to SWXDM at conjunction."""
    amplitudes, bins = state.model.family("SWXDM_#"), state.bins("SWXDM_#", "SWXR1_#", "SWXR2_#")
    indices = np.array([state.value(f"SWXP_{p.index:04d}", 2.0) for p in amplitudes])
    elongation = state.cached("conjunction", lambda: _conjunction_elongation(state))
    dm: Real = 0.0
    for index in np.unique(indices):
        chosen = np.flatnonzero(indices == index)
        least, most = column(AU, elongation, index), column(AU, np.pi - elongation, index)
        shape = (column(distance, angle, index) - least) / (most - least)
        dm = dm + shape * state.linear([amplitudes[k] for k in chosen], bins[:, chosen])
    return dm


def _density(state: State) -> Real:
    derivatives = state.series("NE_SW", "NE_SW#")
    if not state.has("NE_SW") or state.settings.emulates_tempo:
        derivatives[0] = state.settings.electron_density
    density, mjd = derivatives[0], state.toas.mjd.high
    if len(derivatives) > 1:
        density = taylor(derivatives, state.since("SWEPOCH", state.lag_at("observatory")) / YEAR)
    if state.has("NE_SW_SIN"):
        density = density - state.value("NE_SW_SIN") * np.cos(2 * np.pi * (mjd - _SOLAR_MINIMUM) / _SOLAR_CYCLE)
    if offsets := state.model.family("_NE_SW#.VALUE"):
        nodes = np.array([state.value(node.name) for node in state.model.family("_NE_SW#.MJD")])
        density = density + state.linear(offsets, interpolation_basis(nodes, mjd))
    return density


def unit_wind(state: State) -> Real:
    """The DM at each TOA of a wind of 1 cm⁻³ at 1 au."""
    kind, index = state.value("SWM"), state.value("SWP", 2.0)
    if kind not in (0, 1):
        raise PtaflowError(located(state.model["SWM"].where, f"SWM {kind:g} is not implemented. Use 0 or 1."))
    distance, along = state.once(from_sun)
    scale = state.dialect.solar_wind_scale / (AU**2 / PARSEC * DISPERSION) * state.uncorrected
    return scale * column(distance, np.arccos(along / distance), index if kind else 2.0)


def _delay(state: State) -> Real | None:
    density, binned = _density(state), state.model.family("SWXDM_#")
    state.read.update(("SWM", "SWP", "NE_SW_IFUNC"))
    if state.value("IPM", 1.0) == 0 or not has_direction(state):
        return None
    if isinstance(density, float) and density == 0 and not binned:
        return None
    dm = density * unit_wind(state)
    if binned:
        distance, along = state.once(from_sun)
        dm = dm + _binned_dm(state, distance, np.arccos(along / distance)) * state.uncorrected
    state.dm = state.dm + dm
    return dm * state.once(delay_per_dm)


SOLAR_WIND = Term("solar_wind", "barycentre", _delay, PARAMETERS)
