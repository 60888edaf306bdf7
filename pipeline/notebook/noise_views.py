"""A store's noise posteriors, in the form that other tools take."""

import numpy as np
import xarray as xr

from ...timing.errors import UsageError, suggestion

NOISE_PARTS = "noise_pulsars"


def noise_part(tree: xr.DataTree, pulsar: str) -> xr.Dataset:
    if not isinstance(tree, xr.DataTree) or NOISE_PARTS not in tree.root.children:
        raise UsageError("there is no noise posterior here. Give the whole store of a run with --noise.")
    if pulsar not in (parts := tree.root.children[NOISE_PARTS].children):
        raise UsageError(f"there is no noise posterior of '{pulsar}' here.{suggestion(pulsar, parts)}")
    return parts[pulsar].to_dataset()


def noise_draws(tree: xr.DataTree, pulsar: str) -> xr.Dataset:
    if "draws" not in (part := noise_part(tree, pulsar)):
        raise UsageError(f"the noise of {pulsar} has no free parameter, since noise.hold_white is on.")
    draws = part["draws"].load().drop_attrs()
    return draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in ("chain", "draw")}).to_dataset("parameter")
