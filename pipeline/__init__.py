"""Run a pulsar timing array from its files into a store, and work with the results."""

from .campaign import RunResult
from .running import compare, run
from .simulation import simulate

__all__ = ["RunResult", "compare", "run", "simulate"]
