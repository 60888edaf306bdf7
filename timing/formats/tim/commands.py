"""The commands of a tim file, and what they do to the TOAs that follow."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...errors import PtaflowError, located
from ...numerics.arrays import Floats, Mask
from ...parameters.dialects import Dialect
from ...text import parse_number

_SETTINGS = ("TIME", "EFAC", "EQUAD", "SIGMA", "ESET", "EFLOOR", "EMIN", "EMAX", "FMIN", "FMAX")
# tempo2 and PINT both read past these.
_ONLY_IN_TEMPO = {
    "DITHER": "add random noise to the TOAs",
    "SIM": "simulate the TOAs",
    "EMAP": "drop TOAs by their uncertainty in turns. Use EMAX, in µs",
    "PHA1": "give no weight to a range of orbital phase. Comment those TOAs out",
    "PHA2": "give no weight to a range of orbital phase. Comment those TOAs out",
    "SEARCH": "fit a jump at each gap. Use JUMP",
    "TRACK": "follow the phase across gaps. Put TRACK in the par file",
    "ZAWGT": "weight Arecibo's TOAs of B1913+16 by zenith angle",
}
_PASSED_OVER = ("FORMAT", "PROFILE_DIR", "TOA", "TOAS")
COMMANDS = {*_SETTINGS, *_ONLY_IN_TEMPO, *_PASSED_OVER, "MODE", "INCLUDE", "PHASE", "JUMP", "SKIP", "NOSKIP", "INFO"}
COMMANDS |= {"END", "HEAD", "T2EFAC", "T2EQUAD", "GLOBAL_EFAC"}
# TEMPO knows each of these by its first four letters.
_BY_FOUR_LETTERS = (
    "JUMP TIME PHASE SIGMA MODE INFO EFAC EQUAD EMIN EMAX EMAP FMIN FMAX SKIP NOSKIP DITHER SEARCH TRACK ZAWGT"
)


def command_named(word: str) -> str | None:
    """The command that a word names: in full, or cut short or numbered as TEMPO allows, such as EQUA and JUMP_1."""
    if word.upper() in COMMANDS:
        return word.upper()
    stem = re.fullmatch(r"([A-Z]{4,6})(?:[-_]?[0-9]{1,9})?", word)
    return stem and next((name for name in _BY_FOUR_LETTERS.split() if name.startswith(stem[1])), None)


@dataclass
class Scope:
    """The commands that end with their file, unless the dialect carries them through INCLUDE."""

    numbers: Mapping[str, float] = field(default_factory=dict)  # replaced, never changed; uncertainties in µs
    in_skip: bool = False
    in_header: bool = False  # TEMPO's parameters, from HEAD to TOAS
    ended: bool = False

    @property
    def skipping(self) -> bool:
        return self.in_skip or self.in_header


@dataclass
class Commands:
    """The commands that bear on the whole pulsar."""

    dialect: Dialect
    par_lines: list[tuple[str, str]] = field(default_factory=list)  # with their places
    weighted: bool | None = None
    global_efac: tuple[str, float] | None = None  # with its place
    phases: list[tuple[int, float, str]] = field(default_factory=list)  # how many TOAs came before; turns; place
    info: str = ""
    jumps: int = 0
    in_jump: bool = False
    same_in_all_dialects: bool = True
    warnings: dict[str, list[str]] = field(default_factory=dict)  # the places of each

    def obey(self, line: str, where: str, scope: Scope, toas_before: int) -> str | None:
        """Gives the name of a file to include, if the line asks for one."""
        word, argument = [*line.partition(" #")[0].split(None, 1), ""][:2]
        command, argument = command_named(word) or word, argument.strip()
        if command != word.upper() and not scope.in_header:
            self._warn(where, f"a word that starts {word[:4]} is read as {command}, as in TEMPO; tempo2 ignores it.")
        first = "".join(argument.split()[:1])
        self.same_in_all_dialects &= command in ("FORMAT", "INCLUDE") or (command, first) == ("MODE", "1")
        if scope.in_header:
            scope.in_header = command not in ("TOA", "TOAS")
        elif command in ("SKIP", "NOSKIP"):
            scope.in_skip = command == "SKIP"
        elif command not in _PASSED_OVER and not (scope.in_skip and self.dialect.tim.skip_hides_commands):
            if command == "INCLUDE":
                return argument
            if scope.in_skip:
                self._warn(
                    where, f"{command} acts although it is within SKIP, as in PINT. If unwanted, comment it out."
                )
            self._act(command, first, line, where, scope, toas_before)
        return None

    def _act(self, command: str, value: str, line: str, where: str, scope: Scope, toas_before: int) -> None:
        if command == "END":
            scope.ended = True
        elif command == "HEAD":
            scope.in_header = True
            self._warn(where, "the lines from HEAD to TOAS are passed over: the model comes from the par file.")
        elif command in _ONLY_IN_TEMPO:
            self._warn(where, f"{command} has no effect, as in tempo2 and PINT. TEMPO would {_ONLY_IN_TEMPO[command]}.")
        elif command == "INFO":
            self._set_info(value, where)
        elif command == "JUMP":
            self._toggle_jump(value, where)
        elif command == "MODE":
            self._set_mode(value, where)
        elif command in ("T2EFAC", "T2EQUAD"):
            self.par_lines.append((where, line))
        elif re.match(r"-[A-Za-z]", value) and command in ("EFAC", "EQUAD"):
            self._warn(where, f"{command} with a flag has no effect in a tim file, as in tempo2. Write T2{command}.")
        elif not value:
            raise PtaflowError(located(where, f"{command} has no value. Give one, or remove the line."))
        elif command == "PHASE":
            self._add_phase(value, where, toas_before)
        else:
            self._set(command, float(parse_number(value, where, f"the value of {command}")), where, scope)

    def _warn(self, where: str, message: str) -> None:
        self.warnings.setdefault(message, []).append(where)

    def _set_info(self, value: str, where: str) -> None:
        if self.dialect.tim.whole_numbers:
            if (number := _leading_integer(value)) is None:
                self._warn(where, "INFO without a whole number has no effect, as in tempo2. Use a flag on the TOAs.")
                return
            value = str(number)
        self.info = "" if value == "-1" else value

    def _toggle_jump(self, value: str, where: str) -> None:
        if value:
            self._warn(where, "JUMP only opens or closes a jump here; its values belong in the par file.")
        if self.dialect.name == "tempo2":
            self._warn(where, "each pair of JUMP lines gets a fitted jump, as in TEMPO; tempo2 would fit none.")
        self.in_jump = not self.in_jump
        if self.in_jump:
            self.jumps += 1
            self.par_lines.append((where, f"JUMP -tim_jump {self.jumps} 0 1"))

    def _set_mode(self, value: str, where: str) -> None:
        weighted = parse_number(value or "1", where, "the value of MODE") != 0
        if weighted or self.dialect.tim.sets_weights:
            self.weighted = weighted
        else:
            self._warn(where, "MODE 0 has no effect in a tim file, as in PINT. For no weights, put it in the par file.")

    def _add_phase(self, value: str, where: str, toas_before: int) -> None:
        turns = given = float(parse_number(value, where, "the value of PHASE"))
        if self.dialect.tim.whole_numbers and (turns := float(_leading_integer(value) or 0)) != given:
            message = "PHASE is read as a whole number, as in tempo2, so its fraction has no effect."
            self._warn(where, f"{message} To add part of a turn, give the TOAs -padd.")
        if abs(turns) > 1e12:
            raise PtaflowError(located(where, f"PHASE {turns:g} is more turns than a pulsar makes. Mend it."))
        if turns:
            self.phases.append((toas_before, turns, where))

    def _set(self, command: str, number: float, where: str, scope: Scope) -> None:
        if command.endswith("EFAC") and number <= 0:
            raise PtaflowError(located(where, f"{command} {number:g} is not above zero. 1 ends an earlier one."))
        if command == "GLOBAL_EFAC":
            self.global_efac = (where, number) if number != 1 else None
            return
        if command == "SIGMA" and number and not self.dialect.tim.sets_weights:
            self._warn(where, "SIGMA changes no uncertainty above zero, as in PINT; TEMPO would set them. Use ESET.")
        if command == "EMIN" and number > 0 and self.dialect.name == "pint":
            self._warn(where, "EMIN drops TOAs, as in PINT; TEMPO would raise their uncertainties to it. Use EFLOOR.")
        earlier = scope.numbers.get("TIME", 0.0) if command == "TIME" else 0.0
        scope.numbers = {**scope.numbers, command: earlier + number}

    def added_flags(self) -> list[tuple[str, str]]:
        rules = self.dialect.tim
        jump = [(key, str(self.jumps)) for key in rules.jump_flags if self.in_jump]
        return jump + [(key, self.info) for key in rules.info_flags if self.info]


def _leading_integer(word: str) -> int | None:
    found = re.match(r"[-+]?[0-9]{1,100}", word)
    return int(found[0]) if found else None


def apply_limits(error: Floats, frequency: Floats, given: Mapping[str, float], dialect: Dialect) -> tuple[Floats, Mask]:
    """The uncertainties under the commands `given`, and which TOAs lie within their limits."""
    efac, equad, sigma = given.get("EFAC", 1.0), given.get("EQUAD", 0.0), given.get("SIGMA", 0.0)
    is_set = ((error == 0) | dialect.tim.sets_weights) & bool(sigma)
    if dialect.tim.tim_equad_after_efac:
        scaled = np.hypot(np.where(is_set, sigma, error) * efac, equad)
    else:
        scaled = np.where(is_set, sigma, np.hypot(error, equad)) * efac
    if given.get("ESET", -1) > 0:
        scaled[:] = given["ESET"]
    scaled = np.where(error < 0, error, np.maximum(scaled, given.get("EFLOOR", -np.inf)))
    used = np.ones(len(error), dtype=bool)
    # PINT holds a frequency of 0 as infinite when it applies FMIN and FMAX; tempo2 as 0.
    frequency = frequency if dialect.name == "tempo2" else np.where(frequency == 0, np.inf, frequency)
    for prefix, column in (("E", error if dialect.tim.tim_equad_after_efac else scaled), ("F", frequency)):
        least, most = given.get(f"{prefix}MIN", -1), given.get(f"{prefix}MAX", -1)
        used &= ((column >= least) | (least < 0)) & ((column <= most) | (most < 0))
    return scaled, used
