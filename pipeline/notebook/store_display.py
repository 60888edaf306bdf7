"""A store in Jupyter: its results on one screen, in place of every array of every group."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from ...timing.constants import DAY, YEAR
from ..markup import block, counted, notes, sentence, table
from .variant_views import each_variant, pulsars_of, store_labels

_HINT = 'Go on with .pta["NAME"], .pta.tidy() or .pta.summary(). The groups are {}.'


class StoreTree(xr.DataTree):
    """A `DataTree` in all but the display of its root."""

    def _repr_html_(self) -> str:
        pulsars = pulsars_of(self)
        if not (self.is_root and "format_version" in self.attrs):
            return super()._repr_html_()
        toas, labels = sum(data.sizes["toa"] for data in pulsars.values()), store_labels(self)
        products = {name: self.children[name].to_dataset() for name in ("array", "search") if name in self.children}
        warnings = [*self.attrs.get("warnings", ()), *_warnings(pulsars), *_warnings(products)]
        return block(
            f"ptaflow store: {counted(len(pulsars), 'pulsar')}, {counted(toas, 'TOA')}",
            *(sentence(alarm, alarming=True) for alarm in _alarms(self.attrs, products)),
            sentence(f"A comparison of {', '.join(labels)}. The fits below are the first's.") if labels else "",
            *_search(products["search"]) if "search" in products else _statistic(products.get("array", xr.Dataset())),
            table(
                ["pulsar", "status", "TOAs", "years", "rms (µs)", "χ²/dof", "outliers"],
                [_fit(name, data) for name, data in pulsars.items()],
                texts=2,
            ),
            notes("Warnings", warnings),
            sentence(_HINT.format(", ".join(self.children))),
        )


def displayed(tree: xr.DataTree) -> xr.DataTree:
    return StoreTree(tree.to_dataset(), children=tree.children)


def _alarms(root: dict[Any, Any], products: dict[str, xr.Dataset]) -> Iterator[str]:
    if not root.get("complete") or any(data.attrs.get("stale") for data in products.values()):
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


def _search(search: xr.Dataset) -> Iterator[str]:
    for label, found in each_variant(search):
        _, low, median, high, _ = found["common_log10_amplitude"].values
        if found["detected"]:
            text = f"a common process with log₁₀ A = {median:.2f} +{high - median:.2f}/−{median - low:.2f}"
        else:
            text = f"no common process, and log₁₀ A < {float(found['common_log10_upper_limit']):.2f} (95%)"
        if "snr" in found:
            text += f". {_ratios(found['snr'].mean('draw'))}; p = {float(found['p_value']):.2g} by sky scrambles"
        yield sentence(f"Search{f' ({label})' if label else ''}: {text}.")


def _statistic(array: xr.Dataset) -> Iterator[str]:
    if shortfall := array.attrs.get("noise_shortfall"):
        yield sentence(f"No optimal statistic is shown, since {shortfall}.")
    elif "gwb_snr" in array:
        for label, found in each_variant(array):
            yield sentence(f"Optimal statistic{f' ({label})' if label else ''}: {_ratios(found['gwb_snr'])}.")


def _ratios(snr: xr.DataArray) -> str:
    return "Hellings-Downs S/N {:.1f}, monopole {:.1f}, dipole {:.1f}".format(*snr.values)
