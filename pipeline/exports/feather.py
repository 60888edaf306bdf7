"""Pulsars in the Feather format that enterprise's `FeatherPulsar` reads."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from pyarrow import feather

from ...timing.constants import DAY, PLANETS, TCB_EPOCH, TCB_RATE, TDB_AT_EPOCH
from ...timing.errors import PtaflowError, UsageError
from ...timing.fitting.problem import Design, Located, free_names
from ...timing.model.evaluation import column
from ...timing.numerics.arrays import Floats
from ...timing.observatory.ephemeris import Ephemeris
from ...timing.parameters.timing_model import TimingModel
from ...timing.terms.astrometry import direction, initial_direction
from ..config import Config
from ..notebook.flags import FlagTable
from ..plan.reference_data import load_reference
from ..stages.restored import fitted_model, fitted_problem, stored_location
from .noise_dictionaries import noise_dictionary

# What enterprise assumes of a pulsar that it has no distance for, in kpc.
_UNKNOWN_DISTANCE = (1.0, 0.2)


def feather_files(
    pulsars: Mapping[str, xr.Dataset], provenance: Mapping[str, Any], given: Sequence[str], doubts: list[str]
) -> Iterator[tuple[str, bytes]]:
    """`pulsars` are in one variant, by the stem of their file. `given` are places to look first for an ephemeris.

    `doubts` gets a sentence for each pulsar whose noise is not all in its file.
    """
    ephemerides: dict[str, Ephemeris] = {}
    for stem, data in pulsars.items():
        place = data.attrs["variant_labels"].index(data["variant"].item()) if "variant" in data.coords else 0
        if (recorded := data.attrs["inputs"]["ephemeris"][place]) not in ephemerides:
            ephemerides[recorded] = _same_ephemeris(recorded, provenance, given)
        sink = pa.BufferOutputStream()
        feather.write_feather(_table(data, ephemerides[recorded], doubts), sink)
        yield f"{stem}.feather", sink.getvalue().to_pybytes()


def _same_ephemeris(recorded: str, provenance: Mapping[str, Any], given: Sequence[str]) -> Ephemeris:
    """Only one with the very coefficients that the run read will do."""
    name, _, digest = recorded.rpartition(" ")
    paths = [found["path"] for found in provenance.get("ephemerides", {}).values() if digest in found.values()]
    config, reasons = Config(offline=True, ephemeris_dir=provenance.get("config", {}).get("ephemeris_dir")), []
    for place in (*given, *paths, name):
        try:
            loaded = load_reference(config, [place]).ephemeris(place)
        except PtaflowError:
            reasons.append(f"{place} is not here, or cannot be read")
            continue
        if loaded.digest == digest:
            return loaded.system.ephemeris
        reasons.append(f"{loaded.path} has other coefficients")
    raise UsageError(
        f"the planets' vectors need the ephemeris that the run used, {name}, but {'; '.join(dict.fromkeys(reasons))}. "
        "Give --ephemeris the path of that file."
    )


def _table(data: xr.Dataset, ephemeris: Ephemeris, doubts: list[str]) -> pa.Table:
    """The used TOAs in order of their arrival at the barycentre, which enterprise takes for granted."""
    # Without PHOFF the fit has its usual offset, which enterprise expects as the first column.
    model, located = fitted_model(data).without("PHOFF"), stored_location(data)
    toas, size, flags = located.toas, len(located.toas), FlagTable(data)
    measurements, state, _, derivatives = fitted_problem(data, model)
    arrival = toas.mjd.high * DAY + (toas.mjd.low * DAY - column(state.system_lag, size))
    rows = np.flatnonzero(toas.used)[np.argsort(arrival[toas.used], kind="stable")]
    design, names = _design(data, model, derivatives, rows)

    columns = {
        "toas": arrival,
        "stoas": toas.mjd.high * DAY,
        "toaerrs": toas.error,
        "residuals": data["residual"].values,
        "freqs": np.where(toas.frequency > 0, data["barycentric_frequency"].values, np.inf),
        "backend_flags": flags.backends(),
        "telescope": flags.sites(),
        **{f"pos_t_{k}": column(part, size) for k, part in enumerate(state.once(direction))},
        **{f"flags_{key}": flags.column(key) for key in flags.keys},
    }
    columns = {name: values[rows] for name, values in columns.items()}
    columns |= {f"Mmat_{k}": values for k, values in enumerate(design.T)}
    day, fraction = toas.mjd.whole_and_fraction()
    fraction = fraction + _to_tdb(model, located) / DAY
    for prefix, body in {"sunssb": "sun", **{f"planetssb_{k}": name for k, name in enumerate(PLANETS)}}.items():
        vectors = np.full((6, len(rows)), np.nan)
        if body in ephemeris.bodies:
            vectors = np.concatenate(ephemeris.position_and_velocity(body, day[rows], fraction[rows]))
        columns |= {f"{prefix}_{k}": values for k, values in enumerate(vectors)}
    metadata = _metadata(data, model, names) | {"noisedict": noise_dictionary(data, model, measurements, doubts)}
    return pa.Table.from_pydict(columns, metadata={"json": json.dumps(metadata)})


def _to_tdb(model: TimingModel, located: Located) -> Floats:
    """Seconds from the site's clock to the ephemeris's time scale."""
    to_own = located.geometry.clock + located.geometry.einstein
    since_epoch = (located.toas.mjd.high - TCB_EPOCH) * DAY + to_own
    return to_own + (TDB_AT_EPOCH - since_epoch * TCB_RATE / (1 + TCB_RATE)) * model.settings.tcb


def _design(data: xr.Dataset, model: TimingModel, derivatives: Design, rows: np.ndarray) -> tuple[Floats, list[str]]:
    """With PINT's sign. The column of a held parameter, or an empty one, would make enterprise's fit singular."""
    names = [name for name in free_names(model) if name not in data.attrs["held_parameters"]]
    matrix = -derivatives.as_matrix(names)[rows]
    filled = matrix.any(axis=0)
    return np.asfortranarray(matrix[:, filled]), [name for name, kept in zip(names, filled, strict=True) if kept]


def _metadata(data: xr.Dataset, model: TimingModel, names: list[str]) -> dict[str, Any]:
    dmx = {
        p.name: {
            "DMX": p.number,
            "DMXerr": p.uncertainty,
            **{edge: model.number(p.name.replace("DMX", edge)) for edge in ("DMXR1", "DMXR2")},
            "fit": True,
        }
        for p in model.family("DMX_#")
        if p.name in names
    }
    position, distance = initial_direction(model), _distance(model)
    return {
        "name": data.attrs["pulsar"],
        "dm": model.number("DM"),
        "dmx": dmx or None,
        "pdist": distance,
        "_pdist": distance,
        "pos": position.tolist(),
        "phi": float(np.arctan2(position[1], position[0]) % (2 * np.pi)),
        "theta": float(np.arccos(position[2])),
        "fitpars": names,
        "setpars": [name for name in model.parameters if name not in names],
    }


def _distance(model: TimingModel) -> tuple[float, float]:
    """From the parallax, where that is measured to 3σ."""
    parallax, sigma = model.number("PX"), model["PX"].uncertainty if "PX" in model else None
    return (1 / parallax, sigma / parallax**2) if sigma and parallax > 3 * sigma else _UNKNOWN_DISTANCE
