"""The flow that runs an array under several ephemerides, clocks or dialects."""

from collections.abc import Sequence
from typing import Any

from ..pipeline.engine.result import RunResult
from ..pipeline.engine.run_and_compare import choices
from .pipeline_flow import pipeline_flow
from .run import run_flow


@pipeline_flow("ptaflow-compare")
def compare_flow(
    source: str | list[str],
    out: str,
    ephemerides: Sequence[str] = (),
    clocks: Sequence[str] = (),
    dialects: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    options: dict[str, Any] | None = None,
) -> RunResult:
    """The same array under every combination of these choices. The first of each is the baseline."""
    options = {**(options or {}), "compare": choices(ephemerides, clocks, dialects)}
    return run_flow.body(source, out, workers, scheduler, options, compare=True)
