"""Plots of one pulsar, the array and its search. Each returns its matplotlib axes, and draws on `ax` if given one."""

from .analyses.array.figures import clock_signal, correlations, earth_difference, ephemeris_shares, snr_history
from .analyses.noise.figures import noise_corner, noise_realisations, noise_spectrum
from .analyses.search.figures import (
    amplitude,
    amplitude_and_index,
    dropout,
    ephemeris_errors,
    red_noise,
    spectrum,
    whitened,
)
from .figures.array import sky_map, stacked
from .figures.comparison import differences, rms_differences
from .figures.history import parameter_history
from .figures.observatories import site_clocks
from .figures.pulsar import delays, dm_series, residuals

__all__ = [
    "amplitude",
    "amplitude_and_index",
    "clock_signal",
    "correlations",
    "delays",
    "differences",
    "dm_series",
    "dropout",
    "earth_difference",
    "ephemeris_errors",
    "ephemeris_shares",
    "noise_corner",
    "noise_realisations",
    "noise_spectrum",
    "parameter_history",
    "red_noise",
    "residuals",
    "rms_differences",
    "site_clocks",
    "sky_map",
    "snr_history",
    "spectrum",
    "stacked",
    "whitened",
]
