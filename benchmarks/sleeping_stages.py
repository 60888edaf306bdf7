"""A preload for dask's workers, under which each step only sleeps. `$STEP_SECONDS` has a pulsar's times as JSON."""

import json
import os
import time

from ptaflow.pipeline.engine import steps
from ptaflow.pipeline.engine.outcomes import Stored


def dask_setup(worker):
    seconds, worker.slept = json.loads(os.environ["STEP_SECONDS"]), []

    def sleep(step, result):
        worker.slept.append((time.time(), seconds[step]))
        time.sleep(seconds[step])
        return result

    steps.ingest_pulsar = lambda reference, store, job: sleep("ingest", None)
    steps.apply_stage = lambda stage, reference, store, staged: sleep(stage, None)
    steps.fit_and_store = lambda reference, store, *pieces: sleep("fit", Stored(None))
