"""The alerts' work in a run: a scan of each pulsar that has changed, and the alerts from all the scans."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ....timing.alerts.matching import THRESHOLD
from ....timing.alerts.scan import Scan
from ....timing.numerics.arrays import Floats
from ...plan.fingerprint import json_digest
from ...store.hierarchy import Group
from ...store.schema import Contents
from ..contract import FittedArray, Part
from . import sentences
from .findings import Finding, find
from .identity import LOST_TOAS, Alert, identified
from .part import Facts, compute_scan, stored_scan
from .schema import ALERTS

_DAYS_BEFORE, _DAYS_AFTER = 200.0, 300.0  # of an onset, in its plot


class Work:
    def __init__(self, array: FittedArray) -> None:
        self._array, self._accept = array, array.config.analyses["alerts"].accept
        about = {name: group.attributes for name, group in array.pulsars.items()}
        self._digests = {name: json_digest([own["inputs"], array.software]) for name, own in about.items()}
        self._lost = {name: own["lost_toas"] for name, own in about.items() if own.get("lost_toas")}
        self.inputs = [self._digests, self._lost, self._accept]
        self.warnings: list[str] = []

    def parts(self) -> dict[str, Part]:
        waive = [key for source in self._array.config.by_source().values() for key in source.waive]
        return {name: Part(partial(compute_scan, name, waive), digest) for name, digest in self._digests.items()}

    def collect(self, parts: Mapping[str, Group]) -> Contents:
        unscanned = {name: why for name, part in parts.items() if (why := part.attributes.get("unscanned"))}
        stored = {name: stored_scan(part) for name, part in parts.items() if name not in unscanned}
        scans, facts = {name: own[0] for name, own in stored.items()}, {name: own[1] for name, own in stored.items()}
        old = self._array.store.group("alerts")
        earlier = [*old.attributes["alerts"], *old.attributes["accepted"]] if old else []
        findings, whitened = find(scans, facts, earlier)
        findings.sort(key=lambda each: -each.chi_squared)
        lost = [
            {"kind": LOST_TOAS, "pulsars": [name], "unit": "share of TOAs", "sigma": None, "rivals": [], **about}
            for name, about in self._lost.items()
        ]
        alerts = identified([*lost, *(_alert(each, facts) for each in findings)], earlier)
        # An event that has sunk just under the threshold stands only if it stood before.
        known = {each["id"] for each in earlier}
        pairs = zip(alerts[len(lost) :], findings, strict=True)
        raised = {each["id"]: found for each, found in pairs if each["sigma"] >= THRESHOLD or each["id"] in known}
        alerts = [each for each in alerts if each["kind"] == LOST_TOAS or each["id"] in raised]
        # Lost TOAs hold a pulsar's result back, so it is the run that accepts them.
        accepted = [each for each in alerts[len(lost) :] if each["id"] in self._accept]
        values = {"pulsar": list(parts), "scanned": [name in scans for name in parts]}
        values |= _points(list(parts), scans, whitened, raised)
        attributes = {
            "alerts": [each for each in alerts if each not in accepted],
            "accepted": accepted,
            "unscanned": unscanned,
            "unused_accepts": sorted(set(self._accept) - {each["id"] for each in alerts}),
        }
        return Contents(ALERTS, values, attributes)


def _alert(found: Finding, facts: Mapping[str, Facts]) -> Alert:
    sigma, (site, backend) = math.sqrt(found.chi_squared), found.scope or (None, None)
    return {
        "kind": found.kind,
        "pulsars": sorted(found.templates),
        "mjd": found.mjd,
        "size": found.size,
        "unit": found.unit,
        "sigma": sigma,
        "sentence": sentences.whole(found.what, sigma, found.rivals),
        "remedy": found.remedy.text(facts),
        "rivals": list(found.rivals),
        "site": site,
        "backend": backend or None,
        **found.details,
        "par_lines": found.remedy.par_lines,
        "tim_lines": found.remedy.tim_lines,
        "clock_change": found.remedy.clock_change,
    }


def _points(
    names: list[str],
    scans: Mapping[str, Scan],
    whitened: Mapping[str, Floats],
    findings: Mapping[str, Finding],
) -> dict[str, Any]:
    """Give the points of every alert's plot."""
    pieces = []
    for label, found in findings.items():
        for name, template in found.templates.items():
            scan = scans[name]
            near = (scan.mjd > found.earliest - _DAYS_BEFORE) & (scan.mjd < found.latest + _DAYS_AFTER)
            labels = np.full(len(near), label, dtype=object), np.full(len(near), names.index(name))
            columns = *labels, scan.mjd, whitened[name] + template, scan.uncertainty, template
            pieces.append([column[near] for column in columns])
    keys = [key for key in ALERTS if key.startswith("point_")]
    return dict(zip(keys, map(np.concatenate, zip(*pieces, strict=True)), strict=True)) if pieces else {}
