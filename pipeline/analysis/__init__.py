"""Working with results: the xarray accessor, plots, reports and export."""

from . import accessor  # noqa: F401 (it registers `.pta`)
