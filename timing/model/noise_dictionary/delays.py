"""A dictionary's deterministic signals, which join the timing model: dips, DM events and the mean solar wind.

enterprise takes each from the residuals that the par file leaves, so each adds to what the par file has.
"""

import cmath
import math
import re

from ...constants import DAY, DISPERSION, YEAR
from ...terms.plasma.chromatic import REFERENCE_FREQUENCY
from .draft import Draft, power_of_ten


def add_delays(draft: Draft) -> None:
    _add_solar_wind(draft)
    _add_dips(draft)
    _add_bumps(draft)
    _add_annual_dm(draft)


def _add_solar_wind(draft: Draft) -> None:
    """N_EARTH keeps count, so that a fitted par file does not take the same dictionary's wind twice."""
    model = draft.model
    is_plain = model.number("IPM", 1) and not (model.settings.emulates_tempo or model.number("SWM"))
    # A signal's name may come first. A pulsar's own density goes before the one that all share.
    keys = sorted((found[0] for found in draft.matching(r"(.+_)?n_earth")), key=len, reverse=True)
    if keys and is_plain:
        added = draft.entries[keys[0]]
        density = model.number("NE_SW", model.settings.electron_density) - model.number("N_EARTH") + added
        draft.add(keys[:1], f"NE_SW {density!r}", f"N_EARTH {added!r}")


def _values(draft: Draft, stem: str, *parts: str) -> list[float] | None:
    keys = [f"{stem}_{part}" for part in parts]
    return [draft.entries[key] for key in keys] if all(key in draft.entries for key in keys) else None


def _free_number(draft: Draft, family: str, value: float, taken: set[int]) -> int:
    """That of the par file's term with this very value, which came from this dictionary; else a new one."""
    known = {p.number: p.index or 0 for p in draft.model.family(family)}
    number = known.get(value, max([0, *taken, *(p.index or 0 for p in draft.model.family(family))]) + 1)
    taken.add(number)
    return number


def _add_dips(draft: Draft) -> None:
    """A dip is known by its parameters. The EPTA's names hold its index and dates: expd-1.0_57490_57530."""
    taken: set[int] = set()
    for found in draft.matching(r"(expd-(-?\d{1,2}(?:\.\d*)?)_[\d_.]+|.+)_t0"):
        stem, parts = found[1], ("t0", "log10_Amp", "log10_tau")
        # Only a name such as dmexp_1 or dm_dip says that the index, where it is left out, is 2.
        has_index = f"{stem}_idx" in draft.entries or found[2] or re.match(r"dm|exp|dip", stem)
        if has_index and (values := _values(draft, stem, *parts)):
            number, index = _free_number(draft, "EXPEP_#", values[0], taken), float(found[2] or 2)
            index = draft.entries.get(f"{stem}_idx", index)
            size = -math.copysign(power_of_ten(values[1]), draft.entries.get(f"{stem}_sign_param", -1.0))
            size *= (draft.model.number("EXPDIPFREF", REFERENCE_FREQUENCY) / REFERENCE_FREQUENCY) ** -index
            lines = {"EXPEP": values[0], "EXPPH": size, "EXPTAU": power_of_ten(values[2]), "EXPINDEX": -index}
            keys = [f"{stem}_{part}" for part in (*parts, "idx", "sign_param")]
            draft.add(keys, *(f"{key}_{number} {value!r}" for key, value in lines.items()))


def _add_bumps(draft: Draft) -> None:
    taken: set[int] = set()
    for found in draft.matching(r"(dmgauss(?:_\d+)?)_epoch"):
        stem, parts = found[1], ("epoch", "log10_Amp", "log10_sigma")
        if not (values := _values(draft, stem, *parts)):
            continue
        epoch, amplitude, width = values
        if draft.model.dialect.name == "pint":
            amplitude -= 2 * math.log10(
                draft.model.number("CHROMGAUSS_FREF", REFERENCE_FREQUENCY) / REFERENCE_FREQUENCY
            )
            lines = {"EPOCH": epoch, "LOGAMP": amplitude, "LOGSIG": width, "CHROMIDX": 2, "SIGN": 1}
            lines = {f"CHROMGAUSS_{key}": value for key, value in lines.items()}
        else:
            lines = {
                "GAUSEP": epoch,
                "GAUSAMP": -power_of_ten(amplitude),
                "GAUSSIG": power_of_ten(width),
                "GAUSINDEX": -2,
            }
        number = _free_number(draft, f"{next(iter(lines))}_#", epoch, taken)
        draft.add([f"{stem}_{part}" for part in parts], *(f"{key}_{number} {value!r}" for key, value in lines.items()))


def _add_annual_dm(draft: Draft) -> None:
    """A sine in the time since MJD 0. A par file has room for one, which this replaces."""
    model, stem = draft.model, "dm_s1yr" if "dm_s1yr_phase" in draft.entries else "dm1yr"
    if not (values := _values(draft, stem, "log10_Amp", "phase")) or draft.entries.get(f"{stem}_idx", 2) != 2:
        return
    is_pint = model.dialect.name == "pint"
    epoch = model.number("DMWXEPOCH" if is_pint else "DMEPOCH", model.number("PEPOCH"))
    dm = power_of_ten(values[0]) * REFERENCE_FREQUENCY**2 / DISPERSION
    wave = cmath.rect(dm, values[1] + 2 * math.pi * epoch * DAY / YEAR)
    lines = {"DM_S1YR": wave.real, "DM_C1YR": wave.imag}
    if is_pint:
        number = _free_number(draft, "DMWXFREQ_#", DAY / YEAR, set())
        terms = {"FREQ": DAY / YEAR, "SIN": wave.real, "COS": wave.imag}
        lines = {"DMWXEPOCH": epoch} | {f"DMWX{part}_{number:04d}": value for part, value in terms.items()}
    keys = [f"{stem}_{part}" for part in ("log10_Amp", "phase", "idx")]
    draft.add(keys, *(f"{key} {value!r}" for key, value in lines.items()))
