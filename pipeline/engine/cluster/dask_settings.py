"""Telling the user's dask configuration from dask's defaults."""

import dask


def is_configured(key: str) -> bool:
    """Say whether the user or the site has given this setting a value of their own."""
    default = dask.config.get(key, None, config=dask.config.merge(*dask.config.defaults))
    return bool(dask.config.get(key, None) != default)
