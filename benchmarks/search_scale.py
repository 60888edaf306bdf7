"""The CPU time and memory of a search of one simulated array, all in this process. See docs/performance.md."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

from ptaflow.pipeline import run, simulate
from ptaflow.pipeline.engine.progress import watched_by
from ptaflow.pipeline.store.hierarchy import Store

TOAS, BACKGROUND = 120, 2e-15


def benchmark(pulsars, folder):
    release = simulate(folder / "release", pulsars=pulsars, toas=TOAS, red_noise=True, background=BACKGROUND)
    start = time.process_time()

    def say(step):
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(f"{step}: {time.process_time() - start:.0f} s of CPU so far, and at most {megabytes} MB", flush=True)

    with watched_by(lambda step, done, total: done == total and say(step)):
        result = run(release, folder / "store", search=True, workers=1, alerts=False)
    say("the whole run")
    search = Store.at(result.store).group("search")
    print(f"{search.attributes['verdict']}, with log₁₀ A at {search.array('headline_log10_amplitude').round(3)}")
    print(f"the usual prior has it at {search.array('common_log10_amplitude').round(3)}")
    print(*search.attributes["warnings"], sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pulsars", type=int)
    parser.add_argument("--scratch", type=Path, help="a new folder in which to keep the array and its store")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(given.pulsars, given.scratch or Path(scratch))


if __name__ == "__main__":
    main()
