"""The reference data of a run, gathered once and in memory, so that a worker needs no files of its own for it."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..data_catalog.clocks import ClockLibrary, default_clock_folder
from ..data_catalog.ephemerides import find_ephemeris, read_ephemeris
from ..data_catalog.iers import read_orientation
from ..timing.earth_rotation import EarthOrientation
from ..timing.ephemeris import Ephemeris
from ..timing.errors import PtaflowError, UsageError
from ..timing.geometry import SolarSystem
from ..timing.time_ephemeris import TimeEphemeris
from .config import Config
from .variants import ephemeris_label


def digest(*parts: bytes | np.ndarray) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else part)
    return total.hexdigest()


@dataclass(frozen=True)
class LoadedEphemeris:
    system: SolarSystem
    path: str
    digest: str  # of the coefficients read


@dataclass(frozen=True)
class Reference:
    clocks: ClockLibrary
    orientation: EarthOrientation
    ephemerides: Mapping[str, LoadedEphemeris]  # by the name or path that was asked for
    missing: Mapping[str, str] = field(default_factory=dict)  # why each of the others could not be had

    def ephemeris(self, name: str) -> LoadedEphemeris:
        if name in self.missing:
            raise PtaflowError(self.missing[name])
        return self.ephemerides[name]

    def orientation_digest(self, first: float, last: float) -> str:
        """Of the rows that these dates use, so that a table that has only grown counts as unchanged."""
        table, leaps = self.orientation, self.clocks.leap_seconds
        rows = (table.mjd > first - 2) & (table.mjd < last + 2)
        measured = np.array([min(table.measured_until, last)])
        return digest(
            table.mjd[rows], table.pole[:, rows], table.ut1_minus_utc[rows], measured, leaps[:, leaps[0] <= last + 1]
        )


def load_reference(config: Config, chosen: Iterable[str], from_par_files: Iterable[str] = ()) -> Reference:
    """An ephemeris that the user chose must be there; one that a par file names fails only that pulsar."""
    orientation = read_orientation()
    clocks = ClockLibrary.from_folder(config.clock_dir or default_clock_folder())
    required, loaded, missing = set(chosen), {}, {}
    for name in sorted({*required, *from_par_files}):
        try:
            path = find_ephemeris(name, [config.ephemeris_dir] if config.ephemeris_dir else [])
            ephemeris = read_ephemeris(path, ephemeris_label(name))
        except PtaflowError as problem:
            if name in required:
                raise UsageError(str(problem)) from None
            missing[name] = str(problem)
        else:
            system = SolarSystem(ephemeris, TimeEphemeris(ephemeris), orientation)
            loaded[name] = LoadedEphemeris(system, str(path.absolute()), _ephemeris_digest(ephemeris))
    return Reference(clocks, orientation, loaded, missing)


def _ephemeris_digest(ephemeris: Ephemeris) -> str:
    segments = {id(s): s for tracks in ephemeris.bodies.values() for track in tracks for s in track}.values()
    return digest(
        *(part for s in segments for part in (np.array([s.first, s.last, s.origin, s.record_days]), s.coefficients))
    )
