"""A dictionary's EFAC, EQUAD and ECORR."""

import math

import numpy as np

from ...noise.epochs import ECORR_FAMILIES
from ...noise.white import WHITE_FAMILIES
from ...parameters.conditions import WHERE, backend_condition
from ...parameters.selectors import Selector
from .draft import Draft, key_of, power_of_ten


def add_white_noise(draft: Draft) -> None:
    efacs = _selectors(draft, "efac")
    if "" in efacs and len(efacs) > 1 and (others := _nameless(draft, [name for name in efacs if name])):
        efacs[""] = others
    counts = sum((draft.data.selected(selector) * 1 for selector in efacs.values()), np.zeros(len(draft.toas), int))
    for name, selector in efacs.items():
        draft.add([key_of(name, "efac")], f"T2EFAC {selector} {draft.entries[key_of(name, 'efac')]!r}")
    before = _selectors(draft, "log10_t2equad")
    for name, selector in before.items():
        key = key_of(name, "log10_t2equad")
        draft.add([key], f"T2EQUAD {efacs.get(name, selector)} {power_of_ten(draft.entries[key] + 6)!r}")
    # enterprise's first name for TNEQ was log10_equad.
    after = {
        name: (kind, s) for kind in ("log10_equad", "log10_tnequad") for name, s in _selectors(draft, kind).items()
    }
    for name, (kind, selector) in after.items():
        value, efac = draft.entries[key_of(name, kind)], draft.entries.get(key_of(name, "efac"), 0.0)
        selector = efacs.get(name, selector)
        # PINT puts TNEQ before EFAC. As T2EQUAD, where that says the same, every program reads it alike.
        if efac > 0 and name not in before and (counts[draft.data.selected(selector)] == 1).all():
            draft.add([key_of(name, kind)], f"T2EQUAD {selector} {power_of_ten(value + 6 - math.log10(efac))!r}")
        else:
            draft.add([key_of(name, kind)], f"TNEQ {selector} {value!r}")
    if efacs or before or after:
        draft.replaced.update(WHITE_FAMILIES)
        draft.kinds.add("white")
    if efacs and (bare := (counts == 0) & draft.toas.used).any():
        names = ", ".join(name for name, mask in draft.backends.items() if (mask & bare).any())
        draft.report.warn("", f"{bare.sum()} TOAs have no EFAC in the noise dictionaries, and take 1 ({names}).")


def add_ecorr(draft: Draft) -> None:
    for found in draft.matching(r"((?:basis_ecorr_?(?:group_)?)?(.*?))_?log10_ecorr"):
        if selector := draft.selector(found[1], found[2]):
            draft.add([found[0]], f"ECORR {selector} {power_of_ten(draft.entries[found[0]] + 6)!r}")
            draft.replaced.update(ECORR_FAMILIES)
            draft.kinds.add("ecorr")


def add_wideband_noise(draft: Draft) -> None:
    for kind, family in (("dmefac", "DMEFAC"), ("log10_dmequad", "DMEQUAD")):
        for name, selector in _selectors(draft, kind).items():
            value = draft.entries[key_of(name, kind)]
            draft.add(
                [key_of(name, kind)], f"{family} {selector} {value if kind == 'dmefac' else power_of_ten(value)!r}"
            )
            draft.replaced.add(family)


def _selectors(draft: Draft, kind: str) -> dict[str, Selector]:
    names = [found[1] or "" for found in draft.matching(rf"(?:(.+)_)?{kind}")]
    return {name: selector for name in names if (selector := draft.selector(name))}


def _nameless(draft: Draft, names: list[str]) -> Selector | None:
    """Beside named backends, a key without a name is for the TOAs that have none, if there are any."""
    others = Selector(WHERE, ("&".join(f"!{backend_condition(name)}" for name in names),))
    is_by_backend = not draft.options.backend_flag and draft.options.selections.keys().isdisjoint(names)
    return draft.plain(others) if is_by_backend and draft.data.selected(others).any() else None
