"""A store in the terminal: briefly after a run, and in full for `ptaflow show`."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...pipeline.accounts import Account, Concern, Line, TextTable, accounts_of
from ...pipeline.engine.result import RunResult, counts_of
from ...pipeline.products.concerns import Attributes, reduced_chi2, status_of, warnings_of
from ...pipeline.products.news import news_of
from ...pipeline.reports import combination
from ...pipeline.reports.shared_causes import shared_causes
from ...pipeline.store.hierarchy import Store
from ...timing.constants import YEAR_DAYS
from ...timing.errors import UsageError, suggestion
from .terminal import new_console, printable, say, say_labelled, some_of, table_of

# The limits of a run's summary.
LONGEST_WARNING, MOST_WARNINGS, MOST_NAMES, MOST_CHANGED, LONG_TABLE = 300, 8, 3, 10, 20
_STYLES = {"error": "bold red", "alert": "bold magenta", "warning": "yellow", "note": "dim"}


def show_store(store: Store, in_full: bool, unchanged: Collection[str] = ()) -> None:
    """A run's summary leaves out the warnings of earlier runs, and in a long table the pulsars that are `unchanged`."""
    console, most_rows = new_console(), None if in_full else MOST_CHANGED
    rows = {name: group.attributes for name, group in store.pulsars().items()}
    accounts = accounts_of(store.products(), most_rows)
    news = news_of(store.attributes() or {}, rows, accounts)
    # A first run has no news but what is grave, and its warnings follow the table.
    later = [concern for concern in news.new if news.is_first and not concern.is_grave]
    first = [concern for concern in news.new if concern not in later]
    standing = [concern for concern in news.old if concern.is_grave]
    if in_full:
        later += [concern for concern in news.old if not concern.is_grave]
    if not news.is_first:
        _show(console, [Line("New since the run before:" if first else "Nothing is new since the run before.", "lead")])
    is_abridged = _tell(first, in_full) or (not in_full and len(standing) < len(news.old))
    if standing:
        _show(console, [Line("Still standing:", "heading")])
        _tell(standing, in_full)
    if first or not news.is_first:
        console.print()
    for account in accounts:
        if account.opening:
            _show(console, account.opening)
            console.print()

    hidden = set(unchanged if len(rows) > LONG_TABLE else ())
    if shown := {name: row for name, row in rows.items() if name not in hidden or status_of(row) != "ok"}:
        console.print(_pulsar_table(shown, accounts))
    _show(console, filter(None, (combination.source_table(rows), combination.tension_table(rows, most_rows))))
    for account in accounts:
        _show(console, account.closing)
    if _tell(later, in_full) or is_abridged or len(shown) < len(rows):
        what = "pulsar and warning" if len(shown) < len(rows) else "warning in full"
        say(f"For every {what}: ptaflow show {store.folder.location}")


def _tell(concerns: Sequence[Concern], in_full: bool) -> bool:
    """Print them in their order, and say whether anything was left out."""
    console, lesser = new_console(), [concern for concern in concerns if not concern.is_grave]
    for concern in concerns:
        if concern.level == "error":  # a run's go to stderr, where a scheduler looks for them
            _show_error(console if in_full else new_console(stderr=True), concern)
        elif concern.alert:
            say_labelled(console, "alert:", _STYLES["alert"], f"{concern.title}\n{concern.alert.remedy}")
    for concern in lesser if in_full else lesser[:MOST_WARNINGS]:
        text = _whole(concern) if in_full else _brief(concern)
        say_labelled(console, f"{concern.level}:", _STYLES[concern.level], text)
    return not in_full and (len(lesser) > MOST_WARNINGS or any(_brief(each) != _whole(each) for each in lesser))


def show_pulsar(store: Store, name: str) -> None:
    console, pulsars, failures = new_console(), store.pulsars(), (store.attributes() or {}).get("failures", {})
    if name not in pulsars and name not in failures:
        raise UsageError(f"{store.folder.location}: has no pulsar '{name}'.{suggestion(name, [*pulsars, *failures])}")
    if name in pulsars:
        say(pulsars[name].array("par").item())
        console.print(_pulsar_table({name: pulsars[name].attributes}))
        for note in warnings_of(pulsars[name].attributes):
            say_labelled(console, "warning:", "yellow", note)
    if name in failures:
        say_labelled(console, f"{name} failed:", _STYLES["error"], failures[name])


def _whole(concern: Concern) -> str:
    accounts = [f"{name}: {account}" for name, account in concern.accounts.items()]
    if len(accounts) == 1 and concern.is_quoted:
        return accounts[0]
    return "\n".join([concern.title + ":" * bool(accounts), *accounts])


def _brief(concern: Concern) -> str:
    names = list(concern.accounts)
    if names and not (len(names) == 1 and concern.is_quoted):
        return f"{concern.title}: {some_of(names, MOST_NAMES)}."
    text = _whole(concern)
    return text if len(text) <= LONGEST_WARNING else f"{text[:LONGEST_WARNING]}…"


def _show_error(console: Console, concern: Concern) -> None:
    if not concern.accounts:
        say_labelled(console, "error:", _STYLES["error"], concern.title)
    for cause in shared_causes(concern.accounts):
        label = cause.subject if concern.is_quoted else f"{cause.subject} {concern.title}"
        say_labelled(console, f"{label}:", _STYLES["error"], str(cause))


def _show(console: Console, blocks: Iterable[Line | TextTable]) -> None:
    for block in blocks:
        if isinstance(block, TextTable):
            console.print()
            console.print(table_of(*block))
        elif block.style == "note":
            say_labelled(console, "note:", "yellow", block.text)
        else:
            text = f"\n{block.text}" if block.style == "heading" else block.text
            console.print(Text(printable(text), "" if block.style == "plain" else "bold"), soft_wrap=True)


def _pulsar_table(rows: Mapping[str, Attributes], accounts: Sequence[Account] = ()) -> Table:
    more = {header: column for account in accounts for header, column in account.columns.items()}

    def cells(name: str, row: Attributes) -> list[str | Text]:
        status, reduced = status_of(row), reduced_chi2(row)
        return [
            name,
            row["dialect"],
            str(row["toas_used"]),
            f"{(row['last_mjd'] - row['first_mjd']) / YEAR_DAYS:.1f}",
            f"{row['rms'] * 1e6:.3f}",
            "-" if reduced is None else f"{reduced:.2f}",
            *(column.get(name, "-") for column in more.values()),
            str(row["outliers"] or ""),
            Text(status, "green" if status == "ok" else "bold red"),
        ]

    headers = ["pulsar", "dialect", "TOAs", "years", "rms µs", "χ²/dof", *more, "outliers", "status"]
    return table_of(headers, (cells(name, row) for name, row in rows.items()), (0, 1, len(headers) - 1))


def show_run(result: RunResult) -> None:
    console = new_console()
    show_store(Store.at(result.store), in_full=False, unchanged=result.unchanged)
    by_reason: dict[str, list[str]] = {}
    for name, reasons in result.processed.items():
        by_reason.setdefault(", ".join(reasons), []).append(name)
    for reason, names in by_reason.items():
        if reason != "new" or len(names) < len(result.processed) + len(result.unchanged):
            say_labelled(console, f"Processed ({reason}):", "cyan", some_of(names, 8))
    for analysis, names in result.analysed.items():
        if set(names) != set(result.processed):
            say_labelled(console, f"Analysed anew ({analysis}):", "cyan", some_of(names, 8))
    if result.removed:
        say_labelled(console, "Removed (no longer in the source):", "cyan", ", ".join(result.removed))
    say(f"{counts_of(result)}. Store: {result.store}")
