"""Polycos, read by the columns of TEMPO's format, and in pieces of fixed length as PRESTO reads them."""

import io
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from support.folding import nanoseconds_off, predictor_of

from ptaflow.timing import PtaflowError
from ptaflow.timing.formats.predictors.polyco import Heading, Polyco, format_polyco
from ptaflow.timing.numerics.twofloat import TwoFloat

# The kind and the width of each field in TEMPO's FORMAT statements. x is a space, and the orbit may be blank.
FIRST = "a10 x1 a9 f11 f20 f21 x1 f6 f7"
SECOND = "f20 f18 i5 i5 i5 f10 a7 a9"
ROW = "f25 f25 f25"
BLOCK = Polyco(TwoFloat(56000.5), 60, 1e9, 200.0, np.full(12, -1.5e-7))
HEADING = Heading("J0437-4715", "7", 1400.0, 2.6, -1e-5, 1e-7, None)


def fields(line, layout):
    """The line is exactly as long as its layout, and each number is one that Fortran reads as it stands."""
    found = []
    for kind, width in ((word[0], int(word[1:])) for word in layout.split()):
        text, line = line[:width], line[width:]
        assert len(text) == width
        assert re.fullmatch({"a": ".*", "x": " ", "i": r" *-?\d+", "f": r" *-?\d+\.\d*(e[-+]\d\d)?"}[kind], text), text
        if kind != "x":
            found.append({"a": str.strip, "i": int, "f": Fraction}[kind](text))
    assert not line
    return found


def reader_in_pieces(path):
    """It takes at most 79 characters of the second line, and passes over the next piece as that line's end."""
    file, blocks = io.StringIO(path.read_text()), []
    while first := file.readline(89):
        pulse, spin, _, span, count, *_ = fields(file.readline(79), SECOND)
        file.readline(79)
        series = [number for _ in range(count // 3) for number in fields(file.readline(79).rstrip("\n"), ROW)]
        blocks.append((fields(first.rstrip("\n"), FIRST)[3], span, pulse, spin, series))

    def phase(mjd, _frequency):
        middle, _, pulse, spin, series = next(one for one in blocks if abs(mjd - one[0]) * 1440 <= one[1] / 2)
        minutes = (mjd - middle) * 1440
        return pulse + 60 * spin * minutes + sum(c * minutes**k for k, c in enumerate(series))

    return phase


@pytest.mark.parametrize(
    ("name", "site", "number"), [("isolated-tcb", "pks", 7), ("isolated-tcb", "eff", 16), ("dd", "@", -1)]
)
def test_a_reader_that_goes_by_column_gets_the_phase_and_tempos_number_of_the_site(tmp_path, name, site, number):
    predictor = predictor_of(tmp_path, name, "CORRECT_TROPOSPHERE N", "CLK UNCORR")
    made = predictor.write(tmp_path / "out", "polyco", site=site, start=56000, end=56000.1, frequency=1400)
    mjd = np.linspace(56000, 56000.1, 11)
    assert nanoseconds_off(reader_in_pieces(made.path), predictor, mjd, site, 1400).max() < 10
    assert fields(made.path.read_text().splitlines()[1], SECOND)[2] == number


@pytest.mark.parametrize(
    ("of_block", "of_heading"),
    [
        ({}, {}),
        ({}, {"pulsar": "J0024-7204AB-and-a-longer-name", "orbit": (0.99996, 96.5)}),
        ({}, {"dm": 123456.789, "doppler": -1.02e-4, "rms": 0.0, "frequency": 0.0}),
        ({}, {"dm": -0.5, "frequency": 230000.0, "orbit": (-0.25, 5e-5)}),
        ({}, {"frequency": 3e7}),
        ({}, {"frequency": 2.4e11}),
        ({"pulse": -999999999999.0, "spin": 1122.123456789012, "span": 1440}, {}),
        ({"pulse": 9999999999999.0, "spin": 0.000765432109, "span": 1, "middle": TwoFloat(51552.0)}, {}),
        ({"coefficients": np.array([-1e99, -1e-99, -1e-120] * 4)}, {}),
    ],
)
def test_extreme_values_keep_to_their_columns_and_stay_apart(of_block, of_heading):
    block, heading = replace(BLOCK, **of_block), replace(HEADING, **of_heading)
    first, second, *rows = format_polyco(block, heading).splitlines()
    name, _, _, mjd, dm, doppler, _ = fields(first, FIRST)
    assert (name, mjd) == (heading.pulsar[1:11], block.middle.high)
    assert (float(dm), float(doppler)) == pytest.approx((heading.dm, heading.doppler * 1e4))
    *numbers, phase, _ = fields(second, SECOND)
    assert list(map(float, numbers)) == [block.pulse, block.spin, 7, block.span, 12, heading.frequency]
    assert 0 <= float(phase) < 1 if heading.orbit else not phase
    assert [float(c) for row in rows for c in fields(row, ROW)] == pytest.approx(block.coefficients, abs=1e-100)
    assert [len(line.split()) for line in (first, second, *rows)] == [7, 8 if heading.orbit else 6, 3, 3, 3, 3]


@pytest.mark.parametrize(
    ("of_block", "of_heading", "what"),
    [
        ({"pulse": -1e12}, {}, "pulse number"),
        ({"spin": 1e4}, {}, "spin frequency"),
        ({"coefficients": np.full(12, -1e100)}, {}, "coefficient"),
        ({}, {"dm": 1e14}, "DM"),
        ({}, {"orbit": (0.5, 1000.0)}, "orbital frequency"),
    ],
)
def test_a_value_that_its_columns_cannot_hold_is_refused(of_block, of_heading, what):
    with pytest.raises(PtaflowError, match=f"too few columns for the {what}"):
        format_polyco(replace(BLOCK, **of_block), replace(HEADING, **of_heading))
