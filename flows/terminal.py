"""What the command line shows: progress, summaries and problems. Users' text is never taken for markup."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from ..pipeline.campaign import RunResult
    from ..pipeline.checking import Findings
    from ..pipeline.local import Progress as Callback
    from ..pipeline.store import Group, Store

# Longer messages are cut in a run's summary; the store and `ptaflow check` have them whole.
LONGEST_WARNING = 300
# A file or a pipe has no width of its own, and a table should not be squeezed into 80 columns there.
_UNLIMITED = 200


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _UNLIMITED
    return console


def _plain(text: str) -> str:
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def _say(console: Console, label: str, style: str, message: str) -> None:
    console.print(Text.assemble((f"{_plain(label)} ", style), _plain(message).replace("\n", "\n    ")), soft_wrap=True)


def say(message: str) -> None:
    _console().print(_plain(message), soft_wrap=True)


def show_error(message: str) -> None:
    _say(_console(stderr=True), "error:", "bold red", message)


@contextmanager
def progress_bars() -> Iterator["Callback"]:
    """A bar for each stage, on a terminal only. They start at the first call, since they run a thread."""
    console = _console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    tasks: dict[str, TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if stage not in tasks:
            bars.start()
            for earlier in bars.tasks:
                bars.update(earlier.id, completed=earlier.total)
            tasks[stage] = bars.add_task(stage, total=total)
        bars.update(tasks[stage], completed=done)

    try:
        yield report
    finally:
        if console.is_terminal:
            bars.stop()


def table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]], text_columns: Sequence[int] = (0,)) -> Table:
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        made.add_column(Text(header), justify="left" if number in text_columns else "right", overflow="fold")
    for row in rows:
        made.add_row(*(Text(_plain(cell)) if isinstance(cell, str) else cell for cell in row))
    return made


def show_run(result: "RunResult") -> None:
    from ..pipeline.store import Store

    console = _console()
    show_store(Store.at(result.store))
    by_reason: dict[str, list[str]] = {}
    for name, reasons in result.processed.items():
        by_reason.setdefault(", ".join(reasons), []).append(name)
    for reason, names in by_reason.items():
        if reason != "new" or len(names) < len(result.processed) + len(result.unchanged):
            _say(console, f"Processed ({reason}):", "cyan", ", ".join(names))
    if result.removed:
        _say(console, "Removed (no longer in the source):", "cyan", ", ".join(result.removed))
    counts = f"{len(result.processed)} processed, {len(result.unchanged)} unchanged, {len(result.failures)} failed"
    say(f"{counts}. Store: {result.store}")


def show_store(store: "Store") -> None:
    console, root, pulsars, array = _console(), store.attributes() or {}, store.pulsars(), store.group("array")
    rows = {name: group.attributes for name, group in pulsars.items()}
    if rows:
        console.print(_pulsar_table(rows))
    if array and "variant" in array:
        _show_comparison(console, array)
    elif array:
        _show_products(console, array)
    if not root.get("complete") or (array and array.attributes["stale"]):
        _say(
            console,
            "warning:",
            "yellow",
            "the last run did not finish, so the array's products are stale. Run it again.",
        )
    notes = [(f"{name}:", note) for name, row in rows.items() for note in _warnings(row)]
    for label, note in [*notes, *(("warning:", note) for note in root.get("warnings", ()))]:
        _say(console, label, "yellow", note if len(note) <= LONGEST_WARNING else f"{note[:LONGEST_WARNING]}…")
    for name, cause in root.get("failures", {}).items():
        kept = " (its last good result is kept, marked stale)" * (name in rows)
        _say(_console(stderr=True), f"{name} failed{kept}:", "bold red", cause)


def _warnings(row: Mapping[str, Any]) -> list[str]:
    return list(dict.fromkeys(note for variant in row.get("variants", [row]) for note in variant["warnings"]))


def _pulsar_table(rows: Mapping[str, Mapping[str, Any]]) -> Table:
    def cells(name: str, row: Mapping[str, Any]) -> list[str | Text]:
        states = [variant["status"] for variant in row.get("variants", [row])]
        status = "stale" if row["stale"] else next((state for state in states if state != "ok"), "ok")
        reduced = f"{row['chi2'] / row['degrees_of_freedom']:.2f}" if row["degrees_of_freedom"] > 0 else "-"
        return [
            name,
            row["dialect"],
            str(row["toas_used"]),
            f"{(row['last_mjd'] - row['first_mjd']) / 365.25:.1f}",
            f"{row['rms'] * 1e6:.3f}",
            reduced,
            str(row["outliers"] or ""),
            Text(status, "green" if status == "ok" else "bold red"),
        ]

    headers = ["pulsar", "dialect", "TOAs", "years", "rms µs", "χ²/dof", "outliers", "status"]
    return table(headers, (cells(name, row) for name, row in rows.items()), (0, 1, 7))


def _show_products(console: Console, array: "Group") -> None:
    if "gwb_snr" in array:
        squared, (hellings_downs, monopole, dipole) = array.array("gwb_amplitude_squared")[0], array.array("gwb_snr")
        amplitude = f"amplitude {squared**0.5:.2e}" if squared > 0 else "no positive amplitude"
        chance = f", p = {array.array('scramble_p_value'):.2g} by sky scrambles" if "scramble_p_value" in array else ""
        others = f"monopole S/N {monopole:.1f}, dipole S/N {dipole:.1f}"
        _say(console, "Hellings-Downs:", "bold", f"{amplitude}, S/N {hellings_downs:.1f}{chance} ({others}).")
        reduced = array.array("chi2").sum() / max(array.array("degrees_of_freedom").sum(), 1)
        if reduced > 1.5:
            _say(
                console,
                "note:",
                "yellow",
                f"χ²/dof is {reduced:.1f} overall. Unless that is a common signal, the noise models are incomplete "
                "and these S/N mean little.",
            )
    for product, reason in array.attributes["left_out"].items():
        _say(console, f"No {product}:", "dim", f"{reason}.")


def _show_comparison(console: Console, array: "Group") -> None:
    """The variants by likelihood, then for each the pulsars and the terms that differ most."""
    import numpy as np

    labels, names = array.array("variant"), array.array("pulsar")
    if "chi2_change" not in array:
        return
    columns = ("log_likelihood_change", "chi2_change", "rms_difference_prefit", "rms_difference", "largest_shift")
    variants = [{name: np.nan_to_num(array.array(name, k)) for name in columns} for k in range(len(labels))]
    ranked = sorted(range(len(labels)), key=lambda k: -variants[k]["log_likelihood_change"].sum())
    rows = [
        [
            str(rank),
            labels[k] + " (baseline)" * (k == 0),
            *(f"{variants[k][name].sum():+.2f}" for name in columns[:2]),
            *(f"{np.median(variants[k][name]) * 1e9:.1f}" for name in columns[2:4]),
            f"{array.array('gwb_snr', k)[0]:.1f}" if "gwb_snr" in array else "-",
        ]
        for rank, k in enumerate(ranked, start=1)
    ]
    console.print()
    console.print(
        table(["rank", "variant", "Δ ln L", "Δχ²", "median Δ before fit, ns", "after, ns", "HD S/N"], rows, (1,))
    )
    for k, found in list(enumerate(variants))[1:]:
        terms, delays = array.array("term"), np.nan_to_num(array.array("rms_delay_difference", k))
        rows = [
            [
                names[p],
                *(f"{found[name][p] * 1e9:.1f}" for name in columns[2:4]),
                f"{found['chi2_change'][p]:+.2f}",
                f"{array.array('largest_shift_parameter', k)[p]} {found['largest_shift'][p]:.2f}σ",
                ", ".join(
                    f"{terms[t]} {delays[p, t] * 1e9:.1f}" for t in np.argsort(-delays[p])[:3] if delays[p, t] > 5e-11
                ),
            ]
            for p in np.argsort(-found["rms_difference"])[:10]
        ]
        console.print(Text(f"\n{_plain(labels[k])} against {_plain(labels[0])}: the pulsars that change most", "bold"))
        console.print(
            table(["pulsar", "before fit, ns", "after, ns", "Δχ²", "largest shift", "terms, ns rms"], rows, (0, 4, 5))
        )


def show_findings(findings: "Findings") -> None:
    console = _console()
    for name, report in findings.reports.items():
        for kind, style, messages in (("error", "bold red", report.errors), ("warning", "yellow", report.warnings)):
            for message in messages:
                _say(console, f"{name} {kind}:".lstrip(), style, message)
    failing = sum(bool(report.errors) for report in findings.reports.values())
    warnings = sum(len(report.warnings) for report in findings.reports.values())
    say(f"{len(findings.reports) - 1} pulsars checked: {failing} with errors, {warnings} warnings.")
