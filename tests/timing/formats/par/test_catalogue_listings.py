"""Par files as the ATNF pulsar catalogue prints them, for an invented pulsar."""

import erfa
import numpy as np
import pytest
from support.small_files import findings_of, meaning, par_of

SPIN = "PSRJ J1214-3127\nDM 26.6 1e-4\nPEPOCH 55000\nF0 311.356260834 2e-9\nF1 -9.26E-16 1e-18\nUNITS TDB\n"
ORBIT = "BINARY DD\nPB 6.1\nA1 9.16\nT0 55002.3\nECC 0.1\nOM 20\nECCDOT 2e-15\n"
LONGITUDE, LATITUDE = np.degrees(erfa.eqec06(2451545.0, 0, erfa.tf2a("+", 12, 14, 43.05), erfa.af2a("-", 31, 27, 12.5)))
EQUATORIAL = "RAJ 12:14:43.05 1e-2\nDECJ -31:27:12.5 1e-1\n"
ECLIPTIC = f"ELONG {LONGITUDE:.6f} 1e-6\nELAT {LATITUDE:.6f} 1e-6\n"
ROUNDED = f"ELONG {LONGITUDE:.2f}\nELAT {LATITUDE:.2f}\n"
PERIOD = "P0 0.00321175491162 2e-14\nP1 9.55E-21 1e-23\n"
DERIVED = """NAME AGE DATE PMERR_PA BSURF B_LC RAJD DECJD OSURVEY GL GB XX YY ZZ DIST DIST1 EDOTD2 R_LUM R_LUM14 DMSINB
AGE_I BSURF_I EDOT_I PMTOT VTRANS SI414 PML PMB MASSFN MINMASS MEDMASS UPRMASS MINOMDOT MASS_Q MASS_Q_2 OM_ASC OM_ASC_2
S40 S150 S1400 S9000 S100G P1_I DIST_DM_NE2025"""


def acting(text, dialect):
    model = par_of(text, dialect)
    return {name: value for name, value in meaning(model).items() if model[name].spec.kind != "note"}


@pytest.mark.parametrize("dialect", ["tempo2", "pint", "exact"])
@pytest.mark.parametrize("orbit", ["", ORBIT])
@pytest.mark.parametrize(("measured", "derived"), [(EQUATORIAL, ROUNDED), (ECLIPTIC, EQUATORIAL)])
def test_the_long_listing_is_the_model_of_the_short_one(dialect, orbit, measured, derived):
    short = SPIN + measured + orbit
    long = short + derived + PERIOD + "EDOT 1.1e+34\n" + "".join(f"{key} 1.5 2e-1\n" for key in DERIVED.split())
    found = findings_of(long, dialect)
    assert acting(long, dialect) == acting(short, dialect)
    assert not found.errors
    assert len(set(found.warnings) - set(findings_of(short, dialect).warnings)) == 3  # position, period and EDOT


def test_the_frame_with_fit_flags_is_the_one_that_is_kept():
    model = par_of(SPIN + ECLIPTIC + "PMELONG 3\nRAJ 12:14:43.05 1\nDECJ -31:27:12.5 1\nPMRA 2\n")
    assert {"RAJ", "PMRA", "ELONG", "PMELONG"} & model.parameters.keys() == {"RAJ", "PMRA"}


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        (f"ELONG {LONGITUDE + 0.1:.2f}\nELAT {LATITUDE:.2f}", "RAJ does not go with ELONG"),
        (f"{ROUNDED}PMELONG 3", "PMELONG does not go with RAJ"),
        ("P0 0.00322", "P0 and F0 say the same thing"),
        ("PB 6.1\nA1 9.16", "there is no BINARY line"),
    ],
)
def test_a_conflict_is_still_refused(lines, error):
    assert error in findings_of(SPIN + EQUATORIAL + lines).errors[0]


@pytest.mark.parametrize("line", ["EDOT 7.4e-14", "OMDOT 0.1", "M2 0.3", "A12DOT 1e-21", "ECC2DOT 1e-21"])
def test_a_key_that_could_have_mattered_is_passed_over_aloud(line):
    found = findings_of(SPIN + EQUATORIAL + line)
    assert not found.errors
    assert f"x.par:9: {line.split()[0]} has no effect" in found.warnings[0]
