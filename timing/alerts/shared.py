"""Steps that pulsars share, and which of each pulsar's own events still stand beside them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask
from .matching import LEAST_SIGMA, MOST_EVENTS, NEAR_DAYS, RIVALRY
from .scan import Scan
from .templates import Event

SECOND_WITNESS = 3.0  # sigma, at which the others must see a step without the pulsar that sees it best
# A clock is the likelier cause of a step in all of a site's TOAs, unless a new backend starts there. These are in χ².
_BACKEND_COST, _NEW_BACKEND_COST = 4.0, -2.0


class Scope(NamedTuple):
    site: str
    backend: str = ""  # all of the site's, if empty


@dataclass(frozen=True)
class Step:
    scope: Scope
    mjd: float
    earliest: float  # with `latest`, the observations on each side
    latest: float
    size: float  # s
    is_new: bool  # whether the backend has no earlier TOA
    chi_squared: float = 0.0
    rivals: Sequence[Scope] = ()


class Member:
    """One pulsar's likelihood for shared steps and its own events. A signal is a vector along the scan's columns."""

    def __init__(self, scan: Scan, systems: Sequence[Scope], admitted: Mask) -> None:
        """Only the `admitted` among its events are fitted."""
        self.scan, self._gram, size = scan, scan.products, len(scan.mjd)
        self._own = size + np.arange(len(scan.column_event))
        self.rows: dict[Scope, Ints] = {}
        self._squares: dict[Scope, Floats] = {}
        for scope in dict.fromkeys([*systems, *(Scope(each.site) for each in systems)]):
            within = np.array([scope in (each, Scope(each.site)) for each in systems])
            if len(rows := np.flatnonzero(within[scan.system])):
                gram = self._gram[np.ix_(rows, rows)]
                self.rows[scope], self._squares[scope] = rows, _from_each(2 * np.triu(gram).sum(1) - np.diag(gram))
        # Less than this is what rounding leaves of a step that a JUMP absorbs.
        self._rounding = 1e-10 * float(np.trace(self._gram[:size, :size]))
        self.admitted = admitted

    def signal(self, step: Step) -> Floats:
        vector = np.zeros(len(self._gram))
        if (rows := self.rows.get(step.scope)) is not None:
            vector[rows[self.scan.mjd[rows] > step.mjd]] = 1.0
        return vector

    def residual(self, steps: Sequence[Step]) -> Floats:
        vector = np.zeros(len(self._gram))
        vector[-1] = 1.0
        return vector - sum(step.size * self.signal(step) for step in steps)

    def _columns(self, kept: Mask) -> tuple[Ints, Floats]:
        """Give the columns of the `kept` events, and their covariance."""
        columns = self._own[kept[self.scan.column_event]]
        return columns, _inverse(self._gram[np.ix_(columns, columns)])

    def cleared(self, signals: Floats, kept: Mask) -> Floats:
        """Take the fit of the `kept` events off signals."""
        if not kept.any():
            return signals
        (columns, covariance), signals = self._columns(kept), signals.copy()
        signals[columns] -= covariance @ (self._gram[columns] @ signals)
        return signals

    def products(self, signals: Floats, kept: Mask) -> Floats:
        signals = self.cleared(signals, kept)
        return signals.T @ self._gram @ signals

    def evidence(self, step: Step, others: Sequence[Step], kept: Mask) -> Floats:
        """Give the step's product with the residuals and with itself. Their ratio is this pulsar's size for it."""
        found = self.products(np.column_stack([self.residual(others), self.signal(step)]), kept)[1]
        return found if found[1] > self._rounding else np.zeros(2)

    def gain(self, residual: Floats, kept: Mask, number: int) -> float:
        """Give the χ² that one of the `kept` events gains."""
        without = kept & (np.arange(len(kept)) != number)
        return float(self.products(residual, without) - self.products(residual, kept))

    def standing(self, steps: Sequence[Step]) -> Mask:
        """Drop the weakest of the pulsar's events until all that are left are significant."""
        kept, residual = self.admitted.copy(), self.residual(steps)
        while steps and kept.any():
            gain, weakest = min((self.gain(residual, kept, k), k) for k in np.flatnonzero(kept).tolist())
            if gain >= LEAST_SIGMA**2:
                break
            kept[weakest] = False
        return kept

    def away_from(self, mjd: float) -> Mask:
        return np.array([abs(event.mjd - mjd) > NEAR_DAYS for event in self.scan.events], dtype=bool)

    def profile(self, scope: Scope, steps: Sequence[Step], kept: Mask) -> Floats:
        """Give the `evidence` for a step just before each mean of the scope."""
        rows, (columns, covariance) = self.rows[scope], self._columns(kept)
        crossed = _from_each(self._gram[np.ix_(rows, columns)])
        squares = self._squares[scope] - np.sum(crossed @ covariance * crossed, axis=1)
        products = _from_each((self._gram @ self.cleared(self.residual(steps), kept))[rows])
        return np.column_stack([products, squares]) * (squares > self._rounding)[:, None]

    def fitted(self, steps: Sequence[Step], kept: Mask) -> tuple[dict[int, Event], Floats, Floats]:
        """Give the `kept` events, the size of each of their columns, and each mean's whitened residual in seconds."""
        scan, residual = self.scan, self.residual(steps)
        rest = self.cleared(residual, kept)
        sizes, events = -rest[self._own], {}
        for k in np.flatnonzero(kept).tolist():
            event, own = scan.events[k], sizes[scan.column_event == k]
            gain = min(event.chi_squared, self.gain(residual, kept, k)) if steps else event.chi_squared
            events[k] = replace(event, size=float(own[np.argmax(np.abs(own))]), chi_squared=gain)
        return events, sizes, (self._gram @ rest)[: len(scan.mjd)] * scan.uncertainty**2


@dataclass(frozen=True)
class Explanation:
    steps: Sequence[Step]
    kept: Mapping[str, Mask]  # each pulsar's own events that stand
    cost: float  # χ², with the square of the least sigma for each alert


def explain(members: Mapping[str, Member]) -> Explanation:
    """Add shared steps for as long as one explains the array better than the pulsars' own events do."""
    best = _costed(members, [], {name: member.admitted for name, member in members.items()})
    while len(best.steps) < 2 * MOST_EVENTS:
        trials = [found for step in _proposals(members, best) if (found := _tried(members, [*best.steps, step]))]
        if not trials or (winner := min(trials, key=_merit)).cost >= best.cost:
            break
        *earlier, new = winner.steps
        close = (each.steps[-1] for each in trials if each.cost < winner.cost + RIVALRY)
        rivals = {
            each.scope for each in close if each.scope.site == new.scope.site and abs(each.mjd - new.mjd) < NEAR_DAYS
        }
        best = replace(winner, steps=[*earlier, replace(new, rivals=sorted(rivals - {new.scope}))])
    return best


def _merit(trial: Explanation) -> float:
    step = trial.steps[-1]
    return trial.cost + ((_NEW_BACKEND_COST if step.is_new else _BACKEND_COST) if step.scope.backend else 0.0)


def _proposals(members: Mapping[str, Member], given: Explanation) -> Iterator[Step]:
    """Give each scope's best step beside the pulsars' own events, and its best in place of each of them."""
    dates = {
        round(m.scan.events[k].mjd) for name, m in members.items() for k in np.flatnonzero(given.kept[name]).tolist()
    }
    for scope in sorted({scope for member in members.values() for scope in member.rows}):
        own = {name: member for name, member in members.items() if scope in member.rows}
        if len(own) < 2:
            continue
        times = {name: member.scan.mjd[member.rows[scope]] for name, member in own.items()}
        usual = {name: member.profile(scope, given.steps, given.kept[name]) for name, member in own.items()}
        mjd = np.concatenate(list(times.values()))
        order = np.argsort(mjd, kind="stable")
        mjd, found = mjd[order], {}
        gaps = np.diff(mjd, prepend=mjd[0] - NEAR_DAYS).clip(1e-9)
        for date in (None, *(date for date in sorted(dates) if mjd[0] - NEAR_DAYS < date < mjd[-1] + NEAR_DAYS)):
            profiles = dict(usual)
            for name, member in own.items() if date else ():
                if ((kept := given.kept[name] & member.away_from(date or 0)) != given.kept[name]).any():
                    profiles[name] = member.profile(scope, given.steps, kept)
            changes = [each - np.vstack([each[1:], [0.0, 0.0]]) for each in profiles.values()]
            products, squares = _from_each(np.concatenate(changes)[order]).T
            allowed = (squares > 1e-9 * squares.max()) & (np.abs(mjd - date) < 2 * NEAR_DAYS if date else True)
            gains = products**2 / np.where(allowed, squares, np.inf)
            k = int(np.argmax(gains + 2 * np.log(gaps)))  # a longer gap is likelier to hold the step
            if gains[k] < LEAST_SIGMA**2:
                continue
            places = {name: np.searchsorted(times[name], mjd[k]) for name in own}
            if _is_shared(np.array([profiles[name][j] for name, j in places.items() if j < len(times[name])])):
                before = mjd[k - 1] if k else mjd[0] - 1
                found[k] = Step(scope, (before + mjd[k]) / 2, before, mjd[k], products[k] / squares[k], k == 0)
        yield from found.values()


def _is_shared(evidence: Floats) -> bool:
    """`evidence` has a row for each pulsar."""
    if len(evidence := evidence[evidence[:, 1] > 0]) < 2:
        return False
    sign = np.sign(evidence[:, 0].sum())
    strongest = np.argmax(sign * evidence[:, 0] / np.sqrt(evidence[:, 1]))
    product, square = np.delete(evidence, strongest, axis=0).sum(axis=0)
    return bool(sign * product >= SECOND_WITNESS * np.sqrt(square))


def _tried(members: Mapping[str, Member], steps: Sequence[Step]) -> Explanation | None:
    """Choose the events that stand and fit the steps' sizes, in turn. The last step has to be shared."""
    for _ in range(2):
        kept = {name: member.standing(steps) for name, member in members.items()}
        total = sum(
            member.products(np.column_stack([*map(member.signal, steps), member.residual([])]), kept[name])
            for name, member in members.items()
        )
        covariance = _inverse(np.asarray(total)[:-1, :-1])
        if not (np.diag(covariance) > 0).all():
            return None
        sizes = covariance @ np.asarray(total)[:-1, -1]
        steps = [
            replace(step, size=float(size), chi_squared=float(size**2 / variance))
            for step, size, variance in zip(steps, sizes, np.diag(covariance), strict=True)
        ]
    evidence = np.array([member.evidence(steps[-1], steps[:-1], kept[name]) for name, member in members.items()])
    is_sound = _is_shared(evidence) and min(step.chi_squared for step in steps) >= LEAST_SIGMA**2
    return _costed(members, steps, kept) if is_sound else None


def _costed(members: Mapping[str, Member], steps: Sequence[Step], kept: Mapping[str, Mask]) -> Explanation:
    chi_squared = sum(float(member.products(member.residual(steps), kept[name])) for name, member in members.items())
    return Explanation(steps, kept, chi_squared + LEAST_SIGMA**2 * (len(steps) + sum(map(np.sum, kept.values()))))


def clears_clock(members: Mapping[str, Member], found: Explanation, name: str, site: str, event: Event) -> bool:
    """Tell whether the site's other pulsars rule out a step of the size that one pulsar has."""
    step = Step(Scope(site), event.mjd, event.earliest, event.latest, event.size, False)
    others = (
        member.evidence(step, found.steps, found.kept[other]) for other, member in members.items() if other != name
    )
    product, square = sum(others, np.zeros(2))
    variance = event.size**2 / event.chi_squared
    return bool(square > 0 and (product / square - event.size) ** 2 > RIVALRY * (1 / square + variance))


def _from_each(values: Floats) -> Floats:
    """Sum from each row to the last."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def _inverse(gram: Floats) -> Floats:
    """The columns have different units, and some may be degenerate."""
    if not len(gram):
        return gram
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    scale = np.outer(lengths, lengths)
    return np.asarray(np.linalg.pinv(gram / scale, 1e-10, hermitian=True) / scale)
