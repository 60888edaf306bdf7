"""The CPU time and memory of `run --search` on simulated arrays of several sizes. See docs/performance.md."""

import argparse
import sys
import tempfile
from pathlib import Path

from measuring import measure

from ptaflow.pipeline import simulate
from ptaflow.pipeline.store.hierarchy import Store

PTAFLOW = Path(sys.executable).with_name("ptaflow")
TOAS, BACKGROUND = 120, 2e-15


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pulsars", nargs="*", type=int, default=[30, 300])
    parser.add_argument("--scratch", type=Path, help="a folder in which to keep the arrays and their stores")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for count in given.pulsars:
            folder = Path(given.scratch or scratch, str(count))
            release = simulate(folder / "release", pulsars=count, toas=TOAS, red_noise=True, background=BACKGROUND)
            options = ["--search", "--direct", "--workers", "1", "--no-alerts", "--out", folder / "store"]
            print(f"{count} pulsars: {measure([[PTAFLOW, 'run', release, *options]])}")
            search = Store.at(folder / "store").group("search")
            print(f"    {search.attributes['verdict']}, log₁₀ A {search.array('headline_log10_amplitude').round(3)}")
            print(f"    warnings: {search.attributes['warnings']}", flush=True)


if __name__ == "__main__":
    main()
