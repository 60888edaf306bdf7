"""Results in sentences, tables and figures, before the terminal, a web page or Markdown gives them a form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .registry import analyses

Level = Literal["error", "alert", "warning", "note"]
POOR_FIT = 2.0  # χ²/dof
PAGE_WIDTH = 11.0  # inches


class Results(Protocol):
    """One group of a store, read from its files or from a `DataTree`."""

    @property
    def attributes(self) -> dict[Any, Any]: ...

    def __contains__(self, name: str) -> bool: ...

    def array(self, name: str, variant: int = 0) -> np.ndarray: ...


class Line(NamedTuple):
    text: str
    style: Literal["plain", "lead", "heading", "note"] = "plain"


class TextTable(NamedTuple):
    headers: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...]  # the others hold numbers


class Plot(NamedTuple):
    draw: Callable[..., Any]  # called with `ax`, or with no axes but the `figure` if `lays_itself_out`
    width: float  # inches
    height: float
    caption: str
    lays_itself_out: bool = False


class Folded(NamedTuple):
    """A table that the reader opens, if it has more rows than `most_open`."""

    title: str
    table: TextTable
    most_open: int = 25


class Chapter(NamedTuple):
    """A part of the web report. The tables or plots of a list stand side by side."""

    title: str
    blocks: Sequence[Line | Folded | list[TextTable] | list[Plot]]
    is_of_baseline: bool = True  # in a comparison


class Alert(NamedTuple):
    """An event in the data that somebody should be woken for. The nightly flow sends each on, once."""

    id: str  # the same in each run for as long as it stands
    kind: str
    pulsars: Sequence[str]
    sentence: str
    remedy: str
    payload: Mapping[str, Any]  # for Prefect's event, as JSON
    source: str = ""  # the name of its analysis, which `accounts_of` fills in


@dataclass(frozen=True)
class Concern:
    level: Level
    title: str
    accounts: dict[str, str] = field(default_factory=dict)  # by pulsar or product; none if the title says it all
    is_quoted: bool = False  # the title is taken from the accounts, which so stand alone
    alert: Alert | None = None  # at the level "alert", whose title is its sentence

    @property
    def is_grave(self) -> bool:
        """Whether every run tells of it for as long as it stands, and not only the first."""
        return self.level in ("error", "alert")


@dataclass(frozen=True)
class Account:
    """What an analysis has to say about a store."""

    opening: Sequence[Line | TextTable] = ()  # before the table of pulsars
    closing: Sequence[Line | TextTable] = ()  # after it
    concerns: Sequence[Concern] = ()
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # for that table, by heading and pulsar
    judges_fits: bool = False  # whether its concerns take the place of those about χ² and outliers


def accounts_of(groups: Mapping[str, Results], most_rows: int | None = None) -> list[Account]:
    """Give the account of each analysis that is among a store's `groups`, with its alerts among the concerns."""
    found = []
    for each in (each for each in analyses() if each.name in groups):
        account, news = each.module("account").account(groups, most_rows), each.optional_module("news")
        alerts = (alert._replace(source=each.name) for alert in (news.alerts(groups[each.name]) if news else ()))
        raised = (Concern("alert", alert.sentence, alert=alert) for alert in alerts)
        found.append(replace(account, concerns=[*raised, *account.concerns]))
    return found
