"""The nightly flow: refresh the reference data, redo what changed, and publish how tonight differs from last night."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import EntrypointType
from prefect.events import emit_event
from prefect.schedules import Cron, Schedule

from ..pipeline.accounts import Concern, accounts_of
from ..pipeline.config import Config, load_config
from ..pipeline.engine.result import RunResult
from ..pipeline.plan.reference_data import refresh_reference
from ..pipeline.products.news import key_of, news_of
from ..pipeline.reports.night_report import night_report
from ..pipeline.store.folders import WORK
from ..pipeline.store.hierarchy import Store
from ..timing.errors import PtaflowError, UsageError
from .pipeline_flow import pipeline_flow
from .run import run_flow
from .tasks import step

_MOST_ROWS = 10
_SENT = f"{WORK}/alerts-sent"


@pipeline_flow("ptaflow-nightly")
def nightly_flow(
    source: str, out: str | None = None, workers: int | None = None, scheduler: str | None = None
) -> RunResult:
    """Bring a store up to date, and publish what is new as an artifact and as events.

    The flow run fails if any pulsar does. `out` takes the place of the configuration's `nightly.out`.
    """
    config = load_config(source)
    store = nightly_store(config, out)
    revised, warnings = _refresh(config)
    nightly = config.nightly.model_dump() | {"hold_lost_toas": config.nightly.hold_lost_toas is not False}
    result = run_flow.body(source, store.folder.location, workers, scheduler, {"nightly": nightly})
    result = replace(result, warnings=warnings + result.warnings)
    root, pulsars = store.attributes() or {}, {name: group.attributes for name, group in store.pulsars().items()}
    accounts = accounts_of(store.products(), _MOST_ROWS)
    news = news_of(root | {"warnings": result.warnings}, pulsars, accounts)
    _send_alerts(store, root, [*news.new, *news.old])
    create_markdown_artifact(
        night_report(result, pulsars, news, revised, accounts),
        key=f"ptaflow-{_slug(store)}",
        description="What changed since the last run",
    )
    if not result.ok:
        raise PtaflowError(f"failed: {', '.join(result.failures)}. The other pulsars are stored; see the artifact.")
    return result


def _send_alerts(store: Store, root: Mapping[str, Any], concerns: Sequence[Concern]) -> None:
    """Emit an event for each alert that has had none, even if it was a plain run or a killed night that found it."""
    try:
        sent = store.folder.read(_SENT).decode(errors="replace").splitlines()
    except FileNotFoundError:
        sent = []
    marks = {key: f"{key} since run {root['news']['since'][key]}" for key in root["news"]["alerts"]}
    told = [mark for mark in marks.values() if mark in sent]
    resource = {"prefect.resource.id": f"ptaflow.store.{_slug(store)}", "prefect.resource.name": store.folder.location}
    for concern in concerns:
        if (alert := concern.alert) and (mark := marks.get(key_of(concern))) and mark not in sent:
            emit_event(f"ptaflow.{alert.source}.{alert.kind}", resource, payload=dict(alert.payload))
            told.append(mark)
    if told != sent:
        store.folder.write(_SENT, "\n".join(told).encode())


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
