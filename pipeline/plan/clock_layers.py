"""Which clock files a run takes, and what the choice leaves out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...data_catalog.cache import Cache
from ...data_catalog.catalog import CLOCK_INDEX, retired_clocks
from ...data_catalog.clocks.library import ClockLibrary, clock_file_name, default_clock_folder
from ...data_catalog.clocks.rivals import NEGLIGIBLE
from ...data_catalog.download import fetch_clocks, is_offline
from ...timing.errors import PtaflowError
from ...timing.numerics.arrays import Floats, Ints
from ..config import Config
from ..release.own_files import own_clock_files

# Of some TOAs: their MJDs, each one's index into the descriptions of their chains, and those.
ChainsTaken = tuple[Floats, Ints, Sequence[str]]


@dataclass(frozen=True)
class OwnClocks:
    """A release's own clock files, by name."""

    used: Mapping[str, Path] = field(default_factory=dict)
    passed_over: Mapping[str, Path] = field(default_factory=dict)  # for another file of that name in `clock_dir`

    def differences(self, library: ClockLibrary, toas: Iterable[ChainsTaken]) -> Iterator[str]:
        """A warning for each file passed over that would have changed these TOAs."""
        taken = list(toas) if self.passed_over else []
        for name, path in self.passed_over.items():
            through = [mjd[np.array([f"[{name}]" in text for text in texts])[chain]] for mjd, chain, texts in taken]
            if not len(mjd := np.concatenate([[], *through])):
                continue
            try:
                own, used = ClockLibrary({name: path.read_bytes()}, library.leap_seconds).link(name), library.link(name)
                if not (own and used):
                    raise PtaflowError(f"{name}:1: lacks the header '# FROM TO'.")
                apart = abs(own.offset(mjd) - used.offset(mjd))
            except PtaflowError as problem:
                yield f"the release's own {path} is not used, and cannot be read: {problem}"
                continue
            if apart.max() > NEGLIGIBLE:
                yield (
                    f"the release has its own {name}, which differs from that of --clock-dir by up to "
                    f"{apart.max() * 1e6:.3g} µs at the TOAs (MJD {mjd[apart.argmax()]:.1f}). To use it, give "
                    f"--clock-dir {path.parent} first, or no --clock-dir."
                )


def takes_cached_clocks(config: Config) -> bool:
    """Beside a tempo2, the published files count once the user has fetched them."""
    return not config.clock_dir and (not default_clock_folder() or Cache.default().has(CLOCK_INDEX))


def layered_clocks(config: Config, cache: Cache, warnings: list[str]) -> tuple[ClockLibrary, OwnClocks]:
    """The folders of `clock_dir` and nothing else; without any, the release's files over the default source."""
    found, own = own_clock_files(config), dict[str, Path]()
    for path in found:
        own.setdefault(clock_file_name(path), path)
    if config.clock_dir:
        library = ClockLibrary.from_folders(config.clock_dir)
        known = {name: path for name, path in own.items() if name in library.contents}
        differing = {name: path for name, path in known.items() if path.read_bytes() != library.contents[name]}
        return library, OwnClocks(passed_over=differing)

    tempo2 = default_clock_folder()
    default = tempo2 or _cached_clocks(cache, config.offline, warnings)
    retired = () if tempo2 else retired_clocks()
    library = ClockLibrary.from_folders([default] if default else [], over=list(own.values()), without=retired)
    if tempo2 and cache.has(CLOCK_INDEX):
        library = library.with_spares(ClockLibrary.from_folders([cache.root / "clock"], without=retired_clocks()))
    for folder in dict.fromkeys(path.parent for path in own.values()):
        names = ", ".join(name for name, path in own.items() if path.parent == folder)
        below = f", over those of {default}" if default else ""
        warnings.append(f"the release's own clock files in {folder} are used{below}: {names}.")
    warnings += [
        f"{path} is not used: it differs from {own[name]}, which is. List one of them under `exclude`."
        for path in found
        if path != own[name := clock_file_name(path)] and path.read_bytes() != library.contents[name]
    ]
    return library, OwnClocks(used=own)


def _cached_clocks(cache: Cache, offline: bool, warnings: list[str]) -> Path | None:
    if not is_offline(offline) and (fetched := fetch_clocks(cache)).failures:
        warnings.append(f"the published clock files are not all in the cache: {fetched.explain()}")
    return cache.root / "clock" if cache.has(CLOCK_INDEX) else None
