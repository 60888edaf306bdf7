"""Calling a flow from the command line: on which server, how quietly, and what is said if it does not end well."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import httpx
from prefect.exceptions import Abort, CancelledRun
from prefect.settings import get_current_settings

from ...pipeline.engine.result import RunResult
from ...timing.errors import PtaflowError
from ..compare import compare_flow
from ..prefect_api import check_server, default_settings, server_url
from ..run import run_flow
from .options import SOME_FAILED
from .quick_imports import quick_imports
from .terminal import show_error


def call_flow(compared: dict[str, list[str]] | None, **parameters: Any) -> RunResult:
    _quieten_logs()
    with _exiting_on_sigterm(), default_settings(), ExitStack() as stack:
        if url := server_url():
            check_server("Start it, unset PREFECT_API_URL, or give --direct.")
        else:
            with quick_imports():
                from ..embedded_server import embedded_server

                stack.enter_context(embedded_server())
        try:
            result: RunResult = run_flow(**parameters) if compared is None else compare_flow(**parameters, **compared)
        except (CancelledRun, Abort):
            raise PtaflowError("the run was cancelled in Prefect. Run again: finished pulsars are kept.") from None
        except httpx.HTTPError:
            show_error(
                f"the Prefect server at {url} has gone, so it has no record of how this run ended. What was finished "
                f"is stored all the same: see `ptaflow show {parameters['out']}`."
            )
            os._exit(SOME_FAILED)  # at a normal exit, Prefect would try for 8 s to send each event that it still has
    return result


def _quieten_logs() -> None:
    """Keep Prefect's and dask's logs off the terminal, unless the user has set a level. The server still gets them."""
    if "level" not in get_current_settings().logging.model_fields_set:
        for name in ("", "prefect._internal", "uvicorn", "fastapi", "distributed"):
            for handler in logging.getLogger(name).handlers:
                handler.addFilter(lambda record: record.levelno >= logging.CRITICAL)


@contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Like Ctrl-C, SIGTERM has to cancel any batch jobs. Only the main thread can handle a signal."""
    with ExitStack() as stack:
        with suppress(ValueError):
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
