"""What a prediction has to assume where the tables and the model end."""

from collections.abc import Iterator

import numpy as np

from ...data_catalog.clocks.coverage import describe_gap
from ...data_catalog.clocks.routes import Route, find_routes
from ...timing.errors import PtaflowError, Report
from ...timing.numerics.arrays import Floats
from ...timing.numerics.twofloat import TwoFloat
from ...timing.parameters.clock_rules import clock_choice
from ...timing.parameters.timing_model import TimingModel
from .station import Station


def assumptions(station: Station, mjd: Floats, refuse: bool) -> list[str]:
    """A sentence for each. With `refuse`, times beyond the measurements of a table are an error."""
    model, report = station.model, Report()
    choice, toas = clock_choice(model.parameters, model.dialect.clocks), station.toas(TwoFloat(mjd), mjd * 0)
    routes = find_routes(station.reference.clocks, toas, [station.site], choice, report)
    report.raise_errors()
    unmeasured = list(_of_clocks(routes, mjd))
    if station.site.kind == "ground":
        unmeasured += _of_orientation(station, mjd)
    if refuse and unmeasured:
        raise PtaflowError("\n".join([*unmeasured, 'To accept that, set provisional = "mark".']))
    if station.site.kind != "barycentre" and (mjd > station.reference.orientation.mjd[-1]).any():
        last = station.reference.clocks.leap_seconds[0, -2]
        unmeasured.append(f"no leap second is assumed after that of MJD {last:.0f}.")
    remarks = dict.fromkeys(f"times at {station.site.name} {route.remark}" for route in routes if route.remark)
    for route in routes:
        doubts = (
            doubt for step in route.chain for doubt in station.reference.clocks.doubts(step.link, mjd[route.rows])
        )
        remarks |= dict.fromkeys(f"times at {station.site.name} {doubt}" for _, doubt in doubts)
    return [*remarks, *unmeasured, *_of_model(model, mjd)]


def _of_clocks(routes: list[Route], mjd: Floats) -> Iterator[str]:
    said = set()
    for route in routes:
        dates = mjd[route.rows]
        for link in (step.link for step in route.chain):
            gap = link.gap_at(dates)
            for number in np.unique(gap[gap >= 0]):
                if (link.name, number) not in said:
                    said.add((link.name, number))
                    first, (place, remedy) = dates[gap == number].min(keepdims=True), describe_gap(link, number)
                    offset = f"Its offset is taken to be {link.offset(first, route.hold)[0]:.9f} s."
                    yield f"times from MJD {first[0]:.1f} on lie {place}. {offset} {remedy}."


def _of_orientation(station: Station, mjd: Floats) -> Iterator[str]:
    table = station.reference.orientation
    if (late := mjd[mjd > table.measured_until]).size:
        used = "The IERS's forecast is used"
        if late.max() > table.mjd[-1]:
            used += f" up to MJD {table.mjd[-1]:.0f}, and its last values after that, which may cost a microsecond"
        yield (
            f"times from MJD {late.min():.1f} on lie past the last measurement of Earth orientation "
            f"(MJD {table.measured_until:.1f}). {used}. Run `ptaflow data fetch iers`."
        )


def _of_model(model: TimingModel, mjd: Floats) -> Iterator[str]:
    if "FINISH" in model and (days := mjd.max() - model.number("FINISH")) > 1:
        yield f"the model is extrapolated by up to {days:.0f} days past its FINISH."
    starts, ends = (np.sort([edge.number for edge in model.family(f"DMXR{side}_#")]) for side in (1, 2))
    if model.family("DMX_#") and (np.searchsorted(starts, mjd, "right") == np.searchsorted(ends, mjd)).any():
        yield "times outside the DMX bins take the model's DM with no offset."
