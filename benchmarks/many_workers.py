"""How busy the flow keeps many workers, whose stages sleep for their measured times. See docs/performance.md.

The flow, Prefect's server, dask's scheduler and the workers are all real, and share this machine's cores. No TOAs move
between the workers.
"""

import argparse
import os
import tempfile
from functools import partial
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


def begin(seconds, dask_worker):
    dask_worker.seconds, dask_worker.slept = seconds, []


def one_run(client, processes, release, seconds, environment):
    """Give the share of the time that the workers were busy, from the first stage to the last, and the costs."""
    client.run(begin, seconds)
    before = [sum(process.cpu_times()[:2]) for process in processes]
    with tempfile.TemporaryDirectory() as out:
        options = ["--out", f"{out}/run.zarr", "--offline", "--scheduler", client.scheduler.address]
        cost = measure([[PTAFLOW, "run", release, *options]], env=environment)
    scheduler, *workers = (sum(each.cpu_times()[:2]) - old for each, old in zip(processes, before, strict=True))
    sleeps = [sleep for own in client.run(lambda dask_worker: dask_worker.slept).values() for sleep in own]
    span = max(start + length for start, length in sleeps) - min(start for start, _ in sleeps)
    costs = (
        f"{span:.1f} s of the command's {cost.wall:.1f} s. CPU: the command {cost.cpu:.1f} s, the scheduler "
        f"{scheduler:.1f} s, the workers {sum(workers):.1f} s"
    )
    return sum(length for _, length in sleeps) / (len(workers) * span), costs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scratch", type=Path, required=True, help="a folder for simulated arrays, which are kept")
    parser.add_argument("--toas", type=int, default=100_000, help="of each pulsar")
    parser.add_argument("--stretch", type=float, nargs="+", default=[1, 4, 10], help="factors on the measured times")
    parser.add_argument("--pulsars", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    sample = simulated(given, given.toas, pulsars=SAMPLE)
    release, measured = repeated(sample, given.pulsars // SAMPLE), seconds_of_a_pulsar(sample)
    options = ["--no-nanny", "--memory-limit", "0", "--preload", str(Path(__file__).with_name("sleeping_stages.py"))]
    with (
        prefect_server() as environment,
        dask_cluster(given.workers, options, os.environ | _QUIET_WORKERS) as (address, scheduler, workers),
        Client(address) as client,
    ):
        client.wait_for_workers(given.workers)
        run = partial(one_run, client, [scheduler, *workers], release, environment=environment)
        run(measured)  # in the first, the workers import what they need
        for stretch in given.stretch:
            seconds = {step: stretch * each for step, each in measured.items()}
            busy, costs = zip(*(run(seconds) for _ in range(given.repeats)), strict=True)
            print(
                f"{sum(seconds.values()):.2f} s a pulsar: busy {median(busy):.0%} (from {min(busy):.0%} to "
                f"{max(busy):.0%}). The last run: {costs[-1]}.",
                flush=True,
            )


if __name__ == "__main__":
    main()
