"""A par file, made ready to predict from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data_catalog.sites import site_table
from ...timing.errors import PtaflowError, Report, UsageError, located
from ...timing.formats.par.authorship import detect_dialect
from ...timing.model.pairing import reference_toa, with_site_names
from ...timing.model.pulse_numbers import needs_absolute_phase
from ...timing.numerics.twofloat import TwoFloat
from ..config import Config, with_options
from ..config.loading import load_settings
from ..plan.configured_sites import configured_sites
from ..plan.reference_data import load_reference
from ..release.discovery import open_par
from ..stages.ingest import read_model
from ..threads import one_thread
from .assumptions import assumptions
from .folding import write_folding_file
from .inputs import as_frequency, as_mjd, as_site
from .prediction import Prediction
from .station import Station
from .tally import FoldingFile


class Predictor:
    """A timing model with no TOAs, which predicts through the stages of a run.

    `options` are entries of a run's configuration, such as `ephemeris=...` or `clock_dir=...`. They go over those of
    the TOML file `config`.
    """

    def __init__(self, par: str | Path, config: str | Path | None = None, **options: Any) -> None:
        self._config = settings = with_options(load_settings(config) if config else Config(), **options)
        path, report = Path(par).expanduser(), Report()
        if not path.is_file():
            raise UsageError(f"{par}: is not a file. Give a par file.")
        file = open_par(path)
        dialect = detect_dialect(file.lines) if settings.dialect == "auto" else settings.dialect
        model = read_model(file, settings, dialect, settings.clock, report)
        settled = {alias.lower() for site in settings.sites.values() for alias in site.aliases}
        self._sites = site_table(dialect, configured_sites(settings, dialect), settled)
        self._model = with_site_names(model, self._sites, report)
        report.raise_errors()

        self._ephemeris = settings.ephemeris or file.ephemeris
        reference = load_reference(settings, [self._ephemeris])
        # A run takes a table that ended years ago for a mistake. A prediction is expected to outrun the tables.
        self._reference = replace(reference, clocks=replace(reference.clocks, holdover=np.inf))
        self._zero = self._zero_of_phase(report)
        self._warnings = [*reference.warnings, *report.warnings]

    def __repr__(self) -> str:
        choices = f"{self._model.dialect.name} dialect, {self._ephemeris}, {self._model.settings.clock}"
        return f"<Predictor {self._model.name}: {choices}>"

    def at(self, times: Any, site: Any, frequency: Any) -> Prediction:
        """The phase, the spin frequency and the barycentric time of what arrives at `site` at these times.

        `times` are a `Time`, or MJDs by the site's clock: numbers, or text to keep all their digits. `site` is a name,
        an `EarthLocation`, or ITRS x, y and z in metres. `frequency` is a `Quantity` or MHz, with 0 for infinite.
        """
        station, warnings = self._station(site)
        mjd, megahertz = as_mjd(times, station.time_scale), as_frequency(frequency)
        try:
            high, low, megahertz = np.broadcast_arrays(mjd.high, mjd.low, megahertz)
        except ValueError:
            shapes = f"times of shape {mjd.high.shape} do not go with frequencies of shape {megahertz.shape}"
            raise UsageError(f"{shapes}. For each time at each frequency, give times[:, None].") from None
        if high.size:
            warnings += assumptions(station, mjd.high.ravel(), self._config.provisional == "refuse")
        return Prediction(station, TwoFloat(high, low), megahertz, warnings)

    def write(
        self,
        out: str | Path,
        format: str,
        *,
        site: Any,
        start: Any,
        end: Any,
        frequency: Any,
        bandwidth: Any = None,
        span: Any = 60,
        tolerance: Any = 10,
    ) -> FoldingFile:
        """Write TEMPO's polycos (`format="polyco"`) or tempo2's predictor (`"chebyshev"`), for folding.

        A predictor's band is `bandwidth` MHz around `frequency`, and by default half as wide as that is high. Segments
        start at `span` minutes, and are shortened until the error is under `tolerance` nanoseconds. Where a brief
        event prevents that, the file is still written: see the result's `ok` and `failures`.
        """
        (station, warnings), path = self._station(site), Path(out).expanduser()
        asked = {"start": start, "end": end, "frequency": frequency, "bandwidth": bandwidth, "span": span}
        refuse = self._config.provisional == "refuse"
        with one_thread():
            made = write_folding_file(station, path, format, **asked, tolerance=tolerance, refuse_provisional=refuse)
        return replace(made, warnings=warnings + made.warnings)

    def _station(self, site: Any) -> tuple[Station, list[str]]:
        report = Report()
        found = as_site(site, self._sites, report)
        station = Station(self._model, found, self._ephemeris, self._reference, self._config.chunk_size, self._zero)
        return station, self._warnings + report.warnings

    def _zero_of_phase(self, report: Report) -> tuple[float, float]:
        """The phase of the pulse at TZRMJD, with PHOFF. As in a run, only a model that needs it must have it."""
        model, offset = self._model, self._model.number("PHOFF")
        arbitrary = "The phase counts from PEPOCH, so a pulse need not arrive at phase zero."
        try:
            if (toa := reference_toa(model, self._sites)) is None:
                report.warn(model.source, f"has no TZRMJD. {arbitrary}")
                return 0.0, offset
            site = self._sites.find(model["TZRSITE"].text, model["TZRSITE"].where, report)
            chunk = Station(model, site, self._ephemeris, self._reference, 1).staged(toa.mjd, toa.frequency)
        except PtaflowError as problem:
            message = located(model["TZRMJD"].where, f"TZRMJD cannot be used: {problem}")
            if needs_absolute_phase(model):
                raise PtaflowError(message) from None
            report.warn("", f"{message} {arbitrary}")
            return 0.0, offset
        if chunk["provisional"][0]:
            outside = "lies outside the measurements of a clock or of Earth orientation"
            report.warn(model["TZRMJD"].where, f"TZRMJD {outside}, so the zero of phase is provisional.")
        whole, fraction, _ = chunk["phase"][0]
        return whole, fraction + offset
