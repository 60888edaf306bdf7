"""The noise that each fit used, as enterprise's JSON dictionaries."""

import json
from collections.abc import Iterator, Mapping

import xarray as xr

from ...timing.noise.model import Measurements
from ...timing.parameters.timing_model import TimingModel
from ..notebook.flags import FlagTable
from ..stages.restored import fitted_model, stored_measurements
from .noise_keys import noise_keys


def noise_dictionary(
    data: xr.Dataset, model: TimingModel, measured: Measurements, doubts: list[str]
) -> dict[str, float]:
    """Give a pulsar's dictionary. `doubts` gets a sentence if some of its noise has no key."""
    name, (keys, left_out) = data.attrs["pulsar"], noise_keys(data, model, measured, FlagTable(data).backends())
    if left_out:
        doubts.append(f"the noisedict of {name} leaves out {'; '.join(left_out)}. Model that yourself.")
    return {f"{name}_{key}": value for key, value in keys.items()}


def noise_files(pulsars: Mapping[str, xr.Dataset], doubts: list[str]) -> Iterator[tuple[str, bytes]]:
    """`pulsars` are in one variant, by the stem of their file."""
    for stem, data in pulsars.items():
        model = fitted_model(data)
        entries = noise_dictionary(data, model, stored_measurements(data, model), doubts)
        yield f"{stem}_noise.json", (json.dumps(entries, indent=2, sort_keys=True) + "\n").encode()
