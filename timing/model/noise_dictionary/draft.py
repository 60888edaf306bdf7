"""A pulsar's dictionary on its way to becoming lines of a par file."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Literal

from ...errors import Report
from ...formats.par.reader import with_keys, with_lines
from ...noise.backends import BACKEND_FLAGS, backend_selector, flag_selector
from ...noise.measurements import Measurements
from ...noise.model import without_families
from ...noise.parameters import ENTERPRISE_KINDS, enterprise_kinds
from ...noise.processes import DEFAULT_FREQUENCIES
from ...numerics.arrays import Mask
from ...parameters.conditions import WHERE, backend_masks
from ...parameters.selectors import Selector
from ...parameters.timing_model import TimingModel
from ...toas import Toas

ALL_TOAS = Selector("MJD", ("0", "1000000"))


@dataclass(frozen=True)
class DictionaryOptions:
    """What a dictionary leaves unsaid."""

    backend_flag: str | None = None
    frequencies: int | Mapping[str, int] = DEFAULT_FREQUENCIES  # for all processes, or by the start of a name
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # band_noise_NAME → MHz
    selections: Mapping[str, str] = field(default_factory=dict)  # a name in the keys → a par file's selector
    shortest_days: Mapping[str, float] = field(default_factory=dict)  # a process, or the start of its name → period
    dm_normalisation: Literal["enterprise", "temponest"] | None = None  # None: enterprise's, on nobody's word
    ignore: Sequence[str] = ()  # patterns of keys to leave out

    def ignores(self, pulsar: str, key: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self.ignore for name in (key, f"{pulsar}_{key}"))


class Draft:
    def __init__(
        self, model: TimingModel, toas: Toas, entries: Mapping[str, float], options: DictionaryOptions, report: Report
    ) -> None:
        self.model, self.toas, self.options, self.report = model, toas, options, report
        self.data = Measurements(model, toas, toas.frequency)
        self.ignored = {key for key in entries if options.ignores(model.name, key)}
        self.entries = {key: value for key, value in entries.items() if key not in self.ignored}
        self.used: set[str] = set()
        self.replaced: set[str] = set()  # the families of the par file that give way
        self.kinds: set[str] = set()  # those that follow enterprise's rules
        self._lines: list[tuple[str, str]] = []

    def matching(self, pattern: str) -> Iterator[re.Match[str]]:
        return (found for key in self.entries if (found := re.fullmatch(pattern, key)))

    def add(self, keys: Sequence[str], *lines: str) -> None:
        """These lines say what those keys do. A fault in them is told under the first key."""
        self.used.update(key for key in keys if key in self.entries)
        self._lines += [(f"{self.model.name}_{keys[0]}", line) for line in lines]

    def finish(self) -> TimingModel:
        model = without_families(self.model, self.replaced)
        new = with_lines(replace(model, parameters={}), self._lines).parameters.values()
        model = model.with_parameters(
            replace(p, key=model[p.name].key, fit=model[p.name].fit) if p.name in model else p for p in new
        )
        return with_enterprise_kinds(model, self.kinds)

    @cached_property
    def backends(self) -> dict[str, Mask]:
        """By `backend_flag`, else as in enterprise. A dictionary that knows none of those may go by another flag."""
        if flag := self.options.backend_flag:
            return self._by_flag(flag)
        found = backend_masks(self.toas)
        named = {key.rpartition("_efac")[0] for key in self.entries if key.endswith("_efac")}
        if named and named.isdisjoint(found):
            for flag in BACKEND_FLAGS:
                if not named.isdisjoint(self.toas.flags.values_of(flag)) and "" not in named:
                    self.report.warn("", f"the noise dictionary names no backend as enterprise does, but by -{flag}.")
                    return self._by_flag(flag)
        return found

    def selector(self, *names: str) -> Selector | None:
        """For the first of these names that is in `selections`, else for the last as a backend."""
        for name in names:
            if name in self.options.selections:
                given = with_keys(replace(self.model, parameters={}), [f"ECORR {self.options.selections[name]} 0"])
                return self.plain(given.family("ECORR")[0].selector or ALL_TOAS)
        if names[-1] in ("", "gequad"):  # the latter is enterprise_extensions' EQUAD on all TOAs
            return ALL_TOAS
        if names[-1] not in self.backends:
            return None
        return backend_selector(self.toas, names[-1], self.backends[names[-1]], self.options.backend_flag)

    def plain(self, selector: Selector) -> Selector:
        """One flag in place of conditions, where it makes the same choice: tempo2 and PINT can read that."""
        return (selector.kind == WHERE and flag_selector(self.toas, self.data.selected(selector))) or selector

    def _by_flag(self, flag: str) -> dict[str, Mask]:
        values = self.toas.flags.values_of(flag)
        return {value: self.data.selected(Selector(f"-{flag}", (value,))) for value in values if value}


def with_enterprise_kinds(model: TimingModel, kinds: Collection[str]) -> TimingModel:
    every = [kind for kind in ENTERPRISE_KINDS if kind in kinds or kind in enterprise_kinds(model)]
    return with_keys(model, [f"AS_ENTERPRISE {','.join(every)}"] if every else [])


def key_of(name: str, part: str) -> str:
    """enterprise leaves out the name of a signal or a backend that has none."""
    return f"{name}_{part}" if name else part


def power_of_ten(logarithm: float) -> float:
    """Short of overflow, so that the par file's own bounds can refuse it."""
    return 10 ** min(logarithm, 99.0)
