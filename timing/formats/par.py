"""Reading par files."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from decimal import Context, Decimal
from pathlib import Path

from ..dialects import DIALECTS, Dialect
from ..errors import PtaflowError, Report, UsageError, located, suggestion
from ..model import TimingModel
from ..parameters import Parameter, Spec, fixed
from ..registry import TABLE
from ..selectors import SELECTOR_WORDS, Selector
from ..twofloat import TwoFloat
from .text import is_number, parse_number, read_lines

DIALECT_COMMENT = "# ptaflow dialect:"
# Comments that describe one fit, and so are not carried into the next par file.
OWN_COMMENT = "# ptaflow"
LEGACY_THRESHOLD = Decimal("1e-7")
WAIVED = fixed("waived", "", "Passed through at the configuration's request", kind="note")
_WIDE = Context(prec=60)
_IDENTIFYING = re.compile(r"\s*(PSR[JB]?|RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA|F0?|P0?|EPHEM)\s", re.IGNORECASE)
_FIT_FLAGS = {"0": False, "1": True, "N": False, "Y": True}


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
    comments = tuple(line.strip() for line in lines if _is_comment(line) and not line.startswith(OWN_COMMENT))
    numbered = ((f"{source}:{number}", line) for number, line in enumerate(lines, start=1))
    model = with_lines(TimingModel({}, chosen, source, comments), numbered, waive, problems)
    with problems.collecting():
        model = _with_frequency(model)
    if report is None:
        problems.raise_errors()
    return model


def detect_dialect(lines: Sequence[str]) -> str:
    """The dialect of the program that wrote these lines."""
    for line in lines:
        if line.startswith(DIALECT_COMMENT) and (name := line.removeprefix(DIALECT_COMMENT).strip()) in DIALECTS:
            return name
    entries = {words[0].upper(): words[1:] for line in lines if (words := line.split())}
    version = entries.get("EPHVER", [])
    modern = bool(version) and is_number(version[0]) and float(version[0].lower().replace("d", "e")) >= 5
    by_pint = any(line.lstrip("# \t").lower().startswith("pint_version") for line in lines)
    return "pint" if by_pint or (entries.keys() & {"CLOCK", "ECL", "SOLARN0", "DMDATA"} and not modern) else "tempo2"


def skim_par(lines: Sequence[str]) -> TimingModel:
    """Only what identifies a pulsar and its ephemeris, quickly. Faults are left for the full reading to report."""
    wanted = [line for line in lines if _IDENTIFYING.match(line)]
    return parse_par(wanted, "", "tempo2", report=Report())


def with_lines(
    model: TimingModel, lines: Iterable[tuple[str, str]], waive: Collection[str] = (), report: Report | None = None
) -> TimingModel:
    """The model with more lines of a par file, each given with its place."""
    problems, parameters = report or Report(), dict(model.parameters)
    rows = Counter(p.row.name for p in parameters.values() if p.row and p.spec is p.row.columns[0])
    waived = {key.upper() for key in waive}
    for where, line in lines:
        if not line.strip() or _is_comment(line):
            continue
        key, *words = re.split(r"\s#", line, maxsplit=1)[0].split()
        found = TABLE.find(key)
        if waived & {key.upper(), found[0].name.upper() if found else ""}:
            problems.warn(where, f"{key} is waived by the configuration, and has no effect.")
            name = f"waived {len(parameters)}"
            parameters[name] = Parameter(name, WAIVED, key, text=" ".join(words), where=where)
            continue
        with problems.collecting():
            for parameter in _parse_line(key, words, where, model.dialect, rows):
                _add(parameters, parameter, problems)
    if report is None:
        problems.raise_errors()
    return replace(model, parameters=parameters)


def _is_comment(line: str) -> bool:
    words = line.split(None, 1)
    return bool(words) and (words[0].startswith("#") or words[0] in ("C", "c"))


def _add(parameters: dict[str, Parameter], new: Parameter, report: Report) -> None:
    old = parameters.get(new.name)
    if old and (new.selector or new.spec.kind == "note"):
        if new.selector and new.spec.kind != "note":
            report.warn(new.where, f"{new.name} is also at {old.where}. Both apply.")
        name = next(
            name for count in range(2, len(parameters) + 3) if (name := f"{new.name} ({count})") not in parameters
        )
        parameters[name] = replace(new, name=name)
    elif old and (old.value, old.text.upper(), old.fit) != (new.value, new.text.upper(), new.fit):
        report.error(new.where, f"{new.key} is given twice, and differs from {old.key} at {old.where}. Remove one.")
    elif not old:
        parameters[new.name] = new


def _parse_line(key: str, words: list[str], where: str, dialect: Dialect, rows: Counter[str]) -> list[Parameter]:
    if numbered_jump := re.fullmatch(r"JUMP_0*([0-9]{1,9})", key.upper()):  # TEMPO's, for a tim file's JUMP pairs
        key, words = "JUMP", ["-tim_jump", numbered_jump[1], *words]
    found = TABLE.find(key)
    if found is None:
        advice = (
            f"{suggestion(key, TABLE.spellings())} If it is safe to pass over, list it under `waive` in the "
            "configuration."
        )
        raise PtaflowError(located(where, f"unknown parameter '{key[:40]}'.{advice}"))
    spec, index = found
    if index is not None and not spec.indices[0] <= index <= spec.indices[1]:
        raise PtaflowError(located(where, f"{key}: the index must lie from {spec.indices[0]} to {spec.indices[1]}."))

    selector, words = _take_selector(key, words, where) if spec.selects else (None, words)
    name = spec.full_name(index) + (f" {selector}" if selector else "")
    blank = Parameter(name, spec, key, index=index, selector=selector, where=where)
    if spec.kind == "note" or (spec.name == "TEMPO1" and not words):
        return [replace(blank, text=" ".join(words))]
    if not words:
        raise PtaflowError(located(where, f"{key} has no value. Give one, or remove the line."))
    if spec.kind == "switch" and not re.fullmatch(r"[YNTF][A-Z]*|-?[01](\.0*)?", words[0].upper()):
        raise PtaflowError(located(where, f"{key} {words[0]} is neither on nor off. Write Y or N."))
    if spec.kind in ("word", "switch"):
        return [replace(blank, text=words[0])]
    if spec.kind == "row":
        rows[spec.name] += 1
        return _parse_row(blank, words, rows[spec.name] if index is None else index)
    return [_parse_value(blank, words, dialect.jumps_fitted and spec.selects and spec.fittable)]


def _take_selector(key: str, words: list[str], where: str) -> tuple[Selector, list[str]]:
    kind = words[0] if words and words[0].startswith("-") and not is_number(words[0]) else "".join(words[:1]).upper()
    count = 1 if kind.startswith("-") and not is_number(kind) else SELECTOR_WORDS.get(kind, 0)
    if not count or len(words) <= count:
        advice = "Follow it with -flag VALUE, MJD FROM TO, FREQ FROM TO, TEL SITE or NAME TEXT, then its value."
        raise PtaflowError(located(where, f"{key} does not say which TOAs it is for. {advice}"))
    chosen = words[1 : count + 1]
    if count == 2:
        chosen = [str(parse_number(word, where, f"the {kind} range of {key}")) for word in chosen]
    rest = words[count + 1 :]
    return Selector(kind, tuple(chosen)), rest or (["0"] if key.upper() == "JUMP" else [])


def _parse_row(blank: Parameter, words: list[str], index: int) -> list[Parameter]:
    columns = blank.spec.columns
    if not len(columns) <= len(words) <= len(columns) + 2:
        raise PtaflowError(located(blank.where, f"{blank.key} takes {len(columns)} numbers ({blank.spec.unit})."))
    values = [
        _parse_value(replace(blank, name=spec.full_name(index), spec=spec, index=index, row=blank.spec), [word], False)
        for spec, word in zip(columns, words, strict=False)
    ]
    extra = [
        float(parse_number(word, blank.where, f"the uncertainty of {blank.key}")) for word in words[len(columns) :]
    ]
    if len(extra) == 1:
        values[-1] = replace(values[-1], uncertainty=extra[0])
    return values


def _parse_value(blank: Parameter, words: list[str], fitted_by_default: bool) -> Parameter:
    """`value`, `value flag`, `value uncertainty` or `value flag uncertainty`."""
    spec, key, where = blank.spec, blank.key, blank.where
    word, *rest = words
    word = "0" if spec.name == "TZRFRQ" and word.lower() == "inf" else word
    fit = fitted_by_default
    if rest and rest[0].upper() in _FIT_FLAGS:
        fit = _FIT_FLAGS[rest.pop(0).upper()]
    if len(rest) > 1:
        for extra in rest:
            parse_number(extra, where, f"after the value of {key},")
        raise PtaflowError(located(where, f"{key} takes a value, a fit flag (0 or 1) and an uncertainty, and no more."))
    uncertainty = parse_number(rest[0], where, f"the uncertainty of {key}") if rest else None
    if spec.link and word.upper() == spec.link:
        return replace(blank, text=spec.link, fit=fit and spec.name != "SINI")  # SINI follows KIN

    number = (
        _sexagesimal(word, where, key, spec) if spec.kind in ("hours", "degrees") else parse_number(word, where, key)
    )
    if abs(number) > LEGACY_THRESHOLD and (spec.legacy_units or spec.name == "P1"):
        power = -12 if spec.legacy_units else -15
        number, uncertainty = number.scaleb(power, _WIDE), uncertainty and uncertainty.scaleb(power)
    if not spec.bounds[0] <= float(number) <= spec.bounds[1]:
        allowed = f"from {spec.bounds[0]:g} to {spec.bounds[1]:g}"
        raise PtaflowError(located(where, f"{key} {word} is not physical. It must lie {allowed}."))
    error = None if uncertainty is None else float(uncertainty)
    return replace(blank, value=TwoFloat.from_decimal(number), fit=fit, uncertainty=error)


def _sexagesimal(word: str, where: str, key: str, spec: Spec) -> Decimal:
    """In seconds of time or of arc. The sign is read apart, for the sake of -00:10:12."""
    fields = [parse_number(field, where, key) for field in word.removeprefix("-").split(":")]
    seconds = Decimal(0)
    for field, weight in zip(fields, (3600, 60, 1), strict=False):
        seconds = _WIDE.fma(field, weight, seconds)
    limit, form = (24, "hours") if spec.kind == "hours" else (90, "degrees")
    if len(fields) > 3 or min(fields) < 0 or max(fields[1:], default=0) > 60 or seconds > limit * 3600:
        raise PtaflowError(
            located(where, f"{key} {word} is not an angle. Write {form}:minutes:seconds, up to {limit}.")
        )
    return seconds.copy_negate() if word.startswith("-") else seconds


def _with_frequency(model: TimingModel) -> TimingModel:
    """P0 and P1 become F0 and F1."""
    for period, frequency in (("P0", "F0"), ("P1", "F1")):
        if period in model and frequency in model:
            message = f"{model[period].key} and {frequency} say the same thing. Remove one."
            raise PtaflowError(located(model[period].where, message))
    for period, frequency in (("P0", "F0"), ("P1", "F1")):
        if period not in model:
            continue
        given = model[period]
        assert given.value
        if period == "P0":
            value, slope = TwoFloat(1.0) / given.value, given.number**-2
        else:
            spin = model.require("F0", "P1 needs a period").value
            assert spin
            value, slope = -given.value * spin * spin, spin.high**2
        spec, index = TABLE.find(frequency) or (given.spec, None)
        error = given.uncertainty and given.uncertainty * slope
        converted = replace(
            given, name=frequency, key=frequency, spec=spec, index=index, value=value.rounded(25), uncertainty=error
        )
        model = model.without(period).with_parameters([converted])
    return model
