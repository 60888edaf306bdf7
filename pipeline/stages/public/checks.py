"""Whether a Dataset is fit for a stage, after whatever its user has done with it."""

import xarray as xr

from ....timing.errors import UsageError
from ....timing.model.evaluation import TERM_NAMES, reweighed_planets
from ....timing.terms import TERMS
from ...store.schema import PULSAR
from ..columns import AXES
from ..fit_results import FIELDS
from ..order import STAGES
from .context import Context, recall

# The tables that the TOAs point into.
TABLES = ("site_name", "file_name", "flag", "word")
# The variables along `toa` that each stage sets.
MADE_BY = {
    "ingest": ("mjd", "mjd_low", "frequency", "tim_uncertainty", "added_turns", "used", "site", "origin"),
    "clock": ("delay", "utc_offset", "provisional", "clock_chain"),
    "barycentre": ("delay", "provisional", "position", "velocity", "einstein_rate", "barycentric_frequency"),
    "binary": ("delay",),
    "phase": ("delay", "phase"),
}


def made_before(stage: str) -> list[str]:
    return list(dict.fromkeys(name for done in STAGES[: STAGES.index(stage)] for name in MADE_BY[done]))


def labels_after(stage: str, context: Context) -> dict[str, list[str]]:
    """Along each dimension but `toa`. A lazy result must know them beforehand, so a term that is absent is zero."""
    if stage == "ingest":
        return {}
    if stage == "clock":
        return {"term": ["clock"]}
    labels = {"body": ["observatory", "sun", *reweighed_planets(context.reading.pulsar.model)], "axis": list(AXES)}
    if stage == "phase":
        return labels | {"term": list(TERM_NAMES), "phase_part": ["whole", "fraction", "frequency"]}
    return labels | {"term": [term.name for term in TERMS if term.stage in ("barycentre", stage)]}


def context_for(stage: str, toas: xr.Dataset) -> Context:
    """Computes nothing."""
    _check_order(stage, toas)
    context = recall(toas.attrs)
    if "toa" not in toas.indexes or not toas.sizes["toa"]:
        raise UsageError(f"stages.{stage} needs one TOA or more, along `toa` and with that coordinate.")
    rows, count = toas["toa"].values, len(context.read.lines)
    if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= count:
        raise UsageError(
            f"the coordinate `toa` should have the numbers that stages.ingest gave, from 0 to {count - 1}."
        )
    for name in (*made_before(stage), *TABLES):
        if name not in toas:
            raise UsageError(f"stages.{stage} needs the variable `{name}`, which these TOAs have lost.")
        if set(toas[name].dims) != set(PULSAR[name].dims):
            raise UsageError(
                f"`{name}` should be along {', '.join(PULSAR[name].dims)}. Choose TOAs with `isel`, `sel` or "
                "`.pta.select`: `where` and `concat` spread every variable along `toa`."
            )
    for dim, labels in (FIELDS | labels_after(toas.attrs["stage"], context)).items():
        if toas[dim].values.tolist() != list(labels):
            raise UsageError(f"stages.{stage} needs all of `{dim}`, in its own order. Select from it afterwards.")
    if "par_prefit" in toas and toas["par_prefit"].values.item() != context.par:
        raise UsageError("`par_prefit` only shows the model. To change it, edit the par file or use PulsarTiming.")
    return context


def _check_order(stage: str, toas: xr.Dataset) -> None:
    if not isinstance(toas, xr.Dataset) or not {"stage", "digest", "settings"} <= toas.attrs.keys():
        raise UsageError(f"stages.{stage} needs a Dataset from stages.ingest(par, tim), with its attributes.")
    done, wanted = STAGES.index(toas.attrs["stage"]), STAGES.index(stage)
    if done >= wanted:
        raise UsageError(
            f"these TOAs have been through stages.{stage}. Give it those from stages.{STAGES[wanted - 1]}."
        )
    if missing := STAGES[done + 1 : wanted]:
        raise UsageError(f"stages.{stage} needs {', then '.join(f'stages.{name}' for name in missing)} first.")
