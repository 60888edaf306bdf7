"""Which of a store's concerns are new with its last run. The root's attribute `news` remembers that."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..accounts import Account, Concern
from .concerns import LEVELS, OUTLIERS, Attributes, concerns, gist


class News(NamedTuple):
    """Each list has the gravest first. A concern about several pulsars may be split between the two."""

    new: list[Concern]
    old: list[Concern]
    is_first: bool  # no earlier run has told of any


def news_of(root: Attributes, pulsars: Mapping[str, Attributes], accounts: Sequence[Account]) -> News:
    memory = root.get("news", {})
    run, since = memory.get("run"), memory.get("since", {})
    new, old = [], []
    for concern in concerns(root, pulsars, accounts):
        is_new = {name: since.get(key, run) == run for name, key in _keys(concern).items()}
        new += _share(concern, [name for name in is_new if is_new[name]])
        old += _share(concern, [name for name in is_new if not is_new[name]])
    told = {name for concern in new if concern.title == OUTLIERS for name in concern.accounts}
    outliers = {name: text for name, text in memory.get("outliers", {}).items() if name not in told}
    changes = {"parameters moved in the last run": memory.get("moved"), "the last run found new outliers": outliers}
    new += [Concern("warning", title, found) for title, found in changes.items() if found and root.get("complete")]
    return News(sorted(new, key=lambda concern: LEVELS.index(concern.level)), old, not run or run == 1)


def remembered(
    last: Mapping[str, Any], found: Sequence[Concern], changes: Mapping[str, Mapping[str, Any]], failed: Collection[str]
) -> dict[str, Any]:
    """Give the attribute `news` of a run that has these concerns, from the `last` run's.

    It counts the runs, and has the one since which each concern stands. An alert that goes while something has
    `failed` may only be out of sight, so it is not forgotten until a run has no failure in its pulsars or analyses.
    """
    run, before = last.get("run", 0) + 1, last.get("since", {})
    alerts = {key: names for key, names in last.get("alerts", {}).items() if set(names) & set(failed)}
    alerts |= {key_of(each): [each.alert.source, *each.alert.pulsars] for each in found if each.alert}
    keys = [*alerts, *(key for concern in found for key in _keys(concern).values())]
    moved = {
        name: ", ".join(f"{parameter} {sigma:+.1f}σ" for parameter, sigma in change["moved_parameters"].items())
        for name, change in changes.items()
        if change.get("moved_parameters")
    }
    fresh = {name: f"{change['new_outliers']} new." for name, change in changes.items() if change.get("new_outliers")}
    since = {key: before.get(key, run) for key in keys}
    return {"run": run, "since": since, "alerts": alerts, "moved": moved, "outliers": fresh}


def key_of(concern: Concern) -> str:
    """Give what a concern is known by from run to run, which leaves out its counts and dates."""
    return f"{concern.alert.source} {concern.alert.id}" if concern.alert else gist(concern.title)


def _keys(concern: Concern) -> dict[str, str]:
    """Give a key for each of its pulsars, or one under the name "". A failure with another cause is another."""
    key, is_failure = key_of(concern), concern.level == "error" and not concern.is_quoted
    keys = {name: f"{name}: {gist(text) if is_failure else key}" for name, text in concern.accounts.items()}
    return keys or {"": key}


def _share(concern: Concern, names: Sequence[str]) -> list[Concern]:
    return [replace(concern, accounts={name: concern.accounts[name] for name in names if name})] if names else []
