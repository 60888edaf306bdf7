"""Physical constants. Lengths are in light-seconds and masses are GM/c³ in seconds unless a name says otherwise."""

import math

SPEED_OF_LIGHT = 299_792_458.0  # m/s
DAY = 86_400.0
YEAR_DAYS = 365.25
YEAR = YEAR_DAYS * DAY
MJD_TO_JD = 2_400_000.5

DEGREE = math.pi / 180
ARCSECOND = DEGREE / 3600
MAS = ARCSECOND / 1000

AU = 149_597_870_700.0 / SPEED_OF_LIGHT
PARSEC = AU / ARCSECOND
KILOMETRE = 1000 / SPEED_OF_LIGHT

# Delay = DISPERSION × DM / f², with DM in pc/cm³ and f in MHz. Conventional, not physical (§2.6.1).
DISPERSION = 1 / 2.41e-4

# TT, TCG and TCB agree at this MJD (§2.5.1); TDB is TDB_AT_EPOCH seconds from them.
TCB_EPOCH = 43144.0003725
TDB_AT_EPOCH = -65.564518e-6
# Mean rates of Irwin & Fukushima 1999: of TCB against TCG, and dTCB/dTDB − 1.
L_C = 1.48082686742e-8
TCB_RATE = 1.55051979176e-8

# The unit of M2 and MTOT.
SOLAR_MASS = 4.925490947e-6

# GM in km³/s² of each body, a planet together with its moons, from DE440 (Park et al. 2021).
_GM = {
    "sun": 132712440041.279419,
    "mercury": 22031.868551,
    "venus": 324858.592000,
    "earth": 398600.435507,
    "moon": 4902.800118,
    "mars": 42828.375816,
    "jupiter": 126712764.100000,
    "saturn": 37940584.841800,
    "uranus": 5794556.400000,
    "neptune": 6836527.100580,
    "pluto": 975.500000,
}
MASS = {body: gm * KILOMETRE**3 for body, gm in _GM.items()}
PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
