"""What tempo2, PINT and the paper each take a par file to mean: three records of settings on one model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from ..constants import AU, DISPERSION, PARSEC, SPEED_OF_LIGHT
from . import clock_rules, noise_rules, tim_rules

DialectName = Literal["tempo2", "pint", "exact"]
# Where a slow function of time is evaluated: at the site's MJD, at the same instant in the model's time scale,
# on arrival at the barycentre, or at emission.
Moment = Literal["site", "observatory", "barycentre", "emission"]


@dataclass(frozen=True)
class Dialect:
    """The defaults are the paper's."""

    name: DialectName
    tim: tim_rules.TimRules = tim_rules.EXACT
    noise: noise_rules.NoiseRules = noise_rules.EXACT
    clocks: clock_rules.ClockRules = clock_rules.EXACT

    # What a par file leaves unsaid.
    units: Literal["TCB", "TDB"] = "TCB"
    electron_density: float = 4.0  # NE_SW
    corrections_on: bool = True  # PLANET_SHAPIRO, CORRECT_TROPOSPHERE and DILATEFREQ
    weighted: bool = True  # without MODE
    ephemeris_of_program: tuple[str, str] = ("tempo2", "DE405")  # without EPHEM; ptaflow takes its own default
    jumps_fitted: bool = True  # a JUMP with no fit flag
    obliquity: float = 84381.40578  # arcseconds
    chromatic_index: float | None = 4.0  # None: CM does nothing without TNChromIdx, so that is required

    # Switches that a program does not read.
    reads_ecl: bool = True
    reads_tempo_switches: bool = True  # DILATEFREQ, EPHVER and TEMPO1
    reads_t2cmethod: bool = False
    time_ephemeris: Literal["IF99", "FB90"] | None = "IF99"  # None: as TIMEEPH says
    on_words: str = "Yy1Tt"  # the first letters that turn a correction on
    any_number_is_on: bool = False  # but 0; so -1 is on
    global_fit_flag: bool = True  # a 2 after a value is a fit flag, and not an uncertainty
    fits_ecliptic_pair: bool = False  # a fit flag on ELONG or ELAT fits both
    skips_empty_lines: bool = False  # a key with no value
    always_legacy_units: tuple[str, ...] = ()  # in units of 1e-12 however small, when read and when written

    x2dot_is_a1dot2: bool = False  # except in MSS

    # Selection.
    closed_ranges: bool = False
    tel_selects_others: bool = False

    # The solar system.
    direction_at: Moment = "barycentre"
    dm_series_at: Moment = "barycentre"
    ifunc_at: Moment = "barycentre"
    waves_at: Moment = "barycentre"
    ifunc_steps: Literal["latest node", "first node", "last node"] = "latest node"  # what SIFUNC 0 takes
    needs_position: bool = True  # for TOAs that are not at the barycentre
    disperses_barycentric_toas: bool = True
    second_order_shapiro: bool = True
    zenith_delay: Literal["paper", "tempo2", "pint"] = "paper"
    solar_wind_scale: float = AU**2 / PARSEC * DISPERSION  # s MHz² light-seconds cm³
    iterates_secular: bool = True  # else the Shklovskii delay is taken at the solar-system barycentre
    kiloparsec: float = 1000 * PARSEC  # in DSHK
    profile_terms_follow_orbit: bool = False  # FD and FDJUMP are delays after the orbit
    fddi_in_either_sign: bool = True  # the paper has f^FDDI and tempo2 f^−FDDI: take the one that falls with f
    chromatic_as_dm: bool = False  # CM is in the units of DM, and not seconds at 1400 MHz
    residual_at_f0: bool = False  # phase becomes time through F0, and not the spin frequency of the day

    # Orbits.
    orbit_style: Literal["paper", "tempo2", "pint"] = "paper"  # a key of `terms.binary.models.STYLES`

    # Known parameters that the program reads past, by binary model. Here too they have no effect, and warn.
    ignores: Mapping[str, frozenset[str]] = field(default_factory=dict, compare=False, repr=False)
    ignores_stray_orbit_keys: bool = False  # any that the binary model lacks
    ignored_spellings: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)


def _by_model(**names: str) -> dict[str, frozenset[str]]:
    return {model: frozenset(words.split()) for model, words in names.items()}


_NOT_IN_BT = "EDOT XPBDOT PB2DOT SINI M2 A0 B0 DR DTH KIN KOM"
_ORTHOMETRIC = "H3 H4 STIG NHARM"
_ONLY_IN_T2 = "A0 B0 KOM MTOT PB2DOT D_AOP AFAC"

EXACT = Dialect("exact")

TEMPO2 = replace(
    EXACT,
    name="tempo2",
    tim=tim_rules.TEMPO2,
    noise=noise_rules.TEMPO2,
    clocks=clock_rules.TEMPO2,
    weighted=False,
    obliquity=84381.4059,
    chromatic_index=None,
    on_words="Yy1",
    fits_ecliptic_pair=True,
    reads_ecl=False,
    reads_t2cmethod=True,
    time_ephemeris=None,
    tel_selects_others=True,
    dm_series_at="site",
    ifunc_at="site",
    ifunc_steps="first node",
    disperses_barycentric_toas=False,
    second_order_shapiro=False,
    zenith_delay="tempo2",
    solar_wind_scale=1e6 * 1.49598e11**2 / (SPEED_OF_LIGHT * 7.436e6) / 1e12,
    iterates_secular=False,
    kiloparsec=3.08568025e19 / SPEED_OF_LIGHT,
    fddi_in_either_sign=False,
    residual_at_f0=True,
    orbit_style="tempo2",
    ignores_stray_orbit_keys=True,
    ignored_spellings={"DD": "DTH", "MSS": "DTH", "T2": "DTHETA"},
    ignores=_by_model(
        BT=f"{_NOT_IN_BT} FB#",
        BTJ=f"{_NOT_IN_BT} FB#",
        BTX=f"{_NOT_IN_BT} PB PBDOT",
        DD=f"{_ONLY_IN_T2} {_ORTHOMETRIC} FB# KIN SHAPMAX",
        DDS=f"{_ONLY_IN_T2} {_ORTHOMETRIC} FB# KIN DR DTH SINI",
        DDH=f"{_ONLY_IN_T2} FB# KIN DR DTH SINI M2 SHAPMAX H4 NHARM",
        DDK=f"K96 A0 B0 AFAC MTOT PB2DOT D_AOP {_ORTHOMETRIC} FB# DR DTH SINI SHAPMAX",
        DDGR=f"A0 B0 AFAC KIN KOM PB2DOT D_AOP {_ORTHOMETRIC} FB# DR DTH SINI SHAPMAX OMDOT XOMDOT PBDOT GAMMA",
        MSS=f"AFAC KIN KOM MTOT PB2DOT D_AOP {_ORTHOMETRIC} FB# XPBDOT",
        ELL1=f"{_ONLY_IN_T2} {_ORTHOMETRIC} KIN SHAPMAX XPBDOT OMDOT EDOT GAMMA",
        ELL1H=f"{_ONLY_IN_T2} FB# KIN SHAPMAX XPBDOT OMDOT EDOT GAMMA SINI M2",
        ELL1K=f"{_ONLY_IN_T2} {_ORTHOMETRIC} FB# KIN SHAPMAX XPBDOT EPS1DOT EPS2DOT",
        T2=f"{_ORTHOMETRIC} FB#",
        T2_CIRCULAR="FB# SHAPMAX OM OMDOT XOMDOT OM2DOT X2DOT EDOT GAMMA DR DTH AFAC",
    ),
)

PINT = replace(
    EXACT,
    name="pint",
    tim=tim_rules.PINT,
    noise=noise_rules.PINT,
    clocks=clock_rules.PINT,
    units="TDB",
    ephemeris_of_program=("PINT", "DE421"),
    electron_density=0.0,
    corrections_on=False,
    jumps_fitted=False,
    obliquity=84381.406,
    reads_tempo_switches=False,
    time_ephemeris="FB90",
    any_number_is_on=True,
    global_fit_flag=False,
    skips_empty_lines=True,
    always_legacy_units=("EPS1DOT", "EPS2DOT"),
    x2dot_is_a1dot2=True,
    closed_ranges=True,
    direction_at="observatory",
    dm_series_at="observatory",
    ifunc_at="emission",
    ifunc_steps="last node",
    needs_position=False,
    waves_at="emission",
    second_order_shapiro=False,
    zenith_delay="pint",
    profile_terms_follow_orbit=True,
    chromatic_as_dm=True,
    orbit_style="pint",
    ignores=_by_model(
        DDK="SINI",
        DDGR="SINI OMDOT PBDOT GAMMA DR DTH",
        ELL1="ECC OM EDOT OMDOT",
        ELL1H="ECC OM EDOT OMDOT",
        ELL1K="ECC OM",
    ),
)

DIALECTS: dict[str, Dialect] = {dialect.name: dialect for dialect in (TEMPO2, PINT, EXACT)}
