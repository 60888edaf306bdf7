"""Warnings where a par file and a tim file together may not act as their author meant."""

import numpy as np

from ..errors import Report
from ..observatory.sites import AT_BARYCENTRE
from ..parameters.timing_model import TimingModel
from ..toas import Toas
from .pulse_numbers import BY_FLAGS, BY_SLOPE, tracking


def check_tim_conventions(model: TimingModel, toas: Toas, report: Report) -> None:
    _check_tracking(model, toas, report)
    _check_dm_offsets(model, toas, report)
    _check_telescope_at_barycentre(toas, report)
    if model.dialect.name == "pint":
        _check_repeated_flags(model, toas, report)


def _check_tracking(model: TimingModel, toas: Toas, report: Report) -> None:
    asked, track = model.number("TRACK"), tracking(model, toas)
    if asked not in (0, track) or (track < 0 and track not in (BY_FLAGS, BY_SLOPE)):
        message = f"TRACK {asked:g} has no effect in the {model.dialect.name} dialect."
        report.warn(model["TRACK"].where, f"{message} Give the TOAs -pn flags, with TRACK -2.")
    missing = toas.used.copy()
    missing[toas.flags.entries("pn")[0]] = False
    if not missing.any() or "pn" not in toas.flags.keys:
        return
    where, count = toas.where(int(np.argmax(missing))), f"{missing.sum()} of {toas.used.sum()} TOAs"
    if track == BY_FLAGS:
        report.warn(where, f"{count} have no pulse number, and take the nearest pulse. Give them -pn too.")
    elif not model.dialect.tim.pulse_flags_need_track and "TRACK" not in model:
        report.warn(where, f"{count} have no pulse number, so no -pn is used, as in PINT. Give them -pn too.")


def _check_dm_offsets(model: TimingModel, toas: Toas, report: Report) -> None:
    offsets = model.dialect.tim.dm_offsets(toas, model.parameters)
    if len(rows := np.flatnonzero(np.abs(offsets - model.number("DM")) < 0.1 * model.number("DM"))):
        message = f"{len(rows)} TOAs have a DM offset (-dmo, or the DM column) close to the whole DM."
        report.warn(toas.where(rows[0]), f"{message} It is added to the par file's: blank it if it is not an offset.")
    if model.dialect.tim.dm_column_flag == "ddm" and "ddm" in toas.flags.keys:
        if model.number("NDDM"):
            report.warn(model["NDDM"].where, "NDDM adds the TOAs' DM column to the DM, as in TEMPO; PINT would not.")
        elif len(rows := np.flatnonzero(toas.flag_numbers("ddm"))):
            message = f"the DM column of {len(rows)} TOAs has no effect, as in PINT."
            report.warn(toas.where(rows[0]), f"{message} To add it to the DM, put NDDM 1 in the par file.")


def _check_telescope_at_barycentre(toas: Toas, report: Report) -> None:
    there = toas.at_site(AT_BARYCENTRE)
    if not there.any():
        return
    offsets = np.abs([toas.flag_numbers(f"tel{axis}") for axis in "xyz"]).sum(axis=0)
    if len(rows := np.flatnonzero(there & (offsets > 0))):
        message = "-telx, -tely and -telz move the telescope from the barycentre, which is not supported."
        report.error(toas.where(rows[0]), f"{message} Refer the TOAs to the barycentre (@).")


def _check_repeated_flags(model: TimingModel, toas: Toas, report: Report) -> None:
    selecting = {p.selector.kind[1:]: p for p in model.parameters.values() if p.selector and p.selector.kind[0] == "-"}
    for key, parameter in selecting.items():
        toa, value = toas.flags.entries(key)
        if len(rows := np.unique(toa[1:][(np.diff(toa) == 0) & (np.diff(value) != 0)])):
            message = f"{len(rows)} TOAs have -{key} more than once. {parameter.key} selects on each value"
            report.warn(toas.where(rows[0]), f"{message}; PINT would keep only one.")
