"""Peak memory of `ptaflow run --direct` on one pulsar with a million TOAs, 500 DMX bins, ECORR and red noise.

Usage: python benchmarks/large_pulsar.py FOLDER [TOAS]. The files in FOLDER are made once and kept. Exit status 1
if the peak is over 2 GB or the fit is not sound.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

BINS, LIMIT = 500, 2e9
PTAFLOW = [sys.executable, "-c", "from ptaflow.flows.cli import main; main()"]


def make_release(folder: Path, toas: int) -> None:
    # In a process of its own, since a child's peak starts from its parent's.
    code = f"from ptaflow.pipeline import simulate; simulate({str(folder)!r}, pulsars=1, toas={toas}, red_noise=True)"
    subprocess.run([sys.executable, "-c", code], check=True)
    (par,) = folder.glob("*.par")
    with par.with_suffix(".tim").open() as tim:
        days = {int(float(words[2])) for words in (line.split(None, 5) for line in tim) if len(words) > 4}
    edges = [min(days) + (max(days) + 1 - min(days)) * k / BINS for k in range(BINS + 1)]
    with par.open("a") as file:
        file.write("ECORR MJD 0 100000 0.01\n")
        for k in range(1, BINS + 1):
            file.write(f"DMX_{k:04d} 0 1\nDMXR1_{k:04d} {edges[k - 1]}\nDMXR2_{k:04d} {edges[k]}\n")


def main(folder: Path, toas: int) -> int:
    release, store = folder / f"release-{toas}", folder / "run.zarr"
    if not any(release.glob("*.tim")):
        make_release(release, toas)
    shutil.rmtree(store, ignore_errors=True)
    start = time.perf_counter()
    child = subprocess.Popen([*PTAFLOW, "run", release, "--out", store, "--direct", "--workers", "1", "--no-alerts"])
    _, status, usage = os.wait4(child.pid, 0)
    wall, peak = time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak RSS {peak / 1e9:.2f} GB, CPU {usage.ru_utime + usage.ru_stime:.0f} s, wall {wall:.0f} s")
    if status:
        return 1

    import xarray as xr

    row = xr.open_zarr(store, group="array", chunks=None).isel(pulsar=0).load()
    reduced = float(row.chi2 / row.degrees_of_freedom)
    print(f"{int(row.toas_used - row.degrees_of_freedom)} parameters, reduced chi-squared {reduced:.4f}")
    return int(peak > LIMIT or row.status.item() != "ok" or abs(reduced - 1) > 5 * (2 / toas) ** 0.5)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1_000_000))
