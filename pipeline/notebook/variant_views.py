"""One variant of a comparison, made to look like the result of a plain run."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...timing.errors import UsageError, suggestion


def labels_of(data: xr.Dataset) -> list[str]:
    return data["variant"].values.tolist() if "variant" in data.dims else []


def one_variant(data: xr.Dataset, label: str | None = None) -> xr.Dataset:
    """The baseline by default. A pulsar gets that variant's own attributes."""
    labels = labels_of(data)
    if label is not None and label not in labels:
        if "variant" in data.coords and not labels and data["variant"].item() == label:
            return one_variant(data)
        known = f"The variants are {', '.join(labels)}." if labels else "This is not a comparison."
        raise UsageError(f"there is no variant '{label}'.{suggestion(label, labels)} {known}")
    chosen = data.isel(variant=labels.index(label) if label else 0) if labels else data
    if "variant" not in chosen.coords or "variants" not in chosen.attrs:
        return chosen
    attributes = dict(chosen.attrs)
    own = attributes.pop("variants")[attributes["variant_labels"].index(chosen["variant"].item())]
    chosen = chosen.copy()
    chosen.attrs = attributes | own
    # A parameter that only another variant has is padding here.
    rows = np.flatnonzero(np.isfinite(chosen["parameter_value"].values)) if "parameter_value" in chosen else slice(None)
    return chosen.isel(parameter=rows, parameter2=rows, missing_dims="ignore")


def each_variant(data: xr.Dataset) -> Iterator[tuple[str | None, xr.Dataset]]:
    """A plain run's one result has the label None."""
    labels: list[str | None] = [*labels_of(data)]
    for label in labels or [None]:
        yield label, one_variant(data, label)


def pulsars_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Of the whole store, or of its group `pulsars`."""
    parent = tree.children.get("pulsars", tree)
    return {name: node.to_dataset() for name, node in parent.children.items() if "toa" in node.dims}


def pulsars_in_variant(tree: xr.DataTree, label: str | None = None) -> dict[str, xr.Dataset]:
    """A stale pulsar from a run without that variant is left out."""
    pulsars = pulsars_of(tree)
    having = {name: data for name, data in pulsars.items() if label is None or label in labels_of(data)}
    return {name: one_variant(data, label) for name, data in (having or pulsars).items()}


def store_labels(tree: xr.DataTree) -> list[str]:
    """The variants of the last run; none if it was not a comparison."""
    fresh = [data for data in pulsars_of(tree).values() if not data.attrs["stale"]]
    return next(map(labels_of, fresh or pulsars_of(tree).values()), [])
