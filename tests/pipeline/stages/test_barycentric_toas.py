"""TOAs over ten years at the barycentre, against the pre-fit residuals of tempo2 2025.02.1."""

import numpy as np
import pytest
from support import pulsar_in

from ptaflow.pipeline import run

F0 = 71.3127
MODEL = f"PSRJ J1;PEPOCH 55000;F0 {F0};DM 18.42;EPHVER 5;UNITS TCB;EPHEM DE440;CLK TT(TAI);MODE 1;"
POSITION = "RAJ 12:14:43.0489;DECJ -31:27:12.473;"
ORBIT = "BINARY ELL1;PB 0.146;A1 0.0412;TASC 55000.031;EPS1 6e-6;EPS2 -3e-6;"
TEMPO2 = {
    ("STL_FBAT", ""): "-0.000670549412 -0.005978972232 0.002524561171 -0.004433016445 0.004737688638 -0.001321769197 "
    "0.005923434899 0.000836437057 -0.005244239313 0.001944158563 -0.003127127508 0.00480939378",
    (
        "STL_FBAT",
        POSITION,
    ): "-0.00029334525 -0.005356551972 0.002589966209 -0.004193711881 0.004737915272 -0.001343507917 "
    "0.005785181483 0.00075267297 -0.005327041097 0.001060388578 -0.003219908075 0.004807941681",
    (
        "@",
        f"{POSITION}{ORBIT}PBDOT 2.6e-12;FB2 2.1e-28;FB3 1e-36",
    ): "0.000522974591 -0.001776122048 -0.005309811738 0.001220260192 0.005539509139 0.006578770561 "
    "0.001641918416 -0.005247796659 -0.002543738853 0.001816243875 -0.003742014045 0.00129980657",
}


def timed(folder, site, lines, **options):
    folder.mkdir()
    (folder / "J1.par").write_text((MODEL + lines).replace(";", "\n"))
    toas = (f"o{k} {(350, 820, 1400)[k % 3]} {53000 + k * 333}.25 1.0 {site}\n" for k in range(12))
    (folder / "J1.tim").write_text("".join(toas))
    return run(folder, folder.with_suffix(".zarr"), **options)


def residuals(folder, *arguments, **options):
    assert timed(folder, *arguments, **options).ok
    return pulsar_in(folder.with_suffix(".zarr"), "J1").residual_prefit.values


def apart(first, second):
    gap = first - second
    return np.std(((gap - gap[0]) * F0 + 0.5) % 1) / F0


@pytest.mark.parametrize(("site", "lines"), TEMPO2, ids=["no position", "a position", "FB2 without FB1"])
def test_the_residuals_are_tempo2s(tmp_path, site, lines):
    assert apart(residuals(tmp_path / "one", site, lines), np.array(TEMPO2[site, lines].split(), float)) < 0.5e-9


@pytest.mark.parametrize("dialect", ["pint", "exact"])
def test_pbdot_stands_for_a_missing_fb1(tmp_path, dialect):
    rates = {"given": "PBDOT 2.6e-12", "derived": f"FB1 {-2.6e-12 / (0.146 * 86400) ** 2!r}", "none": ""}
    given, derived, none = (
        residuals(tmp_path / name, "@", f"{POSITION}{ORBIT}FB2 2.1e-28;{rate}", dialect=dialect)
        for name, rate in rates.items()
    )
    assert apart(given, derived) < 1e-11
    assert apart(given, none) > 1e-6


@pytest.mark.parametrize(
    ("site", "error"), [("STL_FBAT -telx 499", "-telx"), ("STL", "no fixed place"), ("STL_BAT", "no fixed place")]
)
def test_a_telescope_elsewhere_in_space_is_refused_as_such(tmp_path, site, error):
    message = timed(tmp_path / "one", site, POSITION).failures["J1"]
    assert error in message
    assert "not supported" in message
