"""Prefect's temporary server, in a thread of the command. Prefect's own way imports all of it a second time."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from datetime import UTC, datetime

import uvicorn
from prefect import settings
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import TaskRunFilter
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.server.api.server import create_app

from ..timing.errors import PtaflowError, UsageError

_RECORD_SECONDS = 10


@contextmanager
def embedded_server() -> Iterator[None]:
    """Within this, Prefect's clients talk to it."""
    if not settings.get_current_settings().server.ephemeral.enabled:
        raise UsageError(
            "your Prefect settings name no server, and allow no temporary one. Name one, or give --direct."
        )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        with settings.temporary_settings({settings.PREFECT_API_URL: url, settings.PREFECT_SERVER_UI_ENABLED: False}):
            server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True), log_config=None, lifespan="on"))
            thread = threading.Thread(target=copy_context().run, args=(server.run, [listener]), daemon=True)
            thread.start()
            try:
                while not server.started:
                    thread.join(0.02)
                    if not thread.is_alive():
                        raise PtaflowError(
                            "Prefect's embedded server did not start. Check $PREFECT_HOME, or give --direct."
                        )
                began = datetime.now(UTC)
                yield
                _await_record(began)
            finally:
                APILogWorker.drain_all(timeout=_RECORD_SECONDS)
                EventsWorker.drain_all(timeout=_RECORD_SECONDS)
                server.should_exit = True
                thread.join()


def _await_record(began: datetime) -> None:
    """The server writes task runs down a little after it hears of them, and would lose the last if it ended first."""
    last = TaskRunFilter.model_validate({"name": {"like_": "finish"}, "start_time": {"after_": began}})
    deadline = time.monotonic() + _RECORD_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline and not any(
            run.end_time for run in client.read_task_runs(task_run_filter=last)
        ):
            time.sleep(0.05)
