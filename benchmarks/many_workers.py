"""How busy the flow keeps many workers, whose stages sleep for their measured times. See docs/performance.md.

The flow, Prefect's server, dask's scheduler and the workers are all real, and share this machine's cores. No TOAs move
between the workers.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path
from statistics import median

from distributed import Client
from measuring import measure
from orchestration import dask_cluster, prefect_server
from side_by_side import PTAFLOW, repeated, simulated
from stage_times import stage_times

from ptaflow.pipeline.stages import CHUNK_STAGES

SAMPLE = 10  # pulsars that are simulated, and timed
# Idle workers would otherwise take this machine's cores to watch themselves.
_QUIET_WORKERS = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
}


def seconds_of_a_pulsar(release):
    stage_times(release)
    times, _ = stage_times(release)
    fit = sum(times[step] for step in ("fit", "summaries for the array", "writing", "other"))
    steps = {"ingest": times["reading files"], **{stage: times[stage] for stage in CHUNK_STAGES}, "fit": fit}
    return {step: total / SAMPLE for step, total in steps.items()}


def take_sleeps(dask_worker):
    slept, dask_worker.slept = dask_worker.slept, []
    return slept


def study(given, toas, environment):
    sample = simulated(given, toas, pulsars=SAMPLE)
    release, seconds = repeated(sample, given.pulsars // SAMPLE), seconds_of_a_pulsar(sample)
    options = ["--no-nanny", "--memory-limit", "0", "--preload", str(Path(__file__).with_name("sleeping_stages.py"))]
    settings = {**os.environ, **_QUIET_WORKERS, "STEP_SECONDS": json.dumps(seconds)}
    with dask_cluster(given.workers, options, settings) as (address, scheduler, workers), Client(address) as client:
        client.wait_for_workers(given.workers)
        busy = []
        for _ in range(given.repeats + 1):  # in the first, the workers import what they need
            before = [sum(process.cpu_times()[:2]) for process in (scheduler, *workers)]
            with tempfile.TemporaryDirectory() as out:
                command = [PTAFLOW, "run", release, "--out", f"{out}/run.zarr", "--offline", "--scheduler", address]
                cost = measure([command], env=environment)
            cpu = [sum(each.cpu_times()[:2]) - old for each, old in zip((scheduler, *workers), before, strict=True)]
            sleeps = [sleep for own in client.run(take_sleeps).values() for sleep in own]
            span = max(start + length for start, length in sleeps) - min(start for start, _ in sleeps)
            busy.append(sum(length for _, length in sleeps) / (given.workers * span))
    print(
        f"{given.pulsars} × {toas:,} TOAs, {sum(seconds.values()):.3f} s a pulsar, on {given.workers} workers: busy "
        f"{median(busy[1:]):.0%} (from {min(busy[1:]):.0%} to {max(busy[1:]):.0%}) from the first stage to the last.\n"
        f"    The last run: {span:.1f} s of {cost.wall:.1f} s. CPU: the command {cost.cpu:.1f} s, the scheduler "
        f"{cpu[0]:.1f} s, the workers {sum(cpu[1:]):.1f} s.",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scratch", type=Path, required=True, help="a folder for simulated arrays, which are kept")
    parser.add_argument("--toas", type=int, nargs="+", default=[100_000, 10_000], help="of each pulsar")
    parser.add_argument("--pulsars", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with prefect_server() as environment:
        for toas in given.toas:
            study(given, toas, environment)


if __name__ == "__main__":
    main()
