"""The events in one pulsar's cells: the best template of each shape, and the choice among the shapes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..numerics.arrays import Floats, Ints, Mask
from .cells import Cells
from .noise import orthonormal
from .templates import Event, Shape, dips, ramps, template

# Chance gives 5σ once in 1.7 million trials. Daily TOAs of 100 pulsars bring about 15,000 new trials a month.
THRESHOLD = 5.0
# The scan keeps events down to this, so that an alert near the threshold does not come and go with each night's TOAs.
LEAST_SIGMA = 4.5
RIVALRY = 9.0  # two causes are told apart once their χ² differ by this
NEAR_DAYS = 60.0  # events this close may be accounts of one thing
MOST_EVENTS = 8
# A shape pays this much χ² for its freedom. Of two that fit alike, the cause with the smaller claim then wins.
_COSTS: dict[Shape, float] = {"observation": 0, "backend": 1, "site": 2, "ramp": 3, "dip": 4, "scatter": 6}
# A new backend's first TOA fixes its onset. Any other is the best of some 150, which is worth 2 ln 150 in χ².
_NEW_BACKEND = 10.0
_WEAK_NEW_BACKEND = 3.0  # one that is too weak for an alert only wins a tie, so that it hides no other cause
_DECAYS = (20.0, 100.0)  # days, for the first look
_USUAL_DECAY = 50.0  # days; a log-normal prior, one e-fold wide, holds a decay that the data cannot yet measure
_DECAY_RANGE = (5.0, 5000.0)
_OTHER_INDICES = (1.0, 1.25, 1.5, 1.75, 2.25, 2.5, 3.0, 3.5, 4.0)
_ONSET_MARGIN = 1e-3  # days before a backend's first TOA


class Matcher:
    """It holds every template at every onset, whitened and with the timing model projected out."""

    def __init__(self, cells: Cells, whitener: Floats, freedom: int, residual: Floats) -> None:
        self.cells, self._whitener, self._freedom = cells, whitener, freedom
        self.residual = whitener @ residual
        self._before = np.append(cells.first[0] - 1, cells.last[:-1])  # each bin's gap runs from here to its first TOA
        self._onsets = onsets = (self._before + cells.first) / 2
        self._own_squares = np.sum(whitener**2, axis=0)

        # A mean gathers the bands of one system in one bin, and each step is a sum of the later means.
        systems, timed = len(cells.rows.system_site), np.flatnonzero(cells.timed)
        keys, mean = np.unique((cells.bin * systems + cells.system)[timed], return_inverse=True)
        self.mean_bin, self.mean_system = bins, system = np.divmod(keys, systems)
        self.gather = sparse.csr_array((np.ones(len(timed)), (mean, timed)), shape=(len(keys), len(cells)))
        self.means = means = self.gather @ whitener.T
        site = cells.rows.system_site[system]
        leads = np.append(True, np.diff(bins) > 0)
        single = cells.is_single[bins[leads]]
        every, none = np.arange(len(onsets)), np.full(len(onsets), -1)
        self._families: dict[Shape, tuple[Floats, Ints, Ints]] = {  # the templates as rows, their bins and systems
            "observation": (np.add.reduceat(means, np.flatnonzero(leads))[single], *(
                each[leads][single] for each in (bins, system)
            )),
            "backend": (_later_sums(means, system), bins, system),
            "ramp": ((whitener @ ramps(cells, onsets)).T, every, none),
            "dip": (
                np.vstack([(whitener @ dips(cells, onsets, decay)).T for decay in _DECAYS]),
                np.tile(every, len(_DECAYS)),
                np.tile(none, len(_DECAYS)),
            ),
        }  # fmt: skip
        whole = np.unique(bins * systems + site, return_index=True)[1]
        self._families["site"] = _later_sums(means, site)[whole], bins[whole], system[whole]
        self._squares = {shape: np.einsum("ij,ij->i", rows, rows) for shape, (rows, *_) in self._families.items()}
        self._given([])

    def whitened(self, events: Sequence[Event]) -> Floats:
        return self._whitener @ np.hstack([np.empty((len(self.cells), 0)), *(template(self.cells, e) for e in events)])

    def variance_scale(self, events: Sequence[Event]) -> float:
        """Give the reduced χ² without these events, or 1 if that is less."""
        self._given(events)
        return self._scale(0.0)

    def events(self, threshold: float) -> list[Event]:
        """Take the best event until none is left. Then choose each again, with the others in the fit."""
        found: list[Event] = []
        while len(found) < MOST_EVENTS and (event := self._best(found, threshold)):
            found.append(event)
        for number in reversed(range(len(found) if len(found) > 1 else 0)):
            again = self._best(found[:number] + found[number + 1 :], threshold, found[number].mjd)
            found[number : number + 1] = [again] if again else []
        return found

    def _given(self, events: Sequence[Event]) -> None:
        self._basis = orthonormal(self.whitened(events), 1e-6)
        self._rest = self.residual - self._basis @ (self._basis.T @ self.residual)

    def _scale(self, gain: float) -> float:
        return max(1.0, (float(self._rest @ self._rest) - gain) / max(self._freedom - self._basis.shape[1] - 1, 1))

    def _gains(self, rows: Floats, squares: Floats | None = None) -> Floats:
        """Give the χ² that each whitened template gains. One that the fit can mimic gains none."""
        squares = np.einsum("ij,ij->i", rows, rows) if squares is None else squares
        own = squares - np.sum((rows @ self._basis) ** 2, axis=1)
        return (rows @ self._rest) ** 2 / np.where(own > 1e-8 * squares + 1e-16 * squares.max(), own, np.inf)

    def _best(self, others: Sequence[Event], threshold: float, near: float | None = None) -> Event | None:
        self._given(others)
        gains = {
            shape: self._gains(rows, self._squares[shape]) for shape, (rows, *_) in self._families.items() if len(rows)
        }
        found = self._best_of_each(gains, near)
        if (best := max(found, key=_merit)).chi_squared < 0.8 * threshold**2:
            return None
        if near is None:
            found = self._best_of_each(gains, best.mjd)
        found = [self._refined(each) if each.chi_squared > best.chi_squared / 2 else each for each in found]
        best = max(found, key=_merit)
        scale = self._scale(best.chi_squared)
        close = [e for e in found if e is not best and e.chi_squared > best.chi_squared - RIVALRY * scale]
        rivals = [each.shape for each in sorted(close, key=_merit, reverse=True) if each.shape != "scatter"]
        best = replace(best, chi_squared=best.chi_squared / scale, rivals=rivals)
        return best if best.chi_squared >= threshold**2 else None

    def _best_of_each(self, gains: dict[Shape, Floats], near: float | None) -> list[Event]:
        cells = self.cells
        allowed = np.ones(len(cells.first), dtype=bool)
        if near is not None:
            allowed = (self._before < near + NEAR_DAYS) & (cells.last > near - NEAR_DAYS)
        found = [self._scatter(allowed)]
        for shape, own in gains.items():
            _, bins, systems = self._families[shape]
            is_new = np.zeros(len(own), dtype=bool)
            if shape == "backend":
                is_new[np.unique(systems, return_index=True)[1]] = True
            # JUMPs can make an old backend's offset the same template as a new one's. The newer is then the cause.
            lateness = (1 + 1e-4 * own) * bins / len(allowed)
            best = int(np.argmax(np.where(allowed[bins], own + lateness + _credit(own, is_new), -1.0)))
            if allowed[k := bins[best]]:
                dates = self._onsets[k], self._before[k], cells.first[k]
                if shape == "observation":
                    dates = cells.first[k], cells.first[k], cells.last[k]
                elif is_new[best]:
                    dates = cells.first[k] - _ONSET_MARGIN, self._before[k], cells.first[k]
                mjd, earliest, latest = map(float, dates)
                event = Event(shape, mjd, earliest, latest, int(systems[best]), bool(is_new[best]))
                found.append(replace(event, chi_squared=float(own[best])))
        return found

    def _scatter(self, allowed: Mask) -> Event:
        """Free all the cells of the bin that has the most discrepant one."""
        cells = self.cells
        k = cells.bin[np.argmax(np.where(allowed[cells.bin], self._gains(self._whitener.T, self._own_squares), -1.0))]
        # The timing model leaves only rounding of a cell that it can fit exactly.
        columns = self._whitener[:, (cells.bin == k) & (self._own_squares > 1e-12 * cells.weight)]
        basis = orthonormal(np.hstack([self._basis, columns]), 1e-4)
        gain = _as_one_parameter(float(np.sum((self._rest @ basis) ** 2)), basis.shape[1] - self._basis.shape[1])
        first, last = float(cells.first[k]), float(cells.last[k])
        return Event("scatter", first, first, last, chi_squared=gain)

    def _refined(self, event: Event) -> Event:
        """Fit a ramp's onset, or a dip's gap, decay and index, between the points of the first look."""
        cells, k = self.cells, int(np.searchsorted(self._onsets, event.mjd))
        around = range(max(k - 2, 0), min(k + 3, len(self._onsets)))
        if event.shape == "ramp":
            ends = self._before[around[0]], cells.first[around[-1]]
            gain, onset = _maximum(lambda onsets: self._gains((self._whitener @ ramps(cells, onsets)).T), *ends)
            k = min(int(np.searchsorted(cells.first, onset)), len(cells.first) - 1)
            event = replace(event, mjd=onset, chi_squared=gain)
        elif event.shape == "dip":
            (gain, decay), k = max((self._dip(j, 2.0), j) for j in around)
            (other, its_decay), index = max((self._dip(k, index), index) for index in _OTHER_INDICES)
            event = replace(event, mjd=float(self._onsets[k]), decay=decay, chi_squared=gain)
            if other > gain + RIVALRY:
                event = replace(event, decay=its_decay, index=index, chi_squared=other)
        else:
            return event
        return replace(event, earliest=min(float(self._before[k]), event.mjd), latest=float(cells.first[k]))

    def _dip(self, k: int, index: float) -> tuple[float, float]:
        def gains(logs: Floats) -> Floats:
            columns = dips(self.cells, float(self._onsets[k]), np.exp(logs), index)
            return self._gains((self._whitener @ columns).T) - (logs - math.log(_USUAL_DECAY)) ** 2

        gain, log = _maximum(gains, *np.log(_DECAY_RANGE))
        return gain, math.exp(log)


def _maximum(gains_at: Callable[[Floats], Floats], low: float, high: float) -> tuple[float, float]:
    """Give the greatest gain and its place, from finer and finer grids until the gain is flat."""
    for _ in range(6):
        grid = np.linspace(low, high, 9)
        gains = gains_at(grid)
        best = int(np.argmax(gains))
        sides = [max(best - 1, 0), min(best + 1, len(grid) - 1)]
        if gains[best] - gains[sides].min() < 0.5:
            break
        low, high = grid[sides]
    return float(gains[best]), float(grid[best])


def _merit(event: Event) -> float:
    return float(event.chi_squared - _COSTS[event.shape] + _credit(event.chi_squared, event.is_new))


def _credit(chi_squared: Floats | float, is_new: Mask | bool) -> Floats:
    return np.where(chi_squared >= THRESHOLD**2, _NEW_BACKEND, _WEAK_NEW_BACKEND) * is_new


def _later_sums(rows: Floats, group: Ints) -> Floats:
    """Add to each row the later rows of its group."""
    sums = np.empty_like(rows)
    for number in np.unique(group):
        members = np.flatnonzero(group == number)[::-1]
        sums[members] = np.cumsum(rows[members], axis=0)
    return sums


def _as_one_parameter(gain: float, count: int) -> float:
    """Give the χ² of one parameter that is as unlikely as this of `count`, by the leading term of their tails."""
    if count < 1 or gain < 2 * count:
        return 0.0
    return max(0.0, gain - (count - 1) * math.log(gain / 2) + 2 * math.lgamma(count / 2) - math.log(math.pi))
