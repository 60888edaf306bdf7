"""What workers of any kind can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..plan.reference_data import Reference
from ..store.hierarchy import Store
from .outcomes import lost_among
from .progress import report_progress

Task = Callable[[Reference, Store], Any]


class Workers(ABC):
    """They start only once there is work for them."""

    def map(self, label: str, tasks: Mapping[str, Task]) -> dict[str, Any]:
        """Give each task's value or Failure, with what it wrote in its place in the store.

        A task that is lost with its worker is tried once more, alone, so that only the cause of the loss fails.
        """
        outcomes: dict[str, Any] = {}
        for ended in self._attempt(label, tasks) if tasks else ():
            outcomes |= ended
            report_progress(label, len(outcomes), len(tasks))
        for name in lost_among(outcomes):
            for ended in self._attempt(label, {name: tasks[name]}):
                outcomes |= ended
        return outcomes

    @abstractmethod
    def _attempt(self, label: str, tasks: Mapping[str, Task]) -> Iterator[Mapping[str, Any]]:
        """Yield the outcomes as they come."""

    def close(self) -> None:  # noqa: B027 (this process has nothing to end)
        """End the workers, and whatever they are doing."""
