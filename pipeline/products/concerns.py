"""What in a store needs a person's attention, the gravest first and like with like."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..accounts import POOR_FIT, Account, Concern, Level

Attributes = Mapping[Any, Any]
LEVELS = ("error", "alert", "warning", "note")
OUTLIERS = "there are outliers"
# How those of a pulsar's warnings start that are graver than the rest, and those that are no cause for worry.
_GRAVE = ("phase connection is lost", "the fit did not converge")
# Names with a digit that say what a warning is about: a clock file, a realisation of TT, a dialect.
_TELLING = re.compile(r"\S+\.(clk|dat)$|BIPM|tempo2")
_ROUTINE = ("held at its value, because no TOA", "JUMP … selects no TOA")


def status_of(pulsar: Attributes) -> str:
    """In a comparison, the first status that is not ok stands for all."""
    states = [variant["status"] for variant in pulsar.get("variants", [pulsar])]
    return "stale" if pulsar["stale"] else next((state for state in states if state != "ok"), "ok")


def reduced_chi2(pulsar: Attributes) -> float | None:
    return pulsar["chi2"] / pulsar["degrees_of_freedom"] if pulsar["degrees_of_freedom"] > 0 else None


def warnings_of(pulsar: Attributes) -> list[str]:
    return list(dict.fromkeys(note for variant in pulsar.get("variants", [pulsar]) for note in variant["warnings"]))


def concerns(root: Attributes, pulsars: Mapping[str, Attributes], accounts: Sequence[Account]) -> list[Concern]:
    found = []
    if not root.get("complete"):
        found.append(
            Concern("error", "the last run has not finished, so the array's products are stale. Run it again.")
        )
    failures = root.get("failures", {})
    for title, is_kept in (("failed", False), ("failed (its last good result is kept, marked stale)", True)):
        if causes := {name: cause for name, cause in failures.items() if (name in pulsars) == is_kept}:
            found.append(Concern("error", title, causes))
    found += [concern for account in accounts for concern in account.concerns]
    found += [Concern("warning", note) for note in root.get("warnings", ())]
    if not any(account.judges_fits for account in accounts):
        found += _fit_quality(pulsars)
    found += _grouped_warnings(pulsars)
    return sorted(found, key=lambda concern: LEVELS.index(concern.level))


def _fit_quality(pulsars: Mapping[str, Attributes]) -> list[Concern]:
    reduced = sorted(((reduced_chi2(row) or 0.0, name) for name, row in pulsars.items()), reverse=True)
    outliers = sorted(pulsars.items(), key=lambda item: -item[1]["outliers"])
    found = [
        Concern(
            "warning",
            f"χ²/dof is above {POOR_FIT:g}, from noise or a signal that the model lacks",
            {name: f"χ²/dof is {value:.2f}." for value, name in reduced if value > POOR_FIT},
        ),
        Concern(
            "warning",
            OUTLIERS,
            {name: f"{row['outliers']} of {row['toas']} TOAs." for name, row in outliers if row["outliers"]},
        ),
    ]
    return [concern for concern in found if concern.accounts]


def _grouped_warnings(pulsars: Mapping[str, Attributes]) -> list[Concern]:
    groups: dict[str, Concern] = {}
    for name, row in pulsars.items():
        for note in warnings_of(row):
            title = gist(note)
            level: Level = "error" if title.startswith(_GRAVE) else "note" if title.startswith(_ROUTINE) else "warning"
            accounts = groups.setdefault(title, Concern(level, title, is_quoted=True)).accounts
            accounts[name] = f"{accounts[name]}\n{note}" if name in accounts else note
    return list(groups.values())


def gist(note: str) -> str:
    """Its first clause, without its place, and with a gap for each flag, number or numbered name."""
    text = re.sub(r"^\d+ ", "some ", re.sub(r"^(\S+: )+", "", note))
    text = re.sub(r"(?<= )-[^\s\d]\S* \S*[^\s.,:]", "…", text)
    text = re.sub(r"[^\s(]*\d(?:\S*[^\s.,:])?", lambda word: word[0] if _TELLING.match(word[0]) else "…", text)
    return re.sub(r"…(,? …)+", "…", re.split(r": |\. | \(", text)[0].rstrip("."))
