"""The generated pages are those of the code, and every link and source path leads somewhere."""

import re
import runpy

import pytest
from support import ROOT

from ptaflow.pipeline.config import TABLES, Config
from ptaflow.pipeline.config.section import AnalysisSettings, Section

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))
TOP_FOLDERS = "timing|data_catalog|pipeline|flows|tests|tools|benchmarks|configs|docs|\\.ci"
# Anything under a top folder, and any other Python file: a path in the docs starts from the root.
SOURCE_PATH = re.compile(rf"(?<![\w/.-])(?:(?:{TOP_FOLDERS})/(?:[\w./-]*[\w/])?|[\w/]+\.py\b)")


def links_in(page):
    """The file and the heading, if any, of each link within the repository."""
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text("utf-8"))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors_in(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("topic", ["api", "parameters", "settings", "store"])
def test_a_generated_page_is_current(topic):
    page = runpy.run_path(str(ROOT / "tools" / f"make_{topic}.py"))["page"]()
    written = (ROOT / "docs" / f"{topic}.md").read_text(encoding="utf-8")
    assert written == page + "\n", f"Run: python tools/make_{topic}.py > docs/{topic}.md"


def test_no_table_of_the_configuration_is_left_off_the_page_of_settings():
    tables = {*Section.__subclasses__(), *AnalysisSettings.__subclasses__()} - {AnalysisSettings, Config.__base__}
    assert set(TABLES.values()) == tables | {Config}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    links = links_in(page)
    assert [file.name for file, _ in links if not file.exists()] == []
    assert [f"{file.name}#{anchor}" for file, anchor in links if anchor and anchor not in anchors_in(file)] == []


def test_the_readme_lists_every_page():
    assert set(PAGES) - {file for file, _ in links_in(README)} == set()


def test_every_source_path_exists():
    named = {(page.name, path) for page in (README, *PAGES) for path in SOURCE_PATH.findall(page.read_text("utf-8"))}
    assert ("development.md", "pipeline/stages/clock.py") in named
    of_any_analysis = re.compile(r"(cadence/)?(__init__|work|account|page|history|news)\.py")
    missing = [pair for pair in named if not ((ROOT / pair[1]).exists() or of_any_analysis.fullmatch(pair[1]))]
    assert sorted(missing) == []
