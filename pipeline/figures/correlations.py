"""Correlations between pulsars against their separation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...timing.array.background import hellings_downs
from .drawing import BLUE, RED, legend, new_axes, tidy, zero_line

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def binned_correlations(
    array: xr.Dataset, squared: float, snr: float, pairs: int, ax: Axes | None, error: float | None = None
) -> Axes:
    """Draw a group's binned correlations, and the Hellings-Downs curve of the amplitude² `squared` ± `error`."""
    angle, value, sigma = (
        array[f"binned_{n}"].values for n in ("separation", "correlation", "correlation_uncertainty")
    )
    power = int(np.floor(np.log10(np.nanmax(np.abs(value) + sigma))))
    ax, degrees, scale = ax or new_axes(6, 4), np.linspace(0.01, 180, 361), 10.0**power
    (curve,) = ax.plot(degrees, squared / scale * hellings_downs(np.cos(np.radians(degrees))), color=RED)
    bins = ax.errorbar(angle, value / scale, sigma / scale, fmt="o", color=BLUE, markersize=4.5, capsize=2, linewidth=1)
    zero_line(ax)
    amplitude = f"A = {_scientific(squared**0.5)}" if squared > 0 else f"A² = {_scientific(squared)}"
    if error is not None:
        amplitude = f"optimal statistic A² = ({squared / scale:.2g} ± {error / scale:.2g}) × {_power_of_ten(power)}"
    ax.margins(y=0.2)
    legend(ax, [bins, curve], [f"{pairs} pairs of pulsars, binned", f"Hellings–Downs: {amplitude}, S/N {snr:.1f}"])
    ax.set(xlim=(0, 180), xticks=range(0, 181, 30))
    return tidy(ax, "Angle between pulsars (degrees)", f"Correlation, $A^2\\,\\Gamma$ ($10^{{{power}}}$)")


def _scientific(number: float) -> str:
    digits, power = f"{number:.1e}".split("e")
    return f"{digits.replace('-', '−')} × {_power_of_ten(int(power))}"


def _power_of_ten(power: int) -> str:
    return f"10{str(power).translate(_SUPERSCRIPTS)}"
