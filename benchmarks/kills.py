"""Kill runs at seeded random moments, and count the pulsars that are then lost or mixed. See docs/validation.md.

Two simulated arrays have the same pulsars with other TOAs. Each run takes the store, as the last kill left it, towards
one of them. Linux only: each run is forked from this process, to spare its imports.
"""

import argparse
import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import psutil
from orchestration import dask_cluster

from ptaflow.pipeline import run, simulate
from ptaflow.pipeline.engine import pool, store_update
from ptaflow.pipeline.store.hierarchy import Store

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.clusters import in_batches


def pulsars_of(store):
    """Byte for byte, but for the attributes that a run may change on its own."""
    found = {}
    for folder in filter(Path.is_dir, (store / "pulsars").iterdir()):
        files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        metadata = json.loads(files["zarr.json"])
        metadata["attributes"] |= {"stale": None, "failure": None}
        found[folder.name] = files | {"zarr.json": metadata}
    return found


def start(release, store, way):
    """Return once the run has begun to change the store, since a kill before that shows nothing."""

    def last_change():
        return (store / "zarr.json").exists() and (store / "zarr.json").stat().st_mtime_ns

    process, before = multiprocessing.get_context("fork").Process(target=way, args=(release, store)), last_change()
    process.start()
    while process.is_alive() and last_change() == before:
        time.sleep(0.001)
    return process


def children(process):
    found = psutil.Process(process.pid).children()
    return [child for child in found if "resource_tracker" not in " ".join(child.cmdline())]


def study(releases, store, kills, way, workers_of):
    generator, counts, turn = random.Random(0), Counter(), 0
    good = [pulsars_of(release.with_suffix(".zarr")) for release in releases]
    start(releases[0], store, way).join()
    for turn in (1, 2):
        process, began = start(releases[turn % 2], store, way), time.monotonic()
        process.join()
        seconds = time.monotonic() - began
    turn += 1
    while counts["run"] + counts["worker"] < kills:
        process = start(releases[turn % 2], store, way)
        process.join(generator.uniform(0, seconds))
        if process.is_alive():
            with suppress(psutil.NoSuchProcess, ProcessLookupError):
                workers = workers_of(process) if generator.random() < 0.05 else []
                os.kill(generator.choice(workers).pid if workers else process.pid, signal.SIGKILL)
                counts["worker" if workers else "run"] += 1
            seconds *= 1.02
        else:  # so that the moments go on covering a run, as the machine's speed drifts
            seconds *= 0.9
        process.join()
        with Store.at(store).folder.locked():  # so that no worker of that run can write any more
            found = pulsars_of(store)
        counts["lost"] += len(good[0].keys() - found.keys())
        counts["mixed"] += sum(files not in (good[0][name], good[1][name]) for name, files in found.items())
        counts["part way"] += found not in good
        turn += found == good[turn % 2]
    start(releases[0], store, way).join()
    return {
        **counts,
        "the last run finished": pulsars_of(store) == good[0] and Store.at(store).attributes()["complete"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--local", type=int, default=500, help="kills of runs on local processes")
    parser.add_argument("--cluster", type=int, default=100, help="kills of runs on a dask cluster of their own")
    parser.add_argument("--dask", type=int, default=400, help="kills of runs on a separate dask scheduler")
    given = parser.parse_args()
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"  # it says what it clears up after each kill
    with tempfile.TemporaryDirectory() as scratch:
        first = simulate(Path(scratch, "first"), pulsars=4, toas=60)
        releases = first, shutil.copytree(first, Path(scratch, "second"))
        for tim in releases[1].glob("*.tim"):
            tim.write_text("".join(tim.read_text().splitlines(keepends=True)[:-5]))
        # Otherwise most kills would come while the reference data is read, before the store is touched.
        load, arguments = store_update.load_reference, []
        loaded = cache(lambda: load(*arguments))
        store_update.load_reference = lambda *given: arguments.extend(given * (not arguments)) or loaded()
        for release in releases:
            run(release, release.with_suffix(".zarr"))
        pool.GATHER_SECONDS = 0.0  # or these small pulsars would all be placed at one moment
        for name, way in (("local", partial(run, workers=2)), ("cluster", partial(in_batches, workers=2))):
            print(f"{name}:", study(releases, Path(scratch, name), getattr(given, name), way, children), flush=True)
        with dask_cluster() as (address, _, nannies):

            def workers(_):
                return [
                    child
                    for nanny in nannies
                    for child in nanny.children()
                    if "spawn_main" in " ".join(child.cmdline())
                ]

            way = partial(in_batches, scheduler=address)
            print("dask:", study(releases, Path(scratch, "dask"), given.dask, way, workers))


if __name__ == "__main__":
    main()
