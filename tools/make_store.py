"""Print the page on the store: python tools/make_store.py > docs/store.md"""

from ptaflow.pipeline.engine.record import history_variables
from ptaflow.pipeline.registry import analyses
from ptaflow.pipeline.store.schema import DATE, FORMAT_VERSION, PULSAR

INTRODUCTION = f"""\
# The store

A run writes all its results into one store, which you can read with xarray even where ptaflow is not installed. This
example takes one pulsar's Roemer delay and the site of each of its TOAs:

```python
import xarray as xr

tree = xr.open_datatree("array.zarr", engine="zarr")
pulsar = tree["pulsars/J1909-3744"]
roemer = pulsar["delay"].sel(term="roemer")
sites = pulsar["site_name"].values[pulsar["site"].values]
```

With ptaflow installed, [`open_store`](analysis.md) adds selections, tables and plots. This page lists every group and
variable, and is generated from the code by `python tools/make_store.py > docs/store.md`.

## The format

A store is a Zarr (format 3) hierarchy with `format_version` {FORMAT_VERSION}. Reading it needs xarray and zarr 3.1 or
later. Every later ptaflow will open it too.

- A time is `mjd + mjd_low`, and a fitted value `parameter_value + parameter_value_low`. The first part alone is the
  nearest float64.
- Arrays of numbers use only codecs from Zarr's core: transpose, bytes, Blosc with LZ4, and CRC-32C. Text needs
  extensions that zarr-python has and other readers may lack: the data type `string` with the codec `vlen-utf8`, and for
  the labels of a dimension the data type `fixed_length_utf32`.
- JSON has no NaN or infinity, so an attribute with such a value is the text `"NaN"`, `"Infinity"` or `"-Infinity"`.
  An example is the declination of a pulsar with no position. `open_store` gives the number.
- Text along `toa` is stored as an index into a table of strings. The [accessor](analysis.md) decodes it.
- A variable that does not apply, such as `noise` for a pulsar with white noise alone, is absent.
- In a [comparison](comparing.md), whatever a variant can change has `variant` as its first dimension.
- `/runs` is the [history](operations.md#the-history). A value that a run did not have is NaN, or empty text.
- `.ptaflow` holds the lock, unfinished writes and the list of alerts that were sent. It is not Zarr, and a copy of the store does not need it.

## Attributes

| Group | Attributes |
|---|---|
| `/` | `format_version`; `complete`; `provenance` (software, configuration and the hash of every reference file); `failures` by pulsar; `warnings`; `news` (since which run each warning and alert stands) |
| `/pulsars/NAME` | The variables of `/array` that are along `pulsar` alone; `time_scale`; `iterations`; `held_parameters` with reasons; `parameters_at_bound`; `uncertainties_rescaled`; `absolute_offset` and `absolute_offset_prefit` (add them to the residuals for the phase against TZRMJD); `noise_dictionary` (the random noise taken from dictionaries); `unused_noise_keys`; `inferred_noise` (the dictionary from `--noise`, which the fit used in its place); `missing_noise` (what a search would estimate); `warnings`; `stale` and `failure`; `lost_toas`, `when_whole` and `cut_lines` (if its tim files have [lost TOAs](operations.md#lost-toas)); `inputs` (what a rerun compares); in a comparison, `variants` |
"""
# Passed between the stages, and not stored.
TRANSIENT = ("utc_offset", "phase", "phase_part")


def page() -> str:
    lines, tables = [INTRODUCTION.rstrip()], {"/pulsars/NAME": PULSAR}
    for analysis in analyses():
        lines.append(f"| `/{analysis.name}` | `stale`; `inputs`; {analysis.attributes} |")
        tables[f"/{analysis.name}"] = analysis.variables
        if analysis.parts_group:
            lines.append(f"| `/{analysis.parts_group}/NAME` | `inputs`; {analysis.part_attributes} |")
            tables[f"/{analysis.parts_group}/NAME"] = analysis.part_variables
    lines.append("")
    for group, table in (tables | {"/runs": history_variables()}).items():
        lines += [f"## `{group}`", "", "| Variable | Dimensions | Unit | Meaning |", "|---|---|---|---|"]
        for name, (dims, units, about) in table.items():
            if name not in TRANSIENT:
                unit = {DATE: "date", "1": ""}.get(units, units)
                lines.append(f"| `{name}` | {', '.join(dims)} | {unit} | {about} |")
        lines.append("")
    return "\n".join(lines).rstrip()


if __name__ == "__main__":
    print(page())
