"""The clock stage: from each observatory's clock to Terrestrial Time (Edwards et al. 2006, §2.1)."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...data_catalog.clocks.coverage import counted, unmeasured
from ...data_catalog.clocks.routes import Route, correct, find_routes
from ...timing.errors import Report
from ...timing.numerics.arrays import Ints
from ...timing.observatory.clocks import ClockLink
from ...timing.parameters.clock_rules import clock_choice
from ...timing.toas import Toas
from ..config import Config
from ..plan.reference_data import Reference
from .columns import Columns, Pulsar, delay_values, toas_from


def correct_clock(chunk: Columns, pulsar: Pulsar, reference: Reference) -> Columns:
    """From the site's clock to the model's realisation of TT, with the chain of files that led there."""
    choice = clock_choice(pulsar.model.parameters, pulsar.model.dialect.clocks)
    found = correct(reference.of(pulsar.source).clocks, toas_from(chunk), pulsar.sites, choice)
    values = {
        "utc_offset": found.correction.to_utc,
        "provisional": found.correction.provisional,
        "clock_chain": found.chain,
        "clock_chain_name": found.chains,
    }
    return {**chunk, **values, **delay_values({"clock": -found.correction.to_tt}, len(found.chain))}


def clock_key(pulsar: Pulsar) -> tuple[str, str]:
    """Variants with the same key share the result of the clock stage, and their TOAs."""
    return pulsar.model.dialect.name, pulsar.model.settings.clock


def clock_warnings(toas: Toas, pulsar: Pulsar, reference: Reference, config: Config) -> list[str]:
    """For a whole pulsar, and not for each chunk. TOAs that the configuration refuses raise an error."""
    report, choice = Report(), clock_choice(pulsar.model.parameters, pulsar.model.dialect.clocks)
    reference = reference.of(pulsar.source)
    routes = find_routes(reference.clocks, toas, pulsar.sites, choice, report)
    check_routes(toas, routes, reference, config, report)
    report.raise_errors()
    return report.warnings


def check_routes(toas: Toas, routes: Sequence[Route], reference: Reference, config: Config, report: Report) -> None:
    """Report what was assumed on the way to TT, and each table that has no measurement for some TOAs in use."""
    links, through, on_earth = dict[str, ClockLink](), defaultdict[str, list[Ints]](list), np.zeros(len(toas), bool)
    remarks = defaultdict[str, list[Ints]](list)
    for route in routes:
        rows = route.rows[toas.used[route.rows]]
        on_earth[rows] = bool(route.chain)
        if route.remark and len(rows):
            remarks[f"at {toas.site_names[toas.site[rows[0]]]} {route.remark}"].append(rows)
        for step in route.chain:
            links[step.link.name] = step.link
            through[step.link.name].append(rows)
    facts: list[tuple[str, str]] = []
    for name, link in links.items():
        rows = np.concatenate(through[name])
        facts += unmeasured(link, toas, rows)
        for chosen, doubt in reference.clocks.doubts(link, toas.mjd.high[rows]):
            remarks[doubt].append(rows[chosen])
    for remark, parts in remarks.items():
        report.warn("", counted(toas, np.concatenate(parts), remark))
    last = reference.orientation.measured_until
    if len(rows := np.flatnonzero(on_earth & (toas.mjd.high > last))):
        fact = f"lie past the last measurement of Earth orientation (MJD {last:.1f})."
        facts.append((counted(toas, rows, fact), "Run `ptaflow data fetch iers`"))
    for fact, remedy in facts:
        if config.provisional == "refuse":
            report.error("", f'{fact} {remedy}, or set provisional = "mark".')
        else:
            report.warn("", f"{fact} They are marked provisional. {remedy}.")
