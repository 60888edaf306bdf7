"""Working with results: the xarray accessor, plots, reports and export."""
