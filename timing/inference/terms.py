"""The terms of a noise model that can be sampled, each with its parameters and their uniform priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import YEAR
from ..noise.epochs import Epochs
from ..noise.model import Process
from ..noise.processes import RedProcess
from ..numerics.arrays import Floats, Mask

Range = tuple[float, float]
Point = dict[str, float]  # by enterprise's keys, less the pulsar's name


@dataclass(frozen=True, eq=False)
class Term:
    """A term with no priors is held as the model gives it."""

    kind: str
    label: str  # for a reader, such as "dm" or "ECORR GUPPI"
    stem: str  # of its keys
    priors: dict[str, Range]  # by key
    lines: tuple[str, ...]  # the name in the timing model of each of those parameters


@dataclass(frozen=True, eq=False)
class White(Term):
    """An EFAC, or log₁₀ of an EQUAD that is added after it. A backend's two terms have the same stem."""

    mask: Mask  # along the measurements


@dataclass(frozen=True, eq=False)
class Ecorr(Term):
    """Its parameter is log₁₀ of the ECORR in seconds."""

    epochs: Epochs
    given: float  # the ECORR in seconds at which `epochs` was made


@dataclass(frozen=True, eq=False)
class Law(Term):
    """A power law, whose parameters are log₁₀ of its strain amplitude and its index."""

    process: Process  # with the most frequencies that it may have
    counts: tuple[int, ...] = ()  # the numbers of frequencies among which the sampler moves, if it does

    @property
    def count_key(self) -> str:
        return f"{self.stem}_components"

    @cached_property
    def widths(self) -> list[int]:
        """Give the number of columns for each of `counts`, or else that of all."""
        return [2 * count for count in self.counts] or [len(self.process.variances())]

    def up_to(self, count: int, fixed: bool = False) -> "Law":
        """Give the process with at most so many frequencies, or with just that number if it is `fixed`."""
        assert isinstance(self.process, RedProcess)
        counts = () if fixed else tuple(own for own in self.counts if own <= count)
        return replace(self, process=replace(self.process, count=count), counts=counts)

    def log_variances(self) -> Floats:
        """Give three rows, which 1, the amplitude and the index multiply to make ln of each column's variance."""
        process, given = self.process, np.log(self.process.variances())
        if not (self.priors and isinstance(process, RedProcess)):
            return given[None]
        slopes = np.array([np.full(len(given), np.log(100.0)), -np.log(YEAR * process.frequencies.repeat(2))])
        return np.vstack([given - np.array([process.log_amplitude, process.index]) @ slopes, slopes])


Terms = Sequence[Term]


def priors_of(terms: Terms) -> dict[str, Range]:
    return {key: ends for term in terms for key, ends in term.priors.items()}


def laws_of(terms: Terms) -> list[Law]:
    return [term for term in terms if isinstance(term, Law)]


def ends_of(terms: Terms) -> Floats:
    """Give the lower and the upper end of each parameter's prior, as two rows."""
    return np.array(list(priors_of(terms).values()), dtype=float).reshape(-1, 2).T
