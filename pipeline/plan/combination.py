"""The jobs of a run, with the pulsars of several releases matched to each other."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...timing.combination.identity import SPIN_KEYS, spin_alike
from ...timing.errors import Report, UsageError
from ...timing.formats.par.authorship import detect_dialect
from ...timing.formats.par.reader import parse_par
from ...timing.parameters.clock_rules import chosen_clock
from ...timing.parameters.timing_model import TimingModel
from ..config import Config
from ..release.discovery import SAME_PLACE, SAME_SPIN, ParFile, discover
from .jobs import Job, make_jobs
from .variants import Variant, ephemeris_label


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # by pulsar
    warnings: list[str] = field(default_factory=list)
    # The files of the pulsars that failed, each with the configuration of its release.
    refused: list[tuple[str, ParFile | Path, Config]] = field(default_factory=list)


@dataclass(frozen=True)
class _Found:
    """A pulsar in one release: a job, or the reason why there is none."""

    label: str
    name: str
    par: ParFile | None
    job: Job | None = None
    failure: str = ""


def plan_jobs(config: Config, variants: Sequence[Variant]) -> Plan:
    if not config.sources:
        return _plan_release(config, variants)
    plan, pulsars, plans = Plan(), list[list[_Found]](), dict[str, Plan]()
    for label, own in config.by_source().items():
        chosen = variants if config.compare.dialects else [replace(each, dialect=own.dialect) for each in variants]
        plans[label] = release = _plan_release(own, chosen)
        plan.warnings += [f"{label}: {warning}" for warning in release.warnings]
        pars = {name: file for name, file, _ in release.refused if isinstance(file, ParFile)}
        found = [_Found(label, job.name, job.source.par, replace(job, label=label)) for job in release.jobs]
        found += [_Found(label, name, pars.get(name), None, why) for name, why in release.failures.items()]
        for new in found:
            if same := next((group for group in pulsars if _belongs(new, group)), None):
                same.append(new)
            else:
                pulsars.append([new])

    names: dict[tuple[str, str], str] = {}
    for group in pulsars:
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


def _plan_release(config: Config, variants: Sequence[Variant]) -> Plan:
    release = discover(config)
    jobs, about_noise = make_jobs(config, release.sources, variants)
    refused = [(name, file, config) for name, file in release.refused]
    return Plan(jobs, release.failures, [*release.warnings, *about_noise], refused)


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
    name = next((each.name for each in group if each.name.startswith("J")), group[0].name)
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
