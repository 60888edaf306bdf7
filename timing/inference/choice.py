"""The choice of a noise model: a term stays only if the data favour it over the same model without it.

It starts from all the white noise with red and DM noise, and adds the other processes, the likeliest first. It then
drops the weakest process for as long as one is weak, and last the weak EQUADs and ECORRs.
"""

from collections.abc import Collection

import numpy as np

from ..numerics.arrays import Floats
from .chain import Sampler
from .evidence import DECISIVE, Factor, bridged_factors, factors_beside, factors_within, mean_factor
from .posterior import WARM_UP, Posterior, scattered_start, short_chain, start_of
from .products import Observations
from .terms import Law, Point, Term, Terms, laws_of

_FIRST, _PARTIAL = ("red", "dm"), ("band", "system")
_SWEEPS, _MOST_SWEEPS = 100, 500  # of a chain, which goes on while a verdict is in doubt
_GLANCES, _LOOKS = 2, 5  # the draws at which a process that the model lacks is tried: at first, and if it may matter
_WORTH_A_CHAIN = 1.5  # below the threshold in ln B, since a few draws of the model without a process underrate it


class Chooser:
    """`factors` has each candidate's by its label, from the last model in which it was weighed."""

    def __init__(self, observed: Observations, candidates: Terms, threshold: float, generator: np.random.Generator):
        """`threshold` is ln of the Bayes factor that a term needs."""
        self._observed, self._threshold, self._generator = observed, threshold, generator
        self._candidates = {term.label: term for term in candidates}
        self._terms: list[Term] = []
        self._point: Point = {}
        self.factors: dict[str, Factor] = {}
        self.dm_over_red = np.nan  # ln of the evidence for DM noise alone over red noise alone, if one was dropped

    def choose(self) -> list[Term]:
        """Give the terms that the evidence supports, each with one number of frequencies."""
        every = self._candidates.values()
        self._run([term for term in every if not isinstance(term, Law) or term.kind in _FIRST], stages=WARM_UP)
        self._add_processes([law for law in laws_of(list(every)) if law.kind not in _FIRST])
        return self._prune()

    def review(self, posterior: Posterior) -> list[Term] | None:
        """Weigh the chosen processes in the chosen model, from its posterior. Give a new model if one then fails."""
        factors = factors_within(posterior.draws)
        factors |= bridged_factors(posterior, factors, [law for law in laws_of(self._terms) if law.kind in _FIRST])
        for law in laws_of(self._terms):
            old, new = self.factors[law.label].by_count, factors[law.label]
            self.factors[law.label] = Factor(old - old[self._fewest(law)] + new.value, new.uncertainty)
        return self._prune() if self._weak(laws_of(self._terms)) else None

    def _prune(self) -> list[Term]:
        while weak := self._weak(laws_of(self._terms)):
            # Red and DM noise are the simpler explanations, so any other weak process goes before them.
            others = [law for law in weak if law.kind not in _FIRST]
            dropped = self._weak(others or weak, least=0.0) or (others or weak)[:1]
            if not others:
                values = {law.kind: self.factors[law.label].value for law in laws_of(self._terms)}
                difference = values.get("dm", np.nan) - values.get("red", np.nan)
                self.dm_over_red = float(np.clip(difference, -DECISIVE, DECISIVE))
            self._terms = [term for term in self._terms if term not in dropped]
            # A process that the data disfavour was doing nothing, so the verdicts on those they need stay as they are.
            if self.factors[dropped[0].label].value >= 0 or len(dropped) < len(weak):
                self._run(self._terms, whole=_FIRST)
        while weak := self._weak([term for term in self._terms if not isinstance(term, Law)]):
            # A term that the data mildly favour may be weak only because an ECORR can stand in for it.
            mild = [term for term in weak if self.factors[term.label].value > 0]
            later = mild[1:] if mild and mild[0].kind == "ecorr" else [term for term in mild if term.kind == "ecorr"]
            self._terms = [term for term in self._terms if term not in weak or term in later]
            if later:
                self._run(self._terms)
                return self._prune()
        return [self._trimmed(term, fixed=True) for term in self._terms]

    def _run(self, terms: Terms, whole: Collection[str] = (), stages: tuple[int, ...] = (10,)) -> None:
        """Make these terms the model, and weigh each. Only the `whole` kinds try more frequencies than they needed."""
        self._terms = [self._candidates[term.label] for term in terms]
        sampler = self._sampler = self._sampler_of(self._terms, whole)
        self._point = self._start(sampler)
        self._draws = draws = short_chain(sampler, self._point, _SWEEPS, stages).draws
        while True:
            for label, factor in factors_within(draws).items():
                self.factors[label] = factor.extended_like(self.factors.get(label))
            of_laws = (self.factors[law.label] for law in sampler.laws)
            in_doubt = any(abs(own.value - self._threshold) < 2 * own.uncertainty < np.inf for own in of_laws)
            if len(draws) >= sampler.afforded(_MOST_SWEEPS) or not in_doubt:
                return
            draws += [sampler.sweep(self._point) for _ in range(_SWEEPS)]

    def _sampler_of(self, terms: Terms, whole: Collection[str]) -> Sampler:
        """A band or a system keeps the number of frequencies that its screen asked for, since there may be many."""
        kept = set(whole) - set(_PARTIAL)
        return Sampler(self._observed, [t if t.kind in kept else self._trimmed(t) for t in terms], self._generator)

    def _start(self, sampler: Sampler) -> Point:
        point = scattered_start(sampler) | self._point
        return point | {law.count_key: min(point[law.count_key], law.counts[-1]) for law in sampler.laws}

    def _weak(self, terms: Terms, least: float | None = None) -> list[Term]:
        """Give the terms whose ln B is below `least`, or else below the threshold, with the weakest first."""
        values = {term: self.factors[term.label].value for term in terms if term.label in self.factors}
        least = self._threshold if least is None else least
        return sorted((term for term, value in values.items() if value < least), key=values.__getitem__)

    def _add_processes(self, waiting: list[Law]) -> None:
        while waiting:
            self._screen(waiting)
            values = {law: self.factors[law.label].value for law in waiting}
            if values[best := max(waiting, key=values.__getitem__)] > self._threshold - _WORTH_A_CHAIN:
                # Systems have no TOA in common, so one seldom changes the verdict on another.
                alike = (law for law in waiting if law.kind == best.kind == "system" and values[law] > self._threshold)
                added, whole = list(dict.fromkeys([best, *alike])), [best.kind]
            elif rival := next(filter(self._takes_over, waiting), None):
                added, whole = [rival], [*_FIRST, rival.kind]
            else:
                return
            waiting = [law for law in waiting if law not in added]
            self._run([*self._terms, *added], whole)

    def _screen(self, laws: list[Law]) -> None:
        """Weigh processes that the model lacks."""
        estimates: dict[Law, list[Floats]] = {law: [] for law in laws}
        for look, place in enumerate(self._generator.integers(len(self._draws), size=_LOOKS), 1):
            for law, found in factors_beside(self._sampler, self._draws[place].point, laws).items():
                estimates[law].append(found)
            if look >= _GLANCES:
                self.factors |= {law.label: mean_factor(estimates[law]) for law in laws}
                laws = [law for law in laws if 0 < self.factors[law.label].value < 3 * self._threshold]

    def _takes_over(self, law: Law) -> bool:
        """Try a process in the place of those that look like it, and move the chain there if that fits better.

        The screen misses it if the DM noise must steepen before scattering can take its fast part, for example.
        """
        sampler = self._sampler_of([*self._terms, law], [*_FIRST, law.kind])
        *others, law = sampler.laws
        if not (rivals := [own for own in others if self._observed.are_alike(own, law)]):
            return False
        point = self._start(sampler) | {key: value for own in rivals for key, value in start_of(own, sampler).items()}
        for _ in range(2):
            sampler.redraw(point, [law, *reversed(rivals)])
        if sampler.log_likelihood(point) < self._sampler.log_likelihood(self._point) + self._threshold:
            return False
        self._point = point
        return True

    def _fewest(self, law: Law) -> int:
        """Find the fewest frequencies that no larger number beats by the threshold."""
        by_count = self.factors[law.label].by_count
        return int(np.argmax(by_count >= by_count.max() - self._threshold))

    def _trimmed(self, term: Term, fixed: bool = False) -> Term:
        if isinstance(term, Law) and term.label in self.factors:
            return term.up_to(term.counts[self._fewest(term)], fixed)
        return term
