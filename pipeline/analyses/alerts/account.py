"""What the terminal, the nightly artifact and the top of the report say of the alerts that stand."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...accounts import Account, Line, Results, TextTable

_MOST_NAMES = 3
_SCALES = {"s": (1e6, " µs"), "share of TOAs": (100, "%"), "pc/cm³": (1, " pc/cm³")}


def account(groups: Mapping[str, Results], most_rows: int | None) -> Account:
    about = groups["alerts"].attributes
    alerts = about["alerts"]
    closing: list[Line | TextTable] = []
    if alerts:
        rows = [_row(alert) for alert in alerts[:most_rows]]
        table = TextTable(["alert", "kind", "pulsars", "MJD", "size", "σ"], rows, (0, 1, 2))
        closing = [Line("Alerts", "heading"), table]
    return Account(closing=[*closing, Line(tally(about, with_hint=True)), *remarks(about, most_rows is None)])


def tally(about: Mapping[str, Any], with_hint: bool = False) -> str:
    count, accepted = len(about["alerts"]), len(about["accepted"])
    text = "No alert stands" if not count else "1 alert stands" if count == 1 else f"{count} alerts stand"
    text += f", apart from {accepted} accepted." if accepted else "."
    return f"{text} `ptaflow alerts STORE` gives the remedies." if count and with_hint else text


def remarks(about: Mapping[str, Any], in_full: bool) -> Iterator[Line]:
    """Say which pulsars the silence does not cover, and which entries of `accept` do nothing."""
    for reason in dict.fromkeys(about["unscanned"].values()):
        names = [name for name, own in about["unscanned"].items() if own == reason]
        listed = ", ".join(names) if in_full or len(names) <= _MOST_NAMES else f"{len(names)} pulsars"
        yield Line(f"not scanned for alerts, because {reason}: {listed}.", "note")
    if unused := about["unused_accepts"]:
        yield Line(f"alerts.accept has ids that no event of this run has: {', '.join(unused)}.", "note")


def _row(alert: Mapping[str, Any]) -> list[str]:
    names, (scale, unit) = alert["pulsars"], _SCALES.get(alert["unit"], (1, ""))
    return [
        alert["id"],
        alert["kind"] + ("?" if alert.get("rivals") else ""),
        names[0] if len(names) == 1 else str(len(names)),
        f"{alert['mjd']:.1f}",
        f"{alert['size'] * scale:.3g}{unit}",
        "-" if alert["sigma"] is None else f"{alert['sigma']:.1f}",
    ]
