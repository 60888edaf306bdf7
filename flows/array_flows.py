"""The flows that run and compare an array. Each stage is one Prefect task; dask does the fan-out."""

from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

from .prefect_server import configure

configure()

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from ..pipeline.campaign import Campaign, RunResult, open_campaign
from ..pipeline.cluster import ClusterRun, connect
from ..pipeline.config import Config, load_config
from ..pipeline.local import Progress, available_cores
from ..pipeline.running import choices, no_progress
from ..pipeline.stages import STAGES
from ..pipeline.steps import Outcome
from ..pipeline.variants import Variant, compared_variants, single_variant

# The command line's progress bars. A flow's parameters must be JSON, so they cannot come that way.
PROGRESS: ContextVar[Progress] = ContextVar("progress", default=no_progress)


@task(name="ingest", cache_policy=NO_CACHE, persist_result=False)
def _ingest(run: ClusterRun) -> None:
    run.ingest()


@task(cache_policy=NO_CACHE, persist_result=False)
def _map_stage(run: ClusterRun, stage: str) -> None:
    run.map(stage)


@task(name="fit", cache_policy=NO_CACHE, persist_result=False)
def _fit(run: ClusterRun) -> dict[str, Outcome]:
    return run.fit()


@task(name="collect", cache_policy=NO_CACHE, persist_result=False)
def _collect(campaign: Campaign, outcomes: dict[str, Outcome]) -> RunResult:
    return campaign.finish(outcomes)


def run_stages(
    config: Config, variants: Sequence[Variant], out: str, workers: int | None, scheduler: str | None
) -> RunResult:
    """The body of a flow. `quote` keeps Prefect from searching each argument for futures."""
    with connect(scheduler, workers or available_cores()) as client, open_campaign(config, variants, out) as campaign:
        run = quote(ClusterRun(client, campaign, PROGRESS.get()))
        _ingest(run)  # type: ignore[call-overload]
        for stage in STAGES:
            _map_stage.with_options(name=stage)(run, stage)  # type: ignore[call-overload]
        result: RunResult = _collect(quote(campaign), quote(_fit(run)))  # type: ignore[call-overload]
    logger = get_run_logger()
    logger.info(
        "%d processed, %d unchanged, %d failed", len(result.processed), len(result.unchanged), len(result.failures)
    )
    for name, cause in result.failures.items():
        logger.error("%s: %s", name, cause)
    return result


@flow(name="ptaflow-run", persist_result=False)
def run_flow(
    source: str,
    out: str,
    workers: int | None = None,
    scheduler: str | None = None,
    options: dict[str, Any] | None = None,
) -> RunResult:
    """Process a release folder or configuration into a store. `options` are entries of the configuration."""
    config = load_config(source, **(options or {}))
    return run_stages(config, single_variant(config), out, workers, scheduler)


@flow(name="ptaflow-compare", persist_result=False)
def compare_flow(
    source: str,
    out: str,
    ephemerides: Sequence[str] = (),
    clocks: Sequence[str] = (),
    dialects: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    options: dict[str, Any] | None = None,
) -> RunResult:
    """The same array under every combination of these choices. The first of each is the baseline."""
    config = load_config(source, **(options or {}), compare=choices(ephemerides, clocks, dialects))
    return run_stages(config, compared_variants(config), out, workers, scheduler)
