"""ptaflow beside tempo2 and PINT, on the same files and cores, in one run. See docs/performance.md.

The two sides of each ratio run one after the other, and the median of the ratios is reported.
"""

import argparse
import itertools
import os
import re
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from decimal import Decimal
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

from measuring import measure, peak_memory
from orchestration import dask_cluster, prefect_server
from peers import run_pint, run_tempo2
from stage_times import TO_FIT, stage_times

from ptaflow.pipeline import run
from ptaflow.pipeline.store import folders

PTAFLOW = Path(sys.executable).with_name("ptaflow")
CORES = 2
NANOGRAV_CLOCK = "TT(BIPM2019)"


def ptaflow(*arguments, **options):
    """A whole process, into an empty store, with nothing left to flush from the last."""
    os.sync()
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


def in_turn(repeats, *sides):
    """The results of each side. They alternate, since a shared machine's speed drifts."""
    return list(zip(*([side() for side in sides] for _ in range(repeats)), strict=True))


def wall_ratios(slow, quick):
    return [a.wall / b.wall for a, b in zip(slow, quick, strict=True)]


def compare_walls(work, repeats, **sides):
    """How many times as long the first side takes as the second."""
    costs = in_turn(repeats, *sides.values())
    report(work, wall_ratios(*costs), **dict(zip(sides, costs, strict=True)))


def show_stages(passes):
    steps, toas = passes[0]
    for step in steps:
        seconds = median(times[step] for times, _ in passes)
        print(f"    {step}: {seconds:.2f} s, {seconds / toas * 1e6:.2f} µs a TOA")


def simulated(given, toas, pulsars=100):
    folder = given.scratch / f"sim-{pulsars}x{toas}"
    if not folder.exists():
        measure([[PTAFLOW, "simulate", "--pulsars", pulsars, "--toas", toas, "--seed", 1, "--out", folder]])
    return folder


def repeated(release, copies):
    """Each pulsar under several names, with links to its tim file: simulating takes far longer than timing.

    Twins would be refused, so each copy spins faster, until a glitch before the first TOA takes that back.
    """
    folder = release.with_name(f"{release.name}x{copies}")
    if not folder.exists():
        shutil.copytree(release, folder, ignore=shutil.ignore_patterns("*.par", "*.tim"))
        for par, copy in itertools.product(release.glob("*.par"), range(copies)):
            name, faster, text = f"{par.stem}c{copy}", Decimal(copy + 1) / 128, par.read_text()
            spin = re.search(r"(?m)^F0 +(\S+)", text)[1]
            text = text.replace(par.stem, name).replace(spin, str(Decimal(spin) + faster))
            (folder / f"{name}.par").write_text(f"{text}GLEP_1 54000\nGLF0_1 {-faster}\n")
            (folder / f"{name}.tim").hardlink_to(par.with_suffix(".tim"))
    return folder


def ppta_arguments(given):
    data = given.shared / "data"
    return "run", data / "ppta-dr3", "--ephemeris", "DE440", "--clock-dir", data / "clock", "--workers", CORES


def every_way(work, given, arguments, **others):
    """The same run with --direct, as a flow on a server that is up, and on the embedded server, between the others.

    The peers scan for no events, so a way has alerts only if its name says so.
    """
    with prefect_server() as environment, tempfile.TemporaryDirectory() as home:
        embedded = {**os.environ, "PREFECT_HOME": home}
        ways = {
            "direct": lambda *command: ptaflow(*command, "--direct", "--no-alerts"),
            "flow": lambda *command: ptaflow(*command, "--no-alerts", env=environment),
            "default": lambda *command: ptaflow(*command, "--no-alerts", env=embedded),
            "direct with alerts": lambda *command: ptaflow(*command, "--direct"),
            "default with alerts": lambda *command: ptaflow(*command, env=embedded),
        }
        ways = ways if "tempo2" in others else {name: ways[name] for name in ("direct", "flow")}
        for name in ways.keys() & {"flow", "default"}:  # a first flow is slower, and may have to make a database
            ways[name]("run", simulated(given, 30, pulsars=2))
        sides = others | {name: partial(way, *arguments) for name, way in ways.items()}
        costs = dict(zip(sides, in_turn(given.repeats, *sides.values()), strict=True))
    pairs = [("tempo2", name) for name in ways if name != "flow"]
    for slow, quick in (*pairs, *((name, "direct") for name in ("direct with alerts", "flow", "one worker"))):
        if slow in costs:
            both = {name: costs[name] for name in (slow, quick)}
            report(f"{work}, {slow} over {quick}", wall_ratios(*both.values()), **both)
    return costs


def ppta(given):
    release, clocks = given.shared / "data" / "ppta-dr3", given.shared / "data" / "clock"
    peer = partial(run_tempo2, given.tempo2, given.runtime, release, clocks, "DE440", CORES)
    every_way("ppta-dr3", given, ppta_arguments(given), tempo2=peer)


def warm(given):
    release, clocks = given.shared / "data" / "ppta-dr3", given.shared / "data" / "clock"
    # One process against one: on a machine whose cores share a processor, two at once each take more CPU time.
    stage_times(release, ephemeris="DE440", clock_dir=clocks)
    alone, passes = in_turn(
        given.repeats,
        lambda: run_tempo2(given.tempo2, given.runtime, release, clocks, "DE440", 1),
        lambda: stage_times(release, ephemeris="DE440", clock_dir=clocks),
    )
    ours = [sum(times[step] for step in TO_FIT) for times, _ in passes]
    ratios = [cost.cpu / cpu for cost, cpu in zip(alone, ours, strict=True)]
    report("files to fit, warm, per core, times tempo2's speed", ratios, tempo2=alone, ptaflow=ours)
    show_stages(passes)


def nanograv(given):
    release, clocks = given.shared / "data" / "nanograv-9yr", given.shared / "data" / "clock"
    compare_walls(
        "nanograv-9yr, times PINT's speed",
        given.repeats,
        PINT=lambda: run_pint(given.shared / "tools", release, "DE421", NANOGRAV_CLOCK, CORES),
        ptaflow=lambda: ptaflow(
            "run",
            release,
            "--clock",
            NANOGRAV_CLOCK,
            "--clock-dir",
            clocks,
            "--direct",
            "--workers",
            CORES,
            "--no-alerts",
        ),
    )


def million(given):
    release = simulated(given, 10_000)
    both = "compare", release, "--direct", "--workers", CORES, "--ephemeris", "DE440", "--ephemeris", "DE421"
    costs = every_way(
        "100 × 10,000 TOAs",
        given,
        ("run", release, "--workers", CORES),
        tempo2=partial(run_tempo2, given.tempo2, given.runtime, release, release / "clock", "DE440", CORES),
        compare=partial(ptaflow, *both, "--no-alerts"),
    )
    further = [a.wall - b.wall for a, b in zip(costs["compare"], costs["direct"], strict=True)]
    ratios = [cost.wall / seconds for cost, seconds in zip(costs["tempo2"], further, strict=True)]
    report("a further ephemeris, times a tempo2 rerun", ratios, compare=costs["compare"], further=further)


def ten_million(given):
    arguments = "run", repeated(simulated(given, 100_000, pulsars=10), 10), "--workers"
    one = partial(ptaflow, *arguments, 1, "--direct", "--no-alerts")
    every_way("100 × 100,000 TOAs", given, (*arguments, CORES), **{"one worker": one})


def steps(given):
    for release in (simulated(given, 10_000), simulated(given, 500)):
        print(f"{release.name}:")
        show_stages([stage_times(release)])


def flushing(given):
    """In this process, so that the flush can be left out."""
    release = simulated(given, 10_000)

    def seconds(flushed):
        os.sync()
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            for name in () if flushed else ("flush", "flush_trees"):
                stack.enter_context(patch.object(folders, name))
            start = time.perf_counter()
            run(release, f"{scratch}/store", workers=CORES, alerts=False)
            return time.perf_counter() - start

    slow, quick = in_turn(given.repeats, partial(seconds, True), partial(seconds, False))
    report(
        "with the flush over without", [a / b for a, b in zip(slow, quick, strict=True)], flushed=slow, without=quick
    )


def rerun(given):
    imports = [sys.executable, "-c", "import ptaflow.flows.cli, ptaflow.flows.cli.launch, ptaflow.pipeline"]
    with tempfile.TemporaryDirectory() as scratch:
        command = [PTAFLOW, *ppta_arguments(given), "--direct", "--no-alerts", "--offline", "--out", f"{scratch}/run"]
        measure([command])
        compare_walls(
            "a rerun of ppta-dr3 with nothing changed, against its imports",
            given.repeats,
            rerun=lambda: measure([command]),
            imports=lambda: measure([imports]),
        )


def scale(given):
    """Each once, on a scheduler in a process of its own."""
    with prefect_server() as environment, dask_cluster() as (address, scheduler, nannies):
        ptaflow("run", simulated(given, 30, pulsars=2), "--scheduler", address, env=environment)
        for copies in (10, 100):
            release, before = repeated(simulated(given, 100_000, pulsars=10), copies), sum(scheduler.cpu_times()[:2])
            cost = ptaflow("run", release, "--no-alerts", "--scheduler", address, env=environment)
            report(f"a flow on {10 * copies:,} × 100,000 TOAs, seconds", [cost.wall], flow=[cost])
            print(f"    the scheduler: {sum(scheduler.cpu_times()[:2]) - before:.1f} s of CPU")
            cluster = [scheduler, *(worker for nanny in nannies for worker in nanny.children())]
            print(f"    the largest of the cluster: {max(map(peak_memory, cluster)) / 1e6:.0f} MB")


def search_memory(given):
    cost = ptaflow("run", simulated(given, 500), "--search", "--direct", "--no-alerts", "--workers", CORES)
    report("a search of 100 pulsars, seconds", [cost.wall], search=[cost])


def start(given):
    report("ptaflow --help, seconds", [measure([[PTAFLOW, "--help"]]).wall for _ in range(5)])


PARTS = {
    part.__name__: part
    for part in (start, ppta, warm, nanograv, million, ten_million, steps, flushing, rerun, scale, search_memory)
}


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
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"unknown part: {', '.join(unknown)}")
    # As installed: an editable checkout would otherwise compile its source in every process.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for name in given.parts or PARTS:
        PARTS[name](given)


if __name__ == "__main__":
    main()
