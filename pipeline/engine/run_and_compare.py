"""Running or comparing an array from Python, without Prefect."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from ...timing.errors import UsageError
from ..config import Config, Sources, load_config
from ..plan.jobs import Job
from ..plan.variants import Variant, compared_variants, single_variant
from .analysis_update import AnalysisUpdate
from .pool import ProcessPool, ThisProcess
from .result import RunResult
from .steps import time_pulsar
from .store_update import StoreUpdate
from .workers import Workers


def run(
    source: Sources, out: str | Path, *, workers: int | None = None, scheduler: str | None = None, **options: Any
) -> RunResult:
    """Process a release folder or a TOML configuration into the store `out`, redoing only what has changed.

    A list of them is combined, with one fit for each pulsar.
    `options` are entries of the configuration, such as `noise="choose"` or `fit={"drop_outliers": True}`.
    The work is done in this process, in `workers` processes, on the dask scheduler at the address `scheduler`,
    or else in the batch jobs of the configuration's table `cluster`.
    Bad usage raises `UsageError`. A pulsar that fails does not raise: see `RunResult.failures`.
    """
    config = load_config(source, **options)
    return execute(config, single_variant(config), out, workers, scheduler)


def compare(
    source: Sources,
    out: str | Path,
    *,
    ephemerides: Sequence[str | Path] = (),
    clocks: Sequence[str] = (),
    dialects: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> RunResult:
    """As `run`, under every combination of these choices. The first of each is the baseline."""
    config = load_config(source, **options, compare=choices(ephemerides, clocks, dialects))
    return execute(config, compared_variants(config), out, workers, scheduler)


def choices(ephemerides: Sequence[str | Path], clocks: Sequence[str], dialects: Sequence[str]) -> dict[str, Any]:
    """The entries of the configuration's table `compare` that were given."""
    given = {"ephemerides": ephemerides, "clocks": clocks, "dialects": dialects}
    return {
        key: [str(values)] if isinstance(values, str | Path) else list(map(str, values))
        for key, values in given.items()
        if values
    }


def execute(
    config: Config,
    variants: Sequence[Variant],
    out: str | Path,
    workers: int | None,
    scheduler: str | None,
    recorded: Mapping[str, Any] | None = None,
) -> RunResult:
    """Take the steps of `flows/run.py`, with all of a pulsar's stages in one task."""
    check_workers(workers, scheduler)
    with (
        closing(StoreUpdate(config, variants, out, recorded)) as update,
        closing(_workers_for(update, workers, scheduler)) as pool,
    ):
        update.begin()
        update.settle(time_pulsars(update.jobs, pool, "pulsars"))
        for analysis in update.analyses:
            work = AnalysisUpdate(analysis, update)
            work.map_parts(pool)
            work.collect()
            if analysis.feeds_back:
                update.settle_refits(time_pulsars(update.jobs_to_refit(), pool, "refits"))
        return update.finish()


def time_pulsars(jobs: Sequence[Job], workers: Workers, label: str) -> dict[str, Any]:
    """Take each pulsar from its files into the store, as one task."""
    return workers.map(label, {job.name: partial(time_pulsar, job=job) for job in jobs})


def _workers_for(update: StoreUpdate, count: int | None, scheduler: str | None) -> Workers:
    if scheduler or (update.config.cluster and not count):
        from .cluster.dask_workers import DaskWorkers  # distributed is slow to import

        return DaskWorkers(update, None, scheduler)
    return ProcessPool(update, count) if count and count > 1 else ThisProcess(update)


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise UsageError(f"workers must be at least 1, not {workers}.")
    if workers and scheduler:
        raise UsageError("--workers sizes a local cluster and --scheduler names another. Give one of them.")
