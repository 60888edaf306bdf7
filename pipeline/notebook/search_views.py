"""A store's search, in the forms that other tools take."""

import numpy as np
import xarray as xr

from ...timing.errors import UsageError
from .variant_views import one_variant


def search_of(tree: xr.DataTree) -> xr.Dataset:
    if not isinstance(tree, xr.DataTree) or "search" not in tree.root.children:
        raise UsageError("there is no search here. Give the whole store of a run with --search.")
    return tree.root.children["search"].to_dataset()


def draws(tree: xr.DataTree, variant: str | None) -> xr.Dataset:
    """The independent draws, as one chain."""
    search = one_variant(search_of(tree), variant)
    names = {f"draw_{name}": name for name in ("log10_amplitude", "red_log10_amplitude", "red_index")}
    statistics = [name for name in ("amplitude_squared", "snr", "joint_snr", "hd_log_weight") if name in search]
    return search[[*names, *statistics]].rename(names).drop_attrs(deep=False).load().expand_dims(chain=[0])


def spectrum_draws(tree: xr.DataTree, variant: str | None) -> xr.Dataset:
    chains = one_variant(search_of(tree), variant)["spectrum_draws"].rename(spectrum_draw="draw").load()
    return chains.assign_coords({dim: np.arange(chains.sizes[dim]) for dim in ("chain", "draw")}).to_dataset(
        name="log10_rms"
    )
