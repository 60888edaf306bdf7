"""The Prefect flows and the command line."""

from typing import Any

__all__ = ["compare_flow", "run_flow"]


def __getattr__(name: str) -> Any:
    # On demand, since the command line must start without Prefect.
    if name in __all__:
        from . import array_flows

        return getattr(array_flows, name)
    raise AttributeError(name)
