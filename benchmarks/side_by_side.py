"""ptaflow beside tempo2 and PINT, on the same files and cores, in one run. See docs/performance.md.

The two sides of each ratio run one after the other, and the median of the ratios is reported.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

from measuring import measure
from peers import run_pint, run_tempo2
from stage_times import TO_FIT, stage_times

PTAFLOW = Path(sys.executable).with_name("ptaflow")
CORES = 2
NANOGRAV_CLOCK = "TT(BIPM2019)"


def ptaflow(*arguments, **options):
    """A whole process, into an empty store."""
    with tempfile.TemporaryDirectory() as scratch:
        return measure([[PTAFLOW, *arguments, "--out", f"{scratch}/run.zarr", "--offline"]], **options)


def report(work, ratios, **sides):
    """Each side is a list of Costs, or of plain seconds."""
    print(f"{work}: {median(ratios):.2f} (from {min(ratios):.2f} to {max(ratios):.2f}, n = {len(ratios)})")
    for name, costs in sides.items():
        if isinstance(costs[0], float):
            print(f"    {name}: {median(costs):.2f} s")
        else:
            wall, cpu = (median(getattr(cost, part) for cost in costs) for part in ("wall", "cpu"))
            print(f"    {name}: {wall:.2f} s, {cpu:.1f} s of CPU, {max(c.peak_bytes for c in costs) / 1e6:.0f} MB")
    sys.stdout.flush()


def compare_walls(work, repeats, **sides):
    """How many times as long the first side takes as the second."""
    slow, quick = zip(*([side() for side in sides.values()] for _ in range(repeats)), strict=True)
    report(
        work,
        [a.wall / b.wall for a, b in zip(slow, quick, strict=True)],
        **dict(zip(sides, (slow, quick), strict=True)),
    )
    return slow, quick


def show_stages(passes, toas):
    for step in passes[0]:
        seconds = median(times[step] for times in passes)
        print(f"    {step}: {seconds:.2f} s, {seconds / toas * 1e6:.2f} µs a TOA")


def simulated(given, toas):
    folder = given.scratch / f"sim-100x{toas}"
    if not folder.exists():
        measure([[PTAFLOW, "simulate", "--pulsars", 100, "--toas", toas, "--seed", 1, "--out", folder]])
    return folder


def ppta_arguments(given):
    data = given.shared / "data"
    return "run", data / "ppta-dr3", "--ephemeris", "DE440", "--clock-dir", data / "clock", "--workers", CORES


def ppta(given):
    release, clocks = given.shared / "data" / "ppta-dr3", given.shared / "data" / "clock"
    compare_walls(
        "ppta-dr3, times tempo2's speed",
        given.repeats,
        tempo2=lambda: run_tempo2(given.tempo2, given.runtime, release, clocks, "DE440", CORES),
        ptaflow=lambda: ptaflow(*ppta_arguments(given), "--direct"),
    )
    # One process against one: on a machine whose cores share a processor, two at once each take more CPU time.
    alone = run_tempo2(given.tempo2, given.runtime, release, clocks, "DE440", 1)
    passes = [stage_times(release, ephemeris="DE440", clock_dir=clocks) for _ in range(given.repeats + 1)][1:]
    ours = [sum(times[step] for step in TO_FIT) for times in passes]
    report(
        "files to fit, warm, per core, times tempo2's speed",
        [alone.cpu / cpu for cpu in ours],
        tempo2=[alone],
        ptaflow=ours,
    )
    show_stages(passes, 72_283)


def nanograv(given):
    release, clocks = given.shared / "data" / "nanograv-9yr", given.shared / "data" / "clock"
    compare_walls(
        "nanograv-9yr, times PINT's speed",
        given.repeats,
        PINT=lambda: run_pint(given.shared / "tools", release, "DE421", NANOGRAV_CLOCK, CORES),
        ptaflow=lambda: ptaflow(
            "run", release, "--clock", NANOGRAV_CLOCK, "--clock-dir", clocks, "--direct", "--workers", CORES
        ),
    )


def million(given):
    release = simulated(given, 10_000)
    options = release, "--direct", "--workers"
    peer = [
        run_tempo2(given.tempo2, given.runtime, release, release / "clock", "DE440", CORES)
        for _ in range(given.long_repeats)
    ]
    rerun = median(cost.wall for cost in peer)
    _, two = compare_walls(
        "two workers against one",
        given.repeats,
        one=lambda: ptaflow("run", *options, 1),
        two=lambda: ptaflow("run", *options, CORES),
    )
    report("100 × 10,000 TOAs, times tempo2's speed", [rerun / cost.wall for cost in two], tempo2=peer, ptaflow=two)
    both = [ptaflow("compare", *options, CORES, "--ephemeris", "DE440", "--ephemeris", "DE421") for _ in two]
    further = [a.wall - b.wall for a, b in zip(both, two, strict=True)]
    report(
        "a further ephemeris, times a tempo2 rerun",
        [rerun / seconds for seconds in further],
        compare=both,
        further=further,
    )
    show_stages([stage_times(release)], 1_000_000)


def ten_million(given):
    large, small = simulated(given, 100_000), simulated(given, 10_000)
    compare_walls(
        "10 million TOAs against 1 million",
        given.long_repeats,
        ten=lambda: ptaflow("run", large, "--direct", "--workers", CORES),
        one=lambda: ptaflow("run", small, "--direct", "--workers", CORES),
    )


@contextmanager
def prefect_server():
    """On loopback, with a database of its own. Gives the environment that uses it."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as home:
        url = f"http://127.0.0.1:{port}/api"
        quiet = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
        environment = {**os.environ, **quiet, "PREFECT_HOME": home, "PREFECT_API_URL": url}
        command = [
            PTAFLOW.with_name("prefect"),
            "server",
            "start",
            "--host",
            "127.0.0.1",
            "--port",
            str(port),
            "--no-ui",
        ]
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
            try:
                for _ in range(360):
                    with suppress(OSError), urllib.request.urlopen(f"{url}/health", timeout=2):
                        break
                    time.sleep(0.5)
                yield environment
            finally:
                server.terminate()


def flow(given):
    with prefect_server() as environment:
        ptaflow(*ppta_arguments(given), env=environment)  # the server's first flow is slower
        pairs = [
            [ptaflow(*ppta_arguments(given), *more, env=environment) for more in ((), ("--direct",))]
            for _ in range(given.repeats)
        ]
        flows, directs = zip(*pairs, strict=True)
        report(
            "a flow against --direct on ppta-dr3, seconds more",
            [a.wall - b.wall for a, b in pairs],
            flow=flows,
            direct=directs,
        )
        large = [ptaflow("run", simulated(given, 10_000), "--workers", CORES, env=environment)]
        report("a flow on 100 × 10,000 TOAs, seconds", [large[0].wall], flow=large)


def start(given):
    report("ptaflow --help, seconds", [measure([[PTAFLOW, "--help"]]).wall for _ in range(5)])


PARTS = {part.__name__: part for part in (start, ppta, nanograv, million, ten_million, flow)}


def main():
    def absolute(text):
        return Path(text).absolute()

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--tempo2", type=absolute, required=True, help="the tempo2 program")
    parser.add_argument("--runtime", type=absolute, required=True, help="its $TEMPO2 folder, with DE440")
    parser.add_argument("--shared", type=absolute, default="../shared", help="the releases, and tools/pint_offline.py")
    parser.add_argument("--scratch", type=absolute, required=True, help="a folder for simulated arrays, which are kept")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--long-repeats", type=int, default=1, help="for work that takes minutes")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"unknown part: {', '.join(unknown)}")
    # As installed: an editable checkout would otherwise compile its source in every process.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for name in given.parts or PARTS:
        PARTS[name](given)


if __name__ == "__main__":
    main()
