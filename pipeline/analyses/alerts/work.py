"""The alerts' work in a run."""

from collections.abc import Mapping

from ...store.hierarchy import Group
from ...store.schema import Contents
from ..contract import FittedArray, Part
from .identity import LOST_TOAS, identified
from .schema import ALERTS


class Work:
    def __init__(self, array: FittedArray) -> None:
        self._array, self._accept = array, array.config.analyses["alerts"].accept
        self._lost = {name: lost for name, each in array.pulsars.items() if (lost := each.attributes.get("lost_toas"))}
        self.inputs = [list(array.pulsars), self._lost, self._accept]
        self.warnings: list[str] = []

    def parts(self) -> dict[str, Part]:
        return {}

    def collect(self, parts: Mapping[str, Group]) -> Contents:
        old, names = self._array.store.group("alerts"), list(self._array.pulsars)
        lost = [
            {"kind": LOST_TOAS, "pulsars": [name], "unit": "share of TOAs", "sigma": None, **about}
            for name, about in self._lost.items()
        ]
        alerts = identified(lost, [*old.attributes["alerts"], *old.attributes["accepted"]] if old else [])
        unscanned = dict.fromkeys(names, "only lost TOAs are looked for")
        attributes = {"alerts": alerts, "accepted": [], "unscanned": unscanned, "unused_accepts": []}
        return Contents(ALERTS, {"pulsar": names, "scanned": [False] * len(names)}, attributes)
