"""A Gibbs sampler of one noise model.

A sweep updates each process with all coefficients marginalised, draws the coefficients, and updates the white noise
given what they leave of the residuals.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from ..numerics.arrays import Floats, Ints
from .epoch_steps import EpochSteps
from .mixture import Mixture, from_normal, to_normal
from .process_steps import LawSteps
from .products import Observations, Products, Solution, eliminate, solve
from .terms import Law, Point, Terms, laws_of, priors_of
from .white_steps import WhiteSteps

_KEENNESS = 20  # a swap is tried in every sweep if one in this many is taken, and more seldom otherwise
_CELLS_DRAWN = 30
_PRIOR_SHARE = 0.15


@dataclass(frozen=True)
class Draw:
    point: Point
    log_likelihood: float  # with the timing model marginalised, up to a constant of the pulsar
    log_factors: dict[str, Floats]  # by label: estimates of ln of the Bayes factor, for each number of frequencies


class Sampler:
    """The steps of one model. A chain is a `Point`, which `sweep` moves on."""

    def __init__(self, observed: Observations, terms: Terms, generator: np.random.Generator) -> None:
        self.observed, self.terms, self.generator, self.priors = observed, terms, generator, priors_of(terms)
        self.laws, self.steps = laws_of(terms), {law: LawSteps(law) for law in laws_of(terms)}
        self._white, self._epochs = WhiteSteps(observed, terms), EpochSteps(observed, terms)
        self._held = None if self._white.keys else self._products({})
        self._proposals: dict[Law, Mixture] = {}
        pairs = combinations([law for law in self.laws if law.priors], 2)
        self._swaps = [pair for pair in pairs if observed.are_alike(*pair)]
        self._swaps_tried, self._swaps_taken = 1, 1
        self._leaps: list[tuple[list[str], Floats, Mixture]] = []

    def afforded(self, sweeps: int) -> int:
        """Give the sweeps to take in place of so many. Under held white noise each costs far less."""
        return 5 * sweeps if self._held else sweeps

    def products(self, point: Point) -> Products:
        return self._held or self._products(point)

    def log_likelihood(self, point: Point) -> float:
        return self._solve(self.products(point).bordered(self.laws), point)[0]

    def with_others(self, law: Law, point: Point, products: Products) -> Floats:
        """Give the bordered products of one process, of this model or not, with all the rest marginalised."""
        others = [other for other in self.laws if other is not law]
        bordered, timing = products.bordered([*others, law]), self.observed.timing_size
        end = len(bordered) - 1
        columns, log_variances = self._active(others, point, timing, timing)
        return eliminate(bordered, columns, end - law.widths[-1], end, log_variances)

    def redraw(self, point: Point, laws: Iterable[Law]) -> dict[Law, Floats]:
        """Move each of these processes in turn to a draw from its whole grid, and give more such draws."""
        products, found = self.products(point), {}
        for law in (law for law in laws if law.priors):
            table = self.steps[law].tabulate(self.with_others(law, point, products))
            found[law], places = self.steps[law].draw_cells(table, _CELLS_DRAWN, self.generator)
            point.update(zip(law.priors, found[law][0].tolist(), strict=True))
            if law.counts:
                point[law.count_key] = law.counts[places[0]]
        return found

    def propose_like(self, draws: Mapping[Law, Floats]) -> None:
        for law, own in draws.items():
            self._proposals[law] = self._mixture(own, self.steps[law].ends)

    def leap_like(self, blocks: Iterable[Mapping[str, Floats]]) -> None:
        """Add to each sweep a joint move of each block of parameters, to values like these draws."""
        self._leaps = []
        for block in blocks:
            ends, draws = np.array([self.priors[key] for key in block]).T, np.column_stack(list(block.values()))
            self._leaps.append((list(block), ends, self._mixture(draws, ends)))

    def _mixture(self, draws: Floats, ends: Floats) -> Mixture:
        return Mixture(to_normal(self.generator.permutation(draws), ends), _PRIOR_SHARE)

    def sweep(self, point: Point) -> Draw:
        """Move the point on, in place. The draw is from the middle of the sweep, where its likelihood is known."""
        timing, bordered = self.observed.timing_size, self.products(point).bordered(self.laws)
        factors: dict[str, Floats] = {}
        if self.laws:
            self._update_laws(bordered, timing, self.laws, Draw(point, np.nan, factors))
        solution = self._after_swap(bordered, point)
        for leap in self._leaps:
            solution = self._after_leap(*leap, solution, point)
        log_likelihood, factor, explained = solution
        draw = Draw(dict(point), log_likelihood, factors)
        if not self._held:
            noisy = explained + self.generator.normal(size=len(explained))
            coefficients = linalg.blas.dtrsv(factor, noisy, lower=True, trans=True)
            parts = np.split(coefficients, np.cumsum([timing, *(_width(law, point) for law in self.laws)])[:-1])
            rest = self.observed.less(parts[0], self.laws, parts[1:])
            self._update_white(rest, point, factors)
        return draw

    def _products(self, point: Point) -> Products:
        sigma = self._white.sigma(_values(self._white.keys, point))
        return self._epochs.products(_values(self._epochs.keys, point), sigma)

    def _active(self, laws: Sequence[Law], point: Point, timing: int, start: int) -> tuple[Ints, Floats]:
        """Give the timing model's columns and those in use of the processes from `start` on, with ln variances."""
        columns, log_variances = [np.arange(timing)], [np.full(timing, np.inf)]
        for law in laws:
            columns.append(start + np.arange(_width(law, point)))
            log_variances.append(self.steps[law].log_variances(_values(law.priors, point))[: _width(law, point)])
            start += law.widths[-1]
        return np.concatenate(columns), np.concatenate(log_variances)

    def _solve(self, bordered: Floats, point: Point) -> Solution:
        timing = self.observed.timing_size
        return solve(bordered, *self._active(self.laws, point, timing, timing))

    def _update_laws(self, bordered: Floats, timing: int, laws: Sequence[Law], draw: Draw) -> None:
        """Marginalise each half of the processes while the other is updated, which costs a few factorisations."""
        if len(laws) == 1 and not timing:
            return self._update_law(bordered, laws[0], draw)
        edges = timing + np.cumsum([0, *(law.widths[-1] for law in laws)])
        cut = int(np.abs(edges[1:] - edges[[0, -1]].mean()).argmin()) + 1
        halves = (laws[:cut], edges[0], edges[cut]), (laws[cut:], edges[cut], edges[-1])
        for (own, start, stop), (others, offset, _) in (halves, halves[::-1]):
            if any(law.priors for law in own):
                columns, log_variances = self._active(others, draw.point, timing, offset)
                self._update_laws(eliminate(bordered, columns, start, stop, log_variances), 0, own, draw)

    def _update_law(self, bordered: Floats, law: Law, draw: Draw) -> None:
        values, width, draw.log_factors[law.label] = self.steps[law].step(
            bordered, _values(law.priors, draw.point), self._proposals[law], self.generator
        )
        draw.point.update(zip(law.priors, values.tolist(), strict=True))
        if law.counts:
            draw.point[law.count_key] = width // 2

    def _after_swap(self, bordered: Floats, point: Point) -> Solution:
        """Propose that two like processes change places, which steps of one at a time would take long to do."""
        present = self._solve(bordered, point)
        if not self._swaps or self.generator.random() > _KEENNESS * self._swaps_taken / self._swaps_tried:
            return present
        self._swaps_tried += 1
        first, second = self._swaps[self.generator.integers(len(self._swaps))]
        offset = np.log10(np.linalg.norm(self.observed.reach(first)) / np.linalg.norm(self.observed.reach(second)))
        swapped: Point = {}
        for law, other, shift in ((first, second, -offset), (second, first, offset)):
            swapped.update(zip(law.priors, (_values(other.priors, point) + np.array([shift, 0])).tolist(), strict=True))
            if law.counts and law.counts == other.counts:
                swapped[law.count_key] = point[other.count_key]
        if all(low < swapped[key] < high for key, (low, high) in (first.priors | second.priors).items()):
            proposed = self._solve(bordered, point | swapped)
            if np.log(self.generator.random()) < proposed[0] - present[0]:
                point.update(swapped)
                self._swaps_taken += 1
                return proposed
        return present

    def _after_leap(
        self, keys: list[str], ends: Floats, proposal: Mixture, present: Solution, point: Point
    ) -> Solution:
        """Take a Metropolis step with all coefficients marginalised, which would otherwise hold white noise back."""
        points = np.vstack([to_normal(_values(keys, point), ends), proposal.draw(1, self.generator)])
        moved = dict(zip(keys, from_normal(points[1], ends).tolist(), strict=True))
        proposed = self._solve(self.products(point | moved).bordered(self.laws), point | moved)
        if np.log(self.generator.random()) < proposed[0] - present[0] - np.diff(proposal.log_over_prior(points))[0]:
            point.update(moved)
            return proposed
        return present

    def _update_white(self, rest: Floats, point: Point, factors: dict[str, Floats]) -> None:
        epochs, white = self._epochs, self._white
        sigma = white.sigma(_values(white.keys, point))
        values, of_ecorrs, rest = epochs.step(_values(epochs.keys, point), rest, sigma, self.generator)
        point.update(zip(epochs.keys, values.tolist(), strict=True))
        values, of_equads = white.step(_values(white.keys, point), rest, self.generator)
        point.update(zip(white.keys, values.tolist(), strict=True))
        labels = (term.label for term in (*epochs.terms, *white.equads))
        factors.update(zip(labels, np.append(of_ecorrs, of_equads)[:, None], strict=True))


def _values(keys: Iterable[str], point: Point) -> Floats:
    return np.array([point[key] for key in keys])


def _width(law: Law, point: Point) -> int:
    return 2 * int(point[law.count_key]) if law.counts else law.widths[-1]
