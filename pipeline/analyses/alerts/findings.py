"""From the array's steps and the pulsars' events to findings, each of which becomes one alert."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ....timing.alerts.cells import DELAY_PER_DM
from ....timing.alerts.matching import NEAR_DAYS, THRESHOLD
from ....timing.alerts.scan import Scan
from ....timing.alerts.shared import Explanation, Member, Scope, Step, clears_clock, explain
from ....timing.alerts.templates import Event, Shape
from ....timing.numerics.arrays import Floats, Mask
from . import remedies, sentences
from .identity import MOST_DRIFT, Alert
from .part import Facts

KINDS: dict[Shape, str] = {
    "observation": "bad-observation",
    "backend": "backend-offset",
    "site": "clock-step",
    "ramp": "glitch",
    "dip": "dm-event",
    "scatter": "unexplained",
}
_LEAST_TANGLE = 3  # so many templates close together in one pulsar are taken for one thing that fits none
_SLACK_DAYS = 10.0  # between the gaps in which two pulsars place one step


@dataclass(frozen=True)
class Finding:
    kind: str
    mjd: float
    earliest: float
    latest: float
    size: float
    unit: str
    chi_squared: float
    what: str  # a sentence without its significance
    templates: Mapping[str, Floats]  # s, along the means of each of its pulsars
    remedy: remedies.Remedy
    rivals: Sequence[str] = ()
    scope: Scope | None = None  # of a step
    details: Mapping[str, float] = field(default_factory=dict)


def find(
    scans: Mapping[str, Scan], facts: Mapping[str, Facts], earlier: Sequence[Alert] = ()
) -> tuple[list[Finding], dict[str, Floats]]:
    """Also give each pulsar's whitened residuals, with every finding taken off."""
    members = {
        name: Member(scan, remedies.scopes(facts[name]), _admitted(name, scan, earlier)) for name, scan in scans.items()
    }
    found = explain(members)
    findings, whitened = [_shared(step, members, facts) for step in found.steps], {}
    for name, member in members.items():
        events, sizes, whitened[name] = member.fitted(found.steps, found.kept[name])
        own = []
        for number, event in events.items():
            template = member.scan.template @ (sizes * (member.scan.column_event == number))
            own.append(_own(name, event, number, template, facts[name], members, found))
        findings += _untangled(name, own)
    return list(_with_steps_joined(findings, facts)), whitened


def _admitted(name: str, scan: Scan, earlier: Sequence[Alert]) -> Mask:
    """An event under the threshold is left out of the fit, unless it was an alert in the last run."""
    dates = np.array([alert["mjd"] for alert in earlier if name in alert["pulsars"]])
    held = [e.chi_squared >= THRESHOLD**2 or (abs(dates - e.mjd) <= MOST_DRIFT).any() for e in scan.events]
    return np.array(held, dtype=bool)


def _shared(step: Step, members: Mapping[str, Member], facts: Mapping[str, Facts]) -> Finding:
    signals = {name: member.signal(step)[: len(member.scan.mjd)] for name, member in members.items()}
    templates = {name: step.size * signal for name, signal in signals.items() if signal.any()}
    own = {name: facts[name] for name in templates}
    kind, other = ("backend-offset", "clock-step") if step.scope.backend else ("clock-step", "backend-offset")
    return Finding(
        kind,
        *(float(step.mjd), float(step.earliest), float(step.latest), step.size, "s", step.chi_squared),
        what=sentences.step(step.scope, list(own), step.size, step.mjd, step.is_new),
        templates=templates,
        remedy=remedies.for_step(step.scope, own, step.size, step.mjd, step.is_new, is_clock=kind == "clock-step"),
        rivals=[other] if any(bool(rival.backend) != bool(step.scope.backend) for rival in step.rivals) else [],
        scope=step.scope,
    )


def _own(
    name: str,
    event: Event,
    number: int,
    template: Floats,
    facts: Facts,
    members: Mapping[str, Member],
    found: Explanation,
) -> Finding:
    kind, rivals = KINDS[event.shape], [KINDS[shape] for shape in event.rivals]
    scope, details = None, {}
    if "clock-step" in (kind, *rivals):
        later = members[name].scan.system[members[name].scan.mjd > event.earliest]
        site = facts.systems[event.system if event.system >= 0 else later[0]][0]
        # A ramp or a dip passes for a step only while it has few observations, so their mean is that step's size.
        size = event.size if event.is_step else float(template[template != 0].mean())
        if clears_clock(members, found, name, site, replace(event, size=size)):
            kind = "unexplained" if kind == "clock-step" else kind
            rivals = [rival for rival in rivals if rival != "clock-step"]
    if event.is_step:
        scope = remedies.scopes(facts)[event.system]
        scope = scope if event.shape == "backend" else Scope(scope.site)
        what = sentences.step(scope, [name], event.size, event.mjd, event.is_new)
        remedy = remedies.for_step(scope, {name: facts}, event.size, event.mjd, event.is_new, kind == "clock-step")
    else:
        what = sentences.event(name, event, members[name].scan.mjd[-1])
        remedy = remedies.for_event(name, event, number, facts)
    size, unit = event.size, "s"
    if event.shape == "ramp":
        size, unit = -event.size, "share of spin frequency"
    elif event.shape == "dip":
        size, unit = event.size / DELAY_PER_DM, "pc/cm³"
        details = {"decay_days": event.decay, "chromatic_index": event.index}
    dates = event.mjd, event.earliest, event.latest
    return Finding(kind, *dates, size, unit, event.chi_squared, what, {name: template}, remedy, rivals, scope, details)


def _untangled(name: str, findings: Sequence[Finding]) -> Iterator[Finding]:
    ordered = sorted(findings, key=lambda each: each.mjd)
    starts = [0, *(np.flatnonzero(np.diff([each.mjd for each in ordered]) > NEAR_DAYS) + 1), len(ordered)]
    for group in (ordered[start:stop] for start, stop in pairwise(starts)):
        if len(group) < _LEAST_TANGLE:
            yield from group
            continue
        first, template = group[0], np.sum([each.templates[name] for each in group], axis=0)
        size = float(template[np.argmax(np.abs(template))])
        yield Finding(
            "unexplained",
            *(first.mjd, first.earliest, first.latest, size, "s", max(each.chi_squared for each in group)),
            what=sentences.tangle(name, size, first.mjd, group[-1].mjd),
            templates={name: template},
            remedy=remedies.joined([each.remedy for each in group]),
        )


def _with_steps_joined(findings: Sequence[Finding], facts: Mapping[str, Facts]) -> Iterator[Finding]:
    """Steps of unequal sizes at one site and time are one alert. No clock does that, so it names a backend."""
    waiting = sorted(findings, key=lambda each: (-len(each.templates), -each.chi_squared))
    while waiting:
        lead = waiting.pop(0)
        group = [lead, *(each for each in waiting if _coincide(lead, each))]
        names = sorted({name for each in group for name in each.templates})
        if len(group) == 1 or len(names) == 1:
            yield lead
            continue
        waiting = [each for each in waiting if not _coincide(lead, each)]
        assert lead.scope
        scope = next((each.scope for each in group if each.scope and each.scope.backend), lead.scope)
        # Each pulsar gets a fitted JUMP, at the onset that it shows itself.
        jumps = {name: each.remedy.par_lines[name] for each in group for name in each.templates}
        yield replace(
            lead,
            kind="backend-offset",
            chi_squared=sum(each.chi_squared for each in group),
            what=sentences.unequal_steps(scope, names, lead.size, lead.mjd),
            templates={name: np.sum([e.templates[name] for e in group if name in e.templates], 0) for name in names},
            remedy=remedies.Remedy(par_lines=jumps),
            rivals=(),
            scope=scope,
        )


def _coincide(one: Finding, other: Finding) -> bool:
    if not (one.scope and other.scope and one.scope.site == other.scope.site):
        return False
    is_one_backend = len({one.scope.backend, other.scope.backend} - {""}) < 2
    return is_one_backend and max(one.earliest, other.earliest) < min(one.latest, other.latest) + _SLACK_DAYS
