"""Repeating a recorded run with the very tables that it used, however they have been revised since."""

from pathlib import Path

from ...timing.errors import UsageError
from ..config import recorded_config, with_options
from ..plan.variants import Variant
from ..store.hierarchy import Store
from .result import RunResult
from .run_and_compare import execute


def repeat(
    store: str | Path,
    out: str | Path,
    run: int = -1,
    *,
    source: Path | None = None,
    offline: bool = False,
    workers: int = 1,
) -> tuple[RunResult, list[str], list[str]]:
    """Redo entry `run` of a store's history into `out`. Par and tim files are where they were, or in `source`.

    Also gives whatever keeps it from being an exact repeat, and notes on libraries that have changed.
    """
    old = Store.at(store)
    if old.attributes() is None:
        raise UsageError(f"{old.folder.location}: there is no store there. Give the store that recorded the run.")
    if old.folder.location == Store.at(out).folder.location:
        raise UsageError(f"{out}: is the store that recorded the run. Give another --out.")
    history = old.history()
    if not -len(history) <= run < len(history):
        raise UsageError(f"{old.folder.location}: has {len(history)} finished runs, numbered from 0, and no run {run}.")
    then = history[run]["provenance"]
    config = with_options(recorded_config(then["config"]), source=source, offline=offline or None)
    variants = [Variant(**variant) for variant in then["variants"]]
    result = execute(config, variants, out, workers, None, then)

    now = (Store.at(out).attributes() or {})["provenance"]
    before, after = then["pulsar_files"], now["pulsar_files"]
    differences = [
        f"{name} does not have the par, tim and noise files of the recorded run."
        for name in sorted(before.keys() | after.keys())
        if before.get(name) != after.get(name) and name not in result.failures
    ]
    if then["software"] != now["software"]:
        differences.append(f"the recorded run had ptaflow {then['software']}, and this is {now['software']}.")
    notes = [
        f"the recorded run had {name} {version}, and this has {now['libraries'].get(name)}: last digits may differ."
        for name, version in then["libraries"].items()
        if now["libraries"].get(name) != version and name != "astropy-iers-data"
    ]
    return result, differences, notes
