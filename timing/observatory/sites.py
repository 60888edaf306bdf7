"""Observatories."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Literal

import erfa
import numpy as np

from ..errors import PtaflowError, Report, located
from ..numerics.arrays import Floats

GRS80 = 2  # erfa's number for that ellipsoid
# tempo2's name for a telescope at the barycentre. Unlike the site `bat`, it has had no delay taken off its TOAs.
AT_BARYCENTRE = "stl_fbat"
# The other codes by which tempo2 and PINT take a position from the par file or from each TOA's flags.
_MOVING = ("stl", "stl_bat", "stl_geo", "spacecraft", "imag")


@dataclass(frozen=True)
class Weather:
    """Measurements against MJD, as arrays of shape (2, n)."""

    pressure: Floats | None = None  # kPa
    zenith_wet_delay: Floats | None = None  # s


@dataclass(frozen=True)
class Site:
    name: str
    position: tuple[float, float, float]  # ITRS, metres
    clock: str  # the time scale of its TOAs, as clock files name it; "UTC" declares that it needs no correction
    aliases: tuple[str, ...] = ()
    title: str = ""
    kind: Literal["ground", "geocentre", "barycentre"] = "ground"
    # The files that lead from its clock to GPS time, for dialects that name them and do not search.
    clock_files: tuple[str, ...] | None = None
    tabulated: bool = True  # whether anyone publishes measurements of its clock
    weather: Weather = field(default_factory=Weather, compare=False)

    def geodetic(self) -> tuple[float, float, float]:
        """Longitude and latitude in radians, height in metres."""
        longitude, latitude, height = erfa.gc2gd(GRS80, self.position)
        return float(longitude), float(latitude), float(height)

    def zenith(self) -> Floats:
        """The unit normal to the ellipsoid, in the ITRS."""
        return np.asarray(erfa.s2c(*self.geodetic()[:2]))


class SiteTable(Mapping[str, Site]):
    """Sites by name or alias, in any case. A later site takes a name from an earlier one."""

    def __init__(self, sites: Iterable[Site], disputed: Mapping[str, str] | None = None) -> None:
        """`disputed` says, of each code that programs read differently, how they read it."""
        self.disputed = disputed or {}
        self._sites = {name.lower(): site for site in sites for name in (site.name, *site.aliases)}

    def __getitem__(self, name: str) -> Site:
        return self._sites[name.lower()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sites)

    def __len__(self) -> int:
        return len(self._sites)

    def find(self, name: str, where: str, report: Report | None = None) -> Site:
        """`report` gets a warning for a disputed code, and for a position that cannot be right."""
        if name not in self and name.lower() in _MOVING:
            message = f"site '{name}' is a telescope with no fixed place on the Earth, which is not supported."
            raise PtaflowError(
                located(where, f"{message} Refer its TOAs to the geocentre (coe) or the barycentre (@).")
            )
        if name not in self:
            nearest = get_close_matches(name.lower()[:40], self, n=1)
            offer = f" Did you mean '{self[nearest[0]].name}'?" if nearest else ""
            advice = f"{offer} Add a site under [sites] in the configuration."
            raise PtaflowError(located(where, f"unknown site '{name}'.{advice}"))
        site = self[name]
        if report and (readings := self.disputed.get(name.lower())):
            advice = "If another is meant, write its name, or list the code in its `aliases` under [sites]."
            report.warn(where, f"site '{name}' is taken for {site.title} ({site.name}). {readings} {advice}")
        if report and site.kind == "ground" and not -1e3 < (height := site.geodetic()[2]) < 1e4:
            advice = f"If that is wrong, give its position under [sites.{site.name}] in the configuration."
            report.warn(where, f"site {site.name} is placed at a height of {height / 1e3:.0f} km. {advice}")
        return site
