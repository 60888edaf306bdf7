"""The group /array, from each pulsar's attributes and small summaries in the store."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ....timing.errors import PtaflowError
from ....timing.model.evaluation import TERM_NAMES
from ....timing.numerics.arrays import Floats
from ...products.variant_differences import stack
from ...store.hierarchy import Group
from ...store.schema import Contents
from ...store.soundness import sound_pulsars
from ..contract import FittedArray, Part
from ..search.schema import SHARES
from .ephemerides import earth_differences, explained_differences
from .schema import ARRAY
from .statistics import ArrayPlan
from .tree import Branch, leaves, root, signal_summary

_SUMMARY = [
    name for name, variable in ARRAY.items() if variable.dims[:1] == ("pulsar",) and "time" not in variable.dims
][1:]
_SAME_IN_ALL_VARIANTS = ("pair_first", "pair_second", "time", "mjd", "signal_time", "signal_mjd")


class Work:
    def __init__(self, array: FittedArray) -> None:
        pulsars, settings, sound = array.pulsars, array.config.analyses["array"], sound_pulsars(array.pulsars)
        self._array, self._search = array, array.store.group("search")
        self._labels = [variant.label for variant in array.variants]
        self._rows = rows = [
            {name: _attributes(group, number) for name, group in pulsars.items()} for number in range(len(self._labels))
        ]
        self._plan = ArrayPlan(settings, sound, _span(rows, sound or list(pulsars)), _span(rows, list(pulsars)))
        states = {name: [group.attributes["inputs"], group.attributes["stale"]] for name, group in pulsars.items()}
        self.inputs = [states, settings.model_dump(), self._search and self._search.attributes["inputs"], self._labels]
        self.warnings = [
            f"the pulsars use more than one {key} ({', '.join(sorted(used))}), which the array's products will show. "
            f"Give --{key}."
            for key in ("ephemeris", "clock")
            if len(used := {rows[0][name][key] for name in sound}) > 1
        ]

    def parts(self) -> dict[str, Part]:
        return {name: Part(leaf) for name, leaf in leaves(self._plan, self._rows, self._searched).items()}

    def collect(self, parts: Mapping[str, Sequence[Branch]]) -> Contents:
        """A product that cannot be had is left out, with the reason under the attribute `left_out`."""
        found, settings = root(self._plan, self._rows, list(parts.values())), self._plan.config
        results = [_summary(table) | each.values for table, each in zip(self._rows, found, strict=True)]
        left_out = {name: reason for each in found for name, reason in each.left_out.items()}
        values = results[0]
        if len(results) > 1:
            values = stack(ARRAY, results, _SAME_IN_ALL_VARIANTS) | {"variant": self._labels}
            values |= self._between_ephemerides(left_out)
        attributes = {
            "pulsars_used": self._plan.sound,
            "left_out": left_out,
            "warnings": self.warnings,
            "red_noise_from": "search" if self._search else "pulsars" if found[0].has_red_noise else "nowhere",
            "noise_shortfall": "" if self._search else found[0].noise_shortfall,
            "spectral_index": settings.spectral_index,
            "harmonics": settings.harmonics,
        }
        return Contents(ARRAY, values, attributes)

    @cached_property
    def _searched(self) -> dict[str, list[Floats]]:
        """Each pulsar's signal products under the red noise that a search found, which take the place of its own."""
        if not self._search:
            return {}
        from ..search.stored_shares import signal_products  # SciPy is slow to import

        return signal_products(self._search, self._array.store.pulsars(SHARES), len(self._labels))

    def _between_ephemerides(self, left_out: dict[str, str]) -> dict[str, Any]:
        array, (first, last) = self._array, self._plan.whole_span
        names = [variant.ephemeris or "" for variant in array.variants]
        if not all(names) or len(set(names)) < 2:
            return {}
        ephemerides = [array.reference.ephemeris(name).system.ephemeris for name in names]
        start, end = max(e.span()[0] for e in ephemerides), min(e.span()[1] for e in ephemerides)
        values = earth_differences(ephemerides, max(first, start), min(last, end))
        try:
            baseline = [
                signal_summary(array.pulsars[name], 0, self._rows[0][name], self._searched.get(name))
                for name in self._plan.sound
            ]
            values |= explained_differences(ephemerides, baseline) if baseline else {}
        except PtaflowError as reason:
            left_out["explanation of the ephemerides' difference"] = str(reason)
        return values


def _span(rows: Sequence[Mapping[str, Mapping[str, Any]]], names: Sequence[str]) -> tuple[float, float]:
    dates = [table[name][end] for table in rows for name in names for end in ("first_mjd", "last_mjd")]
    return min(dates), max(dates)


def _attributes(group: Group, variant: int) -> dict[str, Any]:
    """A stale pulsar may be from a run with other variants; its baseline then stands for all."""
    attributes = group.attributes
    if attributes["stale"]:
        return attributes | {"status": "stale"}
    return attributes["variants"][variant] if "variants" in attributes else attributes


def _summary(table: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {"pulsar": list(table)}
    blanks = {"largest_shift_parameter": "", "rms_delay_difference": [np.nan] * len(TERM_NAMES)}
    for name in _SUMMARY:
        if any(name in row for row in table.values()):
            values[name] = [row.get(name, blanks.get(name, np.nan)) for row in table.values()]
    return values | ({"term": TERM_NAMES} if "rms_delay_difference" in values else {})
