"""The lines that would mend an event. A JUMP or a dip is added to the residuals, so it has the other sign."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any
from urllib.parse import quote

from ....timing.alerts.shared import Scope
from ....timing.alerts.templates import Event
from ....timing.parameters.conditions import WHERE, backend_condition
from .part import Facts

_FOR_EVER = 99999  # MJD
_NO_FLAG = "unflagged"
_ROUGH = "Look at these TOAs first: the changes below fit them only roughly, and may leave an alert."
_MARGIN = 1e-4  # days, on each side of an observation


@dataclass(frozen=True)
class Remedy:
    """A change to the clock file or the tim files is the proper one, and the par lines then only stand in for it."""

    par_lines: Mapping[str, Sequence[str]] = field(default_factory=dict)  # to add, by pulsar
    tim_lines: Mapping[str, Sequence[int]] = field(default_factory=dict)  # to comment out, by file
    clock_change: Mapping[str, Any] | None = None  # `seconds` to add to the offsets of `file`, from `mjd` on
    is_patchwork: bool = False  # whether it sums several templates, and so needs both its par and its tim lines

    def text(self, facts: Mapping[str, Facts]) -> str:
        parts = []
        if change := self.clock_change:
            parts.append(
                f"In {change['file']}, add {change['seconds']:.4e} s to every offset from MJD {change['mjd']:.4f} on. "
                "Two rows with that date, the old offset and the new, mark the step."
            )
        for file, numbers in self.tim_lines.items():
            parts.append(f"In {file}, put C before {'line' if len(numbers) == 1 else 'lines'} {_ranges(numbers)}.")
        by_lines: dict[str, list[str]] = {}
        for name, lines in self.par_lines.items():
            by_lines.setdefault("\n".join(lines), []).append(facts[name].par)
        verb = "Or else add" if parts and not self.is_patchwork else "Add"
        for number, (text, files) in enumerate(by_lines.items()):
            parts.append(f"{'And' if number else verb} to {', '.join(files)}:\n{text}")
        return "\n".join([_ROUGH, *parts] if self.is_patchwork else parts)


def scopes(facts: Facts) -> list[Scope]:
    return [Scope(site, value or _NO_FLAG) for site, _, value in facts.systems]


def for_step(
    scope: Scope, pulsars: Mapping[str, Facts], size: float, mjd: float, is_new: bool, is_clock: bool
) -> Remedy:
    lines = {
        name: [f"JUMP {selector} {-size:.4e} 1" for selector in _selectors(scope, facts, mjd, is_new)]
        for name, facts in pulsars.items()
    }
    file = next((facts.clock_files[scope.site] for facts in pulsars.values() if scope.site in facts.clock_files), None)
    return Remedy(lines, clock_change={"file": file, "mjd": mjd, "seconds": -size} if is_clock and file else None)


def _selectors(scope: Scope, facts: Facts, mjd: float, is_new: bool) -> list[str]:
    """tempo2 and PINT cannot read -where, so it is the last resort."""
    chosen = [row for row, own in zip(facts.systems, scopes(facts), strict=True) if scope in (own, Scope(own.site))]
    site, flag, value = chosen[0]
    if is_new and scope.backend and flag:
        return [f"-{flag} {value}"]
    if len(chosen) == len(facts.systems) and not (scope.backend and flag):
        return [f"MJD {mjd:.4f} {_FOR_EVER}"]
    conditions = (
        f"{flag}={quote(value, safe='+/:,')}" if flag else backend_condition(site) for _, flag, value in chosen
    )
    return [f"{WHERE} {condition}&MJD={mjd:.4f}..{_FOR_EVER}" for condition in conditions]


def for_event(name: str, event: Event, number: int, facts: Facts) -> Remedy:
    """`number` is the event's among the pulsar's, so that the lines of two events can stand in one file."""
    if event.shape == "ramp":
        k = facts.glitches + number + 1
        # The phase stands in for the epoch, which the gap between two observations leaves loose.
        lines = [f"GLEP_{k} {event.mjd:.4f}", f"GLPH_{k} 0 1", f"GLF0_{k} {-event.size * facts.spin:.4e} 1"]
    elif event.shape == "dip":
        k = facts.dips + number + 1
        lines = [f"EXPEP_{k} {event.mjd:.4f}", f"EXPPH_{k} {-event.size:.4e} 1"]
        lines += [f"EXPTAU_{k} {event.decay:.4g}", f"EXPINDEX_{k} {-event.index:g}"]
    elif event.shape == "observation":
        lines = [f"JUMP MJD {event.earliest - _MARGIN:.5f} {event.latest + _MARGIN:.5f} {-event.size:.4e} 1"]
    else:
        lines = []
    return Remedy({name: lines} if lines else {}, facts.tim_lines[number])


def joined(remedies: Sequence[Remedy]) -> Remedy:
    par: dict[str, list[str]] = {}
    tim: dict[str, list[int]] = {}
    for remedy in remedies:
        for file, numbers in remedy.tim_lines.items():
            tim[file] = sorted({*tim.get(file, ()), *numbers})
        for name, lines in remedy.par_lines.items() if not remedy.tim_lines else ():
            par[name] = [*par.get(name, ()), *lines]
    return Remedy(par, tim, is_patchwork=True)


def _ranges(numbers: Sequence[int]) -> str:
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
