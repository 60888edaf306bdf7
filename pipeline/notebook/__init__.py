"""Results in Python: opening a store, the xarray accessor, and one pulsar to edit and refit."""

from . import accessor  # noqa: F401 (it registers `.pta`)
