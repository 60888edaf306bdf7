"""A combination in tables: what each release brings, and where the releases disagree."""

from collections.abc import Mapping
from typing import Any

from ..accounts import TextTable

Rows = Mapping[str, Mapping[Any, Any]]  # each pulsar's attributes


def source_table(pulsars: Rows) -> TextTable | None:
    """None for a run on one source."""
    rows = []
    for source in sorted({source for row in pulsars.values() for source in row.get("sources", ())}):
        own = [row for row in pulsars.values() if source in row.get("sources", ())]
        shared, led = (
            sum(len(row["sources"]) > 1 for row in own),
            sum(row.get("leading_source") == source for row in own),
        )
        toas = sum(row["sources"][source]["toas_used"] for row in own)
        rows.append([source, str(len(own)), str(shared), str(led), f"{toas:,}"])
    return TextTable(["release", "pulsars", "shared", "leads", "TOAs"], rows, (0,)) if rows else None


def tension_table(pulsars: Rows, most: int | None = None) -> TextTable | None:
    """The worst parameter of each pulsar that several releases have, the worst of all first."""
    worst = {name: row["worst_tension"] for name, row in pulsars.items() if row.get("worst_tension")}
    rows = [
        [
            name,
            worst[name]["parameter"],
            worst[name]["source"],
            f"{worst[name]['sigma']:+.1f}",
            ", ".join(source for source in pulsars[name]["sources"] if source != worst[name]["source"]),
            str(pulsars[name]["duplicate_toas"] or ""),
        ]
        for name in sorted(worst, key=lambda name: -abs(worst[name]["sigma"]))[:most]
    ]
    headers = ["pulsar", "worst parameter", "in", "tension, σ", "against", "duplicate TOAs"]
    return TextTable(headers, rows, (0, 1, 2, 4)) if rows else None
