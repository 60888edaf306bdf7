"""A store in Jupyter: its results on one screen, in place of every array of every group."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...timing.constants import DAY, YEAR
from ..accounts import Line, TextTable, accounts_of
from ..markup import block, counted, notes, sentence, table
from .variant_views import pulsars_of, store_labels

_MOST_ROWS = 10
_HINT = 'Go on with .pta["NAME"], .pta.tidy() or .pta.summary(). The groups are {}.'


class StoreTree(xr.DataTree):
    """A `DataTree` in all but the display of its root."""

    def _repr_html_(self) -> str:
        pulsars = pulsars_of(self)
        if not (self.is_root and "format_version" in self.attrs):
            return super()._repr_html_()
        toas, labels = sum(data.sizes["toa"] for data in pulsars.values()), store_labels(self)
        accounts = accounts_of({name: NodeResults(node) for name, node in self.children.items()}, _MOST_ROWS)
        doubts = [concern.title for account in accounts for concern in account.concerns if concern.level != "note"]
        warnings = [*self.attrs.get("warnings", ()), *doubts, *_warnings(pulsars)]
        return block(
            f"ptaflow store: {counted(len(pulsars), 'pulsar')}, {counted(toas, 'TOA')}",
            *(sentence(alarm, alarming=True) for alarm in _alarms(self.attrs)),
            sentence(f"A comparison of {', '.join(labels)}. The fits below are the first's.") if labels else "",
            *(_html(block) for account in accounts for block in account.opening),
            table(
                ["pulsar", "status", "TOAs", "years", "rms (µs)", "χ²/dof", "outliers"],
                [_fit(name, data) for name, data in pulsars.items()],
                texts=2,
            ),
            *(_html(block) for account in accounts for block in account.closing),
            notes("Warnings", warnings),
            sentence(_HINT.format(", ".join(self.children))),
        )


def displayed(tree: xr.DataTree) -> xr.DataTree:
    return StoreTree(tree.to_dataset(), children=tree.children)


def _alarms(root: dict[Any, Any]) -> Iterator[str]:
    if not root.get("complete"):
        yield "The last run has not finished, so these results may be out of date."
    yield from (f"{name} failed: {cause}" for name, cause in root.get("failures", {}).items())


def _warnings(groups: dict[str, xr.Dataset]) -> Iterator[str]:
    return (f"{name}: {warning}" for name, data in groups.items() for warning in data.attrs.get("warnings", ()))


def _fit(name: str, data: xr.Dataset) -> list[str]:
    fit = data.attrs
    return [
        name,
        "stale" if fit["stale"] else fit["status"],
        f"{data.sizes['toa']:,}",
        f"{(fit['last_mjd'] - fit['first_mjd']) * DAY / YEAR:.1f}",
        f"{fit['rms'] * 1e6:.3f}",
        f"{fit['chi2'] / fit['degrees_of_freedom']:.2f}" if fit["degrees_of_freedom"] > 0 else "",
        fit["outliers"],
    ]


def _html(block: Line | TextTable) -> str:
    if isinstance(block, TextTable):
        return table(block.headers, block.rows)
    return sentence(f"Note: {block.text}" if block.style == "note" else block.text)


class NodeResults:
    """A node of the tree in the form that an analysis's account reads."""

    def __init__(self, node: xr.DataTree | xr.Dataset) -> None:
        self._variables, self.attributes = node.variables, node.attrs

    def __contains__(self, name: str) -> bool:
        return name in self._variables and not (name == "variant" and self._variables[name].ndim == 0)

    def array(self, name: str, variant: int = 0) -> np.ndarray:
        found = self._variables[name]
        return (found[variant] if name != "variant" and found.dims[:1] == ("variant",) else found).values
