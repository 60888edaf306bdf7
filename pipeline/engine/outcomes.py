"""How a piece of work ends: with a failure that stops no other, or with a group to put in its place in the store."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...timing.errors import PtaflowError
from ..products.lost_toas import Held
from ..store.folders import Draft, flush_drafts
from ..threads import one_thread


@dataclass(frozen=True)
class Failure:
    """It stands in for the result of a step that failed, and of every step after it."""

    message: str
    is_lost: bool = False  # the worker gave no answer, which need not be this work's fault, so it gets another try
    attributes: Mapping[str, Any] = field(default_factory=dict)  # for the pulsar's last good result


WORKER_DIED = Failure(
    "its worker died or stopped answering, most likely for lack of memory. Give each worker more, or use fewer.",
    is_lost=True,
)


def too_long(minutes: float) -> Failure:
    return Failure(f"it did not end within {minutes:g} minutes. If it is that large, raise timeout_minutes.", True)


@dataclass(frozen=True)
class Stored:
    draft: Draft | None  # until `placed` has put it in place
    changes: dict[str, Any] = field(default_factory=dict)  # of a pulsar, against its last result


def failures_among(outcomes: Mapping[str, Any]) -> dict[str, Failure]:
    return {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Failure)}


def lost_among(outcomes: Mapping[str, Any]) -> list[str]:
    return [name for name, failure in failures_among(outcomes).items() if failure.is_lost]


def guarded(step: Callable[..., Any], *arguments: Any) -> Any:
    """Give the step's result, or a Failure that says what to do about its error."""
    for argument in arguments:
        if isinstance(argument, Failure):
            return argument
    try:
        return step(*arguments)
    except Held as held:
        return Failure(str(held), attributes=held.attributes)
    except PtaflowError as problem:
        return Failure(str(problem))
    except MemoryError:
        return Failure("ran out of memory. Give each worker more, or use fewer workers.")
    except OSError as problem:
        return Failure(f"{problem}. Check the disk's space and permissions, and run again.")
    except Exception:
        return Failure(f"this is a fault in ptaflow; please report it.\n{traceback.format_exc(limit=-4)}")


def computed(step: Callable[..., Any], *arguments: Any) -> Any:
    """Call `guarded` as a worker does, on one thread of BLAS."""
    with one_thread():
        return guarded(step, *arguments)


def placed(outcomes: Mapping[str, Any]) -> dict[str, Any]:
    """Put the drafts among these outcomes in place after one flush, on the machine that wrote them."""
    drafts = {name: found.draft for name, found in outcomes.items() if isinstance(found, Stored) and found.draft}
    unflushed, ended = drafts and guarded(flush_drafts, list(drafts.values())), dict(outcomes)
    for name, draft in drafts.items():
        ended[name] = unflushed or guarded(draft.place) or replace(outcomes[name], draft=None)
        draft.discard()
    return ended
