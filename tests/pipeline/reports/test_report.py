"""The report and `ptaflow show`."""

import base64
import io
import os
import re
import shutil
import subprocess
from decimal import Decimal
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from support import ZOO_CLOCK, array_in, copy_zoo
from support.analysis import ODD_NAME, edit
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline import compare, open_store, report, run
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing import UsageError

pytest_plugins = ["support.analysis_stores"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.words.append(text)

    def all(self, attribute, tag=None):
        return [found[attribute] for name, found in self.tags if attribute in found and tag in (None, name)]


def ptaflow(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def troubled_page(made_once, troubled_store):
    return made_once("troubled.html", lambda out: report(troubled_store, out))


def test_a_comparison_needs_nothing_but_itself(compared_store, tmp_path):
    done = ptaflow("report", compared_store, "--out", tmp_path / "new" / "page.html")
    assert (done.exit_code, done.stdout) == (0, f"Report: {tmp_path / 'new' / 'page.html'}\n")
    page, array = Page(tmp_path / "new" / "page.html"), array_in(compared_store)
    assert page.all("id", "h2") == ["attention", "comparison", "array", "pulsars", "provenance"]
    assert {link[1:] for link in page.all("href", "a")} == set(page.all("id"))
    assert page.all("href", "link") == ["data:,"]
    assert not re.search(r"url\(|@import", page.text)
    pictures = [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.all("src")]
    assert len(set(pictures)) == 7 + 6
    assert all(np.asarray(Image.open(io.BytesIO(picture)).convert("L")).std() > 5 for picture in pictures)
    assert f"DE421 {array.log_likelihood_change.sel(variant='DE421').sum().item():+.2f}" in page.text
    for row in open_store(compared_store).pta.variant().pta.parameters().xs("F0", level="parameter").itertuples():
        (shown,) = re.findall(rf"F0 ({re.escape(row.text[:9])}\d+) ", page.text)
        assert abs(Decimal(shown) - Decimal(row.text)) < 0.05 * row.uncertainty
        assert len(shown) < len(row.text)
    assert all(f"rms {rms * 1e6:.3f} µs" in page.text for rms in array.rms.values[0])


def test_what_needs_attention_comes_first(troubled_page):
    first = Page(troubled_page).text.partition("New since the run before")[2].partition("Array")[0]
    expected = [
        "failed: dds",
        "unknown site '<u>pks'",
        "marked stale): bt",
        "left out: optimal statistic",
        "Needs attention",
        "The observation of ell1",
        "outliers: ell1",
    ]
    places = [first.index(words) for words in expected]
    assert places == sorted(places)


def test_users_text_stays_text(troubled_page):
    page = Page(troubled_page)
    assert page.text.count(ODD_NAME) >= 2
    assert not {"u", "i", "script"} & {tag for tag, _ in page.tags}


def test_stores_without_the_usual_parts(empty_store, mixed_store, tmp_path):
    page = Page(report(empty_store, tmp_path / "page.html"))
    assert page.all("id", "h2") == ["attention", "provenance"]
    assert "unknown site 'pkz'" in page.text
    assert "exact against tempo2" in Page(report(mixed_store, tmp_path / "page.html")).text

    # As when a first run is killed.
    shutil.copytree(mixed_store, tmp_path / "killed.zarr", ignore=shutil.ignore_patterns("array", "runs", "bt"))
    Store.at(tmp_path / "killed.zarr").begin({})
    assert "the last run has not finished" in Page(report(tmp_path / "killed.zarr", tmp_path / "page.html")).text
    for store, words in (
        (empty_store, "bt failed"),
        (mixed_store, "stale"),
        (tmp_path / "killed.zarr", "not finished"),
    ):
        assert words in ptaflow("show", store).stdout


def test_what_the_last_run_changed_needs_attention(tmp_path):
    release = copy_zoo(tmp_path / "release", "isolated-tcb")
    run(release, tmp_path / "store.zarr", clock_dir=ZOO_CLOCK)
    edit(release / "isolated-tcb.par", "MODE", "DMX_0001 0.01\nDMXR1_0001 50000\nDMXR2_0001 70000\nMODE")
    run(release, tmp_path / "store.zarr", clock_dir=ZOO_CLOCK)
    assert "parameters moved in the last run" in Page(report(tmp_path / "store.zarr", tmp_path / "page.html")).text


def test_lost_phase_is_an_error(tmp_path):
    edit(copy_zoo(tmp_path / "release", "ell1") / "ell1.par", "157.835291949", "157.8353")
    run(tmp_path / "release", tmp_path / "store.zarr", clock_dir=ZOO_CLOCK)
    assert "error phase connection is lost: ell1" in Page(report(tmp_path / "store.zarr", tmp_path / "page.html")).text


def test_another_file_is_never_replaced(empty_store, tmp_path):
    (tmp_path / "thesis.html").write_text("<p>Chapter 1")
    for out in (tmp_path / "thesis.html", tmp_path):
        with pytest.raises(UsageError, match="left alone"):
            report(empty_store, out)
    assert (tmp_path / "thesis.html").read_text() == "<p>Chapter 1"


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_browser_shows_every_picture_and_no_sideways_scroll(troubled_page, tmp_path):
    """The page allows no script, so one in a page round it does the looking."""
    (tmp_path / "outer.html").write_text(f"""<iframe src="{troubled_page.as_uri()}" width=420 height=9000></iframe>
<script>onload = () => {{
  const page = frames[0].document, root = page.documentElement;
  const shown = [...page.images].map(image => +(image.naturalWidth > 0));
  document.title = `shown ${{shown.join("")}}, overflow ${{root.scrollWidth - root.clientWidth}}`;
}}</script>""")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    flags += "--disable-component-update --allow-file-access-from-files --dump-dom "
    flags += "--window-size=500,9000" + " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}/profile", (tmp_path / "outer.html").as_uri()]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=120, check=True)
    assert f"<title>shown {'1' * len(Page(troubled_page).all('src'))}, overflow 0</title>" in done.stdout


def test_a_run_groups_warnings_and_show_gives_each(tmp_path):
    names = ["bt", "dd", "dds", "ell1", "waves"]
    release, store = copy_zoo(tmp_path / "release", *names), tmp_path / "store.zarr"
    for name in names:
        edit(release / f"{name}.par", "MODE", f"JUMP -be absent-{name} 0 1\nMODE")
    brief = ptaflow("run", release, "--out", store, "--direct", "--workers", 1, "--clock-dir", ZOO_CLOCK).stdout
    assert (brief.count("held at its value"), brief.count("selects no TOA")) == (1, 1)
    assert "bt, dd, dds and 2 more" in brief
    assert f"ptaflow show {store}" in brief
    whole = ptaflow("show", store).stdout
    assert all(f"JUMP -be absent-{name}" in whole for name in names)
    one = ptaflow("show", store, "dd").stdout
    assert ("BINARY" in one, "absent-dd" in one, "absent-bt" in one) == (True, True, False)


def test_a_ranking_of_poor_fits_is_doubted(compared_store, tmp_path):
    edit(copy_zoo(tmp_path / "release", "dd") / "dd.par", "MODE", "T2EFAC -be A 0.3\nMODE")
    compare(tmp_path / "release", tmp_path / "store.zarr", dialects=["tempo2", "exact"], clock_dir=ZOO_CLOCK)
    assert "the ranking means little" in ptaflow("show", tmp_path / "store.zarr").stdout
    assert "the ranking means little" not in ptaflow("show", compared_store).stdout


def test_show_prints_text_as_it_is_and_refuses_slips(troubled_store, compared_store, tmp_path):
    assert ODD_NAME in ptaflow("show", troubled_store).stdout
    assert "unknown site" in ptaflow("show", troubled_store, "dds").stdout
    assert "DE421 against DE440" in ptaflow("show", compared_store).stdout
    for slip in (
        ["show", tmp_path],
        ["show", troubled_store, "ell2"],
        ["report", tmp_path, "--out", tmp_path / "a.html"],
    ):
        done = ptaflow(*slip)
        assert (done.exit_code, done.stderr[:6]) == (2, "error:")
