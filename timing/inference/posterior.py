"""Chains of one noise model, from their warm-up until they have converged."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..array.search.convergence import diagnose
from ..numerics.arrays import Floats
from .chain import Draw, Sampler
from .terms import Ecorr, Law, Point, Term, White

CHAINS = 4
WARM_UP = (4, 8, 16)  # the sweeps after each fresh draw from the processes' grids
_AIMED_R_HAT = 1.03
_FEWEST_DRAWS, _MOST_DRAWS = 100, 1000  # in each chain
# A sweep costs the cube of the columns. This keeps the largest models to some ten minutes, within a task's time limit.
_MOST_WORK = 5e11
_SLOW, _STUCK = 0.2, 0.06  # effective draws for each one taken
_MOST_BLOCKS, _LARGEST_BLOCK, _CORRELATED = 3, 4, 0.25


@dataclass(frozen=True)
class Posterior:
    sampler: Sampler
    chains: Sequence[Sequence[Draw]]

    @cached_property
    def draws(self) -> list[Draw]:
        return [draw for chain in self.chains for draw in chain]

    @cached_property
    def values(self) -> Floats:
        """Give the draws as (chain, draw, parameter)."""
        return np.array([[[draw.point[key] for key in self.sampler.priors] for draw in chain] for chain in self.chains])

    @cached_property
    def diagnosis(self) -> tuple[Floats, Floats]:
        """Give R̂ and the effective number of draws of each parameter."""
        return diagnose(self.values) if self.sampler.priors else (np.empty(0), np.empty(0))

    def typical_point(self) -> Point:
        """Give the medians, or the likeliest draw where they fit worse than a draw typically does.

        If red and DM noise can each stand in for the other, for example, both may have a negligible median.
        """
        best = max(self.draws, key=lambda draw: draw.log_likelihood).point
        medians = best | {key: float(np.median(self.values[..., k])) for k, key in enumerate(self.sampler.priors)}
        of_laws = {key: best[key] for law in self.sampler.laws for key in law.priors}
        typical = np.median([draw.log_likelihood for draw in self.draws])
        return next((p for p in (medians, medians | of_laws) if self.sampler.log_likelihood(p) >= typical), best)


def scattered_start(sampler: Sampler) -> Point:
    """Start the white noise anywhere near the tim file's uncertainties, and the processes at their faintest."""
    return {key: value for term in sampler.terms for key, value in start_of(term, sampler).items()}


def start_of(term: Term, sampler: Sampler) -> Point:
    observed, spread = sampler.observed, sampler.generator.uniform(-1, 1)
    if isinstance(term, Law):
        faintest = {key: low + 0.01 * (high - low) for key, (low, high) in term.priors.items()}
        return faintest | ({term.count_key: term.counts[-1]} if term.counts else {})
    assert isinstance(term, White | Ecorr)
    rows = term.mask[observed.rows] if isinstance(term, White) else np.isin(observed.rows, term.epochs.rows)
    value = 2**spread if term.kind.endswith("efac") else np.log10(np.median(observed.error[rows])) - 0.5 + spread
    return {key: float(np.clip(value, low + 1e-3, high - 1e-3)) for key, (low, high) in term.priors.items()}


def warm_up(sampler: Sampler, points: Sequence[Point], stages: Sequence[int] = WARM_UP) -> None:
    """Bring the points into the posterior, and shape the sampler's proposals."""
    # The first process to be drawn takes all that it can, so each chain has its own first.
    orders = [[sampler.laws[k] for k in np.roll(range(len(sampler.laws)), -first)] for first in range(len(points))]
    for sweeps in stages:
        found = list(map(sampler.redraw, points, orders))
        cells = {law: np.vstack([own[law] for own in found]) for law in found[0]}
        sampler.propose_like(cells)
        draws = [sampler.sweep(point) for point in points for _ in range(sweeps)]
    sampler.propose_like({law: np.vstack([own, _draws_of(law, draws)]) for law, own in cells.items()})


def _draws_of(law: Law, draws: Sequence[Draw]) -> Floats:
    return np.array([[draw.point[key] for key in law.priors] for draw in draws])


def sample(sampler: Sampler, effective_draws: int, most_draws: int | None) -> Posterior:
    """Run chains from scattered starts until each parameter has that many effective draws, or each `most_draws`."""
    columns = sampler.observed.timing_size + sum(law.widths[-1] for law in sampler.laws)
    most_draws = most_draws or int(np.clip(_MOST_WORK / columns**3, _FEWEST_DRAWS, _MOST_DRAWS))
    points, chains = [scattered_start(sampler) for _ in range(CHAINS)], [list[Draw]() for _ in range(CHAINS)]
    warm_up(sampler, points)
    length = first = min(max(_FEWEST_DRAWS, effective_draws // CHAINS), most_draws)
    while True:
        for point, chain in zip(points, chains, strict=True):
            chain += [sampler.sweep(point) for _ in range(length - len(chain))]
        r_hat, effective = (posterior := Posterior(sampler, chains)).diagnosis
        if length == most_draws or ((effective >= effective_draws).all() and (r_hat <= _AIMED_R_HAT).all()):
            return posterior
        sampler.leap_like(_slow_blocks(posterior))
        sampler.propose_like({law: _draws_of(law, posterior.draws) for law in sampler.laws if law.priors})
        if length == first <= most_draws / 4 and effective.min() < _STUCK * len(posterior.draws):
            chains = [[] for _ in points]  # they were part of the warm-up, after all
        length = min(length * 4 // 3, most_draws)


def _slow_blocks(posterior: Posterior) -> list[dict[str, Floats]]:
    """Give the draws of the slowest parameters, each together with those that it is most correlated with."""
    draws, keys = posterior.values.reshape(len(posterior.draws), -1), list(posterior.sampler.priors)
    effective, blocks = posterior.diagnosis[1], list[list[int]]()
    correlation = np.abs(np.corrcoef(draws.argsort(axis=0).argsort(axis=0).T).reshape(len(keys), -1))
    for k in np.argsort(effective):
        if effective[k] < _SLOW * len(draws) and len(blocks) < _MOST_BLOCKS and not any(k in own for own in blocks):
            blocks.append([j for j in np.argsort(-correlation[k])[:_LARGEST_BLOCK] if correlation[k, j] > _CORRELATED])
    return [{keys[k]: draws[:, k] for k in block} for block in blocks]


def short_chain(sampler: Sampler, point: Point, length: int, stages: Sequence[int] = WARM_UP) -> Posterior:
    """Run one chain on from a point, which may be of another model, and leave the point at its end."""
    warm_up(sampler, [point], stages)
    return Posterior(
        sampler, [[sampler.sweep(point) for _ in range(sampler.afforded(length) if sampler.priors else 1)]]
    )
