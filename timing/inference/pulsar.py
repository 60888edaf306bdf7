"""One pulsar's noise from start to finish: its model, that model's posterior, and the Bayes factor of each term."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..fitting.noise_estimation import has_wide_band, starting_noise
from ..fitting.problem import Design
from ..model.noise_dictionary import with_own_noise
from ..noise.kernels import KernelProcess
from ..noise.model import Measurements, NoiseModel
from ..numerics.arrays import Floats
from ..parameters.timing_model import TimingModel
from .candidates import with_candidates, with_counts
from .chain import Sampler
from .choice import Chooser
from .evidence import Factor, factors_within
from .models import TermReader, with_plain_red, with_plain_white, with_point
from .posterior import Posterior, sample
from .products import Observations
from .terms import Law, Point, Range, Term, Terms


@dataclass(frozen=True)
class Request:
    priors: Mapping[str, Range]  # by the names of the table [noise.priors]
    effective_draws: int = 200
    most_draws: int | None = None  # in each chain
    seed: Sequence[int] = (0,)
    holds_white: bool = False
    backend_flag: str | None = None
    # Without a choice: the kinds of noise to add to the model, and a dictionary's names, as `TermReader` takes them.
    missing: Collection[str] = ()
    stems: Mapping[str, str] = field(default_factory=dict)
    # With one: the kinds to choose from, the numbers of frequencies of each, and what a term needs in ln B.
    candidates: Collection[str] | None = None
    counts: Mapping[str, Sequence[int]] = field(default_factory=dict)
    bands: Collection[Range] = ()
    threshold: float = float(np.log(10))


@dataclass(frozen=True)
class Inference:
    model: TimingModel  # at `point`
    point: Point
    posterior: Posterior
    candidates: list[Term]  # those of the posterior among them
    factors: dict[str, Factor]  # by label; an EFAC has none
    dm_over_red: float  # as in `Chooser`
    is_narrow_band: bool  # whether the TOAs have too little bandwidth for DM noise to be a candidate
    wind_offset: tuple[float, float] | None  # what the TOAs would add to NE_SW, with its uncertainty, in cm⁻³


def infer_noise(
    model: TimingModel, data: Measurements, design: Design, residual: Floats, request: Request
) -> Inference:
    """`model` has the noise that was given. `design` and `residual` are from any fit that has converged."""
    model = with_own_noise(_starting_model(model, data, residual, request))
    data = Measurements(model, data.toas, data.frequency)  # the model says which times its processes follow
    candidates = TermReader(data, request.priors, request.holds_white, request.stems).terms(model)
    observed = Observations(data, design, residual, NoiseModel(model, data).sigma, candidates)
    generator = np.random.default_rng(request.seed)

    def posterior_of(terms: Terms) -> Posterior:
        return sample(Sampler(observed, terms, generator), request.effective_draws, request.most_draws)

    if request.candidates is None:
        posterior, dm_over_red = posterior_of(candidates), np.nan
        factors = factors_within(posterior.draws)
    else:
        candidates = [with_counts(term, data, request.counts) for term in candidates]
        chooser = Chooser(observed, candidates, request.threshold, generator)
        posterior = posterior_of(chooser.choose())
        while (fewer := chooser.review(posterior)) is not None:
            posterior = posterior_of(fewer)
        factors, dm_over_red = chooser.factors, chooser.dm_over_red
    point, is_narrow = posterior.typical_point(), not has_wide_band(data) and bool(data.toas.frequency.any())
    found = with_point(model, candidates, posterior.sampler.terms, point)
    wind = _wind_offset(posterior.sampler, point, data) if any(t.kind == "solar_wind" for t in candidates) else None
    return Inference(found, point, posterior, candidates, factors, dm_over_red, is_narrow, wind)


def _wind_offset(sampler: Sampler, point: Point, data: Measurements) -> tuple[float, float] | None:
    """Fit a change of the solar wind's mean density, with no noise in it. None if the timing model already does."""
    steady = Sampler(sampler.observed, [term for term in sampler.terms if term.kind != "solar_wind"], sampler.generator)
    mean = KernelProcess("mean", data.dispersed(data.wind_dm), 1, lambda seconds: np.ones((len(seconds), 1)))
    law, products = Law("held", "mean", "mean", {}, (), mean), steady.products(point)
    information, projection = steady.with_others(law, point, products)[0]
    is_measured = information > 1e-5 * products.bordered([law])[-2, -2]
    return (float(projection / information), float(information**-0.5)) if is_measured else None


def _starting_model(model: TimingModel, data: Measurements, residual: Floats, request: Request) -> TimingModel:
    flag, holds_white = request.backend_flag, request.holds_white
    if request.candidates is not None:
        model = with_candidates(model, data, request.candidates, request.counts, request.bands, flag, holds_white)
    elif missing := [kind for kind in request.missing if not (holds_white and kind == "white")]:
        model = starting_noise(model, data, residual, flag, missing)[0]
    return with_plain_red(model if holds_white else with_plain_white(model, data, flag))
