"""What cannot be read has failed, and the plan says that the search was incomplete."""

import errno
import os
from pathlib import Path

import pytest
from support import ZOO_CLOCK, copy_zoo, pulsar_in
from support.small_files import PAR, toa
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline import run
from ptaflow.pipeline.config import load_config
from ptaflow.pipeline.engine import check
from ptaflow.pipeline.plan.combination import plan_jobs
from ptaflow.pipeline.plan.variants import single_variant

A, B = "J1234-0012", "J1857+0943"
TIM, SETTINGS = toa(0) + toa(1), "EPHEM DE421\nCLK TT(BIPM2021)\n"
PARS = {A: PAR + SETTINGS, B: f"PSRJ {B}\nRAJ 18:57:36.39\nDECJ +09:43:17.2\nF0 186.494\nPEPOCH 55000\n{SETTINGS}"}


def release(folder, *names, files=None):
    """A file whose content is a Path is a link to it."""
    own = {f"{name}.par": PARS[name] for name in names} | {f"{name}.tim": TIM for name in names}
    for name, content in (own | (files or {})).items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.symlink_to(content) if isinstance(content, Path) else path.write_text(content)
    return folder


def plan_of(*folders, **options):
    config = load_config(folders, **options)
    return plan_jobs(config, single_variant(config))


def forbid(monkeypatch, folder):
    """Permissions would not stop root."""
    scandir = os.scandir

    def guarded(path):
        if path in (folder, str(folder)):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)


@pytest.mark.parametrize(("target", "cause"), [("gone", "No such file"), ("empty", "is empty"), ("loop", "cannot be")])
def test_a_link_to_a_folder_that_is_not_mounted_fails(tmp_path, target, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "loop").symlink_to("loop")
    folder = release(tmp_path / "data", A, files={"deep/more": tmp_path / target})
    plan = plan_of(folder)
    assert ([job.name for job in plan.jobs], list(plan.failures), plan.incomplete) == ([A], ["deep/more"], [""])
    assert all(words in plan.failures["deep/more"] for words in (str(folder / "deep/more"), cause, "Mount its disk"))
    passed_over = plan_of(folder, exclude=["more"])
    assert (passed_over.failures, passed_over.incomplete) == ({}, [])


@pytest.mark.parametrize(("place", "name"), [("data/more", "more"), ("data", "data")])
def test_a_folder_that_cannot_be_listed_fails_and_check_shows_it(tmp_path, monkeypatch, place, name):
    release(tmp_path / "data" / "more", A)
    forbid(monkeypatch, tmp_path / place)
    plan = plan_of(tmp_path / "data")
    assert (plan.jobs, list(plan.failures), plan.incomplete) == ([], [name], [""])
    done = CliRunner().invoke(app, ["check", str(tmp_path / "data"), "--clock-dir", str(ZOO_CLOCK)])
    assert (done.exit_code, "Permission denied" in " ".join(done.stdout.split())) == (1, True)


BROKEN = {
    "empty": {f"{B}_dr2.par": "", f"{B}_dr2.tim": TIM},
    "cut short": {f"{B}_dr2.par": "PSRJ J18", f"{B}_dr2.tim": TIM},
    "binary": {f"{B}_dr2.par": "\0\1\2 and more", f"{B}_dr2.tim": TIM},
    "dead link": {f"{B}_dr2.par": Path("gone"), f"{B}_dr2.tim": TIM},
    "missing": {f"{B}_dr2.tim": TIM},
    "B name": {"B1855+09.gls.par": "", "B1855+09.tim": TIM},
    "named by its folder": {f"{B}/model.par": "", f"{B}/toas.tim": TIM},
    "dead folder": {f"pulsars/{B}": Path("gone")},
}


@pytest.mark.parametrize("fault", BROKEN)
@pytest.mark.parametrize("order", [1, -1])
def test_a_pulsar_that_one_release_cannot_give_fails_as_a_whole(tmp_path, fault, order):
    sound, broken = release(tmp_path / "sound", A, B), release(tmp_path / "broken", A, files=BROKEN[fault])
    plan = plan_of(*[sound, broken][::order])
    assert [(job.name, len(job.parts)) for job in plan.jobs] == [(A, 2)]
    assert (list(plan.failures), plan.incomplete) == ([B], ["broken"])
    assert plan.failures[B].startswith("broken: ")
    assert plan_of(broken).incomplete == [""]


def test_a_failure_that_points_to_no_pulsar_marks_its_release(tmp_path, monkeypatch):
    sound, broken = release(tmp_path / "sound", A, B), release(tmp_path / "broken", A)
    forbid(monkeypatch, release(broken / "more", B))
    plan = plan_of(sound, broken)
    assert (list(plan.failures), plan.incomplete) == (["more"], ["broken"])


def test_a_broken_file_does_not_fail_a_neighbour_in_the_same_cluster(tmp_path):
    sound = release(tmp_path / "sound", files={f"{B}C.par": PARS[B].replace(B, f"{B}C"), f"{B}C.tim": TIM})
    plan = plan_of(sound, release(tmp_path / "broken", A, files={f"{B}D.par": "", f"{B}D.tim": TIM}))
    assert ([job.name for job in plan.jobs], list(plan.failures)) == ([A, f"{B}C"], [f"{B}D"])


def test_a_second_model_does_not_stand_in_for_one_that_cannot_be_read(tmp_path):
    files = {f"{A}/{A}.DMX.par": Path("gone"), f"{A}/{A}_all.tim": TIM, f"DM12.par/{A}.nonesw.par": PAR}
    plan = plan_of(release(tmp_path, files=files))
    assert (plan.jobs, "may be the model" in plan.failures[A]) == ([], True)


def test_a_failure_of_a_known_pulsar_leaves_the_search_complete(tmp_path):
    plan = plan_of(release(tmp_path, A, files={f"{B}.par": PARS[B]}))
    assert (list(plan.failures), plan.incomplete) == ([B], [])


def test_the_files_that_macos_adds_are_not_taken(tmp_path):
    names = (f"._{A}.par", f"._{A}.tim", f"._{B}.tim.gz", f"__MACOSX/{B}.par", f"par/._{B}.PAR")
    plan = plan_of(release(tmp_path, A, files=dict.fromkeys(names, "\0\5\26\7")))
    assert ([job.name for job in plan.jobs], plan.failures, plan.warnings, plan.incomplete) == ([A], {}, [], [])


def test_a_joint_fit_outlives_an_empty_par_file(tmp_path):
    first, second, store = copy_zoo(tmp_path / "first", "dd"), tmp_path / "second", tmp_path / "out.zarr"
    heading, *lines = (first / "dd.tim").read_text().splitlines(keepends=True)
    (first / "dd.tim").write_text("".join([heading, *lines[:100]]))
    release(
        second, files={"dd_dr2.par": (first / "dd.par").read_text(), "dd_dr2.tim": "".join([heading, *lines[100:]])}
    )
    assert run([first, second], store, clock_dir=ZOO_CLOCK).ok
    (second / "dd_dr2.par").write_text("")
    assert list(run([first, second], store, clock_dir=ZOO_CLOCK).failures) == ["dd"]
    kept = pulsar_in(store, "dd")
    assert (kept.attrs["stale"], kept.source.values.tolist()) == (True, ["first", "second"])


@pytest.mark.parametrize("flags", [[], ["--offline"]])
def test_check_takes_offline(tmp_path, monkeypatch, flags):
    asked, load = [], check.load_reference
    monkeypatch.setattr(check, "load_reference", lambda config, *more: asked.append(config) or load(config, *more))
    done = CliRunner().invoke(app, ["check", str(copy_zoo(tmp_path, "dd")), "--clock-dir", str(ZOO_CLOCK), *flags])
    assert (done.exit_code, asked[0].offline) == (0, bool(flags))
