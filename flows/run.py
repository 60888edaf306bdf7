"""The flow that runs an array. Its body is the whole pipeline."""

from contextlib import closing
from typing import Any

from ..pipeline.engine.analysis_update import AnalysisUpdate
from ..pipeline.engine.cluster.batches import Batches
from ..pipeline.engine.cluster.dask_workers import DaskWorkers
from ..pipeline.engine.result import RunResult
from ..pipeline.engine.run_and_compare import check_workers
from .pipeline_flow import pipeline_flow
from .tasks import barycentre, binary, clock, collect, finish, fit, go_on_after, ingest, map_parts, phase, plan, refit


@pipeline_flow("ptaflow-run")
def run_flow(
    source: str | list[str],
    out: str,
    workers: int | None = None,
    scheduler: str | None = None,
    options: dict[str, Any] | None = None,
    compare: bool = False,
) -> RunResult:
    """Process a release folder or configuration into a store. `options` are entries of the configuration.

    With `compare`, the array is run under each variant of the table `compare`. If a pulsar fails, the flow run ends as
    Failed, and the call still returns its `RunResult`.
    """
    check_workers(workers, scheduler)
    with (
        closing(plan(source, out, options or {}, compare)) as update,
        closing(DaskWorkers(update, workers, scheduler)) as cluster,
    ):
        update.begin()
        batches = Batches(update, cluster)
        for batch in batches:  # a few at a time
            done = ingest.submit(batch)
            for stage in (clock, barycentre, binary, phase, fit):
                done = stage.submit(batch, wait_for=[done])
            done.add_done_callback(batch.end)
        update.settle(batches.outcomes)

        for analysis in update.analyses:
            work = AnalysisUpdate(analysis, update)
            go_on_after(map_parts(work, cluster, return_state=True))
            go_on_after(collect(work, return_state=True))
            if analysis.feeds_back:
                go_on_after(refit(update, cluster, return_state=True))
        return finish(update)
