"""What a par file leaves open, and that `run`, `check` and `predict` each say how it is taken."""

import re

import pytest
from support import ZOO_CLOCK, copy_zoo
from support.operations import invoke

PREDICTION = ("--site", "pks", "--start", 55000, "--end", 55000.05, "--frequency", 1400, "--format", "polyco")


def said_by_each(source, *options):
    options, out = ("--clock-dir", ZOO_CLOCK, *options), source.parent
    results = [
        invoke("run", source, "--out", out / "run.zarr", "--direct", "--workers", 1, *options),
        invoke("check", source, *options),
        invoke("predict", next(source.glob("*.par")), *PREDICTION, "--out", out / "polyco.dat", *options),
    ]
    assert [result.exit_code for result in results] == [0, 0, 0]
    return [" ".join(result.output.split()) for result in results]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), ["no EPHEM: DE440 is taken, where tempo2 takes DE405."]),
        (("--dialect", "pint"), ["no EPHEM: DE440 is taken, where PINT takes DE421."]),
        (("--ephemeris", "DE440"), []),
    ],
)
def test_the_default_ephemeris_is_told_unless_the_user_chose_one(tmp_path, options, expected):
    par = copy_zoo(tmp_path / "release", "bt") / "bt.par"
    par.write_text(re.sub(r"(?m)^(EPHEM|UNITS) .*", "", par.read_text()))
    assert [re.findall(r"no EPHEM.*?\.", said) for said in said_by_each(par.parent, *options)] == [expected] * 3


@pytest.mark.parametrize("name", ["ddgr", "dd"])
def test_the_change_of_ddgr_is_told(tmp_path, name):
    for said in said_by_each(copy_zoo(tmp_path / "release", name)):
        assert ("DDGR meant another formula before tempo2 2026.04" in said) == (name == "ddgr")
        assert "no EPHEM" not in said
