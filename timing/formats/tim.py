"""Reading tim files: their commands, their includes and their TOAs."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Floats, Mask
from ..constants import DAY
from ..dialects import Dialect
from ..errors import PtaflowError, Report, located
from ..sites import SiteTable
from ..toas import Flags, Toas
from ..twofloat import TwoFloat
from .text import file_digest, line_batches, parse_number
from .tim_columns import Vocabulary, plain_dates, plain_numbers, split_flags
from .tim_lines import Fields, is_toa, parse_toa

DEEPEST_INCLUDE = 32
MOST_INCLUDES = 100_000
DATES = (30_000, 100_000)  # MJD; outside these, a field has slipped
_SETTINGS = ("TIME", "EFAC", "EQUAD", "SIGMA", "ESET", "EFLOOR", "EMIN", "EMAX", "FMIN", "FMAX")
_COMMANDS = {*_SETTINGS, "FORMAT", "MODE", "INCLUDE", "PHASE", "JUMP", "SKIP", "NOSKIP", "INFO", "END"}
_COMMANDS |= {"T2EFAC", "T2EQUAD", "PROFILE_DIR"}


@dataclass(frozen=True)
class TimFile:
    toas: Toas
    digests: dict[Path, str]  # of every file read
    par_lines: tuple[tuple[str, str], ...]  # what it says about the model, as places and lines of a par file
    weighted: bool | None  # its MODE
    same_in_all_dialects: bool
    hidden_flags: Mask  # along `toas.flags`: those that tempo2 would not see


@dataclass
class _Scope:
    """The commands in force. Uncertainties are in µs."""

    numbers: dict[str, float] = field(default_factory=dict)
    info: str = ""
    skipping: bool = False
    ended: bool = False


def read_tim(path: Path, dialect: Dialect, sites: SiteTable, report: Report | None = None) -> TimFile:
    """Problems are raised together; warnings go to `report`."""
    problems = Report()
    reader = _Reader(dialect, problems)
    with problems.collecting():
        reader.read(path, _Scope(), ())
    if not reader.batches and not problems.errors:
        problems.error(path.name, "holds no TOAs. Is this the right file, or is all of it commented out?")
    if reader.batches:
        with problems.collecting():
            tim = reader.finish(sites)
    if report:
        report.warnings += problems.warnings
    problems.raise_errors()
    return tim


class _Reader:
    def __init__(self, dialect: Dialect, report: Report) -> None:
        self.dialect, self.report = dialect, report
        self.batches: list[dict[str, np.ndarray]] = []
        self._vocabulary, self._sites = Vocabulary(), Vocabulary()
        self._paths: list[Path] = []
        self._digests: dict[Path, str] = {}
        self._par_lines: list[tuple[str, str]] = []
        self._weighted: bool | None = None
        self._phases: list[tuple[int, float]] = []  # the TOAs before each PHASE command, and its turns
        self._jumps, self._in_jump, self._size = 0, False, 0
        self._commented: list[str] = []
        self._same_in_all = True

    def read(self, path: Path, scope: _Scope, parents: tuple[Path, ...]) -> None:
        file = len(self._paths)
        self._paths.append(path)
        self._digests[path] = file_digest(path)  # first, so that an edit during the reading shows next time
        for first, lines in line_batches(path):
            rows: list[Fields] = []
            numbers: list[int] = []
            for number, line in enumerate(lines, start=first):
                fields = line.split(None, 5)
                usual = len(fields) > 4 and fields[2][5:6] == "." and "." not in fields[4] and fields[0][0] not in "#Cc"
                if not usual:
                    if not fields or self._is_comment(line, fields[0], f"{path.name}:{number}"):
                        continue
                    if fields[0].upper() in _COMMANDS and not is_toa(line):
                        self._add(rows, numbers, file, scope)
                        rows, numbers = [], []
                        with self.report.collecting():
                            self._obey(line, f"{path.name}:{number}", scope, (*parents, path))
                        if scope.ended:
                            return
                        continue
                    if scope.skipping or not (fields := self._parse(line, f"{path.name}:{number}")):
                        continue
                rows.append(fields)
                numbers.append(number)
            self._add(rows, numbers, file, scope)

    def _parse(self, line: str, where: str) -> Fields:
        if len(self.report.errors) > 1000:
            raise PtaflowError(located(where, "too many errors to go on. Is this a tim file?"))
        with self.report.collecting():
            return parse_toa(line, where)
        return []

    def _is_comment(self, line: str, word: str, where: str) -> bool:
        if word[0] == "#":
            return True
        if word in ("C", "c", "CC"):
            return line[0] in "Cc" or not is_toa(line)
        if line[0] != "C":
            return False
        if not is_toa(line):
            return True
        self._same_in_all = False
        if self.dialect.c_starts_comment:
            self._commented.append(where)
        return self.dialect.c_starts_comment

    def _obey(self, line: str, where: str, scope: _Scope, parents: tuple[Path, ...]) -> None:
        command, argument = [*line.split(None, 1), ""][:2]
        command, argument = command.upper(), argument.partition(" #")[0].strip()
        first = "".join(argument.split()[:1])
        self._same_in_all &= command in ("FORMAT", "MODE", "INCLUDE")
        if command in ("SKIP", "NOSKIP"):
            scope.skipping = command == "SKIP"
        elif scope.skipping or command == "PROFILE_DIR":
            return
        elif command == "END":
            scope.ended = True
        elif command == "INCLUDE":
            self._include(argument, where, scope, parents)
        elif command == "INFO":
            scope.info = "" if first == "-1" else first
        elif command == "JUMP":
            self._in_jump = not self._in_jump
            self._jumps += self._in_jump
            if self._in_jump:
                self._par_lines.append((where, f"JUMP -tim_jump {self._jumps} 0 1"))
        elif command in ("T2EFAC", "T2EQUAD"):
            self._par_lines.append((where, line))
        else:
            self._set(command, float(parse_number(first, where, f"the value of {command}")), where, scope)

    def _set(self, command: str, number: float, where: str, scope: _Scope) -> None:
        if command == "MODE":
            self._weighted = number != 0
        elif command == "PHASE":
            self._phases.append((self._size, number))
        elif command == "FORMAT":
            if number not in (0, 1):
                raise PtaflowError(located(where, f"FORMAT {number:g} is not known. Write FORMAT 1."))
        else:
            scope.numbers[command] = number + (scope.numbers.get("TIME", 0.0) if command == "TIME" else 0.0)

    def _include(self, name: str, where: str, scope: _Scope, parents: tuple[Path, ...]) -> None:
        folder = parents[-1].parent
        candidates = [folder / spelling for spelling in (name.strip("\"'"), *name.split()[:1], f"{name}.gz")]
        path = next((path for path in candidates if _is_file(path)), None)
        if path is None:
            raise PtaflowError(located(where, f"INCLUDE: there is no file '{name[:200]}' in {folder}. Mend the name."))
        if any(path.samefile(parent) for parent in parents):
            cycle = " → ".join(file.name for file in (*parents, path))
            raise PtaflowError(located(where, f"INCLUDE goes in a circle: {cycle}. Remove one of them."))
        if len(parents) > DEEPEST_INCLUDE or len(self._paths) > MOST_INCLUDES:
            scope.ended = True
            limits = f"{DEEPEST_INCLUDE} levels or {MOST_INCLUDES:,} files"
            raise PtaflowError(located(where, f"INCLUDE goes past the limit of {limits}. Flatten it."))
        self.read(path, scope if self.dialect.commands_span_files else _Scope(), parents)

    def _add(self, rows: list[Fields], numbers: list[int], file: int, scope: _Scope) -> None:
        """Turn the lines since the last command into columns."""
        if not rows or scope.skipping:
            return
        names, frequencies, dates, errors, sites = ([row[k] for row in rows] for k in range(5))
        frequency, mjd, error = plain_numbers(frequencies), plain_dates(dates), plain_numbers(errors)
        for k in np.flatnonzero(np.isnan(frequency + mjd.high + error)):
            if fields := self._parse(" ".join(rows[k][:5]), f"{self._paths[file].name}:{numbers[k]}"):
                date = TwoFloat.from_decimal(parse_number(fields[2], "", ""))
                frequency[k], mjd.high[k], mjd.low[k], error[k] = (
                    float(fields[1]),
                    date.high,
                    date.low,
                    float(fields[3]),
                )

        added = f"-tim_jump {self._jumps} " * self._in_jump + f"-i {scope.info} -info {scope.info} " * bool(scope.info)
        flags = split_flags([added + row[5] if len(row) > 5 else added for row in rows], self._vocabulary)
        if len(flags.stray):
            where = f"{self._paths[file].name}:{numbers[flags.stray[0]]}"
            self.report.warn(where, f"words that belong to no flag are passed over ({len(flags.stray)} from here on).")
        if offset := scope.numbers.get("TIME"):
            mjd = mjd + TwoFloat(offset) / DAY
        scaled, used = self._apply_limits(error, frequency, scope.numbers)
        self.batches.append({
            "high": mjd.high, "low": mjd.low, "frequency": frequency, "error": scaled / 1e6, "used": used,
            "site": self._sites.encode(sites), "name": self._vocabulary.encode(names),
            "file": np.full(len(rows), file, dtype=np.int32), "line": np.array(numbers, dtype=np.int32),
            "toa": flags.toa + self._size, "key": flags.key, "value": flags.value, "hidden": flags.hidden,
        })  # fmt: skip
        self._size += len(rows)

    def _apply_limits(self, error: Floats, frequency: Floats, given: dict[str, float]) -> tuple[Floats, Mask]:
        efac, equad = given.get("EFAC", 1.0), given.get("EQUAD", 0.0)
        if self.dialect.tim_equad_after_efac:
            scaled = np.hypot((given.get("SIGMA") or error) * efac * np.ones_like(error), equad)
        else:
            scaled = (given.get("SIGMA") or np.hypot(error, equad)) * efac * np.ones_like(error)
        if given.get("ESET", -1) > 0:
            scaled[:] = given["ESET"]
        scaled = np.where(error < 0, error, np.maximum(scaled, given.get("EFLOOR", -np.inf)))
        used = np.ones(len(error), dtype=bool)
        for prefix, column in (("E", error if self.dialect.tim_equad_after_efac else scaled), ("F", frequency)):
            least, most = given.get(f"{prefix}MIN", -1), given.get(f"{prefix}MAX", -1)
            used &= ((column >= least) | (least < 0)) & ((column <= most) | (most < 0))
        return scaled, used

    def finish(self, sites: SiteTable) -> TimFile:
        column = {key: np.concatenate([batch.pop(key) for batch in self.batches]) for key in list(self.batches[0])}
        # A key loses its dash, which may make it the same word as some value.
        keys, spelled = np.flatnonzero(self._vocabulary.is_key()), self._vocabulary.words()
        undashed = np.zeros(len(spelled), dtype=np.int32)
        undashed[keys] = self._vocabulary.encode([spelled[key][1:] for key in keys])
        toas = Toas(
            mjd=TwoFloat(column["high"], column["low"]),
            frequency=column["frequency"],
            error=column["error"],
            site=column["site"],
            site_names=tuple(self._sites.words()),
            name=column["name"],
            flags=Flags(column["toa"], undashed[column["key"]], column["value"], self._vocabulary.words()),
            added_turns=np.zeros(self._size),
            used=column["used"],
            file=column["file"],
            file_names=tuple(path.name for path in self._paths),
            line=column["line"],
        )
        self._check(toas)
        toas = _with_known_sites(toas, sites, self.report)
        if (offset := toas.flag_numbers("to") + toas.flag_numbers("addsat")).any():
            toas = replace(toas, mjd=toas.mjd + TwoFloat(offset) / DAY)
        for before, turns in self._phases:
            by_time = self.dialect.phase_command == "time order" and before
            toas.added_turns[toas.mjd.high > toas.mjd.high[before - 1] if by_time else slice(before, None)] += turns
        return TimFile(toas, self._digests, tuple(self._par_lines), self._weighted, self._same_in_all, column["hidden"])

    def _check(self, toas: Toas) -> None:
        mjd = toas.mjd.high
        faults = {
            "the uncertainty is not above zero. Mend it, or set one with SIGMA or EFLOOR.": (toas.error <= 0)
            & toas.used,
            "the frequency is negative. Give it in MHz, or 0 for infinite.": toas.frequency < 0,
            f"the MJD is not between {DATES[0]} and {DATES[1]}. Check the order of the fields.": (
                (mjd < DATES[0]) | (mjd > DATES[1])
            ),
        }
        for message, rows in faults.items():
            for row in np.flatnonzero(rows)[: Report.MOST_SHOWN]:
                self.report.error(toas.where(row), message)
        if self._commented:
            count = len(self._commented)
            message = (
                f"{count} TOA lines that start with C are comments in the {self.dialect.name} dialect, and skipped."
            )
            self.report.warn(self._commented[0], f"{message} Indent them to use them.")
        order = np.lexsort((toas.frequency, toas.mjd.low, mjd))
        repeated = (
            (np.diff(mjd[order]) == 0) & (np.diff(toas.mjd.low[order]) == 0) & (np.diff(toas.frequency[order]) == 0)
        )
        if repeated.any():
            first = int(np.argmax(repeated))
            message = (
                f"same MJD and frequency as {toas.where(order[first])} ({repeated.sum()} such TOAs). All are kept."
            )
            self.report.warn(toas.where(order[first + 1]), message)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # a name too long for the file system, for one
        return False


def _with_known_sites(toas: Toas, sites: SiteTable, report: Report) -> Toas:
    """Every alias becomes its site's own name."""
    names = list(toas.site_names)
    for code in range(1, len(names)):
        with report.collecting():
            names[code] = sites.find(names[code], toas.where(int(np.argmax(toas.site == code)))).name
    distinct = tuple(dict.fromkeys(names[1:]))
    codes = np.array([0, *map(distinct.index, names[1:])], dtype=np.int32)
    return replace(toas, site=codes[toas.site], site_names=distinct)
