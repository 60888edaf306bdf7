"""A preload for dask's workers, which makes the barycentre stage go wrong for the pulsar `bt`.

`$FAULT` is `die`, `spin` or `wait`. A waiting worker writes its process id to `$FAULT_FOLDER/waiting`, and goes on once
that folder has a file `go`.
"""

import os
import signal
import time
from pathlib import Path

from ptaflow.pipeline.stages.order import CHUNK_STAGES


def dask_setup(worker):
    barycentre, fault = CHUNK_STAGES["barycentre"], os.environ["FAULT"]

    def faulty(chunk, pulsar, reference):
        if pulsar.model.name == "bt":
            if fault == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            if fault == "wait":
                folder = Path(os.environ["FAULT_FOLDER"])
                (folder / f"{os.getpid()}").write_text(f"{os.getpid()}")
                (folder / f"{os.getpid()}").replace(folder / "waiting")
            while fault == "spin" or not (folder / "go").exists():
                time.sleep(0.05)
        return barycentre(chunk, pulsar, reference)

    CHUNK_STAGES["barycentre"] = faulty
