"""Whether every line of a par file will act as its author meant, found without reference data."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..constants import AU, MASS
from ..errors import PtaflowError, Report, located
from ..formats.par.registry import GROUPS, TABLE
from ..formats.tim.reader import TimFile
from ..noise.parameters import uncounted_processes
from ..noise.processes import DEFAULT_FREQUENCIES
from ..noise.white import displaced_equads
from ..numerics.twofloat import TwoFloat
from ..observatory.geometry import Geometry
from ..observatory.sites import Site
from ..parameters.clock_rules import check_clock_keys
from ..parameters.spec import Parameter
from ..parameters.timing_model import TimingModel
from ..terms.astrometry import FRAME_TIE, has_position
from ..terms.binary.models import T2_CIRCULAR
from ..terms.binary.orbit import epoch_keys, orbit_model
from ..terms.binary.term import companion_suffixes
from ..terms.state import State
from ..toas import Toas
from .evaluation import STAGES, apply_terms, pulse_phase

LONGEST_NAME = 100  # bytes
_MISSING = re.compile(r"(\S+) is missing")
_WAIVE = "Remove it, or list it under `waive` in the configuration."
_NOT_TERMS = {spec.name for group in ("settings", "noise") for top in GROUPS[group] for spec in (top, *top.columns)}
# Read by the fit or by the noise model, and not by a term.
_READ_ELSEWHERE = _NOT_TERMS | {"PHOFF", "TNChromIdx", "DMMODEL", "PHASE#.TURNS", "PHASE#.MJD"}
_ON_THE_SKY = {spec.name for group in ("roemer", "parallax") for spec in GROUPS[group]}
_ORBITAL = {spec.name for top in GROUPS["binary"] for spec in (top, *top.columns)}


def check_name(name: str, where: str) -> None:
    """A pulsar's name becomes that of a folder in the store, and of exported files."""
    reserved = name.startswith((".", "__")) or name.endswith(".") or name.lower() == "zarr.json"
    if reserved or not name.isprintable() or len(name.encode()) > LONGEST_NAME or set(name) & set('/\\:*?"<>|'):
        message = f"{name[:60]!r} cannot name a folder of the store. Use letters, digits, + and -."
        raise PtaflowError(located(where, message))


def check_model(model: TimingModel, report: Report) -> None:
    """Evaluate the model on one invented TOA, and report each parameter that took no part.

    A line that stops the evaluation is left out and the rest tried again, so that all faults show at once. What only
    follows from a line left out, here or by the reader (whose errors are in `report`), is not reported.
    """
    left_out: list[str] = []
    for _ in range(Report.MOST_SHOWN):
        found, refused = Report(), None
        try:
            _check_once(model, found)
        except PtaflowError as problem:
            found.note(problem)
            refused = str(problem)
        earlier = " ".join([*report.errors, *map(repr, left_out)])
        report.errors += [
            error for error in found.errors if error not in report.errors and not _follows_from(error, earlier)
        ]
        report.warnings += found.warnings
        faulty = [p.name for p in model.parameters.values() if refused and refused.startswith(f"{p.where}: ")]
        if faulty:
            left_out += [model[name].key for name in faulty]
            model = model.without(*faulty)
        elif stand_in := _stand_in(refused or "", model):
            model = model.with_parameters([stand_in])
        else:
            return


def _stand_in(error: str, model: TimingModel) -> Parameter | None:
    """Any value for the parameter that `error` says is missing, so that the checks can go on."""
    missing = _MISSING.search(error)
    if not missing or missing[1] in model or not (found := TABLE.find(missing[1])):
        return None
    spec, index = found
    value = 55_000.0 if spec.unit == "MJD" else min(max(0.5, spec.bounds[0]), spec.bounds[1])
    return Parameter(missing[1], spec, missing[1], TwoFloat(value), index=index)


def _follows_from(error: str, earlier: str) -> bool:
    if missing := _MISSING.search(error):
        stem = missing[1].removesuffix("J")
        return re.search(rf"(?<!\w){re.escape(stem)}J?(?!\w)", earlier, re.IGNORECASE) is not None
    idle = re.search(r": (\S+) (has no effect|belongs to an orbit|is for a further)", error)
    return idle is not None and not _groups([idle[1]]).isdisjoint(_groups(re.findall(r"(?:\d: |')(\w+)", earlier)))


def _groups(keys: Iterable[str]) -> set[str]:
    """The terms that these keys belong to."""
    names = {found[0].name for key in set(keys) if (found := TABLE.find(key))}
    return {group for group, specs in GROUPS.items() if any(spec.name in names for spec in specs)}


def _check_once(model: TimingModel, report: Report) -> None:
    with report.collecting():
        check_name(model.name, model["PSRJ" if "PSRJ" in model else "PSR"].where)
    foreign = [p for p in model.parameters.values() if model.dialect.name not in p.spec.dialects and p.matters]
    for parameter in foreign:
        dialects = " or ".join(parameter.spec.dialects)
        message = f"{parameter.key} is not implemented in the {model.dialect.name} dialect."
        if parameter.name == "SWM":
            message = "SWM 1 is tempo2's wind from maps of the Sun, which is not supported. PINT's is a power law."
        report.error(
            parameter.where, f"{message} Use --dialect {dialects}, or list it under `waive` in the configuration."
        )

    state = _trial_state(model)
    with np.errstate(all="ignore"):
        apply_terms(state, *STAGES)
        pulse_phase(state)
    _check_conventions(model, report)
    for parameter in model.parameters.values():
        if parameter.fit and not parameter.spec.fittable:
            report.warn(parameter.where, f"{parameter.key} cannot be fitted, so it is held at its value.")
        unread = parameter.name not in state.read and parameter.spec.name not in _READ_ELSEWHERE
        if unread and parameter.matters and parameter not in foreign:
            _report_unread(model, parameter, report)


def _trial_state(model: TimingModel) -> State:
    one = np.ones(1)
    toas = Toas.bare(TwoFloat(one * model.number("PEPOCH"), 0 * one), 1400 * one, np.zeros(1, dtype=int), ("trial",))
    bodies = dict.fromkeys(MASS, np.array([[0.1], [0.2], [0.3]]))
    place = np.array([[0.48], [0.6], [0.64]])
    topocentric = np.array([has_position(model)])
    geometry = Geometry(0 * one, 0 * one, 0 * one, AU * place, 0 * place, bodies, topocentric, place)
    return State(model, toas, [Site("trial", (0, 0, 0), "UTC", kind="geocentre")], geometry)


def _report_unread(model: TimingModel, parameter: Parameter, report: Report) -> None:
    key, where, family = parameter.key, parameter.where, parameter.spec.name
    if family in _ORBITAL and not any(map(model.family, ("BINARY", "PB", "FB#", "A1", "T0", "TASC"))):
        report.warn(where, f"{key} has no effect: it belongs to an orbit, and the model has none.")
    elif family in _ORBITAL and "BINARY" not in model:
        report.error(where, f"{key} belongs to an orbit, but there is no BINARY line. Add one, such as BINARY T2.")
    elif family in _ORBITAL:
        suffix = f"_{parameter.index}" if parameter.spec.per_companion and parameter.index is not None else ""
        orbit, binary = orbit_model(model, suffix), f"BINARY {model.word('BINARY')}"
        # tempo2's T2 mixes the keys of an eccentric orbit into a circular one, so there only `ignores` is safe.
        stray = (family not in orbit.uses and orbit is not T2_CIRCULAR) or suffix not in companion_suffixes(model)
        passed_over = stray and model.dialect.ignores_stray_orbit_keys
        if suffix not in companion_suffixes(model) and not passed_over:
            report.error(
                where, f"{key} is for a further companion, which needs BINARY T2 and PB{suffix}, or BINARY2. {_WAIVE}"
            )
        elif key.upper() == model.dialect.ignored_spellings.get(orbit.name):
            report.warn(where, f"{key} has no effect: tempo2 reads only DTH in T2, and only DTHETA in DD and MSS.")
        elif passed_over or family in model.dialect.ignores.get(orbit.name, ()):
            report.warn(where, f"{key} has no effect: {model.dialect.name} does not read it in {binary}.")
        elif family in orbit.uses:
            report.warn(where, f"{key} has no effect beside the other parameters of this orbit.")
        else:
            report.error(where, f"{key} is not implemented in {binary}. Choose another binary model. Or: {_WAIVE}")
    elif family in ("FDDI", "DMXR1_#", "DMXR2_#", "SWP", "SIFUNC"):
        return  # settings of a term that is not there
    elif family in FRAME_TIE:
        report.warn(where, f"{key} has no effect: PINT needs all three angles, and a proper motion in RAJ or DECJ.")
    elif family in _ON_THE_SKY and not has_position(model):
        report.warn(where, f"{key} has no effect without a position.")
    elif family in ("DM", "DMX_#"):
        report.warn(where, f"{key} has no effect: DMMODEL takes its place.")
    else:
        report.error(where, f"{key} has no effect without the other parameters of its term. Add those. Or: {_WAIVE}")


def _check_conventions(model: TimingModel, report: Report) -> None:
    """Say aloud where the dialect takes a line otherwise than a reader would."""
    dialect = model.dialect.name
    check_clock_keys(model.parameters, model.dialect.clocks, dialect, report)
    if not has_position(model):
        message = "there is no position (RAJ and DECJ, or ELONG and ELAT), which suits only TOAs at the barycentre."
        report.warn(model.source, f"{message} The pulsar takes no part in the array's products.")
    if model.family("IFUNC#.VALUE") and model.number("SIFUNC", 2) == 0 and model.dialect.ifunc_steps != "latest node":
        message = f"with SIFUNC 0, {dialect} takes the {model.dialect.ifunc_steps}'s offset for nearly every TOA."
        report.warn(model["SIFUNC"].where, f"{message} So does its dialect; --dialect exact takes each in turn.")
    for suffix in companion_suffixes(model) if "BINARY" in model else ():
        proper, taken = epoch_keys(model, suffix)
        if proper != taken:
            message = f"{taken} stands for {proper} in this orbit, as it does in {dialect}. Check that this is meant."
            report.warn(model[taken + suffix].where, message)
    if model.word("BINARY") == "DDGR" and dialect != "pint":
        message = "DDGR meant another formula before tempo2 2026.04, which can differ by microseconds."
        report.warn(model["BINARY"].where, f"{message} If an earlier tempo2 fitted this file, fit the orbit again.")
    if dialect == "tempo2" and model.family("SATJUMP") and model.family("JUMP"):
        message = "each SATJUMP and JUMP acts as written. In a file that has both, tempo2 takes one for the other."
        report.warn(model.family("SATJUMP")[0].where, message)
    for equad in displaced_equads(model):
        report.warn(equad.where, f"{equad.key} has no effect: in PINT a TNEQ takes its place. Write all as EQUAD.")
    for stem in uncounted_processes(model) if dialect == "tempo2" else ():
        message = f"{stem}C is left out, so this noise has {DEFAULT_FREQUENCIES} frequencies."
        report.warn(model[f"{stem}Amp"].where, f"{message} tempo2 would give it none: for that, write {stem}C 0.")
    if model.settings.emulates_tempo:
        report.warn(
            model["EPHVER"].where, "EPHVER below 5 sets TDB, FB90, NE_SW 9.961 and TEMPO's other ways, over any line."
        )
    if model.dialect.fddi_in_either_sign and model.number("FDDI") > 0:
        report.warn(model["FDDI"].where, "FDDI is positive, and read as tempo2 means it: the delay goes as f^−FDDI.")
    if "DMMODEL" in model and model["DMMODEL"].fit:
        report.warn(model["DMMODEL"].where, "the DM offsets are fitted without tempo2's common-mode offsets.")
    for parameter in model.parameters.values():
        if (
            parameter.selector
            and parameter.selector.kind == "TEL"
            and parameter.spec.fittable
            and model.dialect.tel_selects_others
        ):
            report.warn(parameter.where, f"{parameter.name} acts on every other site's TOAs, as it does in {dialect}.")


def check_selections(model: TimingModel, tim: TimFile, report: Report) -> None:
    """Warn where a line picks no TOA, or a program would pick other TOAs than ptaflow does."""
    flags = tim.toas.flags
    _check_for_empty_selections(model, tim.toas, report)
    if tim.hidden_flags.any() and model.dialect.name == "tempo2":
        hidden = replace(flags, **{part: getattr(flags, part)[tim.hidden_flags] for part in ("toa", "key", "value")})
        for parameter in model.parameters.values():
            selector = parameter.selector
            if (
                selector
                and selector.kind[0] == "-"
                and len(rows := hidden.toas_with(selector.kind[1:], selector.words[0]))
            ):
                message = f"{parameter.name} selects {len(rows)} TOAs that tempo2 would miss: it takes {selector.kind}"
                report.warn(tim.toas.where(rows[0]), f"{message} for the value of the flag before, which has none.")


def _check_for_empty_selections(model: TimingModel, toas: Toas, report: Report) -> None:
    lines = {p.where: p for p in model.parameters.values() if p.selector}
    empty = [p for p in lines.values() if p.selector and not len(p.selector.rows(toas, model.dialect.closed_ranges))]
    if empty:
        first, *rest = empty
        others = ", ".join(p.where.rpartition(":")[2] for p in rest)
        more = f" The same goes for line{'s' * (len(rest) > 1)} {others}." * bool(rest)
        report.warn(first.where, f"{first.key} {first.selector} selects no TOA, and has no effect.{more}")
