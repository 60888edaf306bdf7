"""One pulsar's scan, from its group in the store to its group under /alert_scans and back."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ....timing.alerts.cells import Rows
from ....timing.alerts.noise import given_noise
from ....timing.alerts.scan import Scan, scan_pulsar
from ....timing.alerts.templates import Event
from ....timing.errors import PtaflowError
from ....timing.numerics.arrays import Ints
from ....timing.parameters.conditions import SYSTEM_FLAGS
from ....timing.toas import Toas
from ...plan.reference_data import Reference
from ...stages.restored import StoredPulsar, fitted_model, fitted_problem
from ...store.hierarchy import Group, Store
from ...store.schema import Contents
from .schema import SCAN

# A backend's own flag comes first, since the others may name each of its sub-bands.
_BACKEND_FLAGS = ("be", *SYSTEM_FLAGS, "fe")


@dataclass(frozen=True)
class Facts:
    """What the remedies need to know of a pulsar."""

    systems: Sequence[Sequence[str]]  # each one's site, flag and value; the last two are empty if it has no flag
    clock_files: dict[str, str]  # by site, the first on the way to TT
    par: str
    spin: float  # Hz
    glitches: int  # the highest number that the model has given to one
    dips: int
    tim_lines: Sequence[dict[str, list[int]]]  # for each event that is confined to an observation, by file


def compute_scan(name: str, waive: Sequence[str], reference: Reference, store: Store) -> Contents:
    """A pulsar that cannot be scanned has the reason in place of a scan."""
    group = store.group(f"pulsars/{name}")
    assert group
    try:
        scan, facts = _scanned(StoredPulsar(group, 0, waive))
    except (PtaflowError, np.linalg.LinAlgError) as reason:
        return Contents(SCAN, {}, {"unscanned": str(reason).rstrip(".")})
    values = {f"mean_{key}": getattr(scan, key) for key in ("mjd", "system", "uncertainty")}
    values |= {"template": scan.template, "column_event": scan.column_event, "products": np.triu(scan.products)}
    return Contents(SCAN, values, {"events": list(map(asdict, scan.events)), "facts": asdict(facts)})


def stored_scan(part: Group) -> tuple[Scan, Facts]:
    upper, about = part.array("products"), part.attributes
    arrays = map(part.array, ("mean_mjd", "mean_system", "mean_uncertainty", "template", "column_event"))
    scan = Scan([Event(**each) for each in about["events"]], *arrays, products=upper + np.triu(upper, 1).T)  # type: ignore[misc]
    return scan, Facts(**about["facts"])


def _scanned(data: StoredPulsar) -> tuple[Scan, Facts]:
    if not data.attrs["phase_connected"]:
        raise PtaflowError("the fit has lost phase")
    model = fitted_model(data).without("PHOFF")
    measurements, _, residual, design = fitted_problem(data, model)
    observatory, sun = data["position"][:, :2].transpose(1, 2, 0)
    if np.isfinite(sun - observatory).all():  # ERFA's series would take a sixth of the scan's time
        measurements.place_earth(observatory - sun, observatory)
    toas, used = measurements.toas, np.flatnonzero(measurements.used)
    toa, is_dm, noise = measurements.toa[used], used >= len(toas), given_noise(model, measurements)
    system, systems = _systems(toas)
    # Overlapping ECORRs can give a TOA a weight below zero.
    weight = np.where(is_dm, noise.sigma**-2, np.maximum(data["weight"][toa], 1e-3 * noise.sigma**-2))
    sites = np.unique([site for site, *_ in systems], return_inverse=True)[1]
    rows = Rows(toas.mjd.high[toa], measurements.frequency[toa], is_dm, system[toa], sites, weight)
    design = replace(design, dense=design.dense[used], sparse=design.sparse[used])
    scan = scan_pulsar(rows, noise, design, residual[used], data["whitened_residual"][toa])

    chains = {toas.site_names[toas.site[k]]: data["clock_chain"][k] for k in _newest_of_each_site(toas)}
    files = {site: re.search(r"-\[(.+?)\]->", data["clock_chain_name"][chain]) for site, chain in chains.items()}
    glitches, dips = (max((p.index or 0 for p in model.family(key)), default=0) for key in ("GLEP_#", "EXPEP_#"))
    return scan, Facts(
        systems=systems,
        clock_files={site: found[1] for site, found in files.items() if found},
        par=data.attrs["inputs"]["par name"],
        spin=model.number("F0"),
        glitches=glitches,
        dips=dips,
        tim_lines=[_tim_lines(toas, event) for event in scan.events],
    )


def _systems(toas: Toas) -> tuple[Ints, list[list[str]]]:
    """Number each TOA's backend at its site."""
    backend, names = np.zeros(len(toas), dtype=int), [["", ""]]
    for flag in _BACKEND_FLAGS:
        for value, rows in toas.flags.by_value(flag).items() if not backend.all() else ():
            if value:
                backend[rows[backend[rows] == 0]] = len(names)
                names.append([flag, value])
    codes, system = np.unique(toas.site.astype(int) * len(names) + backend, return_inverse=True)
    return system, [[toas.site_names[code // len(names)], *names[code % len(names)]] for code in codes.tolist()]


def _newest_of_each_site(toas: Toas) -> list[int]:
    return [int(np.argmax(toas.mjd.high * (toas.site == site))) for site in np.unique(toas.site)]


def _tim_lines(toas: Toas, event: Event) -> dict[str, list[int]]:
    if event.shape not in ("observation", "scatter"):
        return {}
    inside = toas.used & (toas.mjd.high >= event.earliest) & (toas.mjd.high <= event.latest)
    return {toas.file_names[k]: toas.line[inside & (toas.file == k)].tolist() for k in np.unique(toas.file[inside])}
