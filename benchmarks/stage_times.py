"""CPU time of each step of a run, in one warm process. Nothing is kept from one pass to the next but the imports."""

import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

from ptaflow.pipeline import run, stages
from ptaflow.pipeline.engine import analysis_update, steps, store_update
from ptaflow.pipeline.stages import combined_fit
from ptaflow.pipeline.store.hierarchy import Store

fit = sys.modules["ptaflow.pipeline.stages.fit"]  # the file, and not the public function of its name
_STEPS = {
    "reference data": [(store_update, "load_reference")],
    "reading files": [(store_update, "plan_jobs"), (steps, "ingest")],
    "fit": [(combined_fit, "number"), (combined_fit, "solve_numbered")],
    "summaries for the array": [(fit, "summarise"), (fit, "planets_along")],
    "writing": [(combined_fit, "result_values"), (combined_fit, "result_attributes"), (Store, "offer")],
    "collecting": [
        *((analysis_update.AnalysisUpdate, step) for step in ("__init__", "map_parts", "collect")),
        *((store_update.StoreUpdate, step) for step in ("settle", "finish")),
    ],
}
# What lies between the files and a converged fit. Time that no step claims counts too.
TO_FIT = ("reference data", "reading files", *stages.CHUNK_STAGES, "fit", "other")


def stage_times(source, **options):
    """Seconds by step, and the number of TOAs. A step within another counts once, as itself."""
    seconds, running = Counter(), ["other"]
    last = time.process_time()

    def switch():
        nonlocal last
        seconds[running[-1]] += (now := time.process_time()) - last
        last = now

    def timed(label, function):
        def call(*arguments, **keywords):
            switch()
            running.append(label)
            try:
                return function(*arguments, **keywords)
            finally:
                switch()
                running.pop()

        return call

    with tempfile.TemporaryDirectory() as scratch, ExitStack() as patches:
        for label, places in _STEPS.items():
            for owner, name in places:
                patches.enter_context(patch.object(owner, name, timed(label, getattr(owner, name))))
        patches.enter_context(
            patch.dict(stages.CHUNK_STAGES, {name: timed(name, f) for name, f in stages.CHUNK_STAGES.items()})
        )
        last = time.process_time()
        result = run(source, f"{scratch}/run.zarr", workers=1, offline=True, **options)
        switch()
        toas = sum(group.attributes["toas"] for group in Store.at(result.store).pulsars().values())
    if not result.ok:
        raise SystemExit(str(result.failures))
    return seconds, toas
