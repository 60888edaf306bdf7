"""Noise from enterprise's dictionaries, restated as lines of a par file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..model import TimingModel
from ..pairing import with_keys
from ..toas import Toas
from .backends import BACKEND_FLAGS
from .model import DEFAULT_FREQUENCIES, DM_TO_STRAIN, WHITE_FAMILIES, without_families

_BY_BACKEND = re.compile(r"(?:basis_ecorr_)?(.*?)_?(efac|log10_t2equad|log10_tnequad|log10_equad|log10_ecorr)")
_DM_BY_BACKEND = re.compile(r"(.*?)_?(dmefac|log10_dmequad)")
_STEMS = {"red_noise": "TNRed", "dm_gp": "TNDM", "chrom_gp": "TNChrom"}


@dataclass(frozen=True)
class DictionaryOptions:
    """What a dictionary leaves unsaid."""

    backend_flag: str | None = None
    frequencies: int = DEFAULT_FREQUENCIES
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # band_noise_NAME → MHz


def apply_dictionary(
    model: TimingModel, toas: Toas, entries: Mapping[str, float], options: DictionaryOptions
) -> tuple[TimingModel, set[str]]:
    """`entries` are this pulsar's, less the prefix of its name. Each kind of noise given replaces the par file's.

    Returns the model and the keys that were used.
    """
    lines, used, replaced = [], set[str](), set[str]()
    flags = (options.backend_flag,) if options.backend_flag else BACKEND_FLAGS
    values = {flag: set(toas.flags.values_of(flag)) for flag in flags}

    def selector(backend: str) -> str | None:
        if not backend:
            return "MJD 0 1000000"
        return next((f"-{flag} {backend}" for flag in flags if backend in values[flag]), None)

    for key, value in entries.items():
        named = _DM_BY_BACKEND.fullmatch(key) or _BY_BACKEND.fullmatch(key)
        if not named or not (chosen := selector(named[1])):
            continue
        backend, kind = named.groups()
        if kind in ("log10_tnequad", "log10_equad"):  # added after EFAC; as T2EQUAD it means the same in every dialect
            kind, value = "log10_t2equad", value - math.log10(entries.get(f"{backend}_efac".lstrip("_"), 1.0))
        name, number, families = {
            "efac": ("T2EFAC", value, WHITE_FAMILIES),
            "log10_t2equad": ("T2EQUAD", 10 ** min(value + 6, 99), WHITE_FAMILIES),
            "log10_ecorr": ("ECORR", 10 ** min(value + 6, 99), ("ECORR",)),
            "dmefac": ("DMEFAC", value, ("DMEFAC",)),
            "log10_dmequad": ("DMEQUAD", 10 ** min(value, 99), ("DMEQUAD",)),
        }[kind]
        lines.append(f"{name} {chosen} {number!r}")
        used.add(key)
        replaced.update(families)

    for process in (key.removesuffix("_log10_A") for key in entries if key.endswith("_log10_A")):
        keys = f"{process}_log10_A", f"{process}_gamma"
        if keys[1] not in entries:
            continue
        amplitude, index, count = entries[keys[0]], entries[keys[1]], options.frequencies
        if process in _STEMS:
            if process == "dm_gp" and not model.dialect.dm_noise_as_strain:
                amplitude -= math.log10(DM_TO_STRAIN)
            lines += [
                f"{_STEMS[process]}{part} {n!r}" for part, n in (("Amp", amplitude), ("Gam", index), ("C", count))
            ]
            replaced.update(("RNAMP", "RNIDX", "TNRedFLow") if process == "red_noise" else ())
        elif band := options.bands.get(process.removeprefix("band_noise_")):
            lines.append(f"TNBandNoise {band[0]!r} {band[1]!r} {amplitude!r} {index!r} {count}")
            replaced.add("TNBandNoise")
        elif process.startswith("group_noise_") and (chosen := selector(process.removeprefix("group_noise_"))):
            lines.append(f"TNGroupNoise {chosen} {amplitude!r} {index!r} {count}")
            replaced.add("TNGroupNoise")
        else:
            continue
        used.update(keys)
    return with_keys(without_families(model, replaced), lines), used
