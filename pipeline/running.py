"""Running or comparing an array from Python, without Prefect."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..timing.errors import UsageError
from .campaign import RunResult, open_campaign
from .config import Config, load_config
from .local import Progress, run_locally
from .variants import Variant, compared_variants, single_variant


def run(
    source: str | Path, out: str | Path, *, workers: int = 1, scheduler: str | None = None, **options: Any
) -> RunResult:
    """Process a release folder or a TOML configuration into the store `out`, redoing only what has changed.

    `options` are entries of the configuration, such as `ephemeris="DE440"` or `fit={"estimate_noise": True}`.
    The work is done in this process, in `workers` processes, or on the dask scheduler at the address `scheduler`.
    Bad usage raises `UsageError`. A pulsar that fails does not raise: see `RunResult.failures`.
    """
    config = load_config(source, **options)
    return execute(config, single_variant(config), out, workers, scheduler)


def compare(
    source: str | Path,
    out: str | Path,
    *,
    ephemerides: Sequence[str | Path] = (),
    clocks: Sequence[str] = (),
    dialects: Sequence[str] = (),
    workers: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> RunResult:
    """As `run`, under every combination of these choices. The first of each is the baseline."""
    config = load_config(source, **options, compare=choices(ephemerides, clocks, dialects))
    return execute(config, compared_variants(config), out, workers, scheduler)


def choices(ephemerides: Sequence[str | Path], clocks: Sequence[str], dialects: Sequence[str]) -> dict[str, Any]:
    """The entries of the configuration's table `compare` that were given."""
    given = {"ephemerides": ephemerides, "clocks": clocks, "dialects": dialects}
    return {
        key: [str(values)] if isinstance(values, str | Path) else list(map(str, values))
        for key, values in given.items()
        if values
    }


def no_progress(stage: str, done: int, total: int) -> None:
    """For a run that nobody watches."""


def execute(
    config: Config,
    variants: Sequence[Variant],
    out: str | Path,
    workers: int,
    scheduler: str | None,
    progress: Progress = no_progress,
) -> RunResult:
    if workers < 1:
        raise UsageError(f"workers must be at least 1, not {workers}.")
    if scheduler is None:
        with open_campaign(config, variants, out) as campaign:
            return campaign.finish(run_locally(campaign, workers, progress))
    from .cluster import connect, run_on_cluster  # distributed is slow to import

    with connect(scheduler, workers) as client, open_campaign(config, variants, out) as campaign:
        return campaign.finish(run_on_cluster(client, campaign, progress))
