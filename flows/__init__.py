"""The Prefect flows and the command line."""

import os
from importlib import import_module
from typing import Any

__all__ = ["compare_flow", "nightly_flow", "run_flow"]

# Prefect sends analytics as it is imported, unless this is set.
os.environ.setdefault("DO_NOT_TRACK", "1")


def __getattr__(name: str) -> Any:
    # On demand, since the command line must start without Prefect.
    if name in __all__:
        return getattr(import_module(f".{name.removesuffix('_flow')}", __name__), name)
    raise AttributeError(name)
