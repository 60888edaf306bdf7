"""What the command line shows: progress, tables and messages. Users' text is never taken for markup."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from .encoding import as_shown

if TYPE_CHECKING:
    from ...pipeline.engine.check import Findings

# A file or a pipe has no width of its own, and a table should not be squeezed into 80 columns there.
_UNLIMITED = 200


def new_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _UNLIMITED
    return console


def printable(text: str) -> str:
    if not text.isprintable():
        text = "".join(character if character.isprintable() or character == "\n" else "?" for character in text)
    return as_shown(text)


def say_labelled(console: Console, label: str, style: str, message: str) -> None:
    console.print(
        Text.assemble((f"{printable(label)} ", style), printable(message).replace("\n", "\n    ")), soft_wrap=True
    )


def say(message: str) -> None:
    new_console().print(printable(message), soft_wrap=True)


def show_error(message: str) -> None:
    say_labelled(new_console(stderr=True), "error:", "bold red", message)


def some_of(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def table_of(headers: Sequence[str], rows: Iterable[Sequence[str | Text]], text_columns: Sequence[int]) -> Table:
    """The columns numbered in `text_columns` are set to the left, and the others to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(printable(header), justify="left" if number in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(printable(cell) if isinstance(cell, str) else cell for cell in row))
    return table


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show a bar for each step, on a terminal only. They start at the first report, since they run a thread."""
    from ...pipeline.engine.progress import watched_by

    console = new_console(stderr=True)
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
        with watched_by(report):
            yield
    finally:
        if console.is_terminal:
            bars.stop()


def show_findings(findings: "Findings") -> None:
    from ...pipeline.reports.shared_causes import shared_causes

    console = new_console()
    for name, report in findings.reports.items():
        for message in report.warnings:
            say_labelled(console, f"{name} warning:".lstrip(), "yellow", message)
    errors = {name: "\n".join(report.errors) for name, report in findings.reports.items() if report.errors}
    for cause in shared_causes(errors):
        if len(cause.places) > 1:
            say_labelled(console, f"error in {cause.subject}:", "bold red", str(cause))
        else:
            for message in cause.text.split("\n"):
                say_labelled(console, f"{cause.subject} error:".lstrip(), "bold red", message)
    failing = sum(bool(report.errors) for report in findings.reports.values())
    warnings = sum(len(report.warnings) for report in findings.reports.values())
    say(f"{len(findings.reports) - 1} pulsars checked: {failing} with errors, {warnings} warnings.")
