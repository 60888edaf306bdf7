"""What ptaflow's flows have in common: their default settings, their final state, and how they are cancelled."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, wraps
from typing import Any
from uuid import UUID

from prefect import Flow, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed, Failed, State

from ..pipeline.engine.interruption import Interrupted, interrupt
from ..pipeline.engine.result import RunResult, counts_of
from ..timing.errors import PtaflowError
from .prefect_api import default_settings

POLL_SECONDS = 1.0


class PulsarsFailed(PtaflowError):
    def __init__(self, result: RunResult) -> None:
        super().__init__(f"{counts_of(result)}. Failed: {', '.join(result.failures)}")
        self.result = result


class PipelineFlow(Flow[..., Any]):
    """Its run ends as Failed if a pulsar fails, and a caller gets the `RunResult` all the same."""

    def __init__(self, body: Callable[..., RunResult], name: str) -> None:
        @wraps(body)
        def watched(*arguments: Any, **keywords: Any) -> State[Any]:
            try:
                with _cancellable(), _logging_to_prefect():
                    result = body(*arguments, **keywords)
            except Interrupted:
                return Cancelled(message="The work is stopped. Finished pulsars are kept.")
            if result.ok:
                return Completed(message=counts_of(result), data=result)
            return Failed(message=str(failed := PulsarsFailed(result)), data=failed)

        super().__init__(watched, name=name, persist_result=False)
        self.body = body  # for another flow to run as its own

    def with_options(self, **options: Any) -> Any:
        """Prefect would give a plain flow, which raises if a pulsar fails."""
        changed = super().with_options(**options)
        changed.__class__ = PipelineFlow
        return changed

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            with default_settings():
                return super().__call__(*arguments, **keywords)
        except PulsarsFailed as failed:
            return failed.result


def pipeline_flow(name: str) -> Callable[[Callable[..., RunResult]], PipelineFlow]:
    return partial(PipelineFlow, name=name)


@contextmanager
def _cancellable() -> Iterator[None]:
    """Prefect ends a deployment's run with a signal. Any other run it only marks, so that one has to look."""
    context, flow_thread = FlowRunContext.get(), threading.current_thread()
    over, looking = threading.Event(), threading.Lock()

    def look(client: SyncPrefectClient, flow_run: UUID) -> None:
        while not over.wait(POLL_SECONDS):
            with suppress(Exception):  # the work goes on while the server is away
                state = client.read_flow_run(flow_run).state
                if state and (state.is_cancelling() or state.is_cancelled()):
                    with looking:
                        return None if over.is_set() else interrupt(flow_thread)

    if context and context.flow_run and not context.flow_run.deployment_id:
        threading.Thread(target=look, args=(context.client, context.flow_run.id), daemon=True).start()
    try:
        yield
    finally:
        with looking:
            over.set()


@contextmanager
def _logging_to_prefect() -> Iterator[None]:
    """Pass on what the engine logs, such as the address of dask's dashboard."""
    ours, theirs = logging.getLogger("ptaflow.cluster"), get_run_logger()

    class Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            theirs.log(record.levelno, "%s", record.getMessage())

    ours.setLevel(logging.INFO)
    ours.propagate = False
    ours.addHandler(handler := Forwarder())
    try:
        yield
    finally:
        ours.removeHandler(handler)
