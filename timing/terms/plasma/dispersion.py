"""Interstellar dispersion (Edwards et al. 2006, §2.6.1)."""

import numpy as np

from ...constants import DISPERSION, YEAR
from ...errors import PtaflowError, located
from ...numerics.arrays import Real
from ...numerics.autodiff import sin_cos, where
from ...parameters.spec import LARGEST_ORDER, NOT_PINT, NOT_TEMPO2, Spec, epoch, fixed
from ..astrometry import barycentric_frequency, finite_frequency
from ..series import interpolation_basis, shapelets, sinusoids, taylor
from ..state import State, Term


def dm_spec(name: str, about: str, unit: str = "pc/cm³", **options: object) -> Spec:
    return Spec(name, unit, about, time_power=1, frequency_power=2, **options)  # type: ignore[arg-type]


def range_specs(family: str, *aliases: str, **options: object) -> list[Spec]:
    """The two ends, in site MJD, of the bins of `family`."""
    return [
        fixed(
            f"{family}R{number}_#",
            "MJD",
            f"{end} of bin # of {family}",
            digits=4,
            aliases=tuple(f"{alias}R{number}_#" for alias in aliases),
            **options,
        )
        for number, end in ((1, "Start"), (2, "End"))
    ]


def sinusoid_specs(prefix: str, unit: str, what: str, frequency_power: float | str = 0.0) -> list[Spec]:
    common = {"digits": 4, "dialects": NOT_TEMPO2}
    amplitude = {"time_power": 1, "frequency_power": frequency_power, **common}
    return [
        epoch(f"{prefix}EPOCH", f"Epoch of the sinusoids in {what}"),
        fixed(f"{prefix}FREQ_#", "1/day", f"Frequency of sinusoid # in {what}", time_power=-1, **common),
        Spec(f"{prefix}SIN_#", unit, "Amplitude of its sine", **amplitude),  # type: ignore[arg-type]
        Spec(f"{prefix}COS_#", unit, "Amplitude of its cosine", **amplitude),  # type: ignore[arg-type]
    ]


_DMOFF = (
    fixed("DMOFF#.MJD", "MJD", "Site MJD of node #"),
    dm_spec("DMOFF#.VALUE", "Offset in DM at node #", fit_switch="DMMODEL", dialects=NOT_PINT),
)
PARAMETERS = [
    dm_spec("DM", "Dispersion measure", aliases=("DM0",)),
    dm_spec("DM#", "Its #th time derivative", "pc/cm³/yr^#", series=True, indices=(1, LARGEST_ORDER)),
    epoch("DMEPOCH", "Epoch of DM"),
    fixed("DM_SERIES", "", "TAYLOR, or POLY for no factorials", kind="word"),
    dm_spec("DMX_#", "Offset in DM within bin #", digits=4),
    *range_specs("DMX"),
    dm_spec("DM_S1YR", "Annual sine in DM", dialects=NOT_PINT),
    dm_spec("DM_C1YR", "Annual cosine in DM", dialects=NOT_PINT),
    dm_spec(
        "DMMODEL", "DM (or the word DM) to which DMOFF adds; its fit flag fits those", link="DM", dialects=NOT_PINT
    ),
    fixed(
        "DMOFF", "MJD, pc/cm³", "A node of DM(t), interpolated linearly", kind="row", columns=_DMOFF, aliases=("_DM",)
    ),
    dm_spec("DMJUMP", "Offset in the selected wideband DM measurements", selects=True),
]


def delay_per_dm(state: State) -> Real:
    """Seconds per pc/cm³ at each TOA."""
    return DISPERSION * state.once(finite_frequency) / state.once(barycentric_frequency) ** 2


def through_medium(state: State) -> Real:
    """1 for a TOA that the interstellar medium still delays, else 0: tempo2 takes barycentric TOAs as dedispersed."""
    return 1.0 if state.dialect.disperses_barycentric_toas else 1.0 * state.uncorrected


def uses_factorials(state: State) -> bool:
    form = state.model.word("DM_SERIES", "TAYLOR")
    if form[0] not in "TP":  # tempo2 reads no further
        raise PtaflowError(
            located(state.model["DM_SERIES"].where, f"DM_SERIES {form} is not known. Use TAYLOR or POLY.")
        )
    return form[0] == "T"


def _interpolated_dm(state: State) -> Real:
    mean = state.value("DM") if state.model["DMMODEL"].text else state.value("DMMODEL")
    nodes, offsets = state.model.family("DMOFF#.MJD"), state.model.family("DMOFF#.VALUE")
    if not offsets:
        return mean
    basis = interpolation_basis(np.array([state.value(node.name) for node in nodes]), state.toas.mjd.high)
    return mean + state.linear(offsets, basis)


def dispersion_measure(state: State) -> Real:
    if state.has("DMMODEL"):
        dm = _interpolated_dm(state)
    else:
        dm = state.value("DM") + state.binned("DMX_#", "DMXR1_#", "DMXR2_#")
    if state.dialect.tim.reads_dm_flag:
        flagged = state.cached("-dm", lambda: state.toas.flag_numbers("dm", absent=np.nan))
        dm = dm if np.isnan(flagged).all() else where(np.isnan(flagged), dm, flagged)
    dm = sum(shapelets(state, 2, state.lag), dm)
    dm = dm + state.cached("-dmo", lambda: state.dialect.tim.dm_offsets(state.toas, state.model.parameters))

    if state.model.family("DM#") or state.has("DM_S1YR", "DM_C1YR"):
        years = state.since("DMEPOCH", state.lag_at(state.dialect.dm_series_at)) / YEAR
        dm = dm + taylor([0.0, *state.series("DM", "DM#")[1:]], years, uses_factorials(state))
        if state.has("DM_S1YR", "DM_C1YR"):
            sine, cosine = sin_cos(2 * np.pi * years)
            dm = dm + state.value("DM_S1YR") * sine + state.value("DM_C1YR") * cosine
    return dm


def _delay(state: State) -> Real:
    dm = dispersion_measure(state)
    state.dm = state.dm + dm
    if jumps := state.model.family("DMJUMP"):
        state.dm = state.dm - state.selected(jumps)
    return dm * state.once(delay_per_dm) * through_medium(state)


def _sinusoids(state: State) -> Real | None:
    if not state.model.family("DMWXFREQ_#"):
        return None
    dm = sinusoids(state, "DMWX", state.lag_at("observatory"))
    state.dm = state.dm + dm
    return dm * state.once(delay_per_dm)


DISPERSION_TERM = Term("dispersion", "barycentre", _delay, PARAMETERS)
DM_SINUSOIDS = Term("dm_waves", "emission", _sinusoids, sinusoid_specs("DMWX", "pc/cm³", "DM", 2))
