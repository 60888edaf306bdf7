"""Noise that is correlated in time: power laws on sinusoids."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from ..constants import DAY, DISPERSION, YEAR
from ..errors import PtaflowError, located
from ..numerics.arrays import Floats, Mask
from ..parameters.timing_model import TimingModel
from ..terms.plasma.chromatic import REFERENCE_FREQUENCY
from .measurements import Measurements
from .parameters import enterprise_kinds

DEFAULT_FREQUENCIES = 30
WIND_FREQUENCIES = 100  # PINT's default
# From the amplitude of a process in DM to that of the strain with the same delay at 1400 MHz.
DM_TO_STRAIN = np.sqrt(12) * np.pi * DISPERSION / REFERENCE_FREQUENCY**2
RNAMP_TO_STRAIN = 2 * np.pi * np.sqrt(3) / (YEAR * 1e6)
_QUASI_PERIODIC_HARMONICS = 10


def spectral_density(log_amplitude: Floats | float, index: Floats | float, frequency: Floats | float) -> Floats:
    """In s²/Hz, for a strain amplitude at one cycle a year."""
    return 10.0 ** (2 * log_amplitude) / (12 * np.pi**2) * YEAR**3 * np.power(frequency * YEAR, -index)


def power_law(log_amplitude: float, index: float, fundamental: float, count: int) -> Floats:
    """The variance in s² of the sine and of the cosine at each harmonic of `fundamental` Hz, for a strain amplitude."""
    return np.repeat(spectral_density(log_amplitude, index, fundamental * np.arange(1, count + 1)) * fundamental, 2)


def fourier_basis(seconds: Floats, fundamental: float, count: int) -> Floats:
    """The cosine and the sine of each harmonic, in pairs: shape (n, 2 count)."""
    turn = np.exp(2j * np.pi * fundamental * seconds)
    return np.cumprod(np.broadcast_to(turn[:, None], (len(seconds), count)), axis=1).view(np.float64)


@dataclass(frozen=True)
class RedProcess:
    name: str
    log_amplitude: float  # as a strain
    index: float
    count: int  # of its frequencies from the fundamental up
    fundamental: float  # Hz
    weight: Floats  # its size in each measurement
    parameters: tuple[str, str]  # the names of its amplitude and index
    multiples: Floats | None = None  # all its frequencies over the fundamental, where they are not 1 to `count`
    shape: Floats | float = 1.0  # its spectrum over the power law, at each frequency
    trend: Floats | None = None  # Legendre coefficients, over `trend_span` seconds, to take from each sinusoid
    trend_span: float = 1.0

    @property
    def frequencies(self) -> Floats:
        return self.fundamental * (np.arange(1, self.count + 1) if self.multiples is None else self.multiples)

    def variances(self) -> Floats:
        """Of each cosine and sine. A frequency stands for the band down to the one before."""
        density = spectral_density(self.log_amplitude, self.index, self.frequencies) * self.shape
        return np.repeat(density * np.diff(self.frequencies, prepend=0.0), 2)

    def basis(self, seconds: Floats) -> Floats:
        """Cosines and sines in pairs, before the weight."""
        if self.multiples is None:
            waves = fourier_basis(seconds, self.fundamental, self.count)
        else:
            waves = np.exp(2j * np.pi * np.outer(seconds, self.frequencies)).view(np.float64)
        if self.trend is not None:
            waves -= legendre.legvander(2 * seconds / self.trend_span - 1, len(self.trend) - 1) @ self.trend
        return waves


def processes_of(model: TimingModel, data: Measurements) -> list[RedProcess]:
    with np.errstate(all="ignore"):
        processes = [process for process in _every_process(model, data) if process] if data.span else []
        for process in processes:
            if not np.isfinite(process.variances().sum() * np.abs(process.weight).max() ** 2):
                message = f"the {process.name} noise has no finite size. Check its amplitude, indices and frequencies."
                raise PtaflowError(located(model[process.parameters[0]].where, message))
    return processes


def _every_process(model: TimingModel, data: Measurements) -> Iterator[RedProcess | None]:
    def has(stem: str) -> bool:
        return f"{stem}Amp" in model or f"{stem}Gam" in model

    everywhere = data.on_toas(np.ones(len(data.toas)))
    if has("TNRed"):
        yield _shaped(_process(model, data, "red", "TNRed", everywhere), model, data)
    elif model.number("RNAMP"):
        index = -model.require("RNIDX", "RNAMP needs its index").number
        amplitude = float(np.log10(model.number("RNAMP") * RNAMP_TO_STRAIN))
        count = model.dialect.noise.red_noise_terms
        process = RedProcess("red", amplitude, index, count, 1 / data.span, everywhere, ("RNAMP", "RNIDX"))
        yield _shaped(_sampled(process, model, data, "TNRed"), model, data)
    if has("TNDM"):
        weight = data.dispersed(np.full(len(data.toas), REFERENCE_FREQUENCY**2 / DISPERSION))
        yield _process(model, data, "dm", "TNDM", weight, 1 if model.dialect.noise.dm_noise_as_strain else DM_TO_STRAIN)
    if has("TNChrom"):
        weight = (REFERENCE_FREQUENCY / data.frequency) ** model.number("TNChromIdx", 4)
        yield _process(model, data, "chromatic", "TNChrom", data.on_toas(weight))
    if has("TNSW"):
        yield _process(model, data, "solar wind", "TNSW", data.dispersed(data.wind_dm), count=WIND_FREQUENCIES)
    for low, high in zip(model.family("TNBandNoise#.Low"), model.family("TNBandNoise#.High"), strict=True):
        inside = (data.toas.frequency > low.number) & (data.toas.frequency < high.number)
        yield _partial(model, data, f"band {low.number:g}-{high.number:g} MHz", f"TNBandNoise{low.index}.", inside)
    for group in model.family("TNGroupNoise#.Amp"):
        yield _partial(model, data, f"group {group.selector}", f"TNGroupNoise{group.index}.", data.mask(group))


def span_of(data: Measurements, mask: Mask) -> float:
    """The seconds that some TOAs cover, as enterprise counts them."""
    mjd = data.barycentric_mjd[mask & data.toas.used]
    return float(np.ptp(mjd)) * DAY if len(mjd) else 0.0


def _partial(model: TimingModel, data: Measurements, name: str, stem: str, mask: Mask) -> RedProcess | None:
    """A process on some TOAs. In enterprise its frequencies follow their span, and in tempo2 that of all."""
    process = _process(model, data, name, stem, data.on_toas(1.0 * mask))
    if process and name.partition(" ")[0] in enterprise_kinds(model):
        return replace(process, fundamental=1 / span) if (span := span_of(data, mask)) else None
    return process


def _process(
    model: TimingModel,
    data: Measurements,
    name: str,
    stem: str,
    weight: Floats,
    to_strain: float = 1.0,
    count: int = DEFAULT_FREQUENCIES,
) -> RedProcess | None:
    amplitude, index = (model.require(stem + part, "a power law needs both Amp and Gam") for part in ("Amp", "Gam"))
    if amplitude.number == 0 and stem != "TNSW":  # tempo2's way to say that there is none
        return None
    strain = amplitude.number + float(np.log10(to_strain))
    process = RedProcess(name, strain, index.number, count, 1 / data.span, weight, (amplitude.name, index.name))
    return _sampled(process, model, data, stem)


def _sampled(process: RedProcess, model: TimingModel, data: Measurements, stem: str) -> RedProcess | None:
    """With the frequencies that the par file asks for; None if there are none."""
    count, lower = int(model.number(f"{stem}C", process.count)), int(model.number(f"{stem}FLog"))
    if not count + lower:
        return None
    span = model.number(f"{stem}TSPAN") * YEAR or data.span
    multiples = None
    if model.number(f"{stem}LogSpaced") and count:
        multiples = np.geomspace(1, count, count)
    if lower:
        below = model.number(f"{stem}FLog_factor", 2.0) ** np.arange(-lower, 0.0)
        multiples = np.append(below, np.arange(1, count + 1) if multiples is None else multiples)
    process = replace(process, count=count, fundamental=10 ** model.number(f"{stem}FLow") / span, multiples=multiples)
    if int(model.number("TNsubtractPoly")) & 2 and stem in ("TNRed", "TNDM", "TNChrom"):
        seconds, order = data.seconds[: len(data.toas)], int(model.number(f"{stem}SubPolyOrd", 2))
        polynomials = legendre.legvander(2 * seconds / data.span - 1, min(order, 3))
        return replace(process, trend=np.linalg.lstsq(polynomials, process.basis(seconds))[0], trend_span=data.span)
    return process


def _shaped(process: RedProcess | None, model: TimingModel, data: Measurements) -> RedProcess | None:
    """tempo2's additions to red noise: a corner, a second power law, and a quasi-periodic part."""
    if not (process and any(map(model.number, ("TNRedCorner", "TNRedAmp2", "TN_QpPeriod")))):
        return process
    frequency, corner = process.frequencies, model.number("TNRedCorner") / data.span
    laws = [(process.log_amplitude, process.index)]
    if model.number("TNRedAmp2"):
        laws.append((model.number("TNRedAmp2"), model.number("TNRedGam2")))
    density = np.zeros(len(frequency))
    for amplitude, index in laws:
        if corner:  # level below it, and with the same power at one cycle a year
            knee = (1 + (YEAR * corner) ** (-index / 2)) / (1 + (frequency / corner) ** (index / 2))
            density += spectral_density(amplitude, index, 1 / YEAR) * knee**2
        else:
            density += spectral_density(amplitude, index, frequency)
    if period := model.number("TN_QpPeriod") * DAY:
        density += _quasi_periodic(model, frequency * period) * spectral_density(*laws[0], 1 / period)
    return replace(process, shape=density / spectral_density(*laws[0], frequency))


def _quasi_periodic(model: TimingModel, cycles: Floats) -> Floats:
    """Gaussian peaks in the spin-down rate at the harmonics of a period, over the power law there."""
    width, decay = (model.require(f"TN_Qp{part}", "TN_QpPeriod needs it").number for part in ("Sig", "Lam"))
    harmonic = np.arange(1, _QUASI_PERIODIC_HARMONICS + 1)[:, None]
    peaks = np.exp((1 - harmonic) / decay - ((cycles - harmonic) / (harmonic * width)) ** 2 / 2) / harmonic
    # Below the minimum that f⁻⁴ makes on the first peak's flank, the power would rise again.
    floor = (1 - np.sqrt(1 - 16 * width**2)) / 2 if width <= 0.25 else np.inf
    return 10 ** model.number("TN_QpRatio") * peaks.sum(axis=0) * cycles**-4 * (cycles > floor)
