"""A run's provenance, and the store's history of runs."""

import platform
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from ...timing.errors import PtaflowError
from ..config import Config
from ..plan.fingerprint import files_digest
from ..plan.reference_data import Reference
from ..plan.software import software
from ..plan.variants import Variant
from ..store.folders import WORK
from ..store.group_metadata import to_json
from ..store.hierarchy import Group, Store
from ..store.schema import RUNS, Contents

_LIBRARIES = ("numpy", "scipy", "pyerfa", "jplephem", "astropy-iers-data")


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


def salvaged_history(store: Store, warnings: list[str]) -> list[dict[str, Any]]:
    """Give the records of the earlier runs. If they are damaged, their files are put aside, and a warning says so."""
    try:
        return store.history()
    except PtaflowError:
        aside = f"{WORK}/damaged-runs-{now().replace(':', '')}"
        for array in RUNS:
            for name in store.folder.names(f"runs/{array}"):
                store.folder.write(f"{aside}/{array}/{name}", store.folder.read(f"runs/{array}/{name}"))
        warnings.append(
            f"the history of earlier runs is damaged, so a new one begins with this run. Its files are kept in "
            f"{aside}. No pulsar's result is touched. To get the history back, restore /runs from a backup."
        )
        return []


def write_history(store: Store, records: Sequence[Mapping[str, Any]]) -> None:
    started = [record["provenance"]["started"] for record in records]
    store.write("runs", Contents(RUNS, {"run_started": started, "run_record": list(map(to_json, records))}))
