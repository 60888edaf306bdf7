"""The six public stages. They import xarray when called, so that a run does not pay for it."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .context import read_pulsar, single_job

if TYPE_CHECKING:
    import xarray as xr


def ingest(par: str | Path, tim: str | Path, config: str | Path | None = None, **options: Any) -> xr.Dataset:
    """Read and check a pulsar's files. The Dataset has its TOAs along `toa`, in the order of the tim file.

    `options` are settings of a run, such as `ephemeris="DE440"` or `clock_dir="clock"`, and hold for every later
    stage. They go over those of the TOML file `config`. The coordinate `toa` numbers the TOAs, and ties each to its
    flags through `isel` and `sortby`.
    """
    from .datasets import ingested

    import_module("...notebook", __package__)  # only to register the accessor `.pta`
    return ingested(*read_pulsar(single_job(par, tim, config, options)))


def clock(toas: xr.Dataset) -> xr.Dataset:
    """From each site's clock to Terrestrial Time. Lazy if `toas` is chunked.

    Adds `delay` with the term `clock`, and `utc_offset`, `provisional` and `clock_chain`.
    """
    return _for_each_chunk("clock", toas)


def barycentre(toas: xr.Dataset) -> xr.Dataset:
    """Across the solar system and the interstellar medium. Lazy if `toas` is chunked.

    Adds those terms to `delay`, and `position`, `velocity`, `einstein_rate` and `barycentric_frequency`.
    """
    return _for_each_chunk("barycentre", toas)


def binary(toas: xr.Dataset) -> xr.Dataset:
    """Across the pulsar's orbit. Lazy if `toas` is chunked.

    Adds the term `binary` to `delay`, which is zero for an isolated pulsar.
    """
    return _for_each_chunk("binary", toas)


def phase(toas: xr.Dataset) -> xr.Dataset:
    """From the time of emission to the phase of the pulse. Lazy if `toas` is chunked.

    Adds the remaining terms to `delay`, and `phase`: the `whole` turns since PEPOCH, the `fraction` that remains, and
    the spin `frequency` in Hz.
    """
    return _for_each_chunk("phase", toas)


def fit(toas: xr.Dataset) -> xr.Dataset:
    """Number the pulses and fit the model. Gives what a run would store for these TOAs, in the order given.

    A chunked Dataset is computed first, on the current dask client if there is one. The fit runs in this process.
    """
    from .datasets import fitted

    return fitted(toas)


def _for_each_chunk(stage: str, toas: xr.Dataset) -> xr.Dataset:
    from .chunks import with_stage

    return with_stage(stage, toas)
