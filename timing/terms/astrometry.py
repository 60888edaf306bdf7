"""The direction to the pulsar, and the Roemer and parallax delays (Edwards et al. 2006, §2.5.3)."""

from dataclasses import dataclass

import numpy as np

from ..constants import ARCSECOND, AU, DEGREE, DISPERSION, MAS, YEAR
from ..errors import PtaflowError, located
from ..numerics.arrays import Real, Vector, dot
from ..numerics.autodiff import sin_cos
from ..observatory.sites import AT_BARYCENTRE
from ..parameters.spec import NOT_PINT, PINT_ONLY, Spec, epoch, fixed
from ..parameters.timing_model import TimingModel
from .secular import secular_delay
from .state import State, Term

EQUATORIAL = ("RAJ", "DECJ", "PMRA", "PMDEC")
ECLIPTIC = ("ELONG", "ELAT", "PMELONG", "PMELAT")
_ACCELERATION = {"scale": MAS / YEAR**2, "time_power": -2, "dialects": NOT_PINT}
FRAME_TIE = ("VLBIAX", "VLBIAY", "VLBIAZ")


def proper_motion_spec(name: str, about: str, **options: object) -> Spec:
    return Spec(name, "mas/yr", about, MAS / YEAR, -1, **options)  # type: ignore[arg-type]


PARAMETERS = [
    Spec("RAJ", "s of time", "Right ascension, written h:m:s", 15 * ARCSECOND, aliases=("RA",), kind="hours"),
    Spec("DECJ", "arcsec", "Declination, written d:m:s", ARCSECOND, aliases=("DEC",), kind="degrees"),
    Spec("ELONG", "deg", "Ecliptic longitude", DEGREE, aliases=("LAMBDA",)),
    Spec("ELAT", "deg", "Ecliptic latitude", DEGREE, aliases=("BETA",), bounds=(-90, 90)),
    proper_motion_spec("PMRA", "Proper motion in right ascension, times cos δ"),
    proper_motion_spec("PMDEC", "Proper motion in declination"),
    proper_motion_spec("PMELONG", "Proper motion in ecliptic longitude, times cos β", aliases=("PMLAMBDA",)),
    proper_motion_spec("PMELAT", "Proper motion in ecliptic latitude", aliases=("PMBETA",)),
    proper_motion_spec("PMRV", "Radial velocity over distance", dialects=NOT_PINT),
    Spec("PMRA2", "mas/yr²", "Rate of PMRA or PMELONG", aliases=("PMELONG2", "PMLAMBDA2"), **_ACCELERATION),  # type: ignore[arg-type]
    Spec("PMDEC2", "mas/yr²", "Rate of PMDEC or PMELAT", aliases=("PMELAT2", "PMBETA2"), **_ACCELERATION),  # type: ignore[arg-type]
    *(
        fixed(name, "mas", f"Rotation about {name[-1].lower()} from VLBI's frame", scale=MAS, dialects=PINT_ONLY)
        for name in FRAME_TIE
    ),
    Spec("SATJUMP", "s", "Added to the selected arrival times at the site", selects=True, dialects=NOT_PINT),
    epoch("POSEPOCH", "Epoch of the position"),
    Spec(
        "DMASSPLANET#", "M☉", "Error in the mass of planet #, from 1 (Mercury) to 9", indices=(1, 9), dialects=NOT_PINT
    ),
]


@dataclass(frozen=True)
class SkyFrame:
    """Unit vectors in the ICRS at POSEPOCH: to the pulsar, and east and north in the par file's coordinates."""

    radial: Vector
    east: Vector
    north: Vector
    motion: tuple[Real, Real]  # rad/s, east and north


def has_position(model: TimingModel) -> bool:
    """A model with none is of a pure rotator, for TOAs at the barycentre."""
    return any(name in model for name in (*EQUATORIAL[:2], *ECLIPTIC[:2]))


def has_direction(state: State) -> bool:
    """For a telescope at the barycentre, tempo2 takes a pulsar with no position to lie at RA 0 and Dec 0."""
    return has_position(state.model) or (state.dialect.name == "tempo2" and AT_BARYCENTRE in state.toas.site_names)


def coordinate_names(model: TimingModel) -> tuple[str, str, str, str]:
    names, others = (ECLIPTIC, EQUATORIAL) if model.settings.ecliptic else (EQUATORIAL, ECLIPTIC)
    for stray in (model[name] for name in others if name in model and model[name].matters):
        advice = "Give the position and proper motion in one frame."
        raise PtaflowError(located(stray.where, f"{stray.key} does not go with {names[0]} and {names[1]}. {advice}"))
    for name in names[:2]:
        model.require(name, "the model needs a position")
    return names


def frame_at(longitude: Real, latitude: Real, obliquity: float) -> list[Vector]:
    """The radial, east and north vectors, from coordinates whose equator is tilted by `obliquity`."""
    (sin_a, cos_a), (sin_d, cos_d), (sin_e, cos_e) = sin_cos(longitude), sin_cos(latitude), sin_cos(obliquity)
    axes = (cos_a * cos_d, sin_a * cos_d, sin_d), (-sin_a, cos_a, 0.0), (-cos_a * sin_d, -sin_a * sin_d, cos_d)
    return [(x, cos_e * y - sin_e * z, sin_e * y + cos_e * z) if obliquity else (x, y, z) for x, y, z in axes]


def initial_direction(model: TimingModel) -> Vector:
    """The ICRS unit vector to the pulsar at POSEPOCH; NaN if the model has no position."""
    if not has_position(model):
        return np.full(3, np.nan)
    names = coordinate_names(model)
    longitude, latitude = (model[name].number * model[name].spec.scale for name in names[:2])
    return np.array(frame_at(longitude, latitude, model.settings.tilt)[0])


def sky_frame(state: State) -> SkyFrame:
    needs_position = state.dialect.needs_position and state.geometry.topocentric.any()
    if not (needs_position or has_position(state.model)):
        nowhere = (0.0, 0.0, 0.0)
        return SkyFrame((1.0, 0.0, 0.0) if has_direction(state) else nowhere, nowhere, nowhere, (0.0, 0.0))
    names = coordinate_names(state.model)
    longitude, latitude, east_motion, north_motion = map(state.value, names)
    radial, east, north = frame_at(longitude, latitude, state.settings.tilt)
    # PINT ties the frames only for a moving pulsar in equatorial coordinates.
    if all(map(state.has, FRAME_TIE)) and (state.model.number("PMRA") or state.model.number("PMDEC")):
        rotation = np.array([state.value(name) for name in FRAME_TIE])
        radial, east, north = (_rotated(axis, rotation) for axis in (radial, east, north))
    return SkyFrame(radial, east, north, (east_motion, north_motion))


def _rotated(vector: Vector, rotation: Vector) -> Vector:
    """In axes that are turned by a small rotation."""
    (x, y, z), (a, b, c) = vector, rotation
    return x + c * y - b * z, y + a * z - c * x, z + b * x - a * y


def direction(state: State) -> Vector:
    """The unit vector to the pulsar's barycentre at each TOA, to second order in the proper motion."""
    frame = state.once(sky_frame)
    lag = state.lag_at("observatory")
    if state.dialect.direction_at == "barycentre":
        # The time depends on the delays in turn; their leading terms fix it well enough (1e-3 s costs 1e-14 s).
        frequency = np.where(state.toas.frequency > 0, state.toas.frequency, np.inf)
        lag = lag - dot(state.geometry.observatory, frame.radial) + DISPERSION * state.model.number("DM") / frequency**2
        if state.has("RV", "TV", "RACC"):
            lag = lag + secular_delay(state, lag)
    time = state.since("POSEPOCH", lag)
    east, north = frame.motion
    along = 1 - (0.5 * (east * east + north * north)) * time * time
    across = time - state.value("PMRV") * time * time if state.has("PMRV") else time
    axes = zip(frame.radial, frame.east, frame.north, strict=True)
    moved = [r * along + (e * east + n * north) * across for r, e, n in axes]
    if state.has("PMRA2", "PMDEC2"):
        east, north = (0.5 * state.value(name) * time * time for name in ("PMRA2", "PMDEC2"))
        moved = [m + e * east + n * north for m, e, n in zip(moved, frame.east, frame.north, strict=True)]
    return moved


def barycentric_frequency(state: State) -> Real:
    """In MHz (§2.6.1). An infinite frequency is given as 1 GHz, so multiply by `finite_frequency`."""
    observed = np.where(state.toas.frequency > 0, state.toas.frequency, 1000.0)
    if state.settings.dilate_frequency:
        observed = observed / (1 + state.geometry.einstein_rate)
    return observed * (1 - dot(state.geometry.velocity, state.once(direction)))


def finite_frequency(state: State) -> Real:
    return 1.0 * (state.toas.frequency > 0)


def roemer_delay(state: State) -> Real:
    delay = -dot(state.observatory(), state.once(direction))
    if jumps := state.model.family("SATJUMP"):
        # The pulse comes later, and the observatory has moved on meanwhile. A second's jump leaves 0.4 ns out.
        rate = 1 + state.geometry.einstein_rate + dot(state.geometry.velocity, state.once(direction))
        delay = delay - state.selected(jumps) * rate
    return delay


def parallax_delay(state: State) -> Real | None:
    if not (state.has("PX") and has_position(state.model)):
        return None
    position = state.observatory()
    radial = dot(position, state.once(sky_frame).radial)
    return state.value("PX") / (2 * AU) * (dot(position, position) - radial * radial)


CLOCK = Term("clock", "barycentre", lambda state: -state.geometry.clock)
EINSTEIN = Term("einstein", "barycentre", lambda state: -state.geometry.einstein)
ROEMER = Term("roemer", "barycentre", roemer_delay, PARAMETERS)
PARALLAX = Term("parallax", "barycentre", parallax_delay, [Spec("PX", "mas", "Parallax", MAS, -1)])
