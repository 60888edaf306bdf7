"""Starting a run from the command line, as a flow or directly, and showing how it went."""

import gc
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .quick_imports import quick_imports
from .terminal import progress_bars, say

if TYPE_CHECKING:
    from ...pipeline.engine.result import RunResult

# At Python's default, searching for garbage takes longer than parsing the metadata of a store.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def launch(
    source: Path | list[Path],
    out: str,
    options: dict[str, Any],
    direct: bool,
    workers: int | None,
    scheduler: str | None,
    compared: dict[str, list[str]] | None = None,
) -> "RunResult":
    """With `compared`, the entries of the configuration's table `compare`, it is a comparison."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with quick_imports():
        from ...pipeline.config import load_config
        from ...pipeline.engine.machine import default_workers, keep_freed_memory
        from ...pipeline.engine.run_and_compare import check_workers, choices, execute
        from ...pipeline.plan.variants import compared_variants, single_variant
        from .store_summary import show_run

    # Bad settings are refused before anything is started.
    check_workers(workers, scheduler)
    options = {key: str(value) if isinstance(value, Path) else value for key, value in options.items()}
    config = load_config(source, **options, compare=None if compared is None else choices(**compared))
    variants = single_variant(config) if compared is None else compared_variants(config)
    announce_downloads()
    keep_freed_memory()
    if direct:
        with progress_bars():
            count = workers or (None if scheduler or config.cluster else default_workers())
            result = execute(config, variants, out, count, scheduler)
    else:
        with quick_imports():
            from .flow_call import call_flow

        named = [str(path) for path in source] if isinstance(source, list) else str(source)
        with progress_bars():
            result = call_flow(compared, source=named, out=out, workers=workers, scheduler=scheduler, options=options)
    show_run(result)
    gc.freeze()  # or Python's exit would search all that was imported for garbage
    return result


def announce_downloads() -> None:
    """An ephemeris can take minutes, which should not pass in silence. The dashboard's address comes this way too."""

    class Announcer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    for log in map(logging.getLogger, ("ptaflow.download", "ptaflow.cluster")):
        log.handlers, log.propagate = [Announcer()], False
        log.setLevel(logging.INFO)
