"""A linear model of an ephemeris's errors, after Vallisneri et al. 2020 (ApJ 893, 112).

The frame may turn about the ecliptic's pole, the four outer planets may have other masses, and Jupiter and Saturn other
orbits. To the paper's model this adds mass in the asteroid belt, which is most of what pulsars see of DE421 − DE440.
Masses and orbits move the barycentre, and so the Earth's place from it. Each parameter is the truth less the
ephemeris's value.
"""

from typing import NamedTuple

import numpy as np

from ..constants import ARCSECOND, AU, DAY, MASS, YEAR_DAYS
from ..numerics.arrays import Floats
from ..observatory.ephemeris import Ephemeris


class ErrorParameter(NamedTuple):
    name: str
    part: str
    unit: str
    prior: float  # the standard deviation of a normal distribution about 0


# In solar masses: the uncertainties of the IAU's 2009 system, as in the paper.
_MASS_PRIORS = {"jupiter": 1.55e-11, "saturn": 8.17e-12, "uranus": 5.72e-11, "neptune": 7.96e-11}
# Brouwer & Clemence's set III, which stays regular for a circular orbit: Δl + Δw, Δa/a, Δe, e Δw, Δp and Δq.
_ELEMENTS = ("longitude", "semimajor_axis", "eccentricity", "perihelion", "tilt_p", "tilt_q")
# enterprise's priors are uniform in the frame's drift, and in six orthonormal changes of an orbit over these years.
_PRIOR_YEARS, _FRAME_PRIOR = 21.0, 1e-9 / 3**0.5


def _orbit_priors(kilometres: float, semimajor_axis: float, period: float) -> Floats:
    """Each element alone displaces the planet by `kilometres` rms. The axis is in km too, and the period in years."""
    drift = 1.5 * 2 * np.pi / period * _PRIOR_YEARS / 12**0.5  # along the orbit, for each unit of Δa/a
    mean_squares = np.array([1, 1 + drift**2, 5 / 2, 5 / 2, 1 / 2, 1 / 2])  # of the partials of a unit circle
    return np.asarray(kilometres / semimajor_axis / np.sqrt(mean_squares))


# The rms of each of enterprise's changes, at the standard deviation of its prior. Saturn's is ten times Jupiter's.
_ORBIT_PRIORS = {"jupiter": _orbit_priors(194, 7.78e8, 11.86), "saturn": _orbit_priors(1940, 1.43e9, 29.5)}
# The errors of hundreds of asteroids' masses act as two bodies, a quarter turn apart, on each of a few circles in the
# ecliptic. The radii are in au, and even in frequency: closely enough for a span of 25 years.
_BELT_RADII, _BELT_LONGITUDES = (2.2, 2.4, 2.7, 3.0, 3.4), (0, 90)
# In solar masses. Together they move the barycentre by 20 m rms, as the asteroids of DE421 and DE440 differ.
_BELT_PRIOR = 1.5e-11
BELT = "asteroid_belt"

PARAMETERS = (
    ErrorParameter("frame_drift", "frame", "rad/yr", _FRAME_PRIOR),
    *(ErrorParameter(f"{planet}_mass", f"{planet}_mass", "M☉", prior) for planet, prior in _MASS_PRIORS.items()),
    *(
        ErrorParameter(f"{planet}_{element}", f"{planet}_orbit", "1", prior)
        for planet, priors in _ORBIT_PRIORS.items()
        for element, prior in zip(_ELEMENTS, priors.tolist(), strict=True)
    ),
    *(
        ErrorParameter(f"belt_{radius}au_{longitude}deg", BELT, "M☉", _BELT_PRIOR)
        for radius in _BELT_RADII
        for longitude in _BELT_LONGITUDES
    ),
)
PARTS = tuple(dict.fromkeys(parameter.part for parameter in PARAMETERS))
PRIORS = np.array([parameter.prior for parameter in PARAMETERS])
ORBITS = {f"{planet}_orbit": planet for planet in _ORBIT_PRIORS}

_OBLIQUITY = 84381.406 * ARCSECOND
_ECLIPTIC_POLE = np.array([0.0, -np.sin(_OBLIQUITY), np.cos(_OBLIQUITY)])
_ECLIPTIC_AXES = np.array([[1.0, 0.0, 0.0], [0.0, np.cos(_OBLIQUITY), np.sin(_OBLIQUITY)]]).T
_TOTAL_MASS = sum(MASS.values())
_KEPLER_STEPS = 12  # each gains a factor of the eccentricity


def error_numbers(has_belt: bool) -> list[int]:
    """Give the places in PARAMETERS of a model with the asteroid belt, or without it as in the paper."""
    return [k for k, parameter in enumerate(PARAMETERS) if has_belt or parameter.part != BELT]


def earth_partials(ephemeris: Ephemeris, mjd: Floats, epoch: float) -> Floats:
    """Give the partials of the Earth's barycentric position in light-seconds, as (parameter, axis, date).

    At the MJD `epoch` the elements osculate, the frame has not turned, and the belt's bodies are at their longitudes.
    """
    earth = ephemeris.position("earth", mjd, 0 * mjd)
    frame = np.cross(_ECLIPTIC_POLE, earth, axis=0) * (mjd - epoch) / YEAR_DAYS
    masses = [-MASS["sun"] / _TOTAL_MASS * ephemeris.position(planet, mjd, 0 * mjd) for planet in _MASS_PRIORS]
    orbits = [-MASS[planet] / _TOTAL_MASS * orbit_partials(ephemeris, planet, mjd, epoch) for planet in _ORBIT_PRIORS]
    return np.concatenate([[frame], masses, *orbits, -MASS["sun"] / _TOTAL_MASS * _belt_places(mjd - epoch)])


def _belt_places(days: Floats) -> Floats:
    """(body, axis, date)."""
    radii = AU * np.repeat(_BELT_RADII, len(_BELT_LONGITUDES))[:, None]
    angles = np.radians(_BELT_LONGITUDES * len(_BELT_RADII))[:, None] + np.sqrt(MASS["sun"] / radii**3) * days * DAY
    return np.asarray(_ECLIPTIC_AXES @ np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=1))


def residual_partials(ephemeris: Ephemeris, mjd: Floats, epoch: float, direction: Floats) -> Floats:
    """Give seconds for one prior width, as (date, parameter). A pulse comes early to an Earth that is nearer."""
    return -(direction @ earth_partials(ephemeris, mjd, epoch)).T * PRIORS


def orbit_partials(ephemeris: Ephemeris, planet: str, mjd: Floats, epoch: float) -> Floats:
    """Give the partials of a planet's place about the Sun, for its ellipse at `epoch`, as (element, axis, date)."""
    date, mass = (np.array([epoch]), np.zeros(1)), MASS["sun"] + MASS[planet]
    states = [np.array(ephemeris.position_and_velocity(body, *date))[..., 0] for body in (planet, "sun")]
    place, speed = states[0] - states[1]
    distance, momentum = np.linalg.norm(place), np.cross(place, speed)
    a = 1 / (2 / distance - speed @ speed / mass)
    to_perihelion = np.cross(speed, momentum) / mass - place / distance
    e, motion = np.linalg.norm(to_perihelion), np.sqrt(mass / a**3)
    p, pole = to_perihelion / e, momentum / np.linalg.norm(momentum)
    q, flattening = np.cross(pole, p), np.sqrt(1 - e**2)

    start = np.arctan2(place @ speed / (motion * a**2), 1 - distance / a)
    elapsed = motion * (mjd - epoch) * DAY
    anomaly = mean = start - e * np.sin(start) + elapsed
    for _ in range(_KEPLER_STEPS):
        anomaly = mean + e * np.sin(anomaly)
    cosine, sine = np.cos(anomaly), np.sin(anomaly)

    def in_plane(x: Floats, y: Floats) -> Floats:
        return np.asarray(a * (np.outer(p, x) + np.outer(q, y)))

    position = in_plane(cosine - e, flattening * sine)
    along = in_plane(-sine, flattening * cosine) / (1 - e * cosine)  # for each radian of mean anomaly
    stretched = along * sine - in_plane(np.ones_like(sine), e / flattening * sine)
    about_p, about_q, about_pole = (np.cross(axis, position, axis=0) for axis in (p, q, pole))
    return np.array([along, position - 1.5 * elapsed * along, stretched, (about_pole - along) / e, about_p, about_q])
