"""A run's provenance, and the store's history of runs."""

import platform
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from ..config import Config
from ..plan.fingerprint import files_digest
from ..plan.reference_data import Reference
from ..plan.software import software
from ..plan.variants import Variant
from ..products.concerns import status_of
from ..registry import analyses
from ..store.group_metadata import to_json
from ..store.hierarchy import Group, Store
from ..store.schema import RUNS, Variable

_LIBRARIES = ("numpy", "scipy", "pyerfa", "jplephem", "astropy-iers-data")
_OF_A_FIT = ("toas", "toas_used", "outliers", "last_mjd", "rms", "chi2", "degrees_of_freedom")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def provenance_of(
    config: Config, variants: Sequence[Variant], reference: Reference, pulsars: Mapping[str, Group], started: str
) -> dict[str, Any]:
    fresh = {name: group.attributes["inputs"] for name, group in pulsars.items() if not group.attributes["stale"]}
    return {
        "started": started,
        "finished": now(),
        "software": software(),
        "libraries": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
        "config": config.model_dump(mode="json"),
        "variants": [vars(variant) for variant in variants],
        "ephemerides": {
            name: {"path": e.path, "coefficients_sha256": e.digest} for name, e in reference.ephemerides.items()
        },
        "clock_files": dict(sorted(item for inputs in fresh.values() for item in inputs["clock files"].items())),
        "own_clocks": [str(path) for path in reference.own_clocks.used.values()],
        "source_clocks": {
            source: [str(path) for path in own.used.values()] for source, (_, own) in reference.source_clocks.items()
        },
        "iers_files": reference.iers_digests,
        "pulsar_files": {name: files_digest(inputs) for name, inputs in fresh.items()},
    }


def append_run(
    store: Store,
    record: Mapping[str, Any],
    pulsars: Mapping[str, Group],
    products: Mapping[str, Group],
    failed: Collection[str],
) -> str:
    """Add a run to the history, and give a warning if that was damaged. A comparison keeps its baseline."""
    row = {"run_started": record["provenance"]["started"], "run_record": to_json(record)}
    row |= _pulsars_row(pulsars, failed)
    for analysis in analyses():
        if analysis.name in products and (hook := analysis.optional_module("history")):
            row |= hook.row(products[analysis.name])
    return store.history().append(history_variables(), row)


def history_variables() -> dict[str, Variable]:
    hooks = filter(None, (analysis.optional_module("history") for analysis in analyses()))
    return RUNS | {name: variable for hook in hooks for name, variable in hook.VARIABLES.items()}


def _pulsars_row(pulsars: Mapping[str, Group], failed: Collection[str]) -> dict[str, Any]:
    fresh = {name: group for name, group in pulsars.items() if not group.attributes["stale"]}
    row: dict[str, Any] = {key: {name: group.attributes[key] for name, group in fresh.items()} for key in _OF_A_FIT}
    row["status"] = dict.fromkeys(sorted(failed), "failed") | {
        name: status_of(group.attributes) for name, group in pulsars.items()
    }
    labels = [f"{name} {parameter}" for name, group in fresh.items() for parameter in group.array("parameter")]
    for key in ("parameter_value", "parameter_value_low", "parameter_uncertainty"):
        row[key] = dict(zip(labels, (value for group in fresh.values() for value in group.array(key)), strict=True))
    return row
