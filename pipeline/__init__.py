"""Run a pulsar timing array from its files into a store, and work with the results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .campaign import RunResult
from .running import compare, run
from .simulation import simulate

if TYPE_CHECKING:
    from .analysis import plots
    from .analysis.exporting import export
    from .analysis.opening import open_store
    from .analysis.pulsar_timing import PulsarTiming
    from .analysis.reporting import report

__all__ = ["PulsarTiming", "RunResult", "compare", "export", "open_store", "plots", "report", "run", "simulate"]

# Imported on demand, so that a run pays for none of them.
_ANALYSIS = {
    "PulsarTiming": "pulsar_timing",
    "export": "exporting",
    "open_store": "opening",
    "plots": "plots",
    "report": "reporting",
}


def __getattr__(name: str) -> Any:
    if name not in _ANALYSIS:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    module = import_module(f".analysis.{_ANALYSIS[name]}", __name__)
    return module if name == "plots" else getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
