"""A dictionary's power laws, and how many frequencies each has."""

import math
import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ...constants import DAY
from ...errors import PtaflowError
from ...noise.parameters import MOST_FREQUENCIES, process_families
from ...noise.processes import DEFAULT_FREQUENCIES, DM_TO_STRAIN, span_of
from ...numerics.arrays import Mask
from .draft import Draft, key_of

T = TypeVar("T")
# The processes on all TOAs, each by its usual name: its stem in a par file, and every name that it goes by.
_WHOLE = {
    "red_noise": ("TNRed", r"red_?noise|red|rn|"),
    "dm_gp": ("TNDM", r"dm_?gp|dm_noise|dm"),
    "chrom_gp": ("TNChrom", r"chrom(?:atic)?(?:_gp|_noise)?|cn_(\d{1,2}(?:\.\d*)?)_gp"),
    "gp_sw": ("TNSW", r"gp_sw|sw_gp"),
}
# enterprise and discovery each have a name for the power of radio frequency.
_CHROMATIC_INDEX = ("idx", "alpha")
# These make a spectrum of enterprise, enterprise_extensions or discovery something else than a power law.
_SHAPE = r"log10_(?:fb|fbend|fknee|fc|B)|lf0|fc|kappa|delta|beta|alphas?_adapt.*|alphas.*|nfreq|k_drop|k_threshold"


def usual_name(process: str) -> str:
    return next((name for name, (_, pattern) in _WHOLE.items() if re.fullmatch(pattern, process)), process)


def add_processes(draft: Draft) -> None:
    given: dict[str, str] = {}  # the first process of each kind
    for found in draft.matching(r"(?:(.+)_)?log10_A"):
        process = found[1] or ""
        if key_of(process, "gamma") not in draft.entries:
            continue
        name = _kind(draft.entries, process)
        if name not in _WHOLE:
            _add_partial(draft, process)
        elif name not in given:
            _add_whole(draft, process, name)
        elif renamed := [each for each in (process, given[name]) if usual_name(each) != name]:
            key = _index_keys(draft.entries, renamed[0])[0]
            raise _unsupported(draft, renamed[0], key, "a second chromatic process")
        given.setdefault(name, process)
        if found[0] in draft.used:
            _check_shape(draft, process)
    # A number of frequencies on its own: of the par file's process, or of one that a search or an estimate adds.
    for found in draft.matching(r"(.+)_components"):
        if (name := usual_name(found[1])) in _WHOLE and name not in given and found[0] not in draft.used:
            stem, count = _WHOLE[name][0], _count(draft, name, draft.toas.used)
            draft.add([found[0]], f"{stem}C {count}")
            draft.replaced.update(() if count else process_families(stem))


def in_usual_words(entries: Mapping[str, float]) -> dict[str, float]:
    """Respell the keys whose names would mislead enterprise: those with no process, a false one, or `alpha`."""
    spelt = {}
    for key, value in entries.items():
        found = re.fullmatch(r"(?:(.+)_)?(log10_A|gamma|idx|alpha|components)", key)
        if found:
            process, kind = found[1] or "", _kind(entries, found[1] or "")
            name = process if process and kind == usual_name(process) else kind
            spelt[f"{name}_{found[2].replace('alpha', 'idx')}"] = value
        else:
            spelt[key] = value
    return spelt


def _index_keys(entries: Mapping[str, float], process: str) -> list[str]:
    return [key for part in _CHROMATIC_INDEX if (key := key_of(process, part)) in entries]


def _kind(entries: Mapping[str, float], process: str) -> str:
    """A process is chromatic, whatever its name, if its index says so: discovery lets that of dm_gp vary."""
    name, stated = usual_name(process), _index_keys(entries, process)
    if name == "dm_gp":
        return "chrom_gp" if stated and entries[stated[0]] != 2 else name
    is_known = name in _WHOLE or re.match(r"(band|group|red|hf)_noise", name)
    return "chrom_gp" if stated and not is_known and key_of(process, "gamma") in entries else name


def _check_shape(draft: Draft, process: str) -> None:
    """Without one of its parameters, a process would be another than the dictionary's."""
    for found in draft.matching(key_of(re.escape(process), f"(?:{_SHAPE}|{'|'.join(_CHROMATIC_INDEX)})")):
        if found[0] not in draft.used:
            raise _unsupported(draft, process, found[0], "a process that is not a plain power law")


def _unsupported(draft: Draft, process: str, key: str, what: str) -> PtaflowError:
    return PtaflowError(
        f"{draft.model.name}_{key}: belongs to {what}, which is not supported. To go without this key, or without all "
        f"of {process or 'the red noise'}, list it under noise.ignore in the configuration."
    )


def _add_whole(draft: Draft, process: str, name: str) -> None:
    keys, stated = [key_of(process, "log10_A"), key_of(process, "gamma")], _index_keys(draft.entries, process)[:1]
    (stem, pattern), amplitude, index = _WHOLE[name], draft.entries[keys[0]], draft.entries[keys[1]]
    lines = []
    if name == "red_noise" and index < 0:
        # NANOGrav's 15-year dictionary copies RNIDX, which is minus the index. No prior in use allows one below zero.
        draft.report.warn("", f"{keys[1]} is {index:.3g}, so it is read as RNIDX: a spectral index of {-index:.3g}.")
        index = -index
    elif name == "dm_gp":
        is_strain = draft.options.dm_normalisation != "temponest"
        amplitude += math.log10(DM_TO_STRAIN) * (draft.model.dialect.noise.dm_noise_as_strain - is_strain)
        keys += stated
    elif name == "chrom_gp":
        named = re.fullmatch(pattern, process)
        power = draft.entries[stated[0]] if stated else float(named[1]) if named and named[1] else None
        if usual_name(process) == "dm_gp" and draft.options.dm_normalisation == "temponest":
            amplitude -= math.log10(DM_TO_STRAIN)
        if power is not None:
            has_measure = any(map(draft.model.family, ("CM", "CM#", "CMX_#", "CMWXFREQ_#")))
            if has_measure and power != draft.model.number("TNChromIdx", 4):
                return  # a par file has one index for both
            keys, lines = keys + stated, [f"TNChromIdx {power!r}"]
    elif name == "gp_sw":
        keys.append(key_of(process, "logf"))  # enterprise_extensions' name for the choice, and its default
        lines = ["TNSWLogSpaced 1"] if draft.entries.get(keys[-1], True) else []
    count = _count(draft, process, draft.toas.used)
    draft.add(keys, f"{stem}Amp {amplitude!r}", f"{stem}Gam {index!r}", f"{stem}C {count}", *lines)
    draft.replaced.update(process_families(stem))
    draft.kinds.add("red")


def _add_partial(draft: Draft, process: str) -> None:
    keys = f"{process}_log10_A", f"{process}_gamma"
    law = " ".join(repr(draft.entries[key]) for key in keys)
    # enterprise joins a signal's name and its selection's, which may say the same: band_noise_mid_mid.
    band, group = (
        re.fullmatch(r"band_noise_(.+?)(?:_\1)?", process),
        re.fullmatch(r"hf_noise|(?:group|red)_noise_(.+)", process),
    )
    if band and (edges := _edges(draft, process.removeprefix("band_noise_"), band[1])):
        inside = (draft.toas.frequency > edges[0]) & (draft.toas.frequency < edges[1])
        draft.add(keys, f"TNBandNoise {edges[0]!r} {edges[1]!r} {law} {_count(draft, process, inside)}")
        draft.replaced.add("TNBandNoise")
        draft.kinds.update(("red", "band"))
    elif group and (selector := draft.selector(process, group[1] or "")):
        draft.add(keys, f"TNGroupNoise {selector} {law} {_count(draft, process, draft.data.selected(selector))}")
        draft.replaced.add("TNGroupNoise")
        draft.kinds.update(("red", "group"))


def _edges(draft: Draft, *names: str) -> tuple[float, float] | None:
    """Give a band's range in MHz, from the settings or from a name such as 960_2048."""
    stated = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)_(\d{1,9}(?:\.\d+)?)", names[0])
    given = (draft.options.bands[name] for name in names if name in draft.options.bands)
    return next(given, (float(stated[1]), float(stated[2])) if stated else None)


def _count(draft: Draft, process: str, mask: Mask) -> int:
    """By the table `frequencies`, else by the dictionary, else by `shortest_days`, else the number `frequencies`."""
    options, name = draft.options, usual_name(process)
    stated = [found[0] for found in draft.matching(r"(.+)_components") if usual_name(found[1]) == name]
    draft.used.update(stated)
    spellings = [process, name, f"{draft.model.name}_{process}", f"{draft.model.name}_{name}"]
    table = options.frequencies if isinstance(options.frequencies, Mapping) else {}
    if (count := _longest_match(table, spellings)) is not None:
        return count
    if stated:
        return int(draft.entries[stated[0]])
    if days := _longest_match(options.shortest_days, spellings):
        return int(np.clip(span_of(draft.data, mask) / (days * DAY), 1, MOST_FREQUENCIES))
    return options.frequencies if isinstance(options.frequencies, int) else DEFAULT_FREQUENCIES


def _longest_match(table: Mapping[str, T], spellings: list[str]) -> T | None:
    starts = [start for start in table if any(spelling.startswith(start) for spelling in spellings)]
    return table[max(starts, key=len)] if starts else None
