"""`ptaflow predict`: what it writes, what it says, and how it ends."""

import re

import numpy as np
import pytest
from support import ZOO, ZOO_CLOCK
from support.folding import READERS, nanoseconds_off
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline import Predictor


def predict(par, out, *more, site="gbt", format="polyco", start=61400):
    times = ["--start", start, "--end", start + 0.05, "--frequency", 820]
    words = ["predict", par, "--site", site, *times, "--format", format, "--out", out, "--clock-dir", ZOO_CLOCK, *more]
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.parametrize("format", READERS)
def test_a_night_past_the_clock_tables_is_written_with_the_options_of_a_run(tmp_path, format):
    par, out = ZOO / "dd.par", tmp_path / "out.dat"
    options = {"ephemeris": "DE440", "clock": "TT(TAI)", "dialect": "exact"}
    done = predict(par, out, "--offline", *(f"--{key}={value}" for key, value in options.items()), format=format)
    assert done.exit_code == 0, done.output
    assert "past the last measurement in gbt2gps.clk" in done.stderr
    assert float(re.search(r"largest error against the full model is ([\d.]+) ns", done.stdout)[1]) < 10
    model = Predictor(par, clock_dir=ZOO_CLOCK, **options)
    assert nanoseconds_off(READERS[format](out), model, np.linspace(61400, 61400.05, 9), "gbt", 820).max() < 10


def test_a_configuration_adds_a_site(tmp_path):
    (config := tmp_path / "sites.toml").write_text('[sites.dish]\nposition = [6378137.0, 0.0, 0.0]\nclock = "UTC"\n')
    done = predict(ZOO / "bt.par", tmp_path / "out.dat", "--config", config, site="dish", format="chebyshev")
    assert done.exit_code == 0, done.output
    assert "SITENAME dish" in (tmp_path / "out.dat").read_text()


def test_a_missed_tolerance_ends_with_status_1(tmp_path):
    (par := tmp_path / "t.par").write_text((ZOO / "bt.par").read_text() + "\nJUMP MJD 56000.02 56000.0201 1e-6\n")
    done = predict(par, tmp_path / "out.dat", start=56000)
    assert done.exit_code == 1
    assert "term 'jump'" in done.stderr
    assert (tmp_path / "out.dat").exists()


def test_bad_usage_ends_with_status_2_and_harms_no_file(tmp_path):
    (par := tmp_path / "t.par").write_text(text := (ZOO / "bt.par").read_text())
    results = {
        "left alone": predict(par, par),
        "is not a file": predict(tmp_path / "none.par", tmp_path / "out.dat"),
        "its folder does not exist": predict(par, tmp_path / "none" / "out.dat"),
        "unknown site": predict(par, tmp_path / "out.dat", site="nowhere"),
    }
    assert {words: (done.exit_code, words in done.stderr) for words, done in results.items()} == dict.fromkeys(
        results, (2, True)
    )
    assert (par.read_text(), list(tmp_path.iterdir())) == (text, [par])
