"""A preload for dask's workers, under which each step only sleeps. The benchmark sets `worker.seconds`."""

import time

from ptaflow.pipeline.engine import steps
from ptaflow.pipeline.engine.outcomes import Stored


def dask_setup(worker):
    worker.seconds, worker.slept = {}, []

    def sleep(step, result):
        worker.slept.append((time.time(), worker.seconds[step]))
        time.sleep(worker.seconds[step])
        return result

    steps.ingest_pulsar = lambda reference, store, job: sleep("ingest", None)
    steps.apply_stage = lambda stage, reference, store, staged: sleep(stage, None)
    steps.fit_and_store = lambda reference, store, *pieces: sleep("fit", Stored(None))
