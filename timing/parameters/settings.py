"""The keys of a par file that choose conventions, and what they come to in a dialect."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..constants import ARCSECOND
from ..errors import PtaflowError, located
from ..text import is_number
from . import clock_rules, tim_rules
from .dialects import Dialect
from .spec import EXACT_ONLY, Parameter, Spec, fixed

OBLIQUITIES = {  # arcseconds, by the value of ECL
    "IAU1976": 84381.448,
    "IERS1992": 84381.412,
    "DE403": 84381.412,
    "IERS2003": 84381.4059,
    "IERS2010": 84381.406,
    "IAU2005": 84381.406,
    "DEFAULT": 84381.406,
}
TEMPO_ELECTRON_DENSITY = 9.961
DEFAULT_EPHEMERIS = "DE440"


def _word(name: str, about: str, *aliases: str) -> Spec:
    return fixed(name, "", about, kind="word", aliases=aliases)


def _switch(name: str, about: str) -> Spec:
    return fixed(name, "Y or N", about, kind="switch")


def _notes(names: str, caveat: str = "") -> list[Spec]:
    return [fixed(name, "", "Bookkeeping; passed through", kind="note", caveat=caveat) for name in names.split()]


PARAMETERS = [
    _word("PSRJ", "The pulsar's name"),
    _word("PSR", "The pulsar's name, where there is no PSRJ", "PSRB"),
    _word("UNITS", "Time scale: TCB (or SI) or TDB"),
    _word("EPHEM", "Solar-system ephemeris"),
    *clock_rules.PARAMETERS,
    _word("TIMEEPH", "TT to TDB: IF99 (the integral) or FB90 (the series)"),
    _word("T2CMETHOD", "Earth rotation: IAU2000B or TEMPO"),
    _word("ECL", "Obliquity by name, such as IERS2010"),
    _word("REFPHS", "TZR keeps the absolute phase in the residuals; MEAN removes their mean"),
    fixed("ECLOBL", "arcsec", "Obliquity of the ecliptic", dialects=EXACT_ONLY),
    fixed("EPHVER", "", "Below 5, emulate TEMPO"),
    fixed("TEMPO1", "", "Emulate TEMPO, except where a later line says otherwise", kind="switch", bare=True),
    _switch("DILATEFREQ", "Apply time dilation to the radio frequency"),
    _switch("PLANET_SHAPIRO", "Include the planets' Shapiro delays"),
    _switch("CORRECT_TROPOSPHERE", "Include the troposphere"),
    _switch("DMDATA", "Fit the DMs measured with wideband TOAs"),
    fixed("MODE", "", "1 weights the fit by the uncertainties, 0 does not", aliases=("WEIGHT",)),
    *tim_rules.PARAMETERS,
    Spec("START", "MJD", "With fit flag 1, earlier TOAs are not used"),
    Spec("FINISH", "MJD", "With fit flag 1, later TOAs are not used"),
    fixed("TZRMJD", "MJD", "Arrival time of the pulse of phase zero"),
    fixed("TZRFRQ", "MHz", "Its frequency", aliases=("TZRFREQ",)),
    _word("TZRSITE", "Its site"),
    *_notes("NTOA TRES CHI2 CHI2R DMRES NITS NPRNT INFO RM DMX DMXEP_# DMXF1_# DMXF2_# NSPAN TSPAN _CM"),
    *_notes("AVERAGERES TNsubtractRed TNsubtractDM TNsubtractChrom"),
    *_notes("IBOOT NOTRACK PLANET_SHAPIRO2 CONSTRAINT_EFACTOR DMXFIX OLDPAR"),
    # What PINT derives from other parameters, and what the pulsar catalogue says of a pulsar.
    *_notes("MP KINIAU KOMIAU"),
    *_notes("NAME ALIAS DATE ASSOC SURVEY OSURVEY TYPE BINCOMP NGLT INTERIM"),
    *_notes("S# S#G SPINDX SI414 R_LUM R_LUM14 W50 W10 TAU_SC"),
    *_notes("RAJD DECJD GL GB PML PMB PMTOT PMERR_PA VTRANS XX YY ZZ DMSINB"),
    *_notes("DIST DIST1 DIST_DM DIST_DM1 DIST_DM_NE# DIST_A DIST_AMN DIST_AMX RADDIST"),
    *_notes("AGE AGE_I BSURF BSURF_I B_LC EDOT_I EDOTD2 P1_I H0_SD BRK_INDX TDMP TDMPMIN"),
    *_notes("MASSFN MINMASS MEDMASS UPRMASS MINOMDOT MASS_Q MASS_Q_# OM_ASC OM_ASC_#"),
    *_notes("NCOEF NTCOEF NFCOEF PREDLEN NBIN NSUB WBNCHN WBTSUB WBNBIN FBNCHN FBTSUB FBNBIN"),
    *_notes("CPCOH CPNCHN CPNCHN2 CPNFFT CPTSUB CPNBIN"),
    *_notes("A12DOT", "has no effect, as in tempo2 and PINT. To apply it, write A1DOT2 in the pint or exact dialect."),
    *_notes("ECC2DOT", "has no effect, as in tempo2 and PINT."),
    *_notes(
        "SX_# SXR1_# SXR2_# SXER_# BP BPP TEL_X0 TEL_Y0 TEL_Z0 TEL_VX TEL_VY TEL_VZ",
        "has no effect: tempo2 reads it and does not use it.",
    ),
    *_notes("CONSTRAIN", "has no effect: the fit is not constrained. The pre-fit residuals do not depend on it."),
    *_notes("ROBUST", "has no effect: the fit is by least squares. See fit.drop_outliers."),
    *_notes("EOP_FILE", "has no effect: the Earth's orientation comes from the installed IERS table."),
]


@dataclass(frozen=True)
class Settings:
    tcb: bool
    ephemeris: str
    clock: str
    series_time_ephemeris: bool  # FB90
    classical_rotation: bool  # T2CMETHOD TEMPO
    ecliptic: bool
    dilate_frequency: bool
    planet_shapiro: bool
    troposphere: bool
    obliquity: float  # rad
    electron_density: float  # cm⁻³ at 1 au, where the par file gives none
    emulates_tempo: bool  # EPHVER below 5, which overrides NE_SW too

    @property
    def tilt(self) -> float:
        """Of the equator of the par file's coordinates against that of the ICRS."""
        return self.obliquity * self.ecliptic


def is_on(parameter: Parameter) -> bool:
    return parameter.text[:1] in ("Y", "y", "T", "t") or _is_non_zero(parameter.text)


def _is_non_zero(word: str) -> bool:
    return is_number(word) and float(word.lower().replace("d", "e")) != 0


def resolve_settings(parameters: Mapping[str, Parameter], dialect: Dialect) -> Settings:
    def choice(name: str, default: str, *allowed: str) -> str:
        if name not in parameters:
            return default
        given = parameters[name]
        if given.text.upper() not in allowed:
            raise PtaflowError(
                located(given.where, f"{given.key} {given.text} is not known. Use one of {', '.join(allowed)}.")
            )
        return given.text.upper()

    def as_tempo(name: str) -> bool:
        """EPHVER below 5 overrides a key wherever it stands; TEMPO1 only one that comes before it."""
        if old_version or not (switches and "TEMPO1" in parameters):
            return old_version
        names = list(parameters)
        return name not in names[names.index("TEMPO1") :]

    def switch(name: str) -> bool:
        if name not in parameters:
            return dialect.corrections_on and not as_tempo(name)
        word = parameters[name].text
        return (word[0] in dialect.on_words or (dialect.any_number_is_on and _is_non_zero(word))) and not as_tempo(name)

    switches = dialect.reads_tempo_switches
    old_version = switches and "EPHVER" in parameters and parameters["EPHVER"].number < 5
    classical = dialect.reads_t2cmethod and (
        as_tempo("T2CMETHOD") or choice("T2CMETHOD", "", "IAU2000B", "TEMPO") == "TEMPO"
    )
    time_ephemeris = dialect.time_ephemeris or (
        "FB90" if as_tempo("TIMEEPH") else choice("TIMEEPH", "", "IF99", "FB90")
    )

    obliquity = OBLIQUITIES["DE403"] if old_version else dialect.obliquity
    if dialect.reads_ecl and "ECL" in parameters:
        obliquity = OBLIQUITIES[choice("ECL", "", *OBLIQUITIES)]
    if "ECLOBL" in parameters:
        obliquity = parameters["ECLOBL"].number

    choice("REFPHS", "", "MEAN", "TZR")
    return Settings(
        tcb=not as_tempo("UNITS") and choice("UNITS", dialect.units, "TCB", "SI", "TDB") != "TDB",
        ephemeris=parameters["EPHEM"].text if "EPHEM" in parameters else DEFAULT_EPHEMERIS,
        clock=clock_rules.chosen_clock(parameters, dialect.clocks),
        series_time_ephemeris=time_ephemeris == "FB90",
        classical_rotation=classical,
        ecliptic="ELONG" in parameters or "ELAT" in parameters,
        dilate_frequency=switches and switch("DILATEFREQ"),
        planet_shapiro=switch("PLANET_SHAPIRO"),
        troposphere=not classical and switch("CORRECT_TROPOSPHERE"),
        obliquity=obliquity * ARCSECOND,
        electron_density=TEMPO_ELECTRON_DENSITY if old_version else dialect.electron_density,
        emulates_tempo=old_version,
    )
