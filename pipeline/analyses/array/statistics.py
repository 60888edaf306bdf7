"""The variables of /array that take all the pulsars together, in one variant."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....timing.array import background, common_signals
from ....timing.array.averages import grid_correlations
from ....timing.array.common_process import CommonProcess, common_process
from ....timing.array.summary import SignalSummary
from ....timing.array.sums import ArraySums, SmoothBasis, smooth_basis
from ....timing.constants import KILOMETRE
from ....timing.errors import PtaflowError
from ....timing.numerics.arrays import Floats, Mask
from ...stages.columns import AXES
from .noise_shortfall import noise_shortfall
from .settings import ArrayConfig

Span = tuple[float, float]  # MJDs
Row = Mapping[str, Any]  # a pulsar's attributes
# The fewest sound pulsars with which each product means something.
LEAST_PULSARS = {
    "common process": 2,
    "optimal statistic": 3,
    "clock signal": 3,
    "planet masses": 4,
    "barycentre offset": 5,
}


@dataclass(frozen=True)
class ArrayPlan:
    """What every part of the reduction must agree on."""

    config: ArrayConfig
    sound: Sequence[str]
    span: Span  # of the sound pulsars
    whole_span: Span

    @property
    def bins(self) -> range:
        """They start at multiples of their width, so that they stay put as data arrive."""
        first, last = (int(mjd // self.config.grid_days) for mjd in self.whole_span)
        return range(first, last + 1)

    def basis(self) -> SmoothBasis:
        return smooth_basis(*self.span, self.config.signal_days, self.config.harmonics)

    def sums(self, summaries: Sequence[SignalSummary]) -> ArraySums | None:
        if self.span[1] - self.span[0] < 1:
            return None
        basis = None
        with suppress(PtaflowError):  # the products that need it say why it is missing
            basis = self.basis()
        return ArraySums.of(summaries, self.span, self.config.spectral_index, self.config.harmonics, basis)


@dataclass(frozen=True)
class Found:
    values: dict[str, Any]
    left_out: dict[str, str]  # why each product is missing
    noise_shortfall: str
    has_red_noise: bool


def statistics(
    plan: ArrayPlan,
    table: Mapping[str, Row],
    directions: Floats,
    grid: Floats,
    sums: ArraySums | None,
    has_red_noise: bool,
) -> Found:
    """`table` and `directions` are of all pulsars, and the rest of the sound ones."""
    is_sound = np.isin(list(table), plan.sound)
    values = _grid(plan, list(table), directions, is_sound, grid)
    left_out = {
        name: f"it needs {least} pulsars with a sound fit, and there are {len(plan.sound)}"
        for name, least in LEAST_PULSARS.items()
        if len(plan.sound) < least
    }
    if "common process" in left_out:
        return Found(values, left_out, "", has_red_noise)
    if sums is None:
        return Found(values, dict.fromkeys(LEAST_PULSARS, "the data span less than a day"), "", has_red_noise)
    process = common_process(sums)
    values |= {
        "common_log10_amplitude": process.log_amplitude,
        "common_log10_amplitude_interval": np.array(process.interval),
        "common_log_likelihood_ratio": process.log_likelihood_ratio,
    }
    products: dict[str, Callable[[], dict[str, Any]]] = {
        "optimal statistic": lambda: _optimal_statistic(process, is_sound, plan.config),
        "clock signal": lambda: _clock_signal(process, plan.basis()),
        "barycentre offset": lambda: _barycentre_offset(process, plan.basis()),
        "planet masses": lambda: _planet_masses(process, plan.config.planets),
    }
    for name, product in products.items():
        try:
            values |= {} if name in left_out else product()
        except PtaflowError as reason:
            left_out[name] = str(reason)
    return Found(values, left_out, noise_shortfall(process, {name: table[name] for name in plan.sound}), has_red_noise)


def _grid(plan: ArrayPlan, names: list[str], directions: Floats, is_sound: Mask, grid: Floats) -> dict[str, Any]:
    residual, uncertainty = np.full((2, len(names), len(plan.bins)), np.nan)
    residual[is_sound], uncertainty[is_sound] = grid
    middles = (np.array(plan.bins) + 0.5) * plan.config.grid_days
    first, second = np.array(names, dtype=object)[np.array(np.triu_indices(len(names), 1))]
    correlation, shared = grid_correlations(residual, uncertainty)
    return {
        "time": middles, "mjd": middles, "residual": residual, "uncertainty": uncertainty, "pair_first": first,
        "pair_second": second, "separation": np.degrees(np.arccos(background.pair_cosines(directions))),
        "correlation": correlation, "shared_bins": shared,
    }  # fmt: skip


def _optimal_statistic(process: CommonProcess, is_sound: Mask, config: ArrayConfig) -> dict[str, Any]:
    pairs = background.pair_correlations(process)
    if not np.isfinite(pairs.sigma).any():
        raise PtaflowError("no two pulsars constrain the same frequencies")
    overlap = background.overlap_functions(pairs.cosine)
    values: dict[str, Any] = {"orf": background.ORFS}
    for prefix, (amplitude, sigma) in (("gwb", pairs.single(overlap)), ("joint", pairs.joint(overlap))):
        values |= {f"{prefix}_amplitude_squared": amplitude, f"{prefix}_amplitude_squared_uncertainty": sigma}
        values[f"{prefix}_snr"] = amplitude / sigma

    among_all = np.outer(is_sound, is_sound)[np.triu_indices(len(is_sound), 1)]
    for name, column in (("pair_correlation", pairs.value), ("pair_correlation_uncertainty", pairs.sigma)):
        values[name] = np.full(len(among_all), np.nan)
        values[name][among_all] = column
    binned = ("binned_separation", "binned_correlation", "binned_correlation_uncertainty")
    values |= dict(zip(binned, pairs.binned(config.angle_bins), strict=True))
    if config.scrambles:
        values["scrambled_snr"] = pairs.scrambled(int(is_sound.sum()), config.scrambles, config.seed)
        values["scramble_p_value"] = (1 + np.sum(values["scrambled_snr"] >= values["gwb_snr"][0])) / (
            1 + config.scrambles
        )
    return values


def _clock_signal(process: CommonProcess, basis: SmoothBasis) -> dict[str, Any]:
    signal, covariance = common_signals.clock_signal(process, basis)
    return {
        "signal_time": basis.mjd,
        "signal_mjd": basis.mjd,
        "clock_signal": signal,
        "clock_signal_uncertainty": np.sqrt(np.diag(covariance)),
        "clock_signal_covariance": covariance,
    }


def _barycentre_offset(process: CommonProcess, basis: SmoothBasis) -> dict[str, Any]:
    offset, sigma = common_signals.barycentre_offset(process, basis)
    labels = {"signal_time": basis.mjd, "signal_mjd": basis.mjd, "axis": AXES}
    return labels | {"barycentre_offset": offset / KILOMETRE, "barycentre_offset_uncertainty": sigma / KILOMETRE}


def _planet_masses(process: CommonProcess, planets: Sequence[str]) -> dict[str, Any]:
    if not planets:
        raise PtaflowError("array.planets is empty")
    offset, sigma = common_signals.planet_masses(process, len(planets))
    return {"planet": planets, "planet_mass_offset": offset, "planet_mass_offset_uncertainty": sigma}
