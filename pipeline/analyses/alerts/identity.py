"""The ids of alerts, which stay with an event from night to night while its onset, size and likeliest kind move."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

Alert = dict[str, Any]
LOST_TOAS = "lost-toas"
MOST_DRIFT = 100.0  # days by which the onset of one event may move between two runs


def identified(alerts: Sequence[Alert], earlier: Sequence[Mapping[str, Any]]) -> list[Alert]:
    """Give each alert the id of the nearest earlier one in any of its pulsars, or else a new id."""
    pairs = sorted(
        (abs(new["mjd"] - old["mjd"]), number, old["id"])
        for number, new in enumerate(alerts)
        for old in earlier
        if _may_be_same(new, old)
    )
    ids: dict[int, str] = {}
    for _, number, name in pairs:
        if number not in ids and name not in ids.values():
            ids[number] = name
    taken = {old["id"] for old in earlier}
    for number, alert in enumerate(alerts):
        if number not in ids:
            subject = alert["pulsars"][0] if len(alert["pulsars"]) == 1 else alert["site"]
            stem = f"{subject}@{alert['mjd']:.0f}" + ("-lost" if alert["kind"] == LOST_TOAS else "")
            ids[number] = next(name for n in count(1) if (name := f"{stem}-{n}" if n > 1 else stem) not in taken)
            taken.add(ids[number])
    return [{"id": ids[number], **alert} for number, alert in enumerate(alerts)]


def _may_be_same(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    if not set(new["pulsars"]) & set(old["pulsars"]):
        return False
    if LOST_TOAS in (new["kind"], old["kind"]):
        return bool(new["kind"] == old["kind"])
    return bool(abs(new["mjd"] - old["mjd"]) <= MOST_DRIFT)
