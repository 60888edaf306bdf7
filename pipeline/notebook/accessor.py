"""The accessor `.pta`, on one pulsar and on a whole store."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.errors import UsageError, suggestion
from ..astropy_values import in_unit
from ..stages.fit_results import EPOCH_DAYS
from ..store.schema import PULSAR, SUMMARY
from . import astropy_views, search_views, tables
from .flags import FlagTable
from .noise_views import noise_draws
from .orbital_phase import orbital_phase
from .selection import Selection, check_flags
from .store_display import displayed
from .tidy import tidy_array, tidy_pulsar
from .variant_views import each_variant, labels_of, one_variant, pulsars_in_variant, pulsars_of, store_labels

if TYPE_CHECKING:
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.table import QTable
    from astropy.time import Time

_PHASE = {"units": "1", "long_name": "Orbital phase, in turns since T0 or TASC"}


class _Tables:
    """What is the same for one pulsar and for many. In a comparison, each result has every variant."""

    def _pulsars(self) -> Mapping[str, xr.Dataset]:
        raise NotImplementedError

    def _gather(self, table: Any) -> pd.DataFrame:
        raise NotImplementedError

    def _keys(self, keys: Iterable[str]) -> list[str]:
        keys = [key.removeprefix("-") for key in ([keys] if isinstance(keys, str) else keys)]
        check_flags(keys, self._pulsars().values())
        return keys

    @property
    def flag_names(self) -> list[str]:
        """The keys of the tim file's flags, without their dash."""
        return sorted({key for data in self._pulsars().values() for key in FlagTable(data).keys})

    def table(self, flags: Sequence[str] = ()) -> pd.DataFrame:
        """A row for each TOA, with a column for each of `flags`."""
        return self._gather(partial(tables.toa_table, flags=self._keys(flags)))

    def dataset(self, flags: Sequence[str] = ()) -> xr.Dataset:
        """That table along the dimension `row`, with the pulsar, the backend and the flags as coordinates."""
        return tables.as_dataset(self.table(flags), "row")

    def epochs(self, days: float = EPOCH_DAYS, by: str = "site") -> xr.Dataset:
        """Means of the used TOAs within `days` that share a site, a backend or a flag. ECORR does not average down."""
        by = by if by in ("site", "backend") else self._keys([by])[0]
        table = partial(tables.epoch_table, days=in_unit(days, "d", "days"), by=by)
        return tables.as_dataset(self._gather(table), "epoch")

    def parameters(self) -> pd.DataFrame:
        """A row for each parameter flagged for fitting. `text` has all the digits, as in the par file."""
        return self._gather(tables.parameter_table)

    def qtable(self, of: Literal["toas", "parameters", "summary"] = "toas", flags: Sequence[str] = ()) -> QTable:
        """The table of TOAs, of parameters or of fits as astropy's `QTable`, with units.

        That of TOAs has their `arrival_time` at the site as a `Time`, unless some are at the barycentre.
        """
        if of == "toas":
            return astropy_views.as_qtable(self.table(flags), PULSAR)
        if of == "parameters":
            return astropy_views.as_qtable(self.parameters(), {})
        if of == "summary":
            return astropy_views.as_qtable(
                tables.over_pulsars(self._pulsars(), tables.fit_table).droplevel(-1), SUMMARY
            )
        raise UsageError(f"there is no table of '{of}'. Choose toas, parameters or summary.")


@xr.register_dataset_accessor("pta")
class PulsarAccessor(_Tables):
    """`.pta` on one pulsar's Dataset: from a store, from a stage or from `PulsarTiming.fit`."""

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    def _pulsars(self) -> Mapping[str, xr.Dataset]:
        return {self._data.attrs.get("pulsar", ""): self._data}

    def _gather(self, table: Any) -> pd.DataFrame:
        return tables.over_variants(self._data, table)

    def select(
        self,
        flags: Mapping[str, Any] | None = None,
        *,
        backend: str | Iterable[str] | None = None,
        band: str | tuple[float, float] | None = None,
        start: Any = None,
        end: Any = None,
        used: bool | None = None,
        **more_flags: Any,
    ) -> xr.Dataset:
        """The TOAs that meet every condition. The attributes still describe the whole fit.

        A flag or `backend` takes a value or a list. `band` is (lowest, highest) in MHz, or a value of the flag -B.
        `start` and `end` are MJDs, dates or `Time`s. A range includes its start and not its end.
        """
        selection = Selection(backend, band, start, end, used, {**(flags or {}), **more_flags})
        self._keys(selection.wanted_flags)
        return _selected(self._data, selection)

    def tidy(self, flags: Sequence[str] | None = None) -> xr.Dataset:
        """Only what is along `toa`, with the site, the backend and `flags` (by default all) as text coordinates.

        dask arrays stay lazy. The view has no table of flags, so call `.pta.select` before it and not after.
        """
        return tidy_pulsar(self._data, None if flags is None else self._keys(flags))

    def arrival_times(self, at: Literal["site", "barycentre"] = "site") -> Time:
        """The TOAs as astropy's `Time`, with all their digits.

        At the site they are the readings of its clock, labelled UTC and with no clock correction. At the barycentre
        they are for infinite frequency, in the model's TCB or TDB, by the model before the fit.
        """
        if at not in ("site", "barycentre"):
            raise UsageError(f"at is '{at}'. Choose site or barycentre.")
        times = astropy_views.site_times if at == "site" else astropy_views.barycentric_times
        return times(one_variant(self._data) if at == "site" else self._single())

    def sky_position(self) -> SkyCoord:
        """The fitted position in the ICRS at POSEPOCH, with its proper motion, and a distance if PX is above zero."""
        return astropy_views.sky_position(self._single())

    def sites(self) -> dict[str, EarthLocation]:
        """Where each of the pulsar's observatories is, by name."""
        return astropy_views.sites(self._single())

    def _single(self) -> xr.Dataset:
        if labels := labels_of(self._data):
            raise UsageError(f"this depends on the variant. Choose one first, as in .pta.variant('{labels[0]}').")
        return one_variant(self._data)

    def with_flags(self, *keys: str) -> xr.Dataset:
        """With `backend` and these flags as coordinates along `toa`, for `groupby`."""
        table = FlagTable(self._data)
        columns = {"backend": table.backends()} | {
            tables.flag_label(key): table.column(key) for key in self._keys(keys)
        }
        return self._data.assign_coords({name: ("toa", text, tables.describe(name)) for name, text in columns.items()})

    def orbital_phase(self) -> xr.DataArray:
        """From 0 to 1: the mean anomaly, or for a model with TASC the phase from the ascending node."""
        phases = np.array([orbital_phase(chosen) for _, chosen in each_variant(self._data)])
        like = self._data["residual"]
        return xr.DataArray(phases.reshape(like.shape), like.coords, like.dims, "orbital_phase", _PHASE)

    def variant(self, label: str | None = None) -> xr.Dataset:
        """One variant of a comparison, with its own attributes; the baseline by default."""
        return one_variant(self._data, label)


class StoreAccessor(_Tables):
    """`.pta` on a whole store. `tree.pta["J1909-3744"]` is that pulsar's Dataset."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def _pulsars(self) -> Mapping[str, xr.Dataset]:
        return pulsars_of(self._tree)

    def _gather(self, table: Any) -> pd.DataFrame:
        return tables.over_pulsars(self._pulsars(), table)

    def __getitem__(self, name: str) -> xr.Dataset:
        pulsars, failures = self._pulsars(), self._tree.root.attrs.get("failures", {})
        if name not in pulsars:
            reason = f" It failed: {failures[name]}" if name in failures else suggestion(name, pulsars)
            raise UsageError(f"there is no pulsar '{name}' here.{reason}")
        return pulsars[name]

    def tidy(self, flags: Sequence[str] | None = None) -> xr.Dataset:
        """Every pulsar's tidy view along `row`, with `pulsar` as one more coordinate.

        A stale pulsar from a run with other variants is left out.
        """
        labels = store_labels(self._tree)
        alike = {name: data for name, data in self._pulsars().items() if labels_of(data) == labels}
        return tidy_array(alike, None if flags is None else self._keys(flags))

    def summary(self) -> pd.DataFrame:
        """A row for each pulsar's fit."""
        return self._gather(tables.fit_table).droplevel(-1)

    def select(
        self,
        flags: Mapping[str, Any] | None = None,
        *,
        backend: str | Iterable[str] | None = None,
        band: str | tuple[float, float] | None = None,
        start: Any = None,
        end: Any = None,
        used: bool | None = None,
        **more_flags: Any,
    ) -> xr.DataTree:
        """As for one pulsar. Pulsars with no such TOA are left out, and so is `/array`, which is of all TOAs."""
        selection = Selection(backend, band, start, end, used, {**(flags or {}), **more_flags})
        self._keys(selection.wanted_flags)
        chosen = {name: _selected(data, selection) for name, data in self._pulsars().items()}
        return self._with({name: data for name, data in chosen.items() if data.sizes["toa"]}, {})

    def variant(self, label: str | None = None) -> xr.DataTree:
        """One variant of a comparison, in the form of a plain run's store; the baseline by default."""
        nodes = (node for name, top in self._tree.root.children.items() if name != "pulsars" for node in top.subtree)
        others = {node.path: node.to_dataset() for node in nodes}
        others = {name: one_variant(data, label) if labels_of(data) else data for name, data in others.items()}
        return self._with(pulsars_in_variant(self._tree, label), others)

    def draws(self, variant: str | None = None) -> xr.Dataset:
        """The search's draws of the common amplitude and the red noise, along `chain` and `draw` as ArviZ has them."""
        return search_views.draws(self._tree, variant)

    def spectrum_draws(self, variant: str | None = None) -> xr.Dataset:
        """The Markov chains of the search's free spectrum, likewise."""
        return search_views.spectrum_draws(self._tree, variant)

    def noise_draws(self, pulsar: str) -> xr.Dataset:
        """Give the Markov chains of a pulsar's noise likewise, with a variable for each of enterprise's keys."""
        return noise_draws(self._tree, pulsar)

    def _with(self, pulsars: Mapping[str, xr.Dataset], others: Mapping[str, xr.Dataset]) -> xr.DataTree:
        root = {"/": xr.Dataset(attrs=self._tree.root.attrs), "pulsars": xr.Dataset()}
        groups = {**root, **{f"pulsars/{name}": data for name, data in pulsars.items()}, **others}
        return displayed(xr.DataTree.from_dict(groups))


@xr.register_datatree_accessor("pta")
def _accessor_of(node: xr.DataTree) -> PulsarAccessor | StoreAccessor:
    return PulsarAccessor(node.to_dataset()) if "toa" in node.dims else StoreAccessor(node)


def _selected(data: xr.Dataset, selection: Selection) -> xr.Dataset:
    """The stored epoch means are of all TOAs, so they go."""
    return data.isel(toa=np.flatnonzero(selection.mask(data))).drop_dims("epoch", errors="ignore")
