"""The ingest stage: from a pulsar's files to checked models and chunks of TOAs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...timing.combination.sharing import best_model, in_one_time_scale
from ...timing.combination.toas import repeated
from ...timing.errors import PtaflowError, Report, located
from ...timing.fitting.stride import with_strides
from ...timing.formats.par.authorship import detect_dialect
from ...timing.formats.par.reader import parse_par, with_keys
from ...timing.formats.tim.reader import TimFile, read_tim, salvage_tim
from ...timing.model.noise_dictionary import apply_dictionary, random_noise, with_own_noise
from ...timing.model.pairing import pair, reference_toa
from ...timing.model.pulse_numbers import needs_absolute_phase
from ...timing.model.validation import check_model
from ...timing.noise.model import Measurements, NoiseModel
from ...timing.numerics.arrays import Mask
from ...timing.observatory.sites import Site, SiteTable
from ...timing.parameters.conditions import WHERE
from ...timing.parameters.dialects import DIALECTS
from ...timing.parameters.settings import DEFAULT_EPHEMERIS
from ...timing.parameters.tim_rules import ACTING_FLAGS
from ...timing.parameters.timing_model import TimingModel
from ...timing.terms.astrometry import has_position
from ...timing.toas import Toas
from ..config import Config
from ..plan.jobs import Job
from ..plan.variants import Variant, ephemeris_label
from ..release.discovery import ParFile
from .columns import Columns, Pulsar, toa_values


@dataclass(frozen=True)
class Reading:
    """A pulsar's files as one variant takes them."""

    pulsar: Pulsar
    toas: Toas
    zero: tuple[Toas, Site] | None  # the TOA at TZRMJD
    warnings: list[str]
    unused_noise_keys: list[str]
    noise_keys: dict[str, float]  # the dictionaries' random noise in use, as enterprise takes it
    repeats: Mapping[str, Mask] = field(default_factory=dict)  # the TOAs left out because an earlier release has them


@dataclass(frozen=True)
class Ingested:
    job: Job
    readings: list[Reading]  # one for each variant
    tim_digests: dict[str, str]
    # In a combination, all the above is of the pulsar's first release.
    others: tuple["Ingested", ...] = ()
    lead: int = 0  # which of the `parts` has the best model

    @property
    def parts(self) -> list["Ingested"]:
        return [self, *self.others]

    def chunks(self, variant: int) -> list[Columns]:
        """The TOAs as the stages take them: with only the flags that act."""
        reading, size = self.readings[variant], self.job.config.chunk_size
        parameters = reading.pulsar.model.parameters.values()
        selectors = [p.selector for p in parameters if p.selector and p.spec.fittable]
        kinds = {selector.kind for selector in selectors}
        keys = reading.toas.flags.keys if WHERE in kinds else filter(None, (s.flag for s in selectors))
        toas = reading.toas.with_flags([*ACTING_FLAGS, *keys], "NAME" in kinds)
        return [toa_values(toas.take(slice(start, start + size))) for start in range(0, len(toas), size)]


def ingest(job: Job, report: Report | None = None, tim: TimFile | None = None) -> Ingested:
    """Every problem in the files is raised at once. Those and the warnings also go to `report`.

    `tim`, from `read_job_tim` in the first variant's dialect, saves reading the tim file again.
    """
    if not job.label:
        return _read(job, report, tim)
    problems, parts = Report(), []
    for part in job.parts:
        own = Report()
        with own.collecting():
            parts.append(_read(part, own, None))
        problems.errors += [located(part.label, error) for error in own.errors]
        problems.warnings += [located(part.label, warning) for warning in own.warnings]
    if report:
        report.extend(problems)
    problems.raise_errors()
    return _reconciled(job, parts)


def _reconciled(job: Job, parts: list[Ingested]) -> Ingested:
    """With each observation in use once, and every model in one time scale."""
    for k, part in enumerate(parts):
        toas, repeats = part.readings[0].toas, {}
        for earlier in parts[:k]:
            theirs = earlier.readings[0]
            if (found := repeated(toas, part.readings[0].pulsar.sites, theirs.toas, theirs.pulsar.sites)).any():
                toas, repeats[earlier.job.label] = toas.keep(~found), found
        kept = toas.used | ~part.readings[0].toas.used
        part.readings[:] = [replace(each, toas=each.toas.keep(kept), repeats=repeats) for each in part.readings]
    lead = best_model([part.readings[0].pulsar.model for part in parts], [part.readings[0].toas for part in parts])
    for variant in range(len(job.variants)):
        readings = [part.readings[variant] for part in parts]
        models = in_one_time_scale([reading.pulsar.model for reading in readings], lead)
        for part, reading, model in zip(parts, readings, models, strict=True):
            is_converted = model.settings.tcb != reading.pulsar.model.settings.tcb
            if is_converted and any(site.kind == "barycentre" for site in reading.pulsar.sites):
                raise PtaflowError(
                    f"{part.job.label}: {part.job.source.tim.name}: has TOAs at the barycentre, in another time scale "
                    "than the other releases' models. Convert those with `ptaflow convert --units`."
                )
            part.readings[variant] = replace(reading, pulsar=replace(reading.pulsar, model=model))
    return replace(parts[0], job=job, others=tuple(parts[1:]), lead=lead)


def _read(job: Job, report: Report | None, tim: TimFile | None) -> Ingested:
    by_dialect: dict[str, Reading] = {}
    readings: list[Reading] = []
    from_tim = Report()
    for variant in job.variants:
        dialect = detect_dialect(job.source.par.lines) if variant.dialect == "auto" else variant.dialect
        if dialect not in by_dialect:
            problems = Report()
            model = read_model(job.source.par, job.config, dialect, variant.clock, problems)
            if tim is None or (readings and not tim.same_in_all_dialects):
                from_tim = Report()
                tim = salvage_tim(job.source.tim, model.dialect, job.site_table(dialect), from_tim)
            problems.extend(from_tim)
            if tim:
                with problems.collecting():
                    by_dialect[dialect] = _combine(job, model, tim, problems)
            if report:
                report.extend(problems)
            problems.raise_errors()
        reading = by_dialect[dialect]
        chosen = _with_choices(reading.pulsar.model, job, variant)
        pulsar = Pulsar(chosen, reading.pulsar.sites, job.ephemeris(variant), job.label)
        readings.append(replace(reading, pulsar=pulsar))
        if not np.array_equal(reading.toas.line, readings[0].toas.line):
            counts = f"{len(readings[0].toas)} TOAs in the first dialect and {len(reading.toas)} in {dialect}"
            raise PtaflowError(f"{job.source.tim.name}: has {counts}. Mark its comments with #, then compare again.")
    assert tim
    return Ingested(job, readings, {str(path): digest for path, digest in tim.digests.items()})


def read_job_tim(job: Job, dialect: str, report: Report | None = None) -> TimFile:
    return read_tim(job.source.tim, DIALECTS[dialect], job.site_table(dialect), report)


def _with_choices(model: TimingModel, job: Job, variant: Variant) -> TimingModel:
    """The model says outright which time scale, clock and ephemeris it is evaluated with."""
    chosen = with_keys(model, [f"CLK {variant.clock}"] if variant.clock else [])
    lines = [f"UNITS {'TCB' if chosen.settings.tcb else 'TDB'}", f"CLK {chosen.settings.clock}"]
    return with_keys(chosen, [*lines, f"EPHEM {ephemeris_label(job.ephemeris(variant))}"])


def read_model(par: ParFile, config: Config, dialect: str, clock: str | None, report: Report) -> TimingModel:
    """As much as can be read. Every problem goes to `report`."""
    model = parse_par(par.lines, par.path.name, dialect, config.waive, report)
    if model.parameters and not par.names:  # PINT writes such files
        report.warn(par.path.name, f"there is no PSRJ or PSR line, so the pulsar is named {par.name}, after the file.")
        model = with_keys(model, [f"PSR {'_'.join(par.name.split())}"])
    is_chosen = "EPHEM" in model or config.ephemeris or config.compare.ephemerides
    if not is_chosen and par.ephemeris == DEFAULT_EPHEMERIS and has_position(model):
        program, theirs = model.dialect.ephemeris_of_program
        message = f"no EPHEM: {DEFAULT_EPHEMERIS} is taken, where {program} takes {theirs}."
        report.warn(par.path.name, f"{message} That can matter by microseconds. Add EPHEM, or give --ephemeris.")
    if clock:
        model = with_keys(model, [f"CLK {clock}"])
    if len(model.parameters) > bool(clock):
        check_model(model, report)
    return model


def _combine(job: Job, model: TimingModel, tim: TimFile, report: Report) -> Reading:
    config, table = job.config, job.site_table(model.dialect.name)
    model, toas = pair(model, tim, table, report)
    zero = _zero_of_phase(model, table, report)
    report.raise_errors()
    used_keys, noise_keys = set[str](), {}
    if job.noise:
        options = config.noise.dictionary_options
        model, used_keys = apply_dictionary(model, toas, job.noise, options, report)
        model = with_own_noise(model) if used_keys else model
        noise_keys = random_noise(model.name, {key: job.noise[key] for key in sorted(used_keys)}, options)
    if config.fit.stride_days:
        model = with_strides(model, toas, config.fit.stride_parameter, config.fit.stride_days, report)
    unused = sorted(f"{job.source.name}_{key}" for key in job.noise.keys() - used_keys)
    if unused:
        report.warn("", f"{len(unused)} keys of the noise dictionaries are not used: {', '.join(unused)}.")
    elif config.noise.dictionaries and not job.noise:
        report.warn("", "the noise dictionaries have no key for this pulsar.")

    # Faults in the noise parameters show here, before any work is done.
    NoiseModel(model, Measurements(model, toas, np.maximum(toas.frequency, 1.0))).processes  # noqa: B018
    sites = [table[name] for name in toas.site_names]
    _check_weather(toas, sites, model, report)
    return Reading(Pulsar(model, sites, ""), toas, zero, report.warnings, unused, noise_keys)


def _zero_of_phase(model: TimingModel, table: SiteTable, report: Report) -> tuple[Toas, Site] | None:
    try:
        if tzr := reference_toa(model, table):
            return tzr, table[tzr.site_names[0]]
    except PtaflowError as problem:
        if needs_absolute_phase(model):
            report.note(problem)
        else:
            report.warn("", f"{problem} The residuals have no absolute phase.")
    return None


def _check_weather(toas: Toas, sites: list[Site], model: TimingModel, report: Report) -> None:
    for number, site in enumerate(sites if model.settings.troposphere else ()):
        mjd = toas.mjd.high[toas.site == number]
        for what, table in (("pressure", site.weather.pressure), ("zenith wet delay", site.weather.zenith_wet_delay)):
            if table is not None and (outside := int(np.sum((mjd < table[0, 0]) | (mjd > table[0, -1])))):
                report.warn("", f"{outside} TOAs of {site.name} lie outside its table of {what}, and take the default.")
