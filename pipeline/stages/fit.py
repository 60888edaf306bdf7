"""The fit stage, which takes a whole pulsar: pulse numbers, residuals and the fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...timing.array.summary import SignalSummary, summarise
from ...timing.errors import PtaflowError, located
from ...timing.fitting.advice import fit_warnings
from ...timing.fitting.fit import Fit, FitOptions, centre, fit_pulsar
from ...timing.fitting.noise_estimation import KINDS, missing_noise
from ...timing.fitting.problem import Located
from ...timing.model.evaluation import Phase
from ...timing.model.noise_dictionary import with_noise_of
from ...timing.model.pulse_numbers import Numbering, carry_over, needs_absolute_phase, number_pulses
from ...timing.noise.measurements import Measurements
from ...timing.numerics.arrays import Floats, distinct, dot
from ...timing.observatory.geometry import SolarSystem
from ...timing.parameters.timing_model import TimingModel
from ...timing.terms.astrometry import initial_direction
from ...timing.toas import Toas
from ..config import Config
from ..plan.reference_data import Reference
from .clock import clock_warnings
from .columns import Columns, join, located_from, toa_values
from .dm_normalisation import dm_normalisation_warnings
from .ingest import Reading
from .order import through_stages


@dataclass(frozen=True)
class Solved:
    reading: Reading
    staged: dict[str, Any]  # what the stages made
    numbering: Numbering
    zero_pulse: float  # the number of the pulse at TZRMJD
    zero_chains: list[str]  # the clock chain of that TOA
    residual_prefit: Floats
    absolute_offset_prefit: float | None
    fit: Fit
    missing_noise: tuple[str, ...]  # the kinds that the model as read lacks
    summary: SignalSummary
    warnings: list[str]


@dataclass(frozen=True)
class Numbered:
    """A pulsar's TOAs through all the stages, each with its pulse by the model that was read."""

    staged: dict[str, Any]
    located: Located
    phase: Phase
    numbering: Numbering
    tzr: Located | None  # the TOA at TZRMJD
    zero: float | None  # the fraction of a turn at which a pulse is due, by that TOA and PHOFF
    zero_pulse: float
    zero_chains: list[str]
    missing_noise: tuple[str, ...]
    warnings: list[str]


def number(
    reading: Reading,
    chunks: Sequence[Columns],
    reference: Reference,
    config: Config,
    baseline: Numbering | None,
) -> Numbered:
    """`baseline` gives the pulse numbers, so that no wrap can pass for a difference between variants."""
    model, toas, warnings = reading.pulsar.model, reading.toas, list(reading.warnings)
    staged = join(chunks)
    warnings += clock_warnings(toas, reading.pulsar, reference, config)
    data = {**staged, "site": toas.site}
    located_toas, phase = located_from(data, toas, reading.pulsar.sites), Phase(*staged["phase"].T)

    tzr, zero, zero_pulse, zero_chains = None, None, 0.0, []
    try:
        if reading.zero:
            tzr, zero_data = _locate_zero(reading, reference)
            zero_pulse, zero, _ = zero_data["phase"][0]
            zero_chains = list(zero_data["clock_chain_name"])
    except PtaflowError as problem:
        if needs_absolute_phase(model):
            raise PtaflowError(located(model["TZRMJD"].where, str(problem))) from None
        warnings.append(located(model["TZRMJD"].where, f"the residuals have no absolute phase: {problem}"))
    if "PHOFF" in model:
        zero = (zero or 0.0) + model.number("PHOFF")
    numbering = number_pulses(model, toas, phase, zero) if baseline is None else carry_over(baseline, toas, phase)
    missing = missing_noise(model, Measurements(model, toas, staged["barycentric_frequency"]))
    return Numbered(staged, located_toas, phase, numbering, tzr, zero, zero_pulse, zero_chains, missing, warnings)


def solve(
    reading: Reading,
    chunks: Sequence[Columns],
    reference: Reference,
    config: Config,
    baseline: Numbering | None = None,
) -> Solved:
    """`baseline` is as for `number`."""
    return solve_numbered(reading, number(reading, chunks, reference, config, baseline), reference, config)


def solve_numbered(
    reading: Reading, given: Numbered, reference: Reference, config: Config, noise: TimingModel | None = None
) -> Solved:
    """`noise` is a model whose noise is taken in place of the pulsar's own, and of an estimate."""
    model, numbering, phase = reading.pulsar.model, given.numbering, given.phase
    frequency, options = given.staged["barycentric_frequency"], fit_options(config, given.missing_noise)
    start = with_noise_of(noise, model) if noise else model
    options = replace(options, estimate_noise=False) if noise else options
    fit = fit_pulsar(start, given.located, frequency, numbering, given.tzr, options, phase.frequency)
    used, sigma = fit.measurements.toas.used, fit.sigma[: len(reading.toas)]
    prefit, absolute = centre(model, numbering.turns(phase), phase.frequency, sigma, used, numbering.offset, given.zero)
    return Solved(
        reading,
        given.staged,
        numbering,
        given.zero_pulse,
        given.zero_chains,
        prefit,
        absolute,
        fit,
        given.missing_noise,
        signal_summary(fit, reference.ephemeris(reading.pulsar.ephemeris).system, config),
        given.warnings + fit_warnings(fit) + ([] if noise else dm_normalisation_warnings(fit, reading, config)),
    )


def signal_summary(fit: Fit, system: SolarSystem, config: Config) -> SignalSummary:
    """Reduce the fit to what the array's products need, while its factorisation is at hand."""
    direction, settings = initial_direction(fit.model), config.analyses["array"]
    planets = planets_along(system, fit.measurements.toas, direction, settings.planets)
    return summarise(fit, direction, planets, settings.harmonics)


def fit_options(config: Config, missing: tuple[str, ...]) -> FitOptions:
    given = config.fit
    kinds = KINDS if given.estimate_noise else missing * config.estimates_missing_noise
    return FitOptions(
        given.max_iterations, given.outlier_sigma, given.drop_outliers, bool(kinds), config.noise.backend_flag, kinds
    )


def stored_numbering(reading: Reading, reference: Reference, pulse_number: Floats) -> Numbering:
    """From the stored pulse numbers, which count from the pulse at TZRMJD if that can be placed."""
    zero_pulse = 0.0
    with suppress(PtaflowError):
        zero_pulse = _locate_zero(reading, reference)[1]["phase"][0][0] if reading.zero else 0.0
    return Numbering(pulse_number + zero_pulse, 0.0)


def _locate_zero(reading: Reading, reference: Reference) -> tuple[Located, Columns]:
    assert reading.zero
    toa, site = reading.zero
    data = through_stages(toa_values(toa), replace(reading.pulsar, sites=[site]), reference)
    return located_from(data, toa, [site]), data


def planets_along(system: SolarSystem, toas: Toas, direction: Floats, planets: Sequence[str]) -> dict[str, Floats]:
    # To the nearest quarter hour, in which Mercury moves 0.1% of its distance, so that sub-bands share the work.
    rounded = np.rint(toas.mjd.high * 100) / 100
    first, place = distinct(rounded)
    mjd = rounded[first]
    return {planet: dot(system.ephemeris.position(planet, mjd, 0 * mjd), direction)[place] for planet in planets}
