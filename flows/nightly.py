"""The nightly flow: refresh the reference data, redo what changed, and publish how tonight differs from last night."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import EntrypointType
from prefect.schedules import Cron, Schedule

from ..pipeline.accounts import accounts_of
from ..pipeline.config import Config, load_config
from ..pipeline.engine.result import RunResult
from ..pipeline.plan.reference_data import refresh_reference
from ..pipeline.reports.night_report import night_report
from ..pipeline.store.hierarchy import Store
from ..timing.errors import PtaflowError, UsageError
from .pipeline_flow import pipeline_flow
from .run import run_flow
from .tasks import step

_MOST_ROWS = 10


@pipeline_flow("ptaflow-nightly")
def nightly_flow(
    source: str, out: str | None = None, workers: int | None = None, scheduler: str | None = None
) -> RunResult:
    """Bring a store up to date, and publish the changes as an artifact. The flow run fails if any pulsar does.

    `out` takes the place of the configuration's `nightly.out`.
    """
    config = load_config(source)
    store = nightly_store(config, out)
    revised, warnings = _refresh(config)
    result = run_flow.body(source, store.folder.location, workers, scheduler)
    result = replace(result, warnings=warnings + result.warnings)
    pulsars = {name: group.attributes for name, group in store.pulsars().items()}
    create_markdown_artifact(
        night_report(result, pulsars, config.nightly.rms_jump, revised, accounts_of(store.products(), _MOST_ROWS)),
        key=f"ptaflow-{_slug(store)}",
        description="What changed since the last run",
    )
    if not result.ok:
        raise PtaflowError(f"failed: {', '.join(result.failures)}. The other pulsars are stored; see the artifact.")
    return result


def _refresh(config: Config) -> tuple[list[str], list[str]]:
    """The files that were revised, and a warning if some could not be had: the night goes on with the cache's."""
    revised: list[str] = []

    @step()
    def refresh() -> None:
        fetched = refresh_reference(config)
        revised.extend(fetched.changed)
        if fetched.failures:
            raise PtaflowError(fetched.explain())

    try:
        refresh.with_options(retries=config.nightly.retries, retry_delay_seconds=config.nightly.retry_seconds)()
    except PtaflowError as problem:
        warning = f"the reference data could not all be refreshed, so older tables were used: {problem}"
        get_run_logger().warning("%s", warning)
        return revised, [warning]
    return revised, []


def nightly_store(config: Config, out: str | None) -> Store:
    if not (location := out or config.nightly.out):
        raise UsageError('no store is named. Give --out, or out = "STORE" under [nightly] in the configuration.')
    store = Store.at(location)
    store.attributes()
    return store


def schedule_of(config: Config) -> Schedule:
    cron, timezone = config.nightly.cron, config.nightly.timezone
    try:
        CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise UsageError(
            f"'{cron}' in the time zone '{timezone}' is not a schedule. Give minute, hour, day, month and weekday, "
            "such as '0 3 * * *', and a zone such as 'Australia/Sydney'."
        ) from None
    return Cron(cron, timezone=timezone)


def serve_nightly(source: str, store: Store, schedule: Schedule, workers: int | None, scheduler: str | None) -> None:
    """Until interrupted. Each night runs in a new process, which reads the configuration afresh."""
    nightly_flow.serve(
        name=_slug(store),
        schedule=schedule,
        parameters={"source": source, "out": store.folder.location, "workers": workers, "scheduler": scheduler},
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _slug(store: Store) -> str:
    """The store's name in the letters that Prefect allows in a key."""
    return re.sub(r"[^a-z0-9]+", "-", PurePosixPath(store.folder.location).stem.lower()).strip("-") or "store"
