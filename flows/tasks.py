"""The steps of a run as Prefect tasks. Each does its own work, and its state says how that went."""

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled, Completed, Failed, State

from ..pipeline.config import load_config
from ..pipeline.engine.analysis_update import AnalysisUpdate
from ..pipeline.engine.cluster.batches import Batch
from ..pipeline.engine.interruption import Interrupted
from ..pipeline.engine.outcomes import Failure, failures_among
from ..pipeline.engine.result import RunResult
from ..pipeline.engine.run_and_compare import time_pulsars
from ..pipeline.engine.store_update import StoreUpdate
from ..pipeline.engine.workers import Workers
from ..pipeline.plan.variants import compared_variants, single_variant
from ..timing.errors import PtaflowError

# The store is the cache, and the tasks hand on objects that live only in this process.
step = partial(task, cache_policy=NO_CACHE, persist_result=False)


class WorkFailed(PtaflowError):
    """A task's pulsars have failed, which the run goes on to record."""


@step()
def plan(source: str | list[str], out: str, options: dict[str, Any], compare: bool) -> StoreUpdate:
    """Read the settings and the reference data, lock the store, and find which pulsars are out of date."""
    config = load_config(source, **options)
    update = StoreUpdate(config, compared_variants(config) if compare else single_variant(config), out)
    get_run_logger().info("%d of %d pulsars are to be timed", len(update.jobs), len(update.ephemerides))
    return update


def _stage(name: str, work: Callable[[Batch], Mapping[str, Failure]]) -> Task[..., Any]:
    """Make the task that maps one stage over a batch on dask, and ends when that work ends.

    It takes the batch, and not the last stage's future, whose state Prefect would ask its server for.
    """

    def stage(batch: Batch) -> State[Any]:
        names = batch.pulsars
        try:
            return _state_of(names, work(batch))
        except CancelledError:
            return _cancelled()
        except Exception as problem:
            batch.error = problem
            raise

    stage.__name__ = stage.__qualname__ = name  # Prefect tells tasks apart by these
    return step(task_run_name=f"{name}-{{batch.number}}")(stage)


ingest = _stage("ingest", Batch.ingest)
clock = _stage("clock", partial(Batch.apply, stage="clock"))
barycentre = _stage("barycentre", partial(Batch.apply, stage="barycentre"))
binary = _stage("binary", partial(Batch.apply, stage="binary"))
phase = _stage("phase", partial(Batch.apply, stage="phase"))
fit = _stage("fit", Batch.fit_and_store)


@step(task_run_name="{work.analysis.name}-parts")
def map_parts(work: AnalysisUpdate, workers: Workers) -> State[Any]:
    """Map an analysis over the pulsars whose parts are out of date."""
    try:
        outcomes = work.map_parts(workers)
    except Interrupted:
        return _cancelled()
    return _state_of(outcomes, failures_among(outcomes))


@step(task_run_name="{work.analysis.name}-collect")
def collect(work: AnalysisUpdate) -> State[Any]:
    """Collect an analysis from its parts, and store it."""
    try:
        work.collect()
    except Interrupted:
        return _cancelled()
    return _failed("\n".join(f"{what}: {why}" for what, why in work.failures.items())) if work.failures else Completed()


@step()
def refit(update: StoreUpdate, workers: Workers) -> State[Any]:
    """Fit again each pulsar for which an analysis has found new noise."""
    try:
        update.settle_refits(outcomes := time_pulsars(update.jobs_to_refit(), workers, "refits"))
    except Interrupted:
        return _cancelled()
    return _state_of(outcomes, failures_among(outcomes))


@step()
def finish(update: StoreUpdate) -> RunResult:
    """Record the run, and mark the store complete."""
    return update.finish()


def go_on_after(state: State[Any]) -> None:
    """Raise what ended a task, unless that was only the failure of its pulsars."""
    if state.is_cancelled():
        raise Interrupted
    found = state.result(raise_on_failure=False)
    if isinstance(found, BaseException) and not isinstance(found, WorkFailed):
        raise found


def _state_of(names: Collection[str], failures: Mapping[str, Failure]) -> State[Any]:
    """A task that is Failed holds back those after it, so it is Failed only if it has no pulsar left for them."""
    for name, failure in failures.items():
        get_run_logger().error("%s: %s", name, failure.message)
    if not failures:
        return Completed(message=f"Done: {', '.join(names) or 'there was nothing to do'}")
    message = f"{len(failures)} of {len(names)} failed: {', '.join(failures)}"
    return _failed(message) if len(failures) == len(names) else Completed(name="PartlyFailed", message=message)


def _cancelled() -> State[Any]:
    return Cancelled(message="The run was stopped.")


def _failed(message: str) -> State[Any]:
    return Failed(message=message, data=WorkFailed(message))
