"""The model with every term that a pulsar's noise is chosen from."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..constants import DAY
from ..fitting.noise_estimation import has_wide_band, shows_dm_noise
from ..formats.par.reader import with_keys
from ..model.noise_dictionary import with_enterprise_kinds
from ..noise.backends import backend_selectors
from ..noise.epochs import ECORR_FAMILIES
from ..noise.model import Measurements, without_families
from ..noise.parameters import PARAMETERS
from ..noise.processes import RedProcess, span_of
from ..noise.white import WHITE_FAMILIES
from ..numerics.arrays import Mask
from ..parameters.timing_model import TimingModel
from .terms import Law, Range, Term

# These are the PPTA's bands, in MHz (Reardon et al. 2023).
BANDS = {"low": (0.0, 960.0), "mid": (960.0, 2048.0), "high": (2048.0, 100000.0)}
LEAST_DAYS = 15  # with TOAs, both inside and outside a band or a system that is to have noise of its own
_LEAST_SPAN = 30 * DAY
_STEMS = {"red": "TNRed", "dm": "TNDM", "chromatic": "TNChrom", "solar_wind": "TNSW"}
_NOT_RANDOM = ("N_EARTH", "AS_ENTERPRISE", "TNsubtractPoly")
_OF_WHITE_NOISE = (*WHITE_FAMILIES, *ECORR_FAMILIES, "DMEFAC", "DMEQUAD")


def with_candidates(
    model: TimingModel,
    data: Measurements,
    kinds: Collection[str],
    counts: Mapping[str, Sequence[int]],
    bands: Collection[Range],
    flag: str | None,
    holds_white: bool,
) -> TimingModel:
    """Put these kinds of noise, where the TOAs can show them, in place of the model's. The values are placeholders."""
    toas, selectors, lines = data.toas, backend_selectors(data.toas, flag), list[str]()
    if not holds_white:
        families = {"efac": "T2EFAC", "equad": "T2EQUAD", "ecorr": "ECORR"}
        keys = [key for kind, key in families.items() if kind == "efac" or kind in kinds]
        keys += ["DMEFAC", *(["DMEQUAD"] if "equad" in kinds else [])] if len(data.dm_rows) else []
        lines += [f"{key} {selector} 1" for selector in selectors for key in keys]
    shows_dm = shows_dm_noise(model, data)
    shown = {"red": True, "dm": shows_dm, "chromatic": has_wide_band(data)}
    shown["solar_wind"] = shows_dm and bool(data.wind_dm.any())
    for kind in (kind for kind in _STEMS if kind in kinds and shown[kind] and data.span >= _LEAST_SPAN):
        lines += [f"{_STEMS[kind]}Amp -15", f"{_STEMS[kind]}Gam 3", f"{_STEMS[kind]}C {max(counts[kind])}"]
    partial = {f"TNBandNoise {low!r} {high!r}": (toas.frequency > low) & (toas.frequency < high) for low, high in bands}
    partial = partial if "band" in kinds else {}
    if "system" in kinds:
        efacs = with_keys(replace(model, parameters={}), [f"EFAC {each} 1" for each in selectors]).family("T2EFAC")
        partial |= {f"TNGroupNoise {line.selector}": data.mask(line) for line in efacs}
    for start in _distinct_parts(partial, data):
        lines.append(f"{start} -15 3 {max(counts['band' if start.startswith('TNBand') else 'system'])}")
    kept = (*_NOT_RANDOM, *(_OF_WHITE_NOISE if holds_white else ()))
    model = with_keys(without_families(model, [spec.name for spec in PARAMETERS if spec.name not in kept]), lines)
    return with_enterprise_kinds(model, ["red", "band", "group", *(() if holds_white else ("white", "ecorr"))])


def _distinct_parts(masks: Mapping[str, Mask], data: Measurements) -> Iterator[str]:
    """Noise on nearly all the TOAs would be red noise by another name, and two parts may have the same TOAs."""
    seen = set()
    for name, mask in masks.items():
        is_large = min(_days(data, mask), _days(data, ~mask)) >= LEAST_DAYS and span_of(data, mask) >= _LEAST_SPAN
        if is_large and (members := (mask & data.toas.used).tobytes()) not in seen:
            seen.add(members)
            yield name


def _days(data: Measurements, mask: Mask) -> int:
    return len(np.unique(data.toas.mjd.high[mask & data.toas.used].astype(int)))


def with_counts(term: Term, data: Measurements, counts: Mapping[str, Sequence[int]]) -> Term:
    """Give a process its choice of numbers of frequencies. It gets no more sinusoids than it has days with TOAs."""
    if not (isinstance(term, Law) and isinstance(term.process, RedProcess)):
        return term
    fewest, *more = sorted(set(counts[term.kind]))
    most = _days(data, term.process.weight[: len(data.toas)] != 0) // 2 if more else 0
    own = (fewest, *(count for count in more if count <= most))
    return replace(term, counts=own).up_to(own[-1])
