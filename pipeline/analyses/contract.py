"""What the engine gives an analysis, and what it asks of the class `Work` in the analysis's `work.py`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from ..config import Config
from ..plan.reference_data import Reference
from ..plan.variants import Variant
from ..store.hierarchy import Group, Store
from ..store.schema import Contents


@dataclass(frozen=True)
class FittedArray:
    """The store once this run's pulsars, and the analyses before this one, are in it."""

    config: Config
    variants: Sequence[Variant]
    reference: Reference
    store: Store
    pulsars: Mapping[str, Group]
    ephemerides: Mapping[str, tuple[str, ...]]  # each pulsar's keys of `Reference.ephemerides`, by variant
    software: str  # a digest of the source that the analysis computes with


@dataclass(frozen=True)
class Part:
    """One task for a worker. If the analysis keeps its parts, `compute` gives the `Contents` of a group."""

    compute: Callable[[Reference, Store], Any]
    inputs: str = ""  # a digest of all that a kept part depends on; it is computed again when that changes


class Work(Protocol):
    """It is made from a `FittedArray`, and raises `PtaflowError` if the analysis cannot be had of that array."""

    inputs: Any  # all that the result depends on but the software, as JSON; it is collected again when that changes
    warnings: list[str]  # for the run's own list

    def parts(self) -> Mapping[str, Part]:
        """Give the tasks by the names of their pulsars."""

    def collect(self, parts: Mapping[str, Any]) -> Contents:
        """Make the analysis's group from the values of the parts, or from their groups if they are kept."""


@runtime_checkable
class WorkInRounds(Work, Protocol):
    """An analysis that keeps its parts, and whose collection is itself work for the workers."""

    def rounds(self, parts: Mapping[str, Group]) -> Sequence[Mapping[str, Part]]:
        """Give further tasks, round by round. Each result is kept beside the parts, where a later round can read it.

        `collect` gets these groups too, and they are then removed. So a run that is killed loses only tasks under way.
        """
