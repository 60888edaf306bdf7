"""What a run did."""

from dataclasses import dataclass, field
from typing import Any

from ..markup import block, notes, sentence


@dataclass(frozen=True)
class RunResult:
    """What a run did. The results themselves are in the store."""

    store: str
    processed: dict[str, list[str]]  # each pulsar that was worked on and stored, with the reasons
    unchanged: list[str]
    removed: list[str]
    failures: dict[str, str]  # each with its cause
    changes: dict[str, dict[str, Any]]  # of each processed pulsar, against its last result
    warnings: list[str]  # about the run as a whole; each pulsar's are in its attributes
    searched: list[str] = field(default_factory=list)  # each pulsar whose share of the search was computed
    analysed: dict[str, list[str]] = field(default_factory=dict)  # the same, for each analysis that keeps such parts

    @property
    def ok(self) -> bool:
        """Whether no pulsar failed."""
        return not self.failures

    def _repr_html_(self) -> str:
        return block(
            f"Run: {counts_of(self)}",
            sentence(f"Store: {self.store}"),
            *(sentence(f"{name} failed: {cause}", alarming=True) for name, cause in self.failures.items()),
            *(sentence(warning, alarming=True) for warning in self.warnings),
            notes("Processed", [f"{name}: {', '.join(reasons)}" for name, reasons in self.processed.items()]),
            *(notes(f"Analysed for {name}", pulsars) for name, pulsars in self.analysed.items()),
            notes("Unchanged", self.unchanged),
            notes("Removed", self.removed),
        )


def counts_of(result: RunResult) -> str:
    return f"{len(result.processed)} processed, {len(result.unchanged)} unchanged, {len(result.failures)} failed"
