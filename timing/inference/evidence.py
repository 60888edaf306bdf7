"""Bayes factors of a model's terms, with all its other parameters marginalised."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..numerics.arrays import Floats, log_sum_exp
from .chain import Draw, Sampler
from .mixture import Mixture, from_normal, to_normal
from .posterior import WARM_UP, Posterior, short_chain, warm_up
from .process_steps import LawSteps
from .terms import Law, Point, ends_of

# Past this ln of a Bayes factor, a chain hardly visits the model without the term, and so cannot weigh it.
DECISIVE = 5.0
_BATCHES = 10
_BRIDGE_DRAWS = 160
_PRIOR_SHARE = 0.03


@dataclass(frozen=True)
class Factor:
    """It is ln of the evidence with a term over that without, for each of its numbers of frequencies."""

    by_count: Floats
    uncertainty: float  # of `value`; infinite if that is decisive and from a chain with the term, which overstates it

    @property
    def value(self) -> float:
        """The numbers of frequencies are equally likely beforehand."""
        return float(log_sum_exp(self.by_count) - np.log(len(self.by_count)))

    def extended_like(self, earlier: "Factor | None") -> "Factor":
        """Fill in the larger numbers of frequencies, which differ from this one's last as they did in `earlier`."""
        if earlier is None:
            return self
        tail = earlier.by_count[len(self.by_count) - 1 :]
        return Factor(np.append(self.by_count, tail[1:] - tail[0] + self.by_count[-1]), self.uncertainty)


def factor_within(draws: Sequence[Draw], label: str) -> Factor:
    """Weigh a term from a chain that has it: 1/B is the posterior mean of its value given the rest (Savage-Dickey)."""
    estimates = np.array([draw.log_factors[label] for draw in draws])
    totals = log_sum_exp(estimates, axis=1) - np.log(estimates.shape[1])
    inverse, uncertainty = _log_mean(-totals)
    uncertainty = uncertainty if -inverse <= DECISIVE else np.inf
    return Factor(log_sum_exp(estimates - totals[:, None], axis=0) - np.log(len(draws)) - inverse, uncertainty)


def factors_beside(sampler: Sampler, point: Point, laws: Sequence[Law]) -> dict[Law, Floats]:
    """Sum over the grid of each process that a model lacks, at one draw. B is the mean of that over the draws."""
    products, found = sampler.products(point), {}
    for law in laws:
        table = LawSteps(law).tabulate(sampler.with_others(law, point, products))
        found[law] = log_sum_exp(table.reshape(len(table), -1), axis=1) - np.log(table[0].size)
    return found


def mean_factor(estimates: Sequence[Floats]) -> Factor:
    table = np.array(estimates)
    return Factor(log_sum_exp(table, axis=0) - np.log(len(table)), _log_mean(log_sum_exp(table, axis=1))[1])


def _log_mean(logarithms: Floats) -> tuple[float, float]:
    """Give ln of the mean and its uncertainty, from the scatter between stretches of the series."""
    values = np.exp(logarithms - logarithms.max())
    means = np.array([part.mean() for part in np.array_split(values, min(_BATCHES, len(values)))])
    spread = means.std(ddof=1) / np.sqrt(len(means)) / values.mean()
    return float(np.log(values.mean()) + logarithms.max()), float(spread)


def log_evidence(posterior: Posterior) -> tuple[float, float]:
    """Give ln Z and its uncertainty, by bridge sampling (Meng & Wong 1996). The numbers of frequencies must be fixed.

    The first half of each chain shapes a density for each backend, ECORR and process. Their product is bridged to
    the second halves.
    """
    sampler, values = posterior.sampler, posterior.values
    if not sampler.priors:
        return sampler.log_likelihood({}), 0.0
    ends, half = ends_of(sampler.terms), values.shape[1] // 2
    shaping, own = (to_normal(part.reshape(-1, ends.shape[1]), ends) for part in np.split(values, [half], axis=1))
    owners = np.array([(term.kind == "ecorr", term.stem) for term in sampler.terms for _ in term.priors])
    blocks = [np.flatnonzero((owners == owner).all(axis=1)) for owner in np.unique(owners, axis=0)]
    mixtures = [Mixture(sampler.generator.permutation(shaping[:, block]), _PRIOR_SHARE) for block in blocks]
    proposed = np.empty((sampler.afforded(_BRIDGE_DRAWS // 2), ends.shape[1]))
    for block, mixture in zip(blocks, mixtures, strict=True):
        proposed[:, block] = mixture.draw(len(proposed), sampler.generator)

    def log_weights(points: Floats, log_likelihoods: list[float]) -> Floats:
        pairs = zip(blocks, mixtures, strict=True)
        return np.array(log_likelihoods) - sum(mixture.log_over_prior(points[:, block]) for block, mixture in pairs)

    points = (dict(zip(sampler.priors, row, strict=True)) for row in from_normal(proposed, ends))
    of_posterior = log_weights(own, [draw.log_likelihood for chain in posterior.chains for draw in chain[half:]])
    return _bridge(of_posterior, log_weights(proposed, list(map(sampler.log_likelihood, points))))


def _bridge(of_posterior: Floats, of_proposal: Floats) -> tuple[float, float]:
    """Find the ln Z at which draws from the two densities are mistaken for each other equally often."""
    low = min(float(of_posterior.min()), float(np.median(of_proposal))) - 50
    high = max(float(of_posterior.max()), float(of_proposal.max())) + 50
    while high - low > 1e-3:
        middle = (low + high) / 2
        is_low = expit(of_proposal - middle).mean() > expit(middle - of_posterior).mean()
        low, high = (middle, high) if is_low else (low, middle)
    errors = (_log_mean(-np.logaddexp(0, excess))[1] for excess in (low - of_proposal, of_posterior - low))
    return low, math.hypot(*errors)


def factors_within(draws: Sequence[Draw]) -> dict[str, Factor]:
    return {label: factor_within(draws, label) for label in draws[0].log_factors}


def bridged_factors(posterior: Posterior, factors: Mapping[str, Factor], rivals: Sequence[Law]) -> dict[str, Factor]:
    """Weigh anew each process whose factor is decisive, against a chain of the model without it.

    In that model, the `rivals` take whichever of their numbers of frequencies then suits them.
    """
    sampler, bridged, freer = posterior.sampler, {}, {law.label: law for law in rivals}
    decisive = [law for law in sampler.laws if law.priors and math.isinf(factors[law.label].uncertainty)]
    whole, error = log_evidence(posterior) if decisive else (0.0, 0.0)
    for law in decisive:
        terms = [freer.get(term.label, term) for term in sampler.terms if term is not law]
        point = posterior.draws[-1].point | {own.count_key: own.counts[-1] for own in rivals}
        warm_up(Sampler(sampler.observed, terms, sampler.generator), [point], WARM_UP[:2])
        terms = [t.up_to(int(point[t.count_key]), fixed=True) if isinstance(t, Law) and t.counts else t for t in terms]
        rest = short_chain(Sampler(sampler.observed, terms, sampler.generator), point, _BRIDGE_DRAWS, WARM_UP[:1])
        without, its_error = log_evidence(rest)
        bridged[law.label] = Factor(np.array([whole - without]), float(np.hypot(error, its_error)))
    return bridged
