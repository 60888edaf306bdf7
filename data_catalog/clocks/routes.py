"""The chain of clock files that each TOA takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...timing.errors import PtaflowError, Report, located, suggestion
from ...timing.numerics.arrays import Ints, Mask
from ...timing.observatory.clocks import Chain, ClockLink, Correction, Step, chains_by_date, describe, follow, joined
from ...timing.observatory.sites import Site
from ...timing.parameters.clock_rules import UNCORRECTED, ClockChoice
from ...timing.toas import Toas
from .coverage import explain_missing_chain
from .library import GPS_TO_UTC, SPARE, ClockLibrary, is_spare

_TEMPO_TABLE_COST = 1e3  # more than any chain of `.clk` files
_GPS_BEGINS = 48_988.0  # MJD of the BIPM's first value of UTC − GPS
_WITHOUT_GPS_FILE = (
    f"take tempo2's tables from GPS to UTC, in place of PINT's {GPS_TO_UTC}. Both hold the BIPM's values. "
    "`ptaflow data fetch clock` gets PINT's, for a run without --clock-dir."
)


@dataclass(frozen=True)
class Route:
    """Some TOAs of one site, and their way to TT."""

    source: str
    chain: Chain
    rows: Ints
    hold: bool = False  # as in `ClockLink.offset`
    remark: str = ""  # what a user should know about this way


@dataclass(frozen=True)
class Corrected:
    correction: Correction
    chain: Ints  # for each TOA, an index into `chains`
    chains: list[str]


def correct(library: ClockLibrary, toas: Toas, sites: Sequence[Site], choice: ClockChoice) -> Corrected:
    """From each TOA's site clock to the chosen realisation of TT."""
    report = Report()
    routes = find_routes(library, toas, sites, choice, report)
    report.raise_errors()
    size = len(toas)
    total = Correction(np.zeros(size), np.zeros(size), np.zeros(size, dtype=bool))
    chain_of = np.zeros(size, dtype=np.int32)
    for number, route in enumerate(routes):
        found = follow(route.chain, toas.mjd.high[route.rows], route.hold)
        for name in ("to_utc", "to_tt", "provisional"):
            getattr(total, name)[route.rows] = getattr(found, name)
        chain_of[route.rows] = number
    return Corrected(total, chain_of, [describe(route.source, route.chain) for route in routes])


def find_routes(
    library: ClockLibrary, toas: Toas, sites: Sequence[Site | None], choice: ClockChoice, report: Report
) -> list[Route]:
    """`sites` go along the TOAs' site names. Each that has no way to TT is reported."""
    routes: list[Route] = []
    for number, site in enumerate(sites):
        if site and len(rows := np.flatnonzero(toas.site == number)):
            with report.collecting():
                routes += filter(lambda route: len(route.rows), _Router(library, toas, site, choice).routes(rows))
    return routes


@dataclass(frozen=True)
class _Router:
    library: ClockLibrary
    toas: Toas
    site: Site
    choice: ClockChoice

    @cached_property
    def source(self) -> str:
        return "UTC" if self.choice.clock == UNCORRECTED else self.site.clock.upper()

    def routes(self, rows: Ints) -> Iterator[Route]:
        if self.site.kind == "barycentre":
            yield Route(self.site.clock, (), rows)
        elif self.choice.rules.named_clock_files and (ending := self._named_ending()):
            yield from self._by_name(ending, rows)
        else:
            remark = ""
            for chain in self._stated_chains():
                (starts, ends), mjd = np.transpose([step.link.span for step in chain]), self.toas.mjd.high[rows]
                covered = (mjd >= starts.max()) & (mjd <= ends.min())
                yield Route(self.source, chain, rows[covered])
                rows, remark = rows[~covered], "lie outside the dates of CLK_CORR_CHAIN, and take the cheapest chain."
            if self.choice.chains and not remark:
                remark = f"take the cheapest chain: no CLK_CORR_CHAIN leads from {self.source} to {self.choice.target}."
            yield from self._by_search(rows, remark)

    def _by_search(self, rows: Ints, remark: str, *more: ClockLink) -> Iterator[Route]:
        links, site = [*self.library.links, *self._tempo_tables(), *more], self.site
        mjd = self.toas.mjd.high[rows]
        for chain, part in chains_by_date(links, self.source, self.choice.target, mjd, self.library.holdover):
            if chain is not None:
                spares = ", ".join(step.link.name for step in chain if is_spare(step.link))
                spared = f"take {spares} from the cache, since $TEMPO2/clock has no chain for them." if spares else ""
                yield Route(self.source, chain, rows[part], remark=_both(remark, spared))
            elif self.choice.rules.utc_without_table and not (more or site.tabulated or self._own_tables):
                assumed = (
                    "have no table of their clock, which is taken for UTC. If it is UTC, confirm that with "
                    f'clock = "UTC" under [sites.{site.name}] in the configuration.'
                )
                zero = np.array([[0.0, 1e6], [0.0, 0.0]])
                yield from self._by_search(rows[part], assumed, ClockLink("no table", self.source, "UTC", 1, zero.copy))
            else:
                raise explain_missing_chain(self.library, links, self.toas, rows[part], site, self.choice)

    def _tempo_tables(self) -> list[ClockLink]:
        """The site's own, for the dates that no `.clk` file covers."""
        named = filter(None, map(self.library.link, self.site.clock_files or ()))
        tables = [link for link in named if not link.source and self.source != "UTC"]
        return [link.changed(source=self.source, cost=_TEMPO_TABLE_COST) for link in tables]

    @cached_property
    def _own_tables(self) -> list[str]:
        """The files at hand that give this site's clock an offset."""
        own = (link for link in self.library.links if self.source in (link.source, link.target))
        return [link.name for link in own if link.table[1].any()]

    def _stated_chains(self) -> Iterator[Chain]:
        """Those of CLK_CORR_CHAIN that lead from this site to the target, in either order."""
        for names in self.choice.chains:
            links = [self._file(name) for name in names]
            if not (joined(links, links[0].source) or joined(links, links[0].target)):
                steps = ", ".join(f"{link.name} joins {link.source} and {link.target}" for link in links)
                raise PtaflowError(f"CLK_CORR_CHAIN is broken: {steps}. List each file after the one that it meets.")
            for order in (links, links[::-1]):
                if (chain := joined(order, self.source)) and chain[-1].reaches == self.choice.target:
                    yield chain
                    break

    def _named_ending(self) -> Chain | None:
        """PINT goes from UTC through the leap seconds and the realisation's file. None means that it has no way."""
        library, target = self.library, self.choice.target
        leaps, definition = library.built_in
        by_header = (link for link in library.links if (link.source, link.target) == ("TAI", target))
        last = library.link(f"tai2tt_{target[3:-1].lower()}.clk") or next(by_header, None)
        if last is None or (self.site.clock_files is None and self.source != "UTC"):
            return None
        return Step(leaps), Step(definition if target == "TT(TAI)" else last)

    def _by_name(self, ending: Chain, rows: Ints) -> Iterator[Route]:
        """PINT names the site's files. Outside their dates, a measured chain is better than PINT's guess."""
        site, names = self.site, self.site.clock_files or ()
        if self.source == "UTC":
            yield Route(self.source, ending, rows, hold=True)
            return
        if not names:
            remark = ""
            if self.source != "UTC(GPS)" and self._own_tables:
                remark = (
                    f"are taken to be in GPS time, as by PINT, which does not read {self._own_tables[0]}. To use that, "
                    f'set clock = "{site.clock}" under [sites.{site.name}] in the configuration.'
                )
            yield from self._through_gps((), ending, rows, remark)
            return

        link = self.library.link
        editions = [[link(name) for name in names], [link(SPARE + name) or link(name) for name in names]]
        starts = [tuple(Step(each) for each in links if each) for links in editions if all(links)]
        if not starts:
            absent = next(name for name in names if not link(name))
            if not self._own_tables:
                raise self._missing(absent, rows)
            for route in self._by_search(rows, ""):
                instead = f"take tempo2's chain from {route.chain[0].link.name}, since PINT's {absent} is not at hand."
                yield replace(route, hold=True, remark=_both(instead, route.remark))
            return
        for start in starts:
            inside = self._within(start, rows)
            yield from self._through_gps(start, ending, rows[inside])
            rows = rows[~inside]
        latest = max(starts, key=lambda start: start[0].link.gaps[0, -1])
        for route in self._beyond(latest[0].link, rows):
            yield route
            rows = np.setdiff1d(rows, route.rows, assume_unique=True)
        yield from self._through_gps(latest, ending, rows)

    def _within(self, chain: Chain, rows: Ints) -> Mask:
        """Which TOAs lie between the start of each table and its last measurement."""
        mjd = self.toas.mjd.high[rows]
        return np.asarray(np.all([(mjd >= s.link.span[0]) & (mjd <= s.link.gaps[0, -1]) for s in chain], axis=0))

    def _beyond(self, table: ClockLink, rows: Ints) -> Iterator[Route]:
        """Find other chains for the TOAs before the site's table begins, and for those after it ends."""
        mjd, first = self.toas.mjd.high, table.span[0]
        last = max(first, table.gaps[0, -1])
        for outside, place, reach in (
            (rows[mjd[rows] < first], f"before {table.name} begins (MJD {first:.1f})", -np.inf),
            (rows[mjd[rows] > last], f"after {table.name} ends (MJD {last:.1f})", last),
        ):
            for chain, part in chains_by_date(self.library.links, self.source, self.choice.target, mjd[outside]):
                if chain and chain[0].link.gaps[0, -1] > reach:
                    remark = f"lie {place}, and go through {chain[0].link.name}, which PINT does not read."
                    yield Route(self.source, chain, outside[part], hold=True, remark=remark)

    def _through_gps(self, start: Chain, ending: Chain, rows: Ints, remark: str = "") -> Iterator[Route]:
        """tempo2 no longer has PINT's file from GPS to UTC: it splits the same values at 2011 into two tables."""
        if named := self.library.link(GPS_TO_UTC):
            yield Route(self.source, (*start, Step(named), *ending), rows, hold=True, remark=remark)
            return
        links = [link for link in self.library.links if _is_gps_or_utc(link.source) and _is_gps_or_utc(link.target)]
        dates, remark = np.maximum(self.toas.mjd.high[rows], _GPS_BEGINS), _both(remark, _WITHOUT_GPS_FILE)
        for chain, part in chains_by_date(links, "UTC(GPS)", "UTC", dates, holdover=np.inf):
            if chain is None:
                raise self._missing(GPS_TO_UTC, rows[part])
            yield Route(self.source, (*start, *chain, *ending), rows[part], hold=True, remark=remark)

    def _missing(self, name: str, rows: Ints) -> PtaflowError:
        need = f"site {self.site.name} needs the clock file {name}"
        return PtaflowError(located(self.toas.where(rows[0]), f"{need}, {self.library.lacks()}"))

    def _file(self, name: str) -> ClockLink:
        if (link := self.library.link(name)) is None:
            offer = suggestion(name, self.library.contents)
            raise PtaflowError(f"CLK_CORR_CHAIN needs the clock file {name}, {self.library.lacks()}{offer}")
        return link


def _is_gps_or_utc(clock: str) -> bool:
    return clock == "UTC" or clock.startswith("UTC(GPS")


def _both(first: str, second: str) -> str:
    """Join two remarks about the same TOAs, either of which may be empty."""
    return f"{first} They {second}" if first and second else first or second
