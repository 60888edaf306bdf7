"""CPU time to predict at a million times, beside that of a run on TOAs at the same times.

    python benchmarks/prediction.py FOLDER [COUNT]

The times all differ, as photons' would, so that none shares its geometry with another as sub-bands do.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ptaflow.pipeline import Predictor, run

DATA = Path(__file__).resolve().parents[1] / "tests" / "data"


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def write_release(folder, predictor, par, count):
    """TOAs on the pulses themselves, so that the fit has the least to do. Gives their times and frequencies."""
    random = np.random.default_rng(0)
    mjd, frequency = np.sort(random.uniform(53000, 58000, count)), random.uniform(700, 3000, count).round(3)
    found = predictor.at(mjd, "pks", frequency)
    mjd -= found.phase / found.spin_frequency / 86400
    (folder / par.name).write_text(par.read_text())
    lines = (f"toa {megahertz:.3f} {date:.15f} 1.0 pks\n" for megahertz, date in zip(frequency, mjd, strict=True))
    (folder / f"{par.stem}.tim").write_text("FORMAT 1\n" + "".join(lines))
    return mjd, frequency


def main(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    par, options = DATA / "zoo" / "ell1.par", {"clock_dir": DATA / "zoo-clock", "offline": True}
    mjd, frequency = write_release(folder, Predictor(par, **options), par, count)
    with tempfile.TemporaryDirectory() as store:
        whole, result = timed(lambda: run(folder, Path(store) / "run.zarr", **options, alerts=False))
    assert result.ok, result.failures
    phase, found = timed(lambda: Predictor(par, **options).at(mjd, "pks", frequency))
    both = phase + timed(lambda: found.spin_frequency)[0]
    print(f"run, from files to store: {whole:.1f} s")
    print(f"phase and barycentric time: {phase:.1f} s, or {phase / whole:.2f} of that")
    print(f"with the spin frequency: {both:.1f} s, or {both / whole:.2f} of it")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1_000_000)
