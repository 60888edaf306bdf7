"""Prefect as a user should meet it: no analytics, no log noise, and a patient start of its embedded server."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

# Prefect reads these as it is imported, and its embedded server inherits them. A user's own values stand.
_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}
_QUIET = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}


def configure(quiet: bool = False) -> None:
    """Call before Prefect is imported."""
    for name, value in {**_DEFAULTS, **(_QUIET if quiet else {})}.items():
        os.environ.setdefault(name, value)


@contextmanager
def prefect_api(embedded: bool = True) -> Iterator[None]:
    """The server at PREFECT_API_URL, checked, or else the embedded one, stopped at the end."""
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_API_URL

    from ..timing.errors import UsageError

    if url := PREFECT_API_URL.value():
        with get_client(sync_client=True) as client:
            if problem := client.api_healthcheck():
                remedy = "Start it, unset PREFECT_API_URL, or give --direct." if embedded else "Start it."
                raise UsageError(f"no Prefect server answers at {url} ({problem}). {remedy}")
        yield
        return
    if not embedded:
        raise UsageError(
            "a schedule needs a Prefect server. Run `prefect server start`, and set PREFECT_API_URL to the address "
            "that it shows."
        )
    try:
        yield
    finally:
        _stop_embedded_server()


def _stop_embedded_server() -> None:
    """Once all logs and events are sent: left to the end of the process, the order is chance, and tracebacks follow."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.server.api.server import SubprocessASGIServer

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
    SubprocessASGIServer().stop()
