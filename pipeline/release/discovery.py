"""Finding the par and tim files of a release, and pairing them."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations, product
from pathlib import Path

import erfa
import numpy as np

from ...timing.errors import PtaflowError, UsageError
from ...timing.formats.par.reader import skim_par
from ...timing.formats.tim.includes import included_by
from ...timing.model.validation import check_name
from ...timing.numerics.arrays import Floats
from ...timing.terms.astrometry import has_position, initial_direction
from ...timing.text import read_lines
from ..config import Config
from .own_files import missing_parts
from .walk import walk

_DESIGNATION = re.compile(r"[JB]?(\d{4}[-+]\d{2,4})", re.IGNORECASE)
_IN_CLUSTER = re.compile(r"\d{4}[-+]\d{2,4}([A-Z])(?![A-Za-z]{2})")  # such as the C of J0024-7204C
_MOST_NAMED = 10
_CHOOSE = "Name the files under [[pulsars]] in a configuration, or list the others under `exclude`."
# Two models this close on the sky and in spin frequency are of one pulsar.
SAME_PLACE, SAME_SPIN = np.radians(30 / 3600), 1e-5


@dataclass(frozen=True)
class ParFile:
    path: Path
    lines: list[str]
    names: tuple[str, ...]  # PSRJ first
    ephemeris: str
    direction: Floats | None
    spin: float

    @property
    def name(self) -> str:
        return self.names[0] if self.names else _stem(self.path)

    @property
    def states_ephemeris(self) -> bool:
        return any(line.upper().split()[:1] == ["EPHEM"] for line in self.lines)

    @property
    def is_fragment(self) -> bool:
        """Whether so little is there that even the pulsar's name is in doubt, as after a copy that broke off."""
        return not self.spin and (not self.names or self.direction is None)


@dataclass(frozen=True)
class Source:
    par: ParFile
    tim: Path

    @property
    def name(self) -> str:
        return self.par.name


@dataclass
class Release:
    sources: list[Source] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # by pulsar, or else by a key of `unnamed`
    warnings: list[str] = field(default_factory=list)
    # The files of the pulsars that failed, which may have further faults of their own.
    refused: list[tuple[str, ParFile | Path]] = field(default_factory=list)
    # Each file or folder that may stand for a pulsar whose name is not known, by the name that it fails under.
    unnamed: dict[str, Path] = field(default_factory=dict)

    def refuse(self, name: str, message: str, *files: ParFile | Path) -> None:
        earlier = self.failures.get(name)
        self.failures[name] = f"{earlier}\n{message}" if earlier else message
        self.refused += [(name, file) for file in files]


def discover(config: Config) -> Release:
    release = Release(warnings=list(missing_parts(config)))
    named = [(_open_par(files.par, release), files.tim) for files in config.pulsars]
    sources = [Source(par, tim) for par, tim in named if par]
    if config.source:
        taken = {path.resolve() for files in config.pulsars for path in (files.par, files.tim)}
        found = [path for path in _search(config.source, config.exclude, release) if path.resolve() not in taken]
        opened = {path: _open_par(path, release) for path in found if _suffix(path) == ".par"}
        pars = [par for par in opened.values() if par and par.name not in {source.name for source in sources}]
        tims = [path for path in found if _suffix(path) == ".tim"]
        if not (pars or sources or release.failures):
            raise UsageError(f"{config.source}: holds no .par files. Give the folder of a data release.")
        sources += _pair(pars, tims, [source.tim for source in sources], release)
        # Another par file must not quietly take the place of one that cannot be read.
        for path, par in product((path for path, par in opened.items() if not par), pars):
            if could_be_of(path, par) and par.name not in release.failures:
                message = f"{path.name}: cannot be used, and may be the model of {par.name}, as {par.path.name} is."
                release.refuse(par.name, f"{message} Mend it, or list it under `exclude`.", par)
    release.sources = _without_duplicates(sources, release)
    return release


def could_be_of(place: Path, par: ParFile) -> bool:
    """Whether the name of a file or folder that cannot be read, or else its parent's, points to this pulsar."""
    if any(re.match(rf"{re.escape(name)}([._]|$)", place.name, re.IGNORECASE) for name in (par.name, *par.names)):
        return True
    match = _DESIGNATION.search(place.name) or _DESIGNATION.search(place.parent.name)
    if not match or match[1] not in _designations(par):
        return False
    letters = {found[1] for name in (match.string, par.name) if (found := _IN_CLUSTER.search(name))}
    return len(letters) < 2


def _search(folder: Path, exclude: Sequence[str], release: Release) -> list[Path]:
    found = walk(folder, exclude, _is_par_or_tim, unread := dict[Path, str]())
    for path, reason in sorted(unread.items()):
        name = path.name if path == folder else path.relative_to(folder).as_posix()
        remedy = "Mount its disk, mend the link or the permissions, or list it under `exclude`."
        release.refuse(name, f"{path}: {reason}, so any pulsar in it is not found. {remedy}")
        release.unnamed[name] = path
    return found


def open_par(path: Path) -> ParFile:
    lines = read_lines(path)
    model = skim_par(lines)
    try:
        direction = initial_direction(model) if has_position(model) else None
    except PtaflowError:
        direction = None
    names = tuple(model[key].text for key in ("PSRJ", "PSR") if key in model)
    par = ParFile(path, lines, names, model.settings.ephemeris, direction, model.number("F0"))
    # Here, before the name is used for anything.
    number = next((n for n, line in enumerate(lines, 1) if line.lstrip()[:3].upper() == "PSR" and par.name in line), 1)
    check_name(par.name, f"{path.name}:{number}")
    return par


def _open_par(path: Path, release: Release) -> ParFile | None:
    try:
        par = open_par(path)
    except PtaflowError as problem:
        release.refuse(_stem(path), str(problem))
        release.unnamed[_stem(path)] = path
        return None
    if par.is_fragment:
        release.unnamed[par.name] = path
    return par


def _is_par_or_tim(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith((".par", ".tim"))


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _stem(path: Path) -> str:
    return Path(re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE)).stem


def _steps_apart(first: Path, second: Path) -> int:
    return len(set(first.parents) ^ set(second.parents))


def _designations(par: ParFile) -> set[str]:
    """The digits of its names, with the J and B names that its position gives."""
    found = {match[1] for name in (*par.names, par.path.name) if (match := _DESIGNATION.search(name))}
    if par.direction is not None:
        modern = erfa.c2s(par.direction)
        for (longitude, latitude), digits in ((modern, 4), (erfa.fk54z(*modern, 1950.0)[:2], 2)):
            hours, degrees = (
                divmod(int(np.degrees(longitude) % 360 * 4), 60),
                divmod(int(abs(np.degrees(latitude)) * 60), 60),
            )
            found.add(
                "{:02d}{:02d}".format(*hours) + "+-"[bool(latitude < 0)] + "{:02d}{:02d}".format(*degrees)[:digits]
            )
    return found


def _candidates(par: ParFile, tims: Mapping[Path, str], alone: bool) -> list[Path]:
    """The tim files that go best with a par file: by its file's name, else by its pulsar's, else by its folder."""
    stem = _stem(par.path).lower() + "."
    by_stem = {tim: len(own) for tim in tims if stem.startswith((own := tims[tim].removesuffix("_all")) + ".")}
    best = [tim for tim, length in by_stem.items() if length == max(by_stem.values())]
    if not best:
        digits, names = _designations(par), {name.lower() for name in par.names}
        best = [tim for tim in tims if tims[tim] in names or ((m := _DESIGNATION.search(tim.name)) and m[1] in digits)]
    if not best and alone:
        best = [tim for tim in tims if tim.parent == par.path.parent and not _DESIGNATION.search(tim.name)]
    if len(best) > 1:
        included = _included(best, {tim.resolve() for tim in best})
        best = [tim for tim in best if tim.resolve() not in included] or best
    nearest = min((_steps_apart(par.path, tim) for tim in best), default=0)
    return [tim for tim in best if _steps_apart(par.path, tim) == nearest]


def _included(tims: Iterable[Path], sought: set[Path]) -> set[Path]:
    """Those of `sought` that `tims` include, at any depth."""
    waiting, found = sorted(tims, key=lambda path: -path.stat().st_size if path.is_file() else 0), set[Path]()
    while waiting and not sought <= found:
        path = waiting.pop()
        with suppress(PtaflowError):  # the reader will say why
            for file in included_by(path):
                if file.resolve() not in found:
                    found.add(file.resolve())
                    waiting.insert(0, file)
    return found


def _pair(pars: Sequence[ParFile], tims: Sequence[Path], named: Sequence[Path], release: Release) -> list[Source]:
    sources, claimed, unpaired = [], set(), []
    in_folder = Counter(par.path.parent for par in pars)
    stems = {tim: _stem(tim).lower() for tim in tims}
    for par in pars:
        found = _candidates(par, stems, alone=in_folder[par.path.parent] == 1)
        claimed.update(found)
        if len(found) == 1:
            sources.append(Source(par, found[0]))
        elif found:
            unpaired.append((par, f"could go with {' or '.join(tim.name for tim in found)}. {_CHOOSE}"))
        else:
            unpaired.append((par, f"has no tim file. Add {_stem(par.path)}.tim, or list it under `exclude`."))
    for par, message in unpaired:
        if par.name in {source.name for source in sources}:
            release.warnings.append(f"{par.path.name}: {message}")
        else:
            release.refuse(par.name, f"{par.path.name}: {message}", par)

    spare = {tim.resolve(): tim for tim in tims if tim not in claimed}
    included = _included([*claimed, *named], set(spare))
    known = {digits for par in pars for digits in _designations(par)} if spare.keys() - included else set()
    unused = []
    for tim in (tim for path, tim in spare.items() if path not in included):
        message = (
            f"{tim.name}: has no par file, and no tim file includes it. Add {_stem(tim)}.par, or list it under "
            "`exclude`."
        )
        match = _DESIGNATION.match(tim.name)
        if match and match[1] not in known and not any(name.startswith(match[0]) for name in release.failures):
            release.refuse(_stem(tim), message, tim)
            release.unnamed[_stem(tim)] = tim
        else:
            unused.append(tim.name)
    if unused:
        some = ", ".join(unused[:_MOST_NAMED]) + " and others" * (len(unused) > _MOST_NAMED)
        release.warnings.append(
            f"{len(unused)} tim files have no par file and are included by none, so are not read: {some}."
        )
    return sources


def _are_one_pulsar(a: ParFile, b: ParFile) -> bool:
    if a.direction is None or b.direction is None or abs(a.spin - b.spin) >= SAME_SPIN * a.spin:
        return False
    return bool(np.linalg.norm(a.direction - b.direction) < SAME_PLACE)


def _without_duplicates(sources: Sequence[Source], release: Release) -> list[Source]:
    """One pulsar twice would count as a perfectly correlated pair. Only a par file nearer its tim file wins."""
    by_name = defaultdict(list)
    for source in sources:
        by_name[source.name.lower()].append(source)
    kept = []
    for rivals in by_name.values():
        best, *others = sorted(rivals, key=lambda source: _steps_apart(source.par.path, source.tim))
        folder = Path(os.path.commonpath([rival.par.path.parent for rival in rivals]))
        first, *rest = (str(source.par.path.relative_to(folder)) for source in (best, *others))
        if others and (
            others[0].tim != best.tim
            or _steps_apart(best.par.path, best.tim) == _steps_apart(others[0].par.path, best.tim)
        ):
            message = f"{first} and {' and '.join(rest)} are {'all' if rest[1:] else 'both'} for {best.name}. {_CHOOSE}"
            release.refuse(best.name, message, *(rival.par for rival in rivals), *{rival.tim for rival in rivals})
            continue
        if others:
            release.warnings.append(
                f"{first} is used for {best.name}, as the nearest to its tim file, and not {' or '.join(rest)}."
            )
        kept.append(best)

    for one, other in combinations(kept, 2):
        a, b = one.par, other.par
        if one.tim == other.tim or _are_one_pulsar(a, b):
            sign = f"share {one.tim.name}" if one.tim == other.tim else "have the same position and spin"
            message = f"{a.path.name} ({a.name}) and {b.path.name} ({b.name}) {sign}, so are one pulsar. {_CHOOSE}"
            for source in (one, other):
                release.refuse(source.name, message, source.par, source.tim)
    return sorted((source for source in kept if source.name not in release.failures), key=lambda source: source.name)
