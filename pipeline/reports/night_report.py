"""What a night's run changed, in Markdown."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..accounts import Account, Line, TextTable
from ..engine.result import RunResult, counts_of
from .shared_causes import shared_causes

_MOST_CHARACTERS = 1000
# Of the ASCII punctuation, all that can start markup, an entity or a link.
_MARKUP = re.compile(r"[\\`*_\[\]<>|~&#!:@$]|(?<=www)\.", re.IGNORECASE)


def night_report(
    result: RunResult,
    pulsars: Mapping[str, Mapping[str, Any]],
    rms_jump: float,
    refreshed: Sequence[str] = (),
    accounts: Sequence[Account] = (),
) -> str:
    """`pulsars` are the attributes of each pulsar now in the store, and `refreshed` the tables that were revised."""
    changes, counts = result.changes, counts_of(result)
    doubts = [concern.title for account in accounts for concern in account.concerns if concern.level != "note"]
    sections = [
        *(_block(block) for account in accounts for block in (*account.opening, *account.closing)),
        _table(
            "Failures",
            ["pulsar", "in the store", "cause"],
            (
                [list(cause.places), left, cause.text]
                for left, is_kept in (("nothing", False), ("last good result, stale", True))
                for cause in shared_causes({k: v for k, v in result.failures.items() if (k in pulsars) == is_kept})
            ),
        ),
        _table(
            "Unsound fits",
            ["pulsar", "status"],
            ([name, row["status"]] for name, row in pulsars.items() if row["status"] != "ok"),
        ),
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
            "Parameters that moved",
            ["pulsar", "parameter", "shift, σ"],
            (
                [name, parameter, f"{sigmas:+.1f}"]
                for name, change in changes.items()
                for parameter, sigmas in change.get("moved_parameters", {}).items()
            ),
        ),
        _table(
            "Jumps in rms",
            ["pulsar", "before, µs", "now, µs"],
            (
                [name, f"{change['rms_before'] * 1e6:.3f}", f"{change['rms'] * 1e6:.3f}"]
                for name, change in changes.items()
                if "rms" in change and _has_jumped(change["rms_before"], change["rms"], rms_jump)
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
        _table("Warnings", ["warning"], ([warning] for warning in [*doubts, *result.warnings])),
    ]
    return "\n\n".join([f"# {counts}", f"Store {_text(result.store)}", *filter(None, sections)]) + "\n"


def _block(block: Line | TextTable) -> str:
    if isinstance(block, TextTable):
        return _grid(block.headers, block.rows)
    return {"lead": "**{}**", "heading": "## {}", "note": "Note: {}", "plain": "{}"}[block.style].format(
        _text(block.text)
    )


def _has_jumped(before: float, now: float, factor: float) -> bool:
    return now > before * factor or before > now * factor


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
