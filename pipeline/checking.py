"""Every problem in a release, found without running it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..timing.errors import PtaflowError, Report
from .config import Config
from .discovery import discover
from .ingest import ingest
from .job import Job, make_jobs
from .reference import Reference, load_reference
from .variants import single_variant


@dataclass
class Findings:
    """By pulsar; the name "" holds those about the release as a whole."""

    reports: dict[str, Report] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not any(report.errors for report in self.reports.values())


def check_release(config: Config) -> Findings:
    release, variants = discover(config), single_variant(config)
    jobs, unclaimed = make_jobs(config, release.sources, variants)
    reference = load_reference(config, (), (job.ephemeris(variants[0]) for job in jobs))
    findings = Findings({"": Report()})
    findings.reports[""].warnings += release.warnings + [f"noise key {key} is for no pulsar here." for key in unclaimed]
    for name, message in release.failures.items():
        findings.reports.setdefault(name, Report()).errors.append(message)
    for job in jobs:
        findings.reports[job.name] = _check_pulsar(job, reference)
    return findings


def _check_pulsar(job: Job, reference: Reference) -> Report:
    report, system = Report(), None
    with report.collecting():
        system = reference.ephemeris(job.ephemeris(job.variants[0])).system
    try:
        reading = ingest(job, report).readings[0]
    except PtaflowError:
        return report  # which has the errors one by one
    model, toas = reading.pulsar.model, reading.toas
    if system:
        with report.collecting():
            system.time_ephemeris.offset_and_rate(np.array([toas.mjd.high.min(), toas.mjd.high.max()]), series=True)
    late = toas.mjd.high > reference.orientation.measured_until
    for number in range(len(toas.site_names)):  # one by one, so that each site without a chain is named
        with report.collecting():
            own = replace(toas, site=np.where(toas.site == number, number, -1))
            found = reference.clocks.correct(
                own, reading.pulsar.sites, model.settings.clock, model.dialect.named_clock_files
            )
            late |= found.correction.provisional
    if count := int(np.sum(late & toas.used)):
        note = report.error if job.config.provisional == "refuse" else report.warn
        note(
            toas.where(int(np.argmax(late & toas.used))),
            f"{count} TOAs lie past the end of a clock file or of Earth orientation.",
        )
    return report
