"""Whether a pulsar's inferred noise still stands: all that has happened since is that a few TOAs have come."""

import zlib
from typing import Any

import numpy as np

from ....timing.noise.backends import backend_selectors
from ...config.noise import NoiseConfig
from ...stages.columns import toas_from
from ...stages.restored import StoredPulsar
from ...store.hierarchy import Group

_FACTS = ("mjd", "mjd_low", "frequency", "tim_uncertainty", "added_turns")
_REVISED = 1e-9  # s; the tables of clocks and of the Earth's rotation grow every night, so their digests say nothing


def toa_record(data: StoredPulsar) -> dict[str, Any]:
    """Give what is kept of each TOA, for `still_stands` to compare."""
    words = np.array([zlib.crc32(word.encode(errors="replace")) for word in data["word"]], dtype=np.uint64)
    toa, key, value = data["flag"].reshape(-1, 3).T
    checksums = np.bincount(toa, ((words[key] + 1) * (words[value] | 1) % (1 << 32)).astype(float), len(data["mjd"]))
    return {
        "toa_facts": np.column_stack([*(data[name] for name in _FACTS), checksums]),
        "toa_delay": np.where(data["provisional"], np.nan, data["delay"].sum(axis=1)),
    }


def extent(data: StoredPulsar, settings: NoiseConfig) -> dict[str, Any]:
    first, last = data.attrs["first_mjd"], data.attrs["last_mjd"]
    backends = backend_selectors(toas_from(data), settings.backend_flag)
    return {"last_mjd": last, "days": last - first, "backends": len(backends)}


def still_stands(part: Group, data: StoredPulsar, settings: NoiseConfig) -> bool:
    """The earlier TOAs must all be as they were. A new backend has no white noise yet, however few its TOAs."""
    now = toa_record(data)
    earlier, present = _as_items(part.array("toa_facts")), _as_items(now["toa_facts"])
    if not np.isin(earlier, present).all():
        return False
    _, before, after = np.intersect1d(earlier, present, return_indices=True)
    if (np.abs(now["toa_delay"][after] - part.array("toa_delay")[before]) > _REVISED).any():
        return False
    if len(present) <= len(earlier):
        return len(present) == len(earlier)
    old, new = part.attributes, extent(data, settings)
    growth = max(len(present) / len(earlier), new["days"] / max(old["days"], 1.0)) - 1
    return bool(growth < settings.redo_growth and new["backends"] <= old["backends"])


def _as_items(rows: np.ndarray) -> np.ndarray:
    """View each row as one item, so that NumPy can compare sets of them."""
    return np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")[:, 0]
