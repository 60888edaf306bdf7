"""DM or FDDC as a time series, with a value for each bin of DMX or of the stride fit.

A bin's offset makes up for whatever else the model has with the same power of radio frequency. So only the sum of all
those delays is measured, and the series is that sum, averaged over each bin's TOAs.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..model.evaluation import STAGES, TERM_NAMES, apply_terms, column
from ..noise.model import Process, without_families
from ..numerics.arrays import Floats, Real
from ..numerics.autodiff import derivatives, plain
from ..parameters.timing_model import TimingModel
from ..terms.plasma.chromatic import fddi_sign, frequency_scaling
from ..terms.plasma.dispersion import delay_per_dm, through_medium
from ..terms.state import SparseColumns, State
from .fit import Fit
from .problem import PIECE_SIZE, Located
from .stride import FAMILIES, StrideParameter

_TERMS = {
    "DM": ("solar_wind", "dispersion", "dm_waves", "wave", "frequency_dependent", "events"),
    "FDDC": ("frequency_dependent", "events"),
}
# For each kind of event: the key of its index, that key's default, and its sign in the power of radio frequency.
_EVENTS = {
    "EXPEP_#": ("EXPINDEX_", -2.0, 1),
    "GAUSEP_#": ("GAUSINDEX_", 0.0, 1),
    "CHROMGAUSS_EPOCH_#": ("CHROMGAUSS_CHROMIDX_", 0.0, -1),
}


@dataclass(frozen=True)
class FitPart:
    """One release's place in a fit, which is all of the fit unless several are combined."""

    model: TimingModel
    located: Located
    first_row: int  # of its TOAs, among the fit's measurements
    names: Sequence[str]  # `Fit.names`, as its own model spells them
    seconds: Floats  # the time of its TOAs, as its noise processes count it
    processes: Sequence[Process]
    first_column: int  # of those processes, among the fit's columns of red noise


@dataclass(frozen=True)
class BinnedSeries:
    start: Floats
    end: Floats
    value: Floats  # NaN for a bin with no TOA in use
    uncertainty: Floats  # NaN where the bin's offset was not fitted


def binned_series(fit: Fit, part: FitPart, parameter: StrideParameter) -> BinnedSeries | None:
    """Give the bins in time order, or None if the model has none."""
    family = FAMILIES[parameter]
    if not (bins := part.model.family(f"{family}_#")):
        return None
    power = -2.0 if parameter == "DM" else fddi_sign(part.model) * part.model.number("FDDI")
    model, roots = _with_one_power(part.model, power), dict(zip(part.names, fit.root, strict=True))
    noises = {"dm", "solar wind", "solar wind kernel"} if parameter == "DM" else set()
    noises |= {"chromatic"} if model.number("TNChromIdx", 4) == -power else set()
    rank, edges = fit.equations.covariance.rank, np.cumsum([part.first_column, *map(_size, part.processes)])

    # These are weighted sums over each bin's TOAs. `spread` has those of the derivatives, times `fit.root`.
    weights, value = np.zeros((2, len(bins)))
    spread, on_noise = np.zeros((len(bins), fit.root.shape[1])), np.zeros((len(bins), rank))
    for number, piece in enumerate(part.located.pieces(PIECE_SIZE)):
        own = number * PIECE_SIZE + np.arange(len(piece.toas))
        state, rows = State(model, piece.toas, piece.sites, piece.geometry, traced=True), part.first_row + own
        measure, unit = _measure(state, piece, parameter)
        inside = state.bins(f"{family}_#", f"{family}R1_#", f"{family}R2_#").T
        # Each TOA counts by how well it measures the parameter.
        per_second = inside * (fit.measurements.used[rows] * unit / fit.sigma[rows] ** 2)
        per_unit = sparse.csr_array(per_second * unit)
        weights += per_unit.sum(axis=1)
        value += per_unit @ column(measure, len(own))
        spread += sum(_spreads(per_unit, measure, roots))
        value += sum(per_second @ fit.realisations[name][rows] for name in noises & fit.realisations.keys())
        for process, first, last in zip(part.processes, edges, edges[1:], strict=False):
            if process.name in noises:
                basis = process.basis(part.seconds[own]) * process.weight[own, None]
                on_noise[:, first:last] += per_second @ basis * np.sqrt(process.variances())

    if on_noise.any():
        # The offsets and the noise stand in for each other, so their sum is known far better than either.
        whole = linalg.solve_triangular(fit.equations.factor, np.hstack([on_noise, 0 * spread]).T, lower=True).T
        spread = np.hstack([whole[:, :rank], whole[:, rank:] - spread])
    weights[weights == 0] = np.nan
    uncertainty = np.where([p.name in roots for p in bins], np.linalg.norm(spread / weights[:, None], axis=1), np.nan)
    start, end = (np.array([model.number(f"{family}R{edge}_{p.index:04d}") for p in bins]) for edge in (1, 2))
    order = np.argsort(start, kind="stable")
    return BinnedSeries(start[order], end[order], (value / weights)[order], uncertainty[order])


def _size(process: Process) -> int:
    return len(process.variances())


def _measure(state: State, located: Located, parameter: StrideParameter) -> tuple[Real, Floats]:
    """Give the whole parameter at each TOA, and the seconds of delay that one unit of it causes there."""
    skipped = dict.fromkeys(name for name in TERM_NAMES if name not in ("roemer", *_TERMS[parameter]))
    apply_terms(state, *STAGES, known=skipped | dict(located.steady))
    if parameter == "DM":
        unit = state.once(delay_per_dm)
    else:
        unit = frequency_scaling(state, fddi_sign(state.model) * state.value("FDDI"), 1.0)
    seconds = column(plain(unit) * through_medium(state), len(state.toas))
    return sum(state.delays.get(name, 0.0) for name in _TERMS[parameter]) / (unit + 1.0 * (seconds == 0)), seconds


def _spreads(sums: sparse.csr_array, measure: Real, roots: Mapping[str, Floats]) -> Iterator[Floats]:
    """Yield what each fitted parameter, or each family of them, adds to the root of the sums' covariance."""
    for label, slope in derivatives(measure).items():
        slopes = column(slope, sums.shape[1])
        if not isinstance(label, SparseColumns):
            if label in roots:
                yield np.outer(sums @ slopes, roots[label])
        elif fitted := [k for k, name in enumerate(label.names) if name in roots]:
            yield (sums * slopes) @ label.basis[:, fitted] @ np.array([roots[label.names[k]] for k in fitted])


def _with_one_power(model: TimingModel, power: float) -> TimingModel:
    """Leave out each part of the chromatic terms, events and waves that goes as another power of radio frequency."""
    families = ["FD#"]
    if model.number("WAVE_SCALE") != 1:
        families += ["WAVE#", "WAVE_SIN#", "WAVE_COS#"]
    if "FDDI" not in model or fddi_sign(model) * model.number("FDDI") != power:
        families += ["FDDC", "FDDCX_#"]
    if model.number("TNChromIdx", 4) != -power:
        families += ["CM", "CM#", "CMX_#", "CMWXFREQ_#"]
    names = [p.name for p in model.family("TNShapeletEvent#.Power") if p.number == 0]
    for family, (key, default, sign) in _EVENTS.items():
        names += [p.name for p in model.family(family) if sign * model.number(f"{key}{p.index}", default) != power]
    return without_families(model, families).without(*names)
