"""What each command of a tim file does to the TOAs that are read."""

import numpy as np
import pytest
from support.small_files import PAR, SITES, contents, flags_of, par_of, refused, tim_of, toa

from ptaflow.timing.errors import Report
from ptaflow.timing.model.pairing import pair

THREE = toa(1, error=3, frequency=400) + toa(2, error=6, frequency=1400) + toa(3, error=12, frequency=3000)


@pytest.mark.parametrize(
    ("commands", "dialect", "errors"),
    [
        ("EFAC 2", "tempo2", [6, 12, 24]),
        ("EFAC 2\nEFAC 3", "tempo2", [9, 18, 36]),
        ("EFAC 2\nEQUAD 4", "tempo2", 2 * np.sqrt([25, 52, 160])),
        ("EFAC 2\nEQUAD 8", "pint", np.sqrt([100, 208, 640])),
        ("EFLOOR 5", "tempo2", [5, 6, 12]),
        ("SIGMA 7\nEFAC 2", "tempo2", [14, 14, 14]),
        ("SIGMA 7\nSIGMA 0", "tempo2", [3, 6, 12]),
        ("ESET 7\nEFAC 2", "tempo2", [7, 7, 7]),
    ],
)
def test_commands_on_uncertainties(tmp_path, commands, dialect, errors):
    toas = tim_of(tmp_path, f"{toa()}{commands}\n{THREE}", dialect).toas
    assert toas.error * 1e6 == pytest.approx([1.5, *errors], rel=1e-14)


@pytest.mark.parametrize(
    ("commands", "dialect", "used"),
    [
        ("EMIN 6", "tempo2", [0, 1, 1]),
        ("EMAX 6", "tempo2", [1, 1, 0]),
        ("EMAX 6\nEMAX -1", "tempo2", [1, 1, 1]),
        ("EMAX 6\nEFAC 2", "tempo2", [1, 0, 0]),
        ("EMAX 6\nEFAC 2", "pint", [1, 1, 0]),
        ("FMIN 1000", "tempo2", [0, 1, 1]),
        ("FMAX 1000", "pint", [1, 0, 0]),
    ],
)
def test_limits_leave_toas_unused(tmp_path, commands, dialect, used):
    assert tim_of(tmp_path, f"{toa()}{commands}\n{THREE}", dialect).toas.used.tolist() == [1, *used]


def test_a_zero_uncertainty_can_be_mended_by_a_command(tmp_path):
    assert tim_of(tmp_path, "EFLOOR 2\n" + toa(error=0)).toas.error.tolist() == [2e-6]
    assert tim_of(tmp_path, "EMIN 1\n" + toa(error=0) + toa(1)).toas.used.tolist() == [False, True]


@pytest.mark.parametrize(("dialect", "seconds"), [("tempo2", [1, 0, 2, 1, 0]), ("pint", [1, 1, 3, 3, 2])])
def test_time_adds_up_and_crosses_files_by_dialect(tmp_path, dialect, seconds):
    (tmp_path / "in.tim").write_text(f"{toa()}TIME 2\n{toa()}")
    toas = tim_of(tmp_path, f"TIME 1\n{toa()}INCLUDE in.tim\n{toa()}TIME -1\n{toa()}", dialect).toas
    assert (toas.mjd - 55000.25).high * 86400 == pytest.approx(seconds, abs=1e-14)


@pytest.mark.parametrize(("dialect", "turns"), [("tempo2", [3, 1, 3, 3]), ("exact", [1, 3, 3, 3])])
def test_phase(tmp_path, dialect, turns):
    text = f"PHASE 1\n{toa(5)}PHASE +2\n{toa(1)}{toa(6)}{toa(2)}"
    assert tim_of(tmp_path, text, dialect).toas.added_turns.tolist() == turns


def test_any_number_of_jump_pairs(tmp_path):
    text = "".join(f"{toa(2 * n)}JUMP\n{toa(2 * n + 1, '-be x')}JUMP\n" for n in range(300))
    model, toas = pair(par_of(PAR + "JUMP_0002 0.25 0"), tim_of(tmp_path, text), SITES, Report())
    jumps = {int(jump.selector.words[0]): jump for jump in model.family("JUMP")}
    assert [np.flatnonzero(jumps[n + 1].selector.mask(toas)).tolist() for n in range(300)] == [
        [2 * n + 1] for n in range(300)
    ]
    assert [(jumps[n].number, jumps[n].fit) for n in (1, 2)] == [(0, True), (0.25, False)]


def test_skip_hides_toas_commands_and_faults(tmp_path):
    hidden = f"{toa(1, site='nowhere')}TIME 9\nINCLUDE absent.tim\nEND\n" + "<\n" * 300
    assert tim_of(tmp_path, f"{toa()}SKIP\n{hidden}NOSKIP\n{toa(2)}").toas.mjd.high.tolist() == [55000.25, 55002.25]


@pytest.mark.parametrize(("dialect", "days"), [("tempo2", [0, 2]), ("pint", [0])])
def test_end(tmp_path, dialect, days):
    (tmp_path / "in.tim").write_text(f"{toa()}END\n{toa(1)}rubbish")
    toas = tim_of(tmp_path, f"INCLUDE in.tim\n{toa(2)}END\n{toa(3)}", dialect).toas
    assert (toas.mjd.high - 55000.25).tolist() == days


@pytest.mark.parametrize(("dialect", "keys"), [("tempo2", ["i"]), ("pint", ["info"]), ("exact", ["i", "info"])])
def test_info(tmp_path, dialect, keys):
    toas = tim_of(tmp_path, f"{toa()}INFO 7\n{toa(1, '-a b')}{toa(2)}INFO -1\n{toa(3)}", dialect).toas
    info = [(key, "7") for key in keys]
    assert flags_of(toas) == [[], [*info, ("a", "b")], info, []]


def test_mode_and_noise_lines_reach_the_model(tmp_path):
    tim = tim_of(tmp_path, f"MODE 0\nT2EFAC -be x 1.25\n{toa(0, '-be x')}")
    model, _ = pair(par_of(PAR + "MODE 1"), tim, SITES, Report())
    assert (model.number("MODE", 9), model.number("T2EFAC -be x")) == (0, 1.25)


def test_nested_and_commented_includes(tmp_path):
    (tmp_path / "tims").mkdir()
    (tmp_path / "tims" / "a.tim").write_text(f"{toa(1)}INCLUDE b.tim\n{toa(3)}")
    (tmp_path / "tims" / "b.tim").write_text(f"\n\n{toa(2)}")
    commented = "# INCLUDE no.tim\n#INCLUDE no.tim\nC INCLUDE no.tim\nCINCLUDE no.tim\n"
    tim = tim_of(tmp_path, f"{commented}INCLUDE tims/a.tim\n{toa(4)}")
    assert [tim.toas.where(row) for row in range(len(tim.toas))] == ["a.tim:1", "b.tim:3", "a.tim:3", "x.tim:6"]
    assert {path.name for path in tim.digests} == {"x.tim", "a.tim", "b.tim"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("INCLUDE absent.tim", "no file 'absent.tim'"),
        ("INCLUDE", "no file"),
        ("INCLUDE " + "x" * 5000, "no file"),
        ("TIME", "TIME has no value"),
        ("EFAC 1,5", "1,5"),
        ("EFAC 0", "not above zero"),
        ("PHASE 1000000000000000", "more turns than"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_commands(tmp_path, line, cause):
    with refused("x.tim:2:", cause):
        tim_of(tmp_path, toa() + line)


@pytest.mark.parametrize(
    ("line", "dialect", "warning"),
    [
        *((f"{word} 1", "pint", "TEMPO would") for word in ("DITHER", "SIM", "EMAP", "SEARCH", "TRACK", "ZAWGT")),
        ("PHA1 0.2\nPHA2 0.3", "tempo2", "range of orbital phase"),
        ("HEAD\nF0 3\nPSR x\nTOAS", "tempo2", "from HEAD to TOAS"),
        ("EFAC -be x 2", "tempo2", "Write T2EFAC"),
        ("PHASE 0.2", "tempo2", "its fraction has no effect"),
        ("INFO text", "tempo2", "without a whole number"),
        ("SIGMA 9", "pint", "Use ESET"),
        ("EMIN 1", "pint", "Use EFLOOR"),
        ("MODE 0", "pint", "put it in the par file"),
        ("FORMAT 0\nPROFILE_DIR /data\nTOAS\nNOSKIP", "tempo2", None),
    ],
)
def test_commands_without_effect_say_so(tmp_path, line, dialect, warning):
    report = Report()
    tim = tim_of(tmp_path, f"{line}\n{THREE}", dialect, report)
    assert (contents(tim.toas), tim.weighted) == (contents(tim_of(tmp_path, THREE, dialect).toas), None)
    if warning:
        assert report.warnings[0].startswith("x.tim:1: ")
        assert warning in report.warnings[0]
    else:
        assert not report.warnings


@pytest.mark.parametrize(
    ("short", "full"),
    [("JUMP_1", "JUMP"), ("JUMP12", "JUMP"), ("EQUA 2", "EQUAD 2"), ("PHAS 1", "PHASE 1"), ("SIGM 3", "SIGMA 3")],
)
def test_a_command_may_be_cut_short_or_numbered_as_in_tempo(tmp_path, short, full):
    report = Report()
    ours, usual, bare = (
        contents(tim_of(tmp_path, f"{toa()}{line}\n{toa(1)}", report=report).toas) for line in (short, full, "")
    )
    assert ours == usual != bare
    assert f"is read as {full.split()[0]}, as in TEMPO" in " ".join(report.warnings)


def test_a_toa_that_is_named_like_a_numbered_command_is_no_command(tmp_path):
    assert len(tim_of(tmp_path, toa(name="TIME1")).toas) == 1
    with refused("x.tim:1", "neither a known command nor a TOA"):
        tim_of(tmp_path, toa(name="TIME1", site=""))
