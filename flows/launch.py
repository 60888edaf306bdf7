"""Starting a run from the command line, through Prefect or directly, and showing how it went."""

from pathlib import Path
from typing import Any

from ..pipeline.campaign import RunResult
from ..pipeline.config import load_config
from ..pipeline.local import available_cores
from ..pipeline.running import execute
from ..pipeline.store import Store
from ..pipeline.variants import compared_variants, single_variant
from ..timing.errors import UsageError
from .prefect_server import configure, prefect_api
from .terminal import progress_bars, show_run


def launch(
    source: Path,
    out: str,
    options: dict[str, Any],
    direct: bool,
    workers: int | None,
    scheduler: str | None,
    compared: dict[str, list[str]] | None = None,
) -> RunResult:
    """With `compared`, the entries of the configuration's table `compare`, it is a comparison."""
    if workers and scheduler:
        raise UsageError("--workers sizes a local cluster and --scheduler names another. Give one of them.")
    options = {key: str(value) if isinstance(value, Path) else value for key, value in options.items() if value}
    # Bad usage shows here, and not after the wait for Prefect.
    config = load_config(source, **options, compare=compared)
    variants = single_variant(config) if compared is None else compared_variants(config)
    Store.at(out).attributes()
    with progress_bars() as progress:
        if direct:
            result = execute(config, variants, out, workers or available_cores(), scheduler, progress)
        else:
            progress("starting Prefect and dask", 0, 1)
            configure(quiet=True)
            from .array_flows import PROGRESS, compare_flow, run_flow

            PROGRESS.set(progress)
            common: dict[str, Any] = {
                "workers": workers,
                "scheduler": scheduler,
                "options": options,
                **(compared or {}),
            }
            with prefect_api():
                result = (
                    run_flow(str(source), out, **common)
                    if compared is None
                    else compare_flow(str(source), out, **common)
                )
    show_run(result)
    return result
