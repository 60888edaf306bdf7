"""The table of parameters in the docs is that of the code."""

import runpy

from support import ROOT


def test_the_table_of_parameters_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "make_parameters.py"))["page"]()
    written = (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8")
    assert written == page + "\n", "Run: python docs/make_parameters.py > docs/parameters.md"
