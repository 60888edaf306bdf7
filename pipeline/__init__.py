"""Run a pulsar timing array from its files into a store, and work with the results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import stages
from .engine.result import RunResult
from .engine.run_and_compare import compare, run

if TYPE_CHECKING:
    from . import plots
    from .analyses.search.likelihood import ArrayLikelihood
    from .exports.writing import export
    from .notebook.opening import open_store
    from .notebook.pulsar_timing import PulsarTiming
    from .prediction.prediction import Prediction
    from .prediction.predictor import Predictor
    from .prediction.tally import FoldingFile
    from .reports.web_page import report
    from .simulation.release_writer import simulate

__all__ = [
    "ArrayLikelihood",
    "FoldingFile",
    "Prediction",
    "Predictor",
    "PulsarTiming",
    "RunResult",
    "compare",
    "export",
    "open_store",
    "plots",
    "report",
    "run",
    "simulate",
    "stages",
]

# Imported on demand, so that a run pays for none of them.
_ON_DEMAND = {
    "ArrayLikelihood": "analyses.search.likelihood",
    "FoldingFile": "prediction.tally",
    "Prediction": "prediction.prediction",
    "Predictor": "prediction.predictor",
    "PulsarTiming": "notebook.pulsar_timing",
    "export": "exports.writing",
    "open_store": "notebook.opening",
    "plots": "plots",
    "report": "reports.web_page",
    "simulate": "simulation.release_writer",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    module = import_module(f".{_ON_DEMAND[name]}", __name__)
    return module if name == "plots" else getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
