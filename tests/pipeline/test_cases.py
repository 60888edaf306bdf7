"""Small inputs that once gave a wrong number or a refusal, each with its right answer and a sentence on why."""

import json
import re
from decimal import Decimal

import numpy as np
import pytest
from support import ROOT, SHARED, ZOO_CLOCK, needs_releases
from support.operations import invoke

from ptaflow.pipeline import open_store

CASES = {path.parent: json.loads(path.read_text()) for path in sorted(ROOT.glob("tests/data/cases/*/expected.json"))}
CLOCKS = {"zoo-clock": ZOO_CLOCK, "clock": SHARED / "data" / "clock"}


def number(text):
    """Of a sexagesimal value, the seconds."""
    return sum(Decimal(part) * 60**k for k, part in enumerate(reversed(str(text).replace("D", "e").split(":"))))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=[needs_releases] * (expected["clock"] == "clock"))
        for case, expected in CASES.items()
    ],
)
def test_a_case_gets_its_right_answer(case, tmp_path):
    expected, store = CASES[case], tmp_path / "run.zarr"
    options = ["--direct", "--workers", 1, "--ephemeris", "DE440", "--clock-dir", CLOCKS[expected["clock"]]]
    said = invoke("run", case, "--out", store, *options, *expected["options"]).output + invoke("show", store).output
    pulsars = list(open_store(store)["pulsars"].children.values())
    par = "".join(pulsar["par"].item() for pulsar in pulsars)
    assert re.search(expected.get("message", "1 processed"), said + par), said
    if "residual_prefit" in expected:
        miss = pulsars[0]["residual_prefit"].values - np.array(expected["residual_prefit"], float)
        assert np.nanstd(miss) * 1e9 <= expected["tolerance_ns"]
    if "chi2" in expected:
        assert pulsars[0].attrs["chi2"] == pytest.approx(expected["chi2"], rel=0.005)
    lines = {words[0]: words for words in map(str.split, par.splitlines()) if words}
    for name, (value, sigma) in expected.get("parameters", {}).items():
        assert abs(number(lines[name][1]) - number(value)) <= 0.2 * sigma, name
        assert float(lines[name][-1]) == pytest.approx(sigma, rel=0.05), name


@pytest.mark.parametrize(
    ("removed", "remedy"),
    [
        ("nothing", "the model lacks timing noise"),
        ("TRACK -2", "put TRACK -2 in the par file"),
        (r"-pn 0\b", "give -pn to the 1 TOAs that lack it"),
        (r"-pn \d+", "add -pn flags"),
    ],
)
def test_the_remedy_for_lost_phase_is_one_that_has_not_been_tried(tmp_path, removed, remedy):
    for path in ROOT.glob("tests/data/cases/phase-lost-advice/psr.*"):
        (tmp_path / path.name).write_text(re.sub(removed, "", path.read_text()))
    assert (
        remedy in invoke("run", tmp_path, "--out", tmp_path / "run.zarr", "--direct", "--clock-dir", ZOO_CLOCK).output
    )
