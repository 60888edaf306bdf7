"""The clock files at hand, as links between clocks."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...timing.errors import UsageError
from ...timing.numerics.arrays import Floats, Mask
from ...timing.observatory.clocks import LONGEST_HOLDOVER, ClockLink
from ..iers import leap_second_table
from .files import read_link, read_tempo_link
from .rivals import disagreements, in_order_of_choice

GPS_TO_UTC = "gps2utc.clk"
TT_MINUS_TAI = 32.184
# A file for the same step wins over a definition built in.
_BUILT_IN_COST = 1.5
# This starts the name of a downloaded file that lies under the user's tempo2, and serves only where that falls short.
SPARE = "published:"
_SPARE_COST = 2e3  # more than any chain of other files
_ADVICE = (
    "Give --clock-dir once for each folder of clock files, or leave it out and run `ptaflow data fetch clock` for the "
    "published ones"
)


def default_clock_folder() -> Path | None:
    folder = Path(os.environ["TEMPO2"]) / "clock" if os.environ.get("TEMPO2") else None
    return folder if folder and folder.is_dir() else None


def is_clock_file(name: str) -> bool:
    """A hidden file is none: macOS leaves a `._pks2gps.clk` beside the table."""
    return re.fullmatch(r"[^.].*\.clk(\.gz)?|time_.*\.dat", name.lower()) is not None


def clock_file_name(path: Path) -> str:
    return path.name.lower().removesuffix(".gz")


def is_spare(link: ClockLink) -> bool:
    return link.name.startswith(SPARE)


def _files_in(folder: Path) -> list[Path]:
    """Also in a copy of the IPTA's repository, which has them in T2runtime/clock and tempo/clock."""
    if not folder.is_dir():
        raise UsageError(f"{folder}: the clock folder does not exist. {_ADVICE}.")
    paths = (path for pattern in ("*", "[Tt]*/clock/*") for path in sorted(folder.glob(pattern)))
    found = (path for path in paths if is_clock_file(path.name) and path.is_file())
    return sorted(found, key=plainest_first)


def plainest_first(path: Path) -> tuple[int, bool]:
    """Order files by depth, and then put pks2gps.clk before pks2gps.CLK."""
    return len(path.parts), path.name != clock_file_name(path)


@dataclass(frozen=True)
class ClockLibrary:
    """The files' contents, so that a worker needs no copy of the folder. Each is parsed when first needed."""

    contents: Mapping[str, bytes]
    leap_seconds: Floats
    folder: str = ""
    holdover: float = LONGEST_HOLDOVER  # days for which a chain still serves after it has ended

    @classmethod
    def from_folders(
        cls, folders: Sequence[Path], over: Sequence[Path] = (), without: Collection[str] = ()
    ) -> "ClockLibrary":
        """Of files with one name the first counts, and those of `over` come before the folders'."""
        paths: dict[str, Path] = {}
        for path in (*over, *(path for folder in folders for path in _files_in(folder) if path.name not in without)):
            if paths.setdefault(clock_file_name(path), path).parent == path.parent and path not in paths.values():
                paths[path.name] = path  # one folder has the name in two spellings, so this one is a rival
        contents = {name: paths[name].read_bytes() for name in sorted(paths)}
        places = dict.fromkeys(map(str, (*(path.parent for path in over), *folders)))
        return cls(contents, leap_second_table(), " with ".join(places))

    def with_spares(self, published: "ClockLibrary") -> "ClockLibrary":
        spares = {SPARE + name: text for name, text in published.contents.items() if text != self.contents.get(name)}
        return replace(self, contents={**self.contents, **spares}, folder=f"{self.folder} with {published.folder}")

    @cached_property
    def built_in(self) -> tuple[ClockLink, ClockLink]:
        """From UTC to TAI, and from there to TT(TAI)."""
        constant = np.array([[0.0, 1e6], [TT_MINUS_TAI, TT_MINUS_TAI]])
        return (
            ClockLink("leap seconds", "UTC", "TAI", _BUILT_IN_COST, self.leap_seconds.copy),
            ClockLink("32.184 s", "TAI", "TT(TAI)", _BUILT_IN_COST, constant.copy),
        )

    @cached_property
    def _read(self) -> dict[str, ClockLink]:
        """A `.clk` file with no header is left out. TEMPO's tables do not say whose clock they are of."""
        leaps = tuple(np.unique(self.leap_seconds[0])[1:-1])
        links = (
            read_tempo_link(name, content, "", "UTC(GPS)")
            if name.lower().endswith(".dat")
            else read_link(name, content)
            for name, content in self.contents.items()
        )
        return {link.name: replace(link, leap_dates=leaps if link.source else ()) for link in links if link}

    def link(self, name: str) -> ClockLink | None:
        return self._read.get(name) or self._read.get(name.lower()) or self._read.get(SPARE + name.lower())

    @cached_property
    def links(self) -> list[ClockLink]:
        """Those that a search may take."""
        links = in_order_of_choice([link for link in self._read.values() if link.source])
        # The IPTA's table is the BIPM's UTC − GPS, from Circular T, although its header ends at the USNO's clock.
        if (gps := self.link(GPS_TO_UTC)) and gps.target == "UTC(USNO)":
            links.append(gps.changed(target="UTC", cost=gps.cost * _BUILT_IN_COST))
        links = [link.changed(cost=link.cost + _SPARE_COST) if is_spare(link) else link for link in links]
        return [*links, *self.built_in]

    def doubts(self, used: ClockLink, mjd: Floats) -> Iterator[tuple[Mask, str]]:
        """Find the dates at which another file says otherwise than `used`. One layer does not rival another."""
        if own := self.link(used.name):
            rivals = (link for link in self._read.values() if link.source and not is_spare(link))
            yield from () if is_spare(own) else disagreements(own, rivals, mjd)

    def rivals(self, used: Collection[str]) -> dict[str, str]:
        """Give the SHA-256 of each other file that joins the same clocks as one of these."""
        ends = {name: {link.source, link.target} for name, link in self._read.items() if link.source}
        taken = [ends[name] for name in used if name in ends]
        others = (name for name in ends if name not in used and not name.startswith(SPARE))
        return {name: self.all_digests[name] for name in others if ends[name] in taken}

    def digests(self, chains: Iterable[str]) -> dict[str, str]:
        """The SHA-256 of each file that these chains, as they are described, go through."""
        names = {name for chain in chains for name in re.findall(r"-\[(.*?)\]->", chain)} & self.contents.keys()
        return {name: self.all_digests[name] for name in sorted(names)}

    @cached_property
    def all_digests(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.contents.items()}

    def lacks(self) -> str:
        """The end of a sentence on what is needed, and the remedy."""
        absent = f"{self.folder} has none" if self.folder else "no clock folder is given"
        headless = ", ".join(name for name in self.contents if name not in self._read)
        faulty = f" These lack the header '# FROM TO': {headless}." if headless else ""
        return f"and {absent}.{faulty} {_ADVICE}."
