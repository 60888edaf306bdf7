"""An unmounted disk, a wrong --out or a damaged history loses no result."""

import shutil

import pytest
from support import ZOO_CLOCK, copy_zoo
from support.combinations import toa_lines, write_pulsar
from support.operations import NAMES, attributes, contents, edit, invoke, small_release

from ptaflow.pipeline import run
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing import UsageError


@pytest.fixture
def store(direct, tmp_path):
    return shutil.copytree(direct.store, tmp_path / "store.zarr")


def test_pulsars_under_a_dead_link_fail_and_keep_their_results(tmp_path):
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "store.zarr"
    (release / "more").symlink_to(copy_zoo(tmp_path / "disk", "dd"))
    assert list(run(release, store).processed) == ["bt", "dd"]
    residuals = (store / "pulsars/dd/residual/c.0").read_bytes()
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    shown = invoke("run", release, "--out", store, "--direct")
    assert (shown.exit_code, "its files are not found" in shown.stderr) == (1, True)
    assert attributes(store, "pulsars/dd")["stale"]
    assert (store / "pulsars/dd/residual/c.0").read_bytes() == residuals
    assert [invoke("show", store, *name).exit_code for name in ([], ["dd"], ["bt"])] == [1, 1, 0]
    (tmp_path / "unmounted").rename(tmp_path / "disk")
    assert run(release, store).unchanged == ["bt", "dd"]
    assert invoke("show", store).exit_code == 0


def test_a_joint_fit_is_kept_while_a_part_of_one_release_cannot_be_read(tmp_path):
    whole = copy_zoo(tmp_path / "whole", "bt")
    lines, par = toa_lines(whole / "bt.tim")[0], (whole / "bt.par").read_text()
    first, second = write_pulsar(tmp_path / "a", "bt", par, lines[::2]), copy_zoo(tmp_path / "b", "dd")
    (second / "more").symlink_to(write_pulsar(tmp_path / "disk", "bt", par, lines[1::2]))
    assert run([first, second], tmp_path / "out", clock_dir=ZOO_CLOCK).ok
    shutil.rmtree(tmp_path / "disk")
    result = run([first, second], tmp_path / "out", clock_dir=ZOO_CLOCK)
    assert "a part of b that cannot be read" in result.failures["bt"]
    kept = attributes(tmp_path / "out", "pulsars/bt")
    assert (kept["stale"], list(kept["sources"]), kept["toas"]) == (True, ["a", "b"], len(lines))


def test_another_release_replaces_the_whole_store_only_on_request(store, tmp_path):
    other, before = small_release(tmp_path / "other", ["dd"]), contents(store)
    shown = invoke("run", other, "--out", store, "--direct")
    assert (shown.exit_code, "give --replace" in shown.stderr) == (2, True)
    assert (contents(store), attributes(store)["complete"]) == (before, True)
    assert invoke("run", other, "--out", store, "--direct", "--replace").exit_code == 0
    assert Store.at(store).history()[-1]["removed"] == NAMES
    assert run(other, store).unchanged == ["dd"]


@pytest.mark.parametrize("file", ["zarr.json", "run_started/c.0", "run_started/zarr.json", "run_record/zarr.json"])
def test_a_history_whose_records_are_whole_is_mended(direct, store, file):
    (store / "runs" / file).write_text("damaged")
    assert run(direct.release, store).warnings == []
    assert len(Store.at(store).history()) == len(Store.at(store).group("runs").array("run_started")) == 2


def test_damaged_records_are_put_aside_with_a_warning(direct, store):
    file = "run_record/c.0"
    (store / "runs" / file).write_text("damaged")
    result = run(direct.release, store)
    assert (result.ok, result.unchanged) == (True, NAMES)
    assert "the history of earlier runs is damaged" in result.warnings[0]
    (aside,) = (store / ".ptaflow").glob("damaged-runs-*")
    assert (aside / file).read_text() == "damaged"
    assert (run(direct.release, store).warnings, len(Store.at(store).history())) == ([], 2)


def test_the_remedy_for_a_damaged_root_works(direct, store):
    (store / "zarr.json").write_text("")
    with pytest.raises(UsageError, match="is damaged, but the pulsars are there") as refusal:
        run(direct.release, store)
    (store / "zarr.json").write_text(str(refusal.value).partition("run again: ")[2])
    assert run(direct.release, store).unchanged == NAMES


def test_a_stored_warning_comes_and_goes_with_its_cause(tmp_path):
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "out"

    def warnings(**options):
        assert run(release, store, **options).ok
        return " ".join(attributes(store, "pulsars/bt")["warnings"])

    edit(release / "bt.par", "EPHEM", "# EPHEM")
    assert "no EPHEM" in warnings()
    assert "no EPHEM" not in warnings(ephemeris="DE440")
    header = (release / "clock" / "pks2gps.clk").read_text().splitlines()[0]
    (release / "clock" / "pks2gps-old.clk").write_text(f"{header}\n40000 1e-6\n70000 1e-6\n")
    assert "pks2gps-old.clk" in warnings(ephemeris="DE440")
    (release / "clock" / "pks2gps-old.clk").unlink()
    assert "pks2gps-old.clk" not in warnings(ephemeris="DE440")
