"""Whether a pulsar's tim files have lost TOAs since they were last whole.

TOAs are counted by the day, so those that are measured again, or moved to another file, are not lost. The pulsar's
attribute `when_whole` keeps the counts for as long as a loss stands.
"""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...timing.errors import PtaflowError, located
from ...timing.text import file_digest
from ..config import Config
from ..plan.fingerprint import source_inputs, source_rows
from ..stages.ingest import Ingested
from ..store.hierarchy import Group
from .cut_lines import cut_line

ATTRIBUTES = ("lost_toas", "when_whole", "cut_lines")
# A file has lost many TOAs if it lacks this share of them, and either this number or half.
MANY_SHARE, MANY_TOAS = 0.05, 10
# For each release: the digests of its tim files, their TOAs by file and day, and the lines that already looked cut.
Whole = Mapping[str, Mapping[str, Any]]


class Held(PtaflowError):
    """The pulsar keeps its last good result, which gets these attributes."""

    def __init__(self, message: str, attributes: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.attributes = attributes


class _Loss(NamedTuple):
    toas: int
    mjd: float
    text: str


def loss_attributes(ingested: Ingested, stored: Group | None) -> dict[str, Any]:
    """Give what the new result has to say of lost TOAs. Raises `Held` if the settings forbid storing it."""
    job = ingested.job
    cuts = {part.job.label: found for part in ingested.parts if (found := _cut_lines(part))}
    attributes: dict[str, Any] = {"cut_lines": cuts} if cuts else {}
    for whole in _earlier_states(ingested, stored) if stored else ():
        losses = [loss for part in ingested.parts for loss in _losses(part, whole, cuts.get(part.job.label, {}))]
        total = sum(count for state in whole.values() for days in state["days"].values() for count in days.values())
        if losses and not _is_accepted(lost := _described(job.name, losses, total), job.config):
            if job.config.nightly.hold_lost_toas:
                raise Held(f"{lost['sentence']} {lost['remedy']}", {"lost_toas": lost})
            return attributes | {"lost_toas": lost, "when_whole": {"releases": whole, "lost_toas": lost}}
    return attributes


def standing_loss(stored: Group, config: Config) -> dict[str, Any]:
    """Give the attributes of the loss that a stored fit itself has. They are None if it has none, or it is accepted."""
    if (whole := stored.attributes.get("when_whole")) and not _is_accepted(whole["lost_toas"], config):
        return {"lost_toas": whole["lost_toas"], "when_whole": whole}
    return {"lost_toas": None, "when_whole": None}


def _is_accepted(lost: Mapping[str, Any], config: Config) -> bool:
    """An entry names the count before the loss, so it does not cover a later loss, nor a greater one."""
    pulsar, _, toas, _, total = lost["entry"].rsplit(" ", 4)
    entries = (entry.rsplit(" ", 4) for entry in config.nightly.accept_lost_toas)
    return any((name, of) == (pulsar, total) and int(most) >= int(toas) for name, _, most, _, of in entries)


def _described(name: str, losses: list[_Loss], total: int) -> dict[str, Any]:
    toas = sum(loss.toas for loss in losses)
    entry = f"{name} lost {toas} of {total}"
    return {
        "mjd": min(loss.mjd for loss in losses),
        "size": toas / max(total, 1),
        "sentence": " ".join(loss.text for loss in losses),
        "remedy": f'Restore the file, or accept the loss under [nightly] with: accept_lost_toas = ["{entry}"]',
        "entry": entry,
    }


def _earlier_states(ingested: Ingested, stored: Group) -> list[Whole]:
    """Give the files as they were before a loss that still stands, and as the stored result had them."""
    attributes, now, last = stored.attributes, {part.job.label: part for part in ingested.parts}, {}
    try:
        for label, inputs in source_inputs(attributes["inputs"]).items():
            if label in now and _have_changed(inputs["tim files"], now[label]):
                rows = source_rows(stored, label)
                files, mjd = stored.array("origin")[rows, 1], stored.array("mjd")[rows]
                by_file: dict[str, Counter[str]] = {}
                for number, name in enumerate(stored.array("file_name")):
                    by_file.setdefault(name.rpartition("/")[2], Counter()).update(_by_day(mjd[files == number]))
                cuts = attributes.get("cut_lines", {}).get(label, {})
                last[label] = {"tims": inputs["tim files"], "days": by_file, "cuts": cuts}
    except PtaflowError:  # the old result is damaged, and about to be replaced
        last = {}
    return [attributes.get("when_whole", {}).get("releases", {}), last]


def _have_changed(tims: Mapping[str, str], part: Ingested) -> bool:
    """While the files are as they were, only a setting can have left TOAs out."""
    paths = {part.job.source.tim.parent / name: digest for name, digest in tims.items()}
    return any((part.tim_digests.get(str(path)) or file_digest(path)) != digest for path, digest in paths.items())


def _by_day(mjd: np.ndarray) -> Counter[str]:
    days, counts = np.unique(mjd.astype(int), return_counts=True)
    return Counter(dict(zip(map(str, days.tolist()), counts.tolist(), strict=True)))


def _cut_lines(part: Ingested) -> dict[str, str]:
    folder = part.job.source.tim.parent
    names = (os.path.relpath(path, folder) for path in part.tim_digests)
    return {name: line for name in names if (line := cut_line(folder / name))}


def _losses(part: Ingested, whole: Whole, cuts: Mapping[str, str]) -> list[_Loss]:
    label, toas = part.job.label, part.readings[0].toas
    if label not in whole or not _have_changed(whole[label]["tims"], part):
        return []
    before = {name: Counter(days) for name, days in whole[label]["days"].items()}
    missing, found = sum(before.values(), Counter[str]()) - _by_day(toas.mjd.high), []
    for name, days in before.items():
        own = np.isin(toas.file, [k for k, each in enumerate(toas.file_names) if each == name])
        lost = (days - _by_day(toas.mjd.high[own])) & missing
        missing -= lost
        count, total = lost.total(), days.total()
        if count and count >= max(MANY_SHARE * total, min(MANY_TOAS, total / 2)):
            first, last = min(map(int, lost)), max(map(int, lost))
            text = f"{name}: has lost {count} of its {total} TOAs, from MJD {first} to {last}."
            found.append(_Loss(count, float(first), located(label, text)))
    for name, line in cuts.items():
        rows = np.flatnonzero(np.array(toas.file_names)[toas.file] == name.rpartition(os.sep)[2])
        if len(rows) and line != whole[label]["cuts"].get(name):
            text = f"{toas.where(rows[-1])}: the file ends in the middle of this line, so it may be half written."
            found.append(_Loss(1, float(toas.mjd.high[rows[-1]]), located(label, text)))
    return found
