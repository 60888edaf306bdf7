"""Finding and reading the files of noise dictionaries, and sharing their keys out among the pulsars."""

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ...timing.errors import PtaflowError, Report
from ...timing.text import read_lines
from ..config import Config
from .walk import walk

# What a sampler leaves beside the parameters.
_BOOKKEEPING = (
    "nmodel",
    "lnlike",
    "lnlikelihood",
    "lnpost",
    "lnposterior",
    "lnprior",
    "logl",
    "logp",
    "chain_accept",
    "pt_chain_accept",
)
# enterprise gives these no pulsar's name. They hold for the pulsars of their file.
_UNNAMED = ("n_earth",)
# red_dict.json and its kin map each pulsar to a process's number of frequencies, or to null for none.
_COUNTS_FILE = re.compile(r"(.+)_dict\.json")
_NOISE_KEY = re.compile(rb'"([^"_]+)_[^"]{0,80}?(?:efac|log10_A|log10_ecorr)"\s*:')
# discovery ends the name of a vector with its size.
_VECTOR = re.compile(r"\([0-9]+\)$|log10_rho$")
_MOST_LISTED = 10  # keys; past it, their pulsars
_SNIFFED = 1 << 20  # bytes


@dataclass
class Dictionaries:
    entries: dict[str, dict[str, float]]  # by pulsar, less the prefix of its name
    warnings: list[str] = field(default_factory=list)


def dictionary_files(config: Config) -> list[Path]:
    files = []
    for path in config.noise.dictionaries:
        if not (found := sorted(path.glob("[!.]*.[jJ][sS][oO][nN]")) if path.is_dir() else [path]):
            raise PtaflowError(f"{path}: holds no noise dictionaries (*.json). Check noise.dictionaries.")
        files += [file for file in found if not file.name.startswith("._")]  # macOS's, which a pattern picks up
    return files


def read_dictionary(path: Path, report: Report | None = None) -> dict[str, float]:
    """A file of numbers of frequencies comes back as the keys PULSAR_PROCESS_components."""
    text = "\n".join(read_lines(path))
    try:
        entries = json.loads(text, parse_int=float, object_pairs_hook=partial(_joined, path, text, report or Report()))
    except json.JSONDecodeError as problem:
        raise PtaflowError(f"{path.name}:{problem.lineno}: is not valid JSON ({problem.msg}). Mend it.") from None
    except RecursionError:
        entries = None
    if not isinstance(entries, dict):
        raise PtaflowError(f"{path.name}: is not a noise dictionary, which maps names to numbers. Give another file.")
    if (named := _COUNTS_FILE.fullmatch(path.name)) and not any("_" in key for key in entries):
        entries = {f"{name}_{named[1]}_components": count for name, count in entries.items()}
    for key, value in entries.items():
        if key.endswith("_components"):
            entries[key] = value = 0.0 if value is None else value
            if not (isinstance(value, float) and value >= 0 and value.is_integer()):
                raise PtaflowError(f"{path.name}: {key} is {value!r}, and not a number of frequencies. Mend it.")
        if not (isinstance(value, float) and math.isfinite(value)):
            raise PtaflowError(f"{path.name}: {key} is {value!r}, and not a number. Mend it.")
    return entries


def _joined(path: Path, text: str, report: Report, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make the pairs of a JSON object a dict. A vector, such as a free spectrum, gets a key for each element."""
    entries: dict[str, Any] = {}
    repeats: dict[str, str] = {}
    for key, value in pairs:
        if key in entries:
            same = entries[key] == value
            repeats[key] = "with the same value" if same else f"as {entries[key]} and {value}. The later is used"
        entries[key] = value
    for key, how in list(repeats.items())[:_MOST_LISTED]:
        line = text.count("\n", 0, max(text.rfind(f'"{key}"'), 0)) + 1
        report.warn(f"{path.name}:{line}", f"{key} is given twice, {how}. Remove one.")
    if len(repeats) > _MOST_LISTED:
        report.warn(path.name, f"{len(repeats) - _MOST_LISTED} more keys are given twice.")
    for key in [key for key, value in entries.items() if isinstance(value, list) and _VECTOR.search(key)]:
        entries |= {f"{key}_{index}": value for index, value in enumerate(entries.pop(key))}
    return entries


def read_dictionaries(config: Config, owners: Mapping[str, str]) -> Dictionaries:
    """`owners` maps every name in the par files to the pulsar's name in the run."""
    found = Dictionaries({name: {} for name in owners.values()})
    unclaimed, report = set[str](), Report()
    for path in dictionary_files(config):
        entries = {key: value for key, value in read_dictionary(path, report).items() if key not in _BOOKKEEPING}
        claims = {key: _split_at_name(key, owners) for key in entries}
        shares = [(key, owners[name], rest) for key, (name, rest) in claims.items() if name in owners]
        pulsars = {pulsar for _, pulsar, _ in shares} if entries.keys() - _UNNAMED else found.entries.keys()
        stated = {(pulsar, rest) for _, pulsar, rest in shares}
        shares += [(k, pulsar, k) for k in _UNNAMED if k in entries for pulsar in pulsars if (pulsar, k) not in stated]
        unclaimed |= entries.keys() - {key for key, _, _ in shares} - set(_UNNAMED)
        for key, pulsar, rest in shares:
            if found.entries[pulsar].setdefault(rest, entries[key]) != entries[key]:
                raise PtaflowError(f"{path.name}: {key} has another value in an earlier noise dictionary. Keep one.")
    found.warnings += report.warnings
    if unclaimed:
        keys = ", ".join(sorted(unclaimed))
        if len(unclaimed) > _MOST_LISTED:
            keys = "those of " + ", ".join(sorted({key.partition("_")[0] for key in unclaimed}))
        found.warnings.append(f"{len(unclaimed)} keys of the noise dictionaries are for no pulsar of this run: {keys}.")
    if places := _overlooked(config, [name for name, pulsar in owners.items() if not found.entries[pulsar]]):
        found.warnings.append(
            f"the source holds noise dictionaries that this run does not use: {', '.join(places)}. "
            "Name them under noise.dictionaries in a ptaflow.toml, or give --release."
        )
    return found


def _split_at_name(key: str, names: Collection[str]) -> tuple[str, str]:
    """A pulsar's name may have an underscore in it."""
    name = key.partition("_")[0]
    if name not in names:
        name = max((name for name in names if "_" in name and key.startswith(f"{name}_")), key=len, default="")
    return name, key[len(name) + 1 :]


def _overlooked(config: Config, names: Collection[str]) -> list[str]:
    """The files in the source, not in use, that have noise keys for any of these names."""
    if not (config.source and names):
        return []
    taken, found = {path.resolve() for path in dictionary_files(config)}, []
    for path in walk(config.source, config.exclude, lambda name: name.lower().endswith(".json")):
        try:
            with path.open("rb") as file:
                named = {name.decode(errors="replace") for name in _NOISE_KEY.findall(file.read(_SNIFFED))}
        except OSError:
            continue
        if path.resolve() not in taken and not named.isdisjoint(names):
            found.append(path.relative_to(config.source))
    counts = Counter(path.parent for path in found)
    places = (
        f"{path.parent}/ ({counts[path.parent]} files)" if counts[path.parent] > 1 else str(path) for path in found
    )
    return list(dict.fromkeys(places))
