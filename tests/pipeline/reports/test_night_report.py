"""The nightly comparison with the last run, as Markdown."""

import re
from itertools import pairwise

import numpy as np
from markdown_it import MarkdownIt
from support import pulsar_in
from support.operations import append, drop_last_toas, small_release

from ptaflow.pipeline import RunResult, run
from ptaflow.pipeline.products.news import news_of
from ptaflow.pipeline.reports.night_report import night_report
from ptaflow.pipeline.store.hierarchy import Store

MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])


def tables(report):
    """The rows under each heading as a reader would see them, provided that they are plain text."""
    found, tokens = {}, MARKDOWN.parse(report)
    for before, token in pairwise(tokens):
        if token.type == "inline":
            assert {child.type for child in token.children} <= {"text"}
            text = "".join(child.content for child in token.children)
            if before.type == "heading_open":
                rows = found[text] = []
            elif before.type == "td_open":
                rows[-1].append(text)
        elif token.type == "td_open" and before.type == "tr_open":
            rows.append([])
    return found


def report_of(result):
    store = Store.at(result.store)
    pulsars = {name: group.attributes for name, group in store.pulsars().items()}
    return tables(night_report(result, pulsars, news_of(store.attributes(), pulsars, [])))


def test_a_bad_night_shows_in_the_report_and_a_quiet_one_does_not(tmp_path):
    """Tonight's five TOAs are 43 µs late, and the last lies past the end of its clock file."""
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "store"
    tonight = [line.split() for line in drop_last_toas(release / "bt.tim", 5).splitlines()]
    run(release, store)
    before = pulsar_in(store, "bt")
    assert report_of(run(release, store)) == {"0 processed, 1 unchanged, 0 failed": []}

    for name, frequency, mjd, *rest in tonight:
        day, fraction = mjd.split(".")
        append(release / "bt.tim", " ".join([name, frequency, f"{day}.{int(fraction) + 5 * 10**7:017d}", *rest]) + "\n")
    clock, end = release / "clock" / "gps2utc.clk", float(tonight[-1][2]) - 0.1
    rows = [line for line in clock.read_text().splitlines() if line[0] == "#" or float(line.split()[0]) < end]
    clock.write_text("\n".join([*rows, f"{end} {rows[-1].split()[1]}\n"]))
    report, after = report_of(run(release, store)), pulsar_in(store, "bt")

    assert after.outlier.sum() > before.outlier.sum() == 0
    assert report["Processed"] == [
        ["bt", "bt.tim changed, gps2utc.clk changed", "5", "0", str(after.outlier.sum().item())]
    ]
    shift = (after.parameter_change - before.parameter_change) / before.parameter_uncertainty
    assert list(report)[1] == "New tonight"
    (details,) = (row[3] for row in report["New tonight"] if row[2] == "parameters moved in the last run")
    moved = {name: float(sigma) for name, sigma in re.findall(r"(\w+) (\S+)σ", details)}
    assert set(moved) == set(shift.parameter.values[np.abs(shift) > 3]) >= {"F0", "F1"}
    assert abs(moved["F1"] - shift.sel(parameter="F1")) < 0.06
    assert report["TOAs past the end of a clock file or of Earth orientation"] == [["bt", "0", "1"]]


def test_text_from_files_stays_text():
    name, cause = "J0|*1*_a_", "a.tim:3: <img src=x> [link](http://a.invalid) `code` &amp; ~~no~~ \\|\n# two"
    result = RunResult("/data/__store__", {}, [], [name], {name: cause}, {}, [cause])
    report = tables(night_report(result, {}, news_of({"complete": True, **vars(result)}, {}, [])))
    flat = cause.replace("\n", " ")
    assert report["New tonight"] == [["error", name, "failed", flat], ["warning", "", flat, ""]]
    assert report["Removed"] == [[name]]
