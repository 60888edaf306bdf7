"""Reading par files."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from difflib import SequenceMatcher
from pathlib import Path

from ...errors import PtaflowError, Report, UsageError, suggestion
from ...parameters.dialects import DIALECTS
from ...parameters.spec import Parameter, fixed
from ...parameters.timing_model import TimingModel
from ...text import is_number, parse_number, read_lines
from .authorship import detect_dialect
from .context import in_context
from .registry import TABLE
from .spellings import is_luminosity, usual_spelling
from .unsupported import find_unsupported
from .values import Key, parse_words

# Comments that describe one fit, and so are not carried into the next par file.
OWN_COMMENT = "# ptaflow"
WAIVED = fixed("waived", "", "Passed through at the configuration's request", kind="note")
_IDENTIFYING = re.compile(
    r"\n[ \t]*((?:PSR[JB]?|RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA|F0?|P0?|EPHEM|EPH(?:EM)?_FILE)[ \t].*)", re.IGNORECASE
)
_REMARK = re.compile(r"\s#")


def read_par(
    path: Path, dialect: str = "auto", waive: Collection[str] = (), report: Report | None = None
) -> TimingModel:
    """Problems are raised together, or left in `report` if one is given."""
    return parse_par(read_lines(path), path.name, dialect, waive, report)


def parse_par(
    lines: Sequence[str], source: str, dialect: str = "auto", waive: Collection[str] = (), report: Report | None = None
) -> TimingModel:
    problems = report or Report()
    if dialect not in ("auto", *DIALECTS):
        raise UsageError(f"'{dialect}' is not a dialect. Choose auto, {', '.join(DIALECTS)}.")
    chosen = DIALECTS[detect_dialect(lines) if dialect == "auto" else dialect]
    comments = tuple(line for line in map(str.strip, lines) if _is_comment(line) and not line.startswith(OWN_COMMENT))
    numbered = ((f"{source}:{number}", line) for number, line in enumerate(lines, start=1))
    model = with_lines(TimingModel({}, chosen, source, comments), numbered, waive, problems)
    if not (model.parameters or problems.errors):
        problems.error(source, "holds no parameters. Is this the right file, or is all of it commented out?")
    with problems.collecting():
        model = in_context(model, problems)
    if report is None:
        problems.raise_errors()
    return model


def skim_par(lines: Sequence[str]) -> TimingModel:
    """Only what identifies a pulsar and its ephemeris, quickly. Faults are left for the full reading to report."""
    wanted = _IDENTIFYING.findall("\n".join(["", *lines]))
    return parse_par(wanted, "", "tempo2", report=Report())


def with_lines(
    model: TimingModel, lines: Iterable[tuple[str, str]], waive: Collection[str] = (), report: Report | None = None
) -> TimingModel:
    """The model with more lines of a par file, each given with its place."""
    problems, parameters = report or Report(), dict(model.parameters)
    rows = Counter(p.row.name for p in parameters.values() if p.row and p.spec is p.row.columns[0])
    waived = {key.upper() for key in waive}
    collected = _Collected(parameters, problems)
    for where, line in lines:
        if not (line := line.strip()) or _is_comment(line):
            continue
        if len(problems.errors) >= Report.MOST_ERRORS:
            problems.error(where, "too many errors to go on. Is this a par file?")
            break
        key, *words = (_REMARK.split(line, maxsplit=1)[0] if "#" in line else line).split()
        try:
            found, written = TABLE.find(key), key
            if found is None or found[0].name in ("EPHVER", "BINARY"):
                key, words = usual_spelling(key, words, where, problems)
                found = TABLE.find(key)
            if waived and waived & {written.upper(), found[0].name.upper() if found else ""}:
                problems.warn(where, f"{written} is waived by the configuration, and has no effect.")
                name = f"waived {len(parameters)}"
                parameters[name] = Parameter(name, WAIVED, key, text=" ".join(words), where=where)
            elif is_luminosity(key, words):
                problems.warn(where, f"{key} {words[0][:40]} is taken for a spin-down luminosity, and is passed over.")
            elif found is None:
                _report_unknown(key, words, where, problems)
            else:
                for parameter in parse_words(Key(key, *found, where, problems), words, model.dialect, rows):
                    collected.add(parameter, words)
        except PtaflowError as problem:
            problems.note(problem)
    if report is None:
        problems.raise_errors()
    return replace(model, parameters=parameters)


def _is_comment(stripped: str) -> bool:
    return stripped.startswith(("#", "C ", "c ", "C\t", "c\t")) or stripped in ("C", "c")


def _report_unknown(key: str, words: list[str], where: str, report: Report) -> None:
    advice = "If it is safe to pass over, list it under `waive` in the configuration."
    if (entry := find_unsupported(key)) and entry.is_idle(words):
        report.warn(where, f"{key} {words[0][:40]} has no effect, and is passed over.")
    elif entry:
        report.error(where, f"{key} is {entry.program}'s key for {entry.what}, which is not supported. {advice}")
    elif key[0] == "C" and len(key) > 2 and (TABLE.find(key[1:]) or find_unsupported(key[1:])):
        report.warn(where, f"{key[:40]} is taken for {key[1:40]} commented out, as tempo2 takes it.")
    else:
        report.error(where, f"unknown parameter '{key[:40]}'.{_nearest_key(key)} {advice}")


def _nearest_key(key: str) -> str:
    """The letter O for a zero is looked for first, since keys are too short for likeness to find it."""
    zeroed = key.upper().replace("O", "0")
    if TABLE.find(zeroed):
        return f" Did you mean '{zeroed}'?"
    index = re.search(r"[0-9]{1,9}", key)
    spellings = (word.replace("_1", f"_{index[0]}") if index else word for word in TABLE.spellings())
    # A slip changes a letter or two. Anything further off is a key that means something else.
    return suggestion(key, (word for word in spellings if SequenceMatcher(None, key[:40].upper(), word).ratio() > 0.74))


class _Collected:
    """Takes in parameters, and settles what a key that comes again means."""

    def __init__(self, parameters: dict[str, Parameter], report: Report) -> None:
        self._parameters, self._report = parameters, report
        self._repeats: Counter[str] = Counter()
        self._written: dict[str, list[str]] = {}
        self._caveats: set[str] = set()

    def add(self, new: Parameter, words: list[str]) -> None:
        if new.spec.caveat and new.spec.name not in self._caveats:
            self._caveats.add(new.spec.name)
            self._report.warn(new.where, f"{new.key} {new.spec.caveat}")
        if new.name == "NOTRACK":
            self._parameters.pop("TRACK", None)
            return
        old = self._parameters.setdefault(new.name, new)
        if old is new:
            self._written[new.name] = words
        elif new.selector or new.spec.kind == "note":
            self._add_beside(old, new)
        else:
            self._merge(old, new, words)

    def _add_beside(self, old: Parameter, new: Parameter) -> None:
        if new.spec.kind != "note":
            self._report.warn(new.where, f"{new.name} is also at {old.where}. Both apply.")
        name = new.name
        while name in self._parameters:
            self._repeats[new.name] += 1
            name = f"{new.name} ({self._repeats[new.name] + 1})"
        self._parameters[name] = replace(new, name=name)

    def _merge(self, old: Parameter, new: Parameter, words: list[str]) -> None:
        """The later value holds, as in tempo2, which itself writes NE_SW twice: in full, and rounded with no flag."""
        if (old.value, _meaning(old)) != (new.value, _meaning(new)):
            if new.row or not _agree_as_rounded(self._written.get(old.name, [""])[0], words[0] if words else ""):
                message = f"{new.key} is given twice, and differs from {old.key} at {old.where}."
                self._report.error(new.where, f"{message} Remove one; tempo2 would take the later.")
                return
            if not math.isclose(old.number, new.number, rel_tol=1e-15):
                self._report.warn(new.where, f"{new.key} is also at {old.where}, to other digits. This one is used.")
        if new.fit and not old.fit:
            self._report.warn(new.where, f"{new.key} is also at {old.where}, with no fit flag. It is fitted.")
        self._parameters[old.name] = replace(
            old, value=new.value, fit=old.fit or new.fit, uncertainty=old.uncertainty or new.uncertainty
        )


def _meaning(parameter: Parameter) -> str:
    word = parameter.text.upper()
    return {"1": "Y", "0": "N"}.get(word, word[:1]) if parameter.spec.kind == "switch" else word


def _agree_as_rounded(*words: str) -> bool:
    """Whether two numbers with decimals are the same to the digits of the shorter."""
    if not all(is_number(word) and "." in word for word in words):
        return False
    first, second = (parse_number(word, "", "") for word in words)
    last_digit = max(int(number.as_tuple().exponent) for number in (first, second))
    return abs(first - second) <= Decimal(5).scaleb(last_digit - 1)


def with_keys(model: TimingModel, lines: Iterable[str]) -> TimingModel:
    """The model with these lines of a par file in place of any that it had for the same keys."""
    new = with_lines(replace(model, parameters={}), (("", line) for line in lines)).parameters.values()
    return model.with_parameters(replace(p, key=model[p.name].key) if p.name in model else p for p in new)
