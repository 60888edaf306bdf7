"""What an alert says happened."""

from collections.abc import Sequence

from ....timing.alerts.cells import DELAY_PER_DM
from ....timing.alerts.shared import Scope
from ....timing.alerts.templates import Event

_CAUSES = {
    "bad-observation": "a bad observation",
    "backend-offset": "an offset in one backend",
    "clock-step": "a step in the site's clock",
    "glitch": "a glitch",
    "dm-event": "a DM event",
}
_LEAST_DAYS_WATCHED = 30.0  # for a recovery to be quoted
_LASTING_DAYS = 2000.0  # no slower recovery is quoted


def whole(what: str, sigma: float, rivals: Sequence[str]) -> str:
    doubt = f"; the data cannot yet tell this from {' or '.join(_CAUSES[kind] for kind in rivals)}" if rivals else ""
    return f"{what} ({sigma:.1f}σ){doubt}."


def step(scope: Scope, names: Sequence[str], size: float, mjd: float, is_new: bool) -> str:
    subject = names[0] if len(names) == 1 else f"{len(names)} pulsars"
    if not scope.backend:
        return f"All TOAs of {subject} from {scope.site} are {_late(size)} since about MJD {mjd:.1f}"
    if is_new:
        return f"The backend {scope.backend} at {scope.site}, new on MJD {mjd:.1f}, is {_late(size)} in {subject}"
    return f"The backend {scope.backend} at {scope.site} is {_late(size)} in {subject} since about MJD {mjd:.1f}"


def unequal_steps(scope: Scope, names: Sequence[str], size: float, mjd: float) -> str:
    source = f"the backend {scope.backend} at {scope.site}" if scope.backend else scope.site
    return f"TOAs from {source} step near MJD {mjd:.1f} in {len(names)} pulsars, by unequal sizes such as {_late(size)}"


def event(name: str, found: Event, last_mjd: float) -> str:
    if found.shape == "ramp":
        change = "up" if found.size < 0 else "down"
        return f"{name} spun {change} by {abs(found.size):.2g} of its frequency near MJD {found.mjd:.1f}"
    if found.shape == "dip":
        recovery = f"recovers in about {found.decay:.0f} days" if found.decay < _LASTING_DAYS else "shows no recovery"
        if last_mjd < found.latest + min(found.decay / 2, _LEAST_DAYS_WATCHED):
            recovery = "has had no time to recover"
        law = "" if found.index == 2 else f", though its delay goes as frequency to the power {-found.index:g}"
        size = found.size / DELAY_PER_DM
        return f"The DM of {name} changed by {size:+.2g} pc/cm³ near MJD {found.mjd:.1f} and {recovery}{law}"
    if found.shape == "observation":
        return f"The observation of {name} on MJD {found.mjd:.2f} is {_late(found.size)}"
    dates = f"on MJD {found.mjd:.2f}"
    if found.latest > found.mjd + 1:
        dates = f"from MJD {found.mjd:.1f} to {found.latest:.1f}"
    return f"The bands or backends of {name} disagree {dates} in a way that fits no template"


def tangle(name: str, size: float, first: float, last: float) -> str:
    return (
        f"{name} is up to {_late(size)} from MJD {first:.1f} to {last:.1f} or later, in a way that fits no one template"
    )


def _late(seconds: float) -> str:
    scale, unit = (1e3, "ms") if abs(seconds) >= 1e-3 else (1e6, "µs")
    return f"{abs(seconds) * scale:.3g} {unit} {'late' if seconds > 0 else 'early'}"
