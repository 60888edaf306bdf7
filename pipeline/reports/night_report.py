"""What a night's run changed, in Markdown."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..accounts import Account, Concern, Line, TextTable
from ..engine.result import RunResult, counts_of
from ..markup import counted
from ..products.news import News
from .shared_causes import shared_causes

_MOST_CHARACTERS = 1000
_HEADERS = ["level", "pulsars", "what", "details"]
# Of the ASCII punctuation, all that can start markup, an entity or a link.
_MARKUP = re.compile(r"[\\`*_\[\]<>|~&#!:@$]|(?<=www)\.", re.IGNORECASE)


def night_report(
    result: RunResult,
    pulsars: Mapping[str, Mapping[str, Any]],
    news: News,
    refreshed: Sequence[str] = (),
    accounts: Sequence[Account] = (),
) -> str:
    """`pulsars` are the attributes of each pulsar now in the store, and `refreshed` the tables that were revised."""
    changes, standing = result.changes, [concern for concern in news.old if concern.is_grave]
    repeats = len(news.old) - len(standing)
    sections = [
        _table("New tonight", _HEADERS, _concern_rows(news.new)) or "Nothing is new tonight.",
        _table("Still standing", _HEADERS, _concern_rows(standing)),
        f"Earlier nights gave {counted(repeats, 'more warning')}, which `ptaflow show` lists." if repeats else "",
        "## Results" if accounts else "",
        *(_block(block) for account in accounts for block in (*account.opening, *account.closing)),
        _table(
            "Processed",
            ["pulsar", "why", "new TOAs", "removed TOAs", "new outliers"],
            (
                [
                    name,
                    ", ".join(why),
                    *(changes[name].get(key, 0) for key in ("new_toas", "removed_toas", "new_outliers")),
                ]
                for name, why in result.processed.items()
            ),
        ),
        _table(
            "TOAs past the end of a clock file or of Earth orientation",
            ["pulsar", "before", "now"],
            (
                [name, before, row["provisional_toas"]]
                for name, row in pulsars.items()
                if (before := _provisional_before(changes.get(name), row)) or row["provisional_toas"]
            ),
        ),
        _table("Removed", ["pulsar"], ([name] for name in result.removed)),
        _table("Reference data revised", ["file"], ([key] for key in refreshed)),
    ]
    return "\n\n".join([f"# {counts_of(result)}", *filter(None, sections), f"Store {_text(result.store)}"]) + "\n"


def _concern_rows(concerns: Iterable[Concern]) -> Iterator[list[Any]]:
    for concern in concerns:
        if alert := concern.alert:
            yield [concern.level, list(alert.pulsars), concern.title, alert.remedy]
        elif not concern.accounts:
            yield [concern.level, "", concern.title, ""]
        for cause in shared_causes(concern.accounts) if concern.level == "error" else ():
            yield [concern.level, list(cause.places), concern.title, cause.text]
        if concern.accounts and concern.level != "error":
            details = [f"{name}: {text}" for name, text in concern.accounts.items()]
            yield [concern.level, list(concern.accounts), concern.title, " ".join(details)]


def _block(block: Line | TextTable) -> str:
    if isinstance(block, TextTable):
        return _grid(block.headers, block.rows)
    return {"lead": "**{}**", "heading": "## {}", "note": "Note: {}", "plain": "{}"}[block.style].format(
        _text(block.text)
    )


def _provisional_before(change: Mapping[str, Any] | None, row: Mapping[str, Any]) -> int:
    return int(row["provisional_toas"] if change is None else change.get("provisional_toas_before", 0))


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table without rows is left out."""
    return f"## {title}\n\n{grid}" if (grid := _grid(headers, rows)) else ""


def _grid(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A cell that is a list is never cut short."""
    body = [[", ".join(map(_text, c)) if isinstance(c, list) else _text(str(c)) for c in row] for row in rows]
    lines = (f"| {' | '.join(cells)} |" for cells in (headers, ["---"] * len(headers), *body))
    return "\n".join(lines) if body else ""


def _text(words: str) -> str:
    """Names and messages come from users' files, and must show as they are."""
    line = " ".join("".join(c if c.isprintable() else " " for c in words).split())
    return _MARKUP.sub(r"\\\g<0>", line if len(line) <= _MOST_CHARACTERS else f"{line[:_MOST_CHARACTERS]}…")
