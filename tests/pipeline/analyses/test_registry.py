"""An analysis is one folder and one line in a list, and has a fingerprint of its own."""

import re
import shutil
import subprocess
import sys
import sysconfig
from types import SimpleNamespace

import pytest
from support import ROOT
from support.operations import NAMES, append, edit, small_release
from support.searches import QUICK

from ptaflow.pipeline.plan.software import modules_under

PACKAGES = ("timing", "data_catalog", "pipeline", "flows")


@pytest.fixture
def copy(tmp_path):
    """A copy of the source to edit, and a way to run its command."""
    source = tmp_path / "installed" / "ptaflow"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name)

    def ptaflow(*arguments):
        # -S keeps out the editable install's hook.
        start = f"import sys; sys.path[:0] = {[str(source.parent), sysconfig.get_path('purelib')]!r}; "
        command = [sys.executable, "-S", "-c", f"{start}from ptaflow.flows.cli import main; main()", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return SimpleNamespace(source=source, ptaflow=ptaflow)


def test_the_manuals_example_of_an_analysis_runs(copy, tmp_path):
    manual = (ROOT / "docs" / "development.md").read_text("utf-8")
    files = re.findall(r"```python\n# (cadence/\w+\.py)\n(.*?)```", manual, re.DOTALL)
    (copy.source / "pipeline" / "analyses" / "cadence").mkdir()
    for name, text in files:
        (copy.source / "pipeline" / "analyses" / name).write_text(text)
    edit(copy.source / "pipeline" / "registry.py", '    "array",\n', '    "array",\n    "cadence",\n')
    release = small_release(tmp_path / "release")
    append(release / "ptaflow.toml", "[cadence]\nlongest_gap_days = 1\n")
    shown = copy.ptaflow("run", "release", "--out", "out", "--direct", "--workers", "2")
    assert f"Gaps of over 1 days: {', '.join(NAMES)}." in shown
    copy.ptaflow("report", "out", "--out", "page.html")
    assert '<h2 id="cadence">' in (tmp_path / "page.html").read_text("utf-8")
    edit(release / "ptaflow.toml", "= 1", "= 5000")
    shown = copy.ptaflow("run", "release", "--out", "out", "--direct")
    assert "Gaps of over 5000 days: none." in shown
    assert "0 processed, 3 unchanged" in shown


def test_an_edit_redoes_only_what_is_computed_with_that_source(copy, tmp_path):
    table = "".join(f"{key} = {str(value).lower()}\n" for key, value in QUICK.items())
    append(small_release(tmp_path / "release") / "ptaflow.toml", f"[search]\n{table}")

    def redone_after(*files):
        groups = {"pulsar": "pulsars/bt/mjd", "search": "search/pulsar", "array": "array/pulsar"}
        paths = {name: tmp_path / "out" / group / "c.0" for name, group in groups.items()}
        before = {name: path.exists() and path.stat().st_mtime_ns for name, path in paths.items()}
        for file in files:
            append(copy.source / file, "# edited\n")
        copy.ptaflow("run", "release", "--out", "out", "--direct", "--workers", "1")
        return [name for name, path in paths.items() if path.stat().st_mtime_ns != before[name]]

    assert redone_after() == ["pulsar", "search", "array"]
    words_and_figures = ("analyses/search/page.py", "analyses/array/account.py", "figures/pulsar.py", "engine/pool.py")
    assert redone_after(*(f"pipeline/{file}" for file in words_and_figures)) == []
    assert redone_after("timing/array/common_signals.py") == ["array"]
    assert redone_after("timing/array/search/posterior.py") == ["search", "array"]
    assert redone_after("data_catalog/sites.toml") == ["pulsar", "search", "array"]


def test_a_pulsars_fingerprint_has_all_the_science_that_a_run_calls(direct, tmp_path):
    script = """
import sys
from ptaflow.pipeline import run
from ptaflow.pipeline.engine import run_and_compare

called, time_pulsar = set(), run_and_compare.time_pulsar

def traced(*arguments, **keywords):
    sys.setprofile(lambda frame, *_: called.add(frame.f_globals.get("__name__", "")))
    try:
        return time_pulsar(*arguments, **keywords)
    finally:
        sys.setprofile(None)

run_and_compare.time_pulsar = traced
run(sys.argv[1], "out")
print(*(name.removeprefix("ptaflow.") for name in called if name.startswith("ptaflow.")))
"""
    done = subprocess.run([sys.executable, "-c", script, direct.release], cwd=tmp_path, capture_output=True, text=True)
    called = set(done.stdout.split())
    assert "timing.terms.astrometry" in called, done.stderr
    assert called - modules_under("pipeline.engine.steps") == set()


def test_the_shared_code_imports_no_analysis():
    naming = {
        path.relative_to(ROOT).as_posix()
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        if "analyses" not in path.parts and re.search(r"analyses\.(search|array)", path.read_text())
    }
    assert naming == {"pipeline/__init__.py", "pipeline/plots.py"}  # these give the public names
