"""A small simulated array, and events to plant in its files."""

import math
import shutil
from decimal import Decimal

import numpy as np

from ptaflow.pipeline import run
from ptaflow.pipeline.store.hierarchy import Store

# Each gives the seconds added to a TOA, from its days past the onset, its MHz and the words of its line.
DELAYS = {
    "clock-step": lambda days, mhz, words: 6e-6 * (words[4] == "pks"),
    "backend-offset": lambda days, mhz, words: 12e-6 * (words[4] == "pks"),
    "bad-observation": lambda days, mhz, words: 15e-6 * (days < 0.01),
    "glitch": lambda days, mhz, words: -2e-12 * days * 86400,
    "dm-event": lambda days, mhz, words: 4148.808 * -4e-3 * math.exp(-days / 120) / mhz**2,
    "unexplained": lambda days, mhz, words: 20e-6 * (days < 0.01) * (1 if mhz > 1414 else -1),
    "wobble": lambda days, mhz, words: 40e-6 * math.cos(days) * (days < 50),
}


def toa_rows(tim):
    return [words for words in map(str.split, tim.read_text().splitlines()) if len(words) > 5]


def plant(tim, kind, onset):
    rows = toa_rows(tim)
    for words in (words for words in rows if float(words[2]) >= onset):
        seconds = DELAYS[kind](float(words[2]) - onset, float(words[1]), words)
        words[2] = f"{Decimal(words[2]) + Decimal(seconds) / 86400:.17f}"
        words += ["-be", "Newer"] if kind == "backend-offset" and seconds else []
    write_rows(tim, rows)


def write_rows(tim, rows):
    tim.write_text("FORMAT 1\n" + "".join(f" {' '.join(words)}\n" for words in rows))


def onset_in(tim, from_end):
    """A moment just before one of the last observations."""
    return float(np.unique([round(float(words[2]), 3) for words in toa_rows(tim)])[-from_end]) - 0.002


def copied(release, folder):
    shutil.copytree(release, folder)
    return sorted(folder.glob("*.tim"))


def alerts_after_run(release, store, **options):
    result = run(release, store, **options)
    assert result.ok, result.failures
    return Store.at(store).group("alerts").attributes["alerts"]


def apply_remedy(release, alert):
    """Make the change to the clock file or the tim file if there is one, and else that to the par files."""
    if change := alert["clock_change"]:
        (path,) = release.rglob(change["file"])
        header, (mjd, offset), at = path.read_text().splitlines()[0], np.loadtxt(path).T, change["mjd"]
        dates = np.sort([*mjd, at, at])
        offsets = np.interp(dates, mjd, offset) + change["seconds"] * (np.arange(len(dates)) > np.sum(mjd < at))
        np.savetxt(path, np.column_stack([dates, offsets]), header=header, comments="")
    else:
        for file, numbers in alert["tim_lines"].items():
            lines = enumerate((release / file).read_text().splitlines(), 1)
            (release / file).write_text("".join(f"C {line}\n" if n in numbers else f"{line}\n" for n, line in lines))
    if not (change or alert["tim_lines"]):
        for name, lines in alert["par_lines"].items():
            with (release / f"{name}.par").open("a") as par:
                par.write("\n".join(["", *lines, ""]))
