"""What the commands print: a shared cause once, and in any encoding."""

import os

import pytest
from support import ZOO_CLOCK, command, copy_zoo
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline import RunResult
from ptaflow.pipeline.products.news import news_of
from ptaflow.pipeline.reports.night_report import night_report
from ptaflow.pipeline.reports.shared_causes import shared_causes

NAMES = ("bt", "dd", "ell1")


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments))).output


@pytest.mark.parametrize(
    ("line", "edit", "cause"),
    [("DE440", "DE999", "DE999 is not on this machine"), ("PEPOCH", "WRONGKEY 1\nPEPOCH", "WRONGKEY")],
)
def test_one_cause_is_printed_once_with_the_names(tmp_path, line, edit, cause):
    release, store = copy_zoo(tmp_path / "release", *NAMES), tmp_path / "store"
    for par in release.glob("*.par"):
        par.write_text(par.read_text().replace(line, edit))
    options = ["--clock-dir", ZOO_CLOCK]
    outputs = printed("run", release, "--out", store, "--direct", "--workers", 1, *options), printed("show", store)
    for output in (*outputs, printed("check", release, *options)):
        assert output.count("3 pulsars failed:") + output.count("error in 3 pulsars:") == 1
        assert output.count(cause) == 1
        assert all(name in output.partition("They are ")[2] for name in NAMES)


def test_causes_that_differ_stay_apart_and_every_place_is_kept():
    gap = "TOAs from MJD {} on lie before pks2gps.clk."
    messages = {
        "A": f"A.tim:2: 14 {gap.format(50001.5)}\nA.par:3: unknown key 'X1'.\nA.par:9: unknown key 'X1'.",
        "B": f"old data.tim:7: 1,200 {gap.format(49000.25)}\nephemeris DE436 is missing.",
        "C": "C.par:4: unknown key 'X2'.\nephemeris DE438 is missing.",
    }
    assert [(cause.subject, str(cause)) for cause in shared_causes(messages)] == [
        ("A", "A.par:3: unknown key 'X1'.\nA.par:9: unknown key 'X1'."),
        ("B", "ephemeris DE436 is missing."),
        ("C", messages["C"]),
        ("2 pulsars", f"A.tim:2: 14 {gap.format(50001.5)}\nThey are A.tim:2, B (old data.tim:7)."),
    ]


def test_the_nightly_report_tells_a_cause_once_and_names_every_pulsar():
    failures = {f"J{number:04d}+0000": f"J{number:04d}+0000.tim:2: the clock is missing." for number in range(200)}
    news = news_of({"complete": True, "failures": failures}, {}, [])
    report = night_report(RunResult("store", {}, [], [], failures, {}, []), {}, news)
    assert report.count("the clock is missing") == 1
    assert all(name in report for name in failures)


@pytest.mark.parametrize(("encoding", "header"), [("cp1252", "chi²/dof"), ("ascii", "chi2/dof")])
def test_output_in_a_narrow_encoding(tmp_path, encoding, header):
    release, store = copy_zoo(tmp_path / "release", "bt"), tmp_path / "χ store"
    options = {"env": os.environ | {"PYTHONIOENCODING": encoding}, "encoding": encoding}
    done = command("run", release, "--out", store, "--direct", "--workers", 1, "--clock-dir", ZOO_CLOCK, **options)
    assert (done.returncode, done.stderr) == (0, "")
    head, _, row, *_ = done.stdout.splitlines()
    assert header in head
    assert head.index("status") == row.index("ok")
    assert "chi store" in done.stdout


def test_what_other_libraries_print_is_spelled_out_too(tmp_path):
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command("simulate", "--pulsars", 1, "--toas", 30, "--out", tmp_path / "σ脉", env=env)
    assert done.returncode == 0
    assert "sigma\\u8109" in done.stdout
