"""How often pulsars without correlation would give an S/N: by its exact distribution, and by shifts of phase."""

import numpy as np
from scipy import integrate, optimize
from scipy.sparse.linalg import LinearOperator, eigsh

from ...numerics.arrays import Floats
from .filtered import Filtered

# A larger array gets only the eigenvalues of greatest magnitude. The others are many and small, so their sum is normal.
_MOST_FOR_ALL_EIGENVALUES, _LEADING_EIGENVALUES = 400, 40
# The path of integration leans to the right, where the integrand dies away, by less than a normal term allows.
_PATH = 0.4 + 1j
_PHASES = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)
_SHIFTS_AT_ONCE = 2000


def null_weights(filtered: Filtered, overlap: Floats) -> Floats:
    """Give the λ for which the S/N is Σ λ (z² − 1), with unit normal z (Hazboun et al. 2023).

    `overlap` is Γ as a matrix, with zeros on its diagonal.
    """
    roots, (count, size) = filtered.roots(), filtered.signals.shape
    flat = filtered.grams.reshape(count, -1)
    norm = np.sqrt(2 * np.vdot(overlap**2, flat @ flat.T))
    if count * size <= _MOST_FOR_ALL_EIGENVALUES:
        columns = roots.mT.reshape(-1, size)
        return np.asarray(np.linalg.eigvalsh(columns @ columns.T * np.kron(overlap, np.ones((size, size)))) / norm)

    def times(vector: Floats) -> Floats:
        return (roots.mT @ (overlap @ (roots @ vector.reshape(count, size, 1))[..., 0])[..., None]).ravel() / norm

    start = np.random.default_rng(0).normal(size=count * size)
    operator = LinearOperator((count * size,) * 2, times, dtype=float)
    return np.asarray(eigsh(operator, _LEADING_EIGENVALUES, v0=start, tol=1e-4, return_eigenvectors=False))


def tail_probability(weights: Floats, snr: float) -> float:
    """Give the chance that Σ λ (z² − 1), with a normal term that brings its variance to 1, is above `snr`.

    The moment generating function is inverted along a path through its saddle point, which keeps every digit of a
    small probability.
    """
    if snr + weights.sum() < 0:  # the integrand would grow to the right
        return 1 - tail_probability(-weights, -snr)
    rest = max(1 - 2 * float(weights @ weights), 0.0)

    def exponent(s: complex) -> complex:
        return complex(-(np.log(1 - 2 * s * weights) / 2 + s * weights).sum() + rest * s**2 / 2 - s * snr - np.log(s))

    pole = 1 / max(2 * float(weights.max()), 1e-3)
    saddle = float(optimize.minimize_scalar(lambda s: exponent(s).real, bounds=(0, pole), method="bounded").x)
    width = min(saddle, pole - saddle)
    peak = exponent(saddle).real
    area = integrate.quad(
        lambda t: (np.exp(exponent(saddle + _PATH * width * t) - peak) * _PATH).imag, 0, np.inf, epsrel=1e-5, limit=200
    )[0]
    return float(np.clip(np.exp(peak) * area * width / np.pi, np.finfo(float).tiny, 1.0))


def phasors(filtered: Filtered, overlap: Floats) -> np.ndarray:
    """Give X as a complex number for each (frequency, pulsar), scaled so that `shifted_snr` has unit variance."""
    power = np.diagonal(filtered.grams, axis1=1, axis2=2).reshape(len(overlap), -1, 2).sum(axis=-1)
    variance = np.vdot(overlap**2, power @ power.T) / 4
    return np.asarray((filtered.signals[:, ::2] + 1j * filtered.signals[:, 1::2]).T / variance**0.25, np.complex64)


def shifted_snr(draws: np.ndarray, overlap: Floats, count: int, generator: np.random.Generator) -> Floats:
    """Give the mean S/N over the draws, with each pulsar's phase at each frequency shifted at random.

    `draws` holds the `phasors` of each draw. The shifts keep the pulsars' spectra and undo any correlation (Taylor et
    al. 2017).
    """
    found = np.zeros(count)
    for at_frequency in draws.swapaxes(0, 1):
        products = at_frequency.T @ at_frequency.conj() * (overlap / (2 * len(draws))).astype(np.float32)
        for start in range(0, count, _SHIFTS_AT_ONCE):
            part = found[start : start + _SHIFTS_AT_ONCE]
            turns = _PHASES[generator.integers(len(_PHASES), size=(len(part), len(overlap)), dtype=np.uint8)]
            part += np.vecdot(turns, turns @ products).real
    return found
