"""Planted events, from the files to the alerts and back through their remedies."""

import importlib.util
import json
import shutil
import sys

import pytest
from support import SHARED, command, needs_releases
from support.events import alerts_after_run, apply_remedy, copied, onset_in, plant, toa_rows, write_rows
from support.operations import append

from ptaflow.pipeline import report, run, simulate
from ptaflow.pipeline.analyses.alerts.identity import identified
from ptaflow.pipeline.analyses.alerts.work import Work
from ptaflow.pipeline.analyses.contract import FittedArray
from ptaflow.pipeline.config import load_config, recorded_config
from ptaflow.pipeline.store.hierarchy import Store

SIZES = {"clock-step": 6e-6, "backend-offset": 12e-6, "bad-observation": 15e-6, "glitch": 2e-12, "dm-event": -4e-3}


@pytest.fixture(scope="module")
def quiet(made_once):
    """These pulsars have no noise model."""
    return made_once("quiet", lambda out: simulate(out, pulsars=4, toas=500, years=6, seed=5))


@pytest.mark.parametrize("kind", [*SIZES, "unexplained"])
def test_an_event_is_one_alert_which_its_remedy_clears(quiet, tmp_path, kind):
    release, store = tmp_path / "release", tmp_path / "store"
    tims = [tim for tim in copied(quiet, release) if " pks " in tim.read_text()]
    onset, hit = onset_in(tims[0], 14), tims if kind == "clock-step" else tims[:1]
    if kind == "unexplained":  # the two halves of a band have to fall in different cells
        onset = max(float(words[2]) for words in toa_rows(tims[0])[:-20] if 1414 < float(words[1]) < 1800) - 0.002
    for tim in hit:
        plant(tim, kind, onset)
    (alert,) = alerts_after_run(release, store)
    assert (alert["kind"], alert["pulsars"]) == (kind, [tim.stem for tim in hit])
    assert alert["mjd"] == pytest.approx(onset, abs=30)
    if kind in SIZES:
        assert alert["size"] == pytest.approx(SIZES[kind], rel=0.25)
    apply_remedy(release, alert)
    assert alerts_after_run(release, store) == []


def test_a_wobble_is_one_unexplained_alert_which_admits_that_its_remedy_is_rough(quiet, tmp_path):
    tim = copied(quiet, tmp_path / "release")[0]
    plant(tim, "wobble", onset_in(tim, 14))
    (alert,) = alerts_after_run(tmp_path / "release", tmp_path / "store")
    assert (alert["kind"], alert["pulsars"]) == ("unexplained", [tim.stem])
    assert "only roughly" in alert["remedy"]


def test_red_noise_that_no_model_describes_raises_nothing(tmp_path):
    release = simulate(tmp_path / "release", pulsars=5, toas=300, seed=2, background=5e-14)
    assert alerts_after_run(release, tmp_path / "store") == []


def test_a_background_beyond_the_given_red_noise_raises_nothing(simulated_store):
    assert Store.at(simulated_store).group("alerts").attributes["alerts"] == []


def test_an_alert_keeps_its_id_as_its_cause_becomes_clear_and_can_be_accepted(quiet, tmp_path):
    release, store = tmp_path / "release", tmp_path / "store"
    tim = copied(quiet, release)[0]
    plant(tim, "backend-offset", onset := onset_in(tim, 14))
    rows = [words[: words.index("-be")] if "-be" in words else words for words in toa_rows(tim)]
    first = min(float(words[2]) for words in rows if float(words[2]) > onset and words[4] == "pks")
    write_rows(tim, [words for words in rows if float(words[2]) < first + 0.01])
    (early,) = alerts_after_run(release, store)
    assert early["kind"] == "bad-observation"
    assert "cannot yet tell this from an offset in one backend" in early["sentence"]

    write_rows(tim, rows)
    assert run(release, store).analysed["alerts"] == [tim.stem]
    listed = command("alerts", store, "--json")
    (late,) = json.loads(listed.stdout)
    assert (listed.returncode, late["id"]) == (0, early["id"])
    assert late["kind"] != "bad-observation"
    assert late["sentence"] in report(store, tmp_path / "page.html").read_text("utf-8")

    append(release / "ptaflow.toml", f'[alerts]\naccept = ["{late["id"]}", "J0000@1"]\n')
    assert run(release, store).analysed == {}
    about = Store.at(store).group("alerts").attributes
    assert (about["alerts"], about["accepted"], about["unused_accepts"]) == ([], [late], ["J0000@1"])


def test_a_second_event_in_a_pulsar_does_not_take_the_id_of_the_first():
    old = {"id": "a@100", "kind": "glitch", "pulsars": ["a"], "mjd": 100.0}
    new = [{"kind": "dm-event", "pulsars": ["a"], "mjd": mjd} for mjd in (130.0, 104.0)]
    assert [each["id"] for each in identified(new, [old])] == ["a@130", "a@100"]


def test_lost_toas_are_an_alert_and_a_short_pulsar_is_named_as_unscanned(quiet, tmp_path):
    release, store = tmp_path / "release", Store.at(tmp_path / "store")
    short, other = copied(quiet, release)[:2]
    write_rows(short, toa_rows(short)[::40])
    run(release, tmp_path / "store")
    assert list(store.group("alerts").attributes["unscanned"]) == [short.stem]

    lost = {"mjd": 59000.0, "size": 0.4, "remedy": "Restore it.", "sentence": "It has lost TOAs."}
    store.update(store.pulsars()[other.stem], lost_toas=lost)
    work = Work(FittedArray(load_config(release), [], None, store, store.pulsars(), {}, ""))
    (alert,) = work.collect(store.pulsars("alert_scans")).attributes["alerts"]
    assert (alert["kind"], alert["pulsars"], alert["sigma"], alert["size"]) == ("lost-toas", [other.stem], None, 0.4)


def test_alerts_can_be_turned_off_and_an_old_record_has_them_on(direct, tmp_path):
    store = shutil.copytree(direct.store, tmp_path / "store")
    assert command("run", direct.release, "--out", store, "--direct", "--no-alerts").returncode == 0
    assert not {"alerts", "alert_scans"} & Store.at(store).top_groups().keys()
    assert command("alerts", store).returncode == 2
    recorded = Store.at(store).attributes()["provenance"]["config"]
    assert "alerts" not in recorded_config(recorded).analyses
    del recorded["alerts"]
    assert "alerts" in recorded_config(recorded).analyses


def test_the_zoo_has_no_alert(zoo_store):
    group = Store.at(zoo_store).group("alerts")
    assert group.attributes["alerts"] == []
    assert group.array("scanned").mean() > 0.9


@pytest.fixture
def nights():
    spec = importlib.util.spec_from_file_location("nights", SHARED / "tools" / "nights.py")
    module = sys.modules["nights"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@needs_releases
@pytest.mark.parametrize(
    ("kind", "pulsar", "size"),
    [
        ("bad-observation", "J1545-4550", 4e-6),
        ("glitch", "J0125-2327", 2.5e-12),
        ("dm-event", "J1744-1134", -1e-3),
        ("backend-offset", "J1545-4550", 5e-6),  # its JUMPs let a step two years earlier fit slightly better
    ],
)
def test_an_event_in_real_data_is_the_only_alert(tmp_path, nights, kind, pulsar, size):
    nights.write_night(tmp_path / "release", 59650, nights.Event(kind, pulsar, size), pulsars=(pulsar,))
    (alert,) = alerts_after_run(tmp_path / "release", tmp_path / "store")
    assert alert["kind"] == kind
    assert alert["mjd"] == pytest.approx(nights.ONSET, abs=15)
    assert alert["size"] == pytest.approx(size, rel=3 / alert["sigma"], abs=0)


@needs_releases
def test_the_dips_of_j1713_are_found(tmp_path, nights):
    nights.write_night(tmp_path / "release", 59650, pulsars=("J1713+0747",))
    alerts = alerts_after_run(tmp_path / "release", tmp_path / "store")
    assert [(each["kind"], each["size"] < 0) for each in alerts] == [("dm-event", True)] * 2
    assert [each["mjd"] for each in alerts] == pytest.approx([57510, 54760], abs=15)
