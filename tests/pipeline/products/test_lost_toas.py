"""Tim files that have lost TOAs, or that end in the middle of a line."""

import shutil
from types import SimpleNamespace

import pytest
from support import ZOO_CLOCK, copy_zoo
from support.combinations import toa_lines, write_pulsar
from support.operations import append, assert_same_results, attributes, drop_last_toas, edit, small_release

from ptaflow.pipeline import run
from ptaflow.pipeline.products.cut_lines import cut_line
from ptaflow.timing import UsageError

HOLD = {"hold_lost_toas": True}


@pytest.fixture
def night(tmp_path):
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "store"
    run(release, store)
    return SimpleNamespace(
        tim=release / "bt.tim",
        store=store,
        run=lambda **nightly: run(release, store, nightly=nightly),
        pulsar=lambda: attributes(store, "pulsars/bt"),
    )


def test_a_held_pulsar_keeps_its_result_until_the_file_is_whole(night, tmp_path):
    shutil.copytree(night.store, tmp_path / "before")
    lines = drop_last_toas(night.tim, 64)
    for _ in range(2):
        assert "bt.tim: has lost 64 of its 160 TOAs" in night.run(**HOLD).failures["bt"]
        kept = night.pulsar()
        assert (kept["stale"], kept["toas"], kept["lost_toas"]["size"]) == (True, 160, 0.4)
        assert kept["lost_toas"]["mjd"] == int(float(lines.split()[2]))
    append(night.tim, lines)
    assert night.run(**HOLD).unchanged == ["bt"]
    assert_same_results(night.store, tmp_path / "before")


def test_an_accepted_loss_is_stored_and_covers_no_other(night):
    drop_last_toas(night.tim, 64)
    assert 'accept_lost_toas = ["bt lost 64 of 160"]' in night.run(**HOLD).failures["bt"]
    assert not night.run(**HOLD, accept_lost_toas=["bt lost 63 of 160", "dd lost 64 of 160"]).ok
    accepted = HOLD | {"accept_lost_toas": ["bt lost 64 of 160"]}
    assert night.run(**accepted).ok
    assert (night.pulsar()["toas"], "lost_toas" in night.pulsar()) == (96, False)
    drop_last_toas(night.tim, 20)
    assert "has lost 20 of its 96" in night.run(**accepted).failures["bt"]
    with pytest.raises(UsageError, match="such as 'J1909-3744 lost 40 of 100'"):
        night.run(accept_lost_toas=["bt"])


def test_a_plain_run_stores_the_fit_and_carries_the_loss(night):
    lines = drop_last_toas(night.tim, 64).splitlines(keepends=True)
    assert (night.run().ok, night.pulsar()["toas"], night.pulsar()["lost_toas"]["size"]) == (True, 96, 0.4)
    append(night.tim, "".join(lines[:32]))
    assert (night.run().ok, night.pulsar()["lost_toas"]["size"]) == (True, 0.2)
    assert (night.run().unchanged, night.pulsar()["lost_toas"]["size"]) == (["bt"], 0.2)
    assert [alert["kind"] for alert in attributes(night.store, "alerts")["alerts"]] == ["lost-toas"]
    append(night.tim, "".join(lines[32:]))
    night.run()
    assert not {"lost_toas", "when_whole"} & night.pulsar().keys()

    drop_last_toas(night.tim, 64)
    night.run()
    assert night.run(accept_lost_toas=["bt lost 64 of 160"]).unchanged == ["bt"]
    assert (night.run().ok, attributes(night.store, "alerts")["alerts"]) == (True, [])


def test_a_few_toas_or_those_that_move_are_not_lost_but_a_small_include_is(night):
    drop_last_toas(night.tim, 4)
    assert night.run(**HOLD).ok
    include = night.tim.with_name("more.inc")
    include.write_text("FORMAT 1\n" + drop_last_toas(night.tim, 6))
    append(night.tim, "INCLUDE more.inc\n")
    assert night.run(**HOLD).ok
    drop_last_toas(include, 6)
    assert "more.inc: has lost 6 of its 6 TOAs" in night.run(**HOLD).failures["bt"]


def test_toas_that_a_setting_leaves_out_are_not_lost(tmp_path):
    whole, store = copy_zoo(tmp_path / "whole", "bt"), tmp_path / "store"
    lines, par = toa_lines(whole / "bt.tim")[0], (whole / "bt.par").read_text()
    first, second = (write_pulsar(tmp_path / name, "bt", par, lines[k::2]) for k, name in enumerate("ab"))
    other, options = copy_zoo(tmp_path / "c", "dd"), {"clock_dir": ZOO_CLOCK, "nightly": HOLD}
    assert run([first, second], store, **options).ok
    cut = drop_last_toas(second / "bt.tim", 40)
    assert run([first, second], store, **options).failures["bt"].startswith("b: bt.tim: has lost 40 of its 80 TOAs")
    append(second / "bt.tim", cut)
    assert run([first, other], store, **options).ok
    assert run(whole, store, **options).ok
    (whole / "few.tim").write_text((first / "bt.tim").read_text())
    (whole / "few.toml").write_text('[[pulsars]]\npar = "bt.par"\ntim = "few.tim"\n')
    assert (run(whole / "few.toml", store, **options).ok, attributes(store, "pulsars/bt")["toas"]) == (True, 80)


def test_a_cut_line_is_held_and_a_missing_newline_is_not(night, tmp_path):
    text = night.tim.read_text().rstrip("\n")
    night.tim.write_text(text)
    assert night.run(**HOLD).ok
    night.tim.write_text(text[:-2])
    assert "bt.tim:161: the file ends in the middle of this line" in night.run(**HOLD).failures["bt"]
    assert night.run(**HOLD, accept_lost_toas=["bt lost 1 of 160"]).ok
    edit(night.tim, "FORMAT 1\n", "FORMAT 1\nC a remark\n")
    assert night.run(**HOLD).ok
    assert run(night.tim.parent, tmp_path / "first sight", nightly=HOLD).ok


@pytest.mark.parametrize(
    ("ending", "is_cut"),
    [
        ("pks -be PDFB4 -snr 9.5 -pn 1234569", False),
        ("pks -be Medusa -snr 9.5 -pn 1234569", False),
        ("pks -sys Other", False),
        ("pks -be PDFB4\n", False),
        ("pk", True),
        ("pks", True),
        ("pks -b", True),
        ("pks -be PDF", True),
        ("pks -be PDFB4 -snr", True),
        ("pks -be PDFB4 -snr 9.5 -pn 1234", True),
    ],
)
def test_a_last_line_is_judged_by_those_above_it(tmp_path, ending, is_cut):
    start, tim = "a 1400 55000.5 1.0 ", tmp_path / "a.tim"
    tim.write_text(f"FORMAT 1\n{start}pks -be PDFB4 -snr 12.5 -pn 1234567\n{start}{ending}")
    assert bool(cut_line(tim)) == is_cut
