"""What the terminal, the nightly artifact and the top of the report say of the pulsars' noise."""

from collections.abc import Iterator, Mapping

import numpy as np

from ....timing.inference.evidence import DECISIVE
from ...accounts import Account, Concern, Line, Results, TextTable
from ...products.concerns import gist

_COLUMNS = {"red": "red", "dm": "DM", "chromatic": "scattering", "solar wind": "solar wind"}


def account(groups: Mapping[str, Results], most_rows: int | None) -> Account:
    noise = groups["noise"]
    concerns: dict[str, Concern] = {}
    for name, notes in noise.attributes["warnings"].items():
        for note in notes:
            concerns.setdefault(gist(note), Concern("warning", gist(note), is_quoted=True)).accounts[name] = note
    closing: list[Line | TextTable] = [Line("Noise models", "heading"), brief_table(noise), *remarks(noise)]
    return Account(closing=closing, concerns=list(concerns.values()))


def process_title(process: str) -> str:
    """Name a process for a reader. A system's has the selector of a par file in it, of which the last word will do."""
    if process.startswith("group "):
        return "red, second" if process.startswith("group MJD") else f"system {process.split()[-1]}"
    return _COLUMNS.get(process, process)


def brief_table(noise: Results) -> TextTable:
    processes, rows = noise.array("process"), []
    columns = (noise.array(name) for name in ("pulsar", "chosen", "frequencies", "equads", "ecorrs", "is_red_or_dm"))
    for name, chosen, counts, equads, ecorrs, is_unsure in zip(*columns, strict=True):
        titles = [
            f"{process_title(process)}{'?' if is_unsure and process in ('red', 'dm') else ''} ({count})"
            for process, count in zip(processes[chosen], counts[chosen], strict=True)
        ]
        rows.append([name, ", ".join(titles) or "none", str(equads), str(ecorrs)])
    return TextTable(["pulsar", "processes (frequencies)", "EQUADs", "ECORRs"], rows, (0, 1))


def full_table(noise: Results) -> TextTable:
    """Give a row to each process of each pulsar, and to red and DM noise that was weighed and left out."""
    names = ("chosen", "frequencies", "log10_amplitude", "index", "log_bayes_factor", "log_bayes_factor_uncertainty")
    columns, unsure, rows = [noise.array(name) for name in names], noise.array("is_red_or_dm"), []
    for k, pulsar in enumerate(noise.array("pulsar")):
        cells = []
        for process, chosen, count, amplitude, index, factor, error in zip(
            noise.array("process"), *(column[k] for column in columns), strict=True
        ):
            title = process_title(process) + ("?" if chosen and unsure[k] and process in ("red", "dm") else "")
            if chosen:
                # A process that the data do not need has a posterior that runs down to the prior's lower end.
                size = [interval(amplitude), interval(index)] if factor > 1 else [f"below {amplitude[-1]:.2f}", "any"]
                cells.append([title, str(count), *size, log_factor(factor, error)])
            elif process in ("red", "dm") and np.isfinite(factor):
                cells.append([f"no {title}", "", "", "", log_factor(factor, error)])
        rows += [[pulsar if not n else "", *own] for n, own in enumerate(cells or [["none", "", "", "", ""]])]
    return TextTable(["pulsar", "process", "frequencies", "log₁₀ A", "index", "ln B"], rows, (0, 1))


def interval(percentiles: np.ndarray) -> str:
    """Give the median with the ends of the 68% interval."""
    return f"{percentiles[2]:.2f} ({percentiles[1]:.2f} to {percentiles[3]:.2f})"


def log_factor(value: float, uncertainty: float) -> str:
    return f"{value:.1f} ± {max(uncertainty, 0.1):.1f}" if np.isfinite(uncertainty) else f"above {DECISIVE:g}"


def remarks(noise: Results) -> Iterator[Line]:
    names, converged = noise.array("pulsar"), noise.array("converged")
    chosen = "chosen by evidence" if noise.array("is_choice").all() else "as given"
    yield Line(f"The models are {chosen}. The posterior has converged for {converged.sum()} of {len(names)} pulsars.")
    if len(unsure := names[noise.array("is_red_or_dm")]):
        yield Line(f"the data cannot tell red from DM noise where a ? stands: {', '.join(unsure)}.", "note")
