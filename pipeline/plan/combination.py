"""The jobs of a run, with the pulsars of several releases matched to each other."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from ...timing.combination.identity import SPIN_KEYS, spin_alike
from ...timing.errors import Report, UsageError
from ...timing.formats.par.authorship import detect_dialect
from ...timing.formats.par.reader import parse_par
from ...timing.parameters.clock_rules import chosen_clock
from ...timing.parameters.timing_model import TimingModel
from ..config import Config
from ..release.discovery import SAME_PLACE, SAME_SPIN, ParFile, could_be_of, discover
from .jobs import Job, make_jobs
from .variants import Variant, ephemeris_label


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # by pulsar, or by file or folder where none is known
    warnings: list[str] = field(default_factory=list)
    # The files of the pulsars that failed, each with the configuration of its release.
    refused: list[tuple[str, ParFile | Path, Config]] = field(default_factory=list)
    # The releases in which a failure may hide a pulsar whose name is not known, so that a pulsar which is not found
    # there need not be gone. They are named as in `Config.by_source`, so the only release of a plain run is "".
    incomplete: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Found:
    """A pulsar in one release: a job, or the reason why there is none."""

    label: str
    name: str
    par: ParFile | None
    job: Job | None = None
    failure: str = ""
    place: Path | None = None  # the file or folder that failed, where `name` need not be a pulsar's


def plan_jobs(config: Config, variants: Sequence[Variant]) -> Plan:
    if not config.sources:
        return _plan_release(config, variants)[0]
    plan, found, plans = Plan(), list[_Found](), dict[str, Plan]()
    for label, own in config.by_source().items():
        chosen = variants if config.compare.dialects else [replace(each, dialect=own.dialect) for each in variants]
        plans[label], unnamed = _plan_release(own, chosen)
        plan.warnings += [f"{label}: {warning}" for warning in plans[label].warnings]
        found += _found_in(label, plans[label], unnamed)
    plan.incomplete = [label for label, own in plans.items() if own.incomplete]

    names: dict[tuple[str, str], str] = {}
    for group in _matched(found):
        name = _name(group, names.values(), plan.warnings)
        names |= {(each.label, each.name): name for each in group}
        if failures := [f"{each.label}: {each.failure}" for each in group if not each.job]:
            plan.failures[name] = "\n".join(failures)
        else:
            first, *others = (replace(each.job, known_as=name) for each in group if each.job)
            plan.jobs.append(replace(first, others=tuple(others)))
    plan.refused = [(names[label, name], *rest) for label, own in plans.items() for name, *rest in own.refused]  # type: ignore[misc]
    plan.jobs.sort(key=lambda job: job.name)
    _require_one_reference([part for job in plan.jobs for part in job.parts])
    return plan


def _plan_release(config: Config, variants: Sequence[Variant]) -> tuple[Plan, dict[str, Path]]:
    """Plan one release, and give its `Release.unnamed` too."""
    release = discover(config)
    jobs, about_noise = make_jobs(config, release.sources, variants)
    refused = [(name, file, config) for name, file in release.refused]
    incomplete = [""] if release.unnamed else []
    return Plan(jobs, release.failures, [*release.warnings, *about_noise], refused, incomplete), release.unnamed


def _found_in(label: str, release: Plan, unnamed: Mapping[str, Path]) -> Iterator[_Found]:
    for job in release.jobs:
        if (par := job.source.par).is_fragment:  # its defaults would pass for a choice of ephemeris and clock
            why = f"{par.path.name}: has no F0, so it is empty or cut short. Copy it again, or list it under `exclude`."
            yield _Found(label, job.name, par, None, why, par.path)
        else:
            yield _Found(label, job.name, par, replace(job, label=label))
    pars = {name: file for name, file, _ in release.refused if isinstance(file, ParFile)}
    for name, why in release.failures.items():
        yield _Found(label, name, pars.get(name), None, why, unnamed.get(name))


def _matched(found: Sequence[_Found]) -> list[list[_Found]]:
    """Make a group for each pulsar. What names no pulsar comes last, and fails each one that it could be part of."""
    groups: list[list[_Found]] = []
    for new in sorted(found, key=lambda each: bool(each.place)):
        same = [group for group in groups if _could_complete(new, group)]
        same = same or list(islice((group for group in groups if _belongs(new, group)), 1))
        for group in same:
            group.append(new)
        if not same:
            groups.append([new])
    return groups


def _could_complete(new: _Found, group: Sequence[_Found]) -> bool:
    if not new.place or any(each.label == new.label and not each.place for each in group):
        return False
    return any(could_be_of(new.place, each.par) for each in group if each.par and not each.place)


def _belongs(new: _Found, group: Sequence[_Found]) -> bool:
    """A release's own pulsars are all different, or it would have refused them."""
    if new.job and any(each.label == new.label for each in group):
        return False
    return any(_are_one(new, each) for each in group)


def _are_one(one: _Found, other: _Found) -> bool:
    """By position and spin. Names count only for a par file that gives none."""
    a, b = one.par, other.par
    if a is None or b is None or a.direction is None or b.direction is None or not (a.spin and b.spin):
        return any(name in (other.name, *(b.names if b else ())) for name in (one.name, *(a.names if a else ())))
    if np.linalg.norm(a.direction - b.direction) >= SAME_PLACE:
        return False
    return spin_alike(_some_keys(a, "tempo2", SPIN_KEYS), _some_keys(b, "tempo2", SPIN_KEYS), SAME_SPIN)


def _some_keys(par: ParFile, dialect: str, pattern: str) -> TimingModel:
    """Faults are left for the full reading to report."""
    lines = [line for line in par.lines if re.match(rf"\s*({pattern})\s", line, re.IGNORECASE)]
    return parse_par(lines, par.path.name, dialect, report=Report())


def _name(group: Sequence[_Found], taken: Collection[str], warnings: list[str]) -> str:
    """The first J name that it has."""
    name = next((each.name for each in group if each.name.startswith("J") and not each.place), group[0].name)
    if name.lower() not in map(str.lower, taken):
        return name
    warnings.append(
        f"{group[0].label}: its {name} differs in position or spin from another release's, so it is kept apart as "
        f"{name}@{group[0].label}. If they are one pulsar, mend a par file."
    )
    return f"{name}@{group[0].label}"


def _require_one_reference(parts: Sequence[Job]) -> None:
    """A difference of ephemeris or of time scale between releases would pass for a signal."""
    ephemerides, clocks = dict[str, dict[str, None]](), dict[str, dict[str, None]]()
    for part in parts:
        for variant in part.variants:
            if not variant.ephemeris:
                ephemerides.setdefault(ephemeris_label(part.ephemeris(variant)), {})[part.label] = None
            if not variant.clock:
                dialect = detect_dialect(part.source.par.lines) if variant.dialect == "auto" else variant.dialect
                model = _some_keys(part.source.par, dialect, "CLK|CLOCK")
                with Report().collecting():
                    clocks.setdefault(chosen_clock(model.parameters, model.dialect.clocks), {})[part.label] = None
    problems = [
        f"a combination needs one {what}, and the par files have "
        f"{', '.join(f'{value} ({_listed(labels)})' for value, labels in found.items())}. Choose one with --{option}."
        for what, option, found in (("ephemeris", "ephemeris", ephemerides), ("realisation of TT", "clock", clocks))
        if len(found) > 1
    ]
    if problems:
        raise UsageError("\n".join(problems))


def _listed(labels: Collection[str]) -> str:
    return " and ".join(labels)
