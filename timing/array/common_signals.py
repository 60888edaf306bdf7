"""The errors that only an array can separate: of the clock and of the ephemeris (Edwards et al. 2006, §5)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import PtaflowError
from .summary import SignalSummary

# A combination of cosines with less than this share of its length left, without its quadratic, is not estimated.
_LEAST_REMAINDER = 0.05


@dataclass(frozen=True)
class SmoothBasis:
    """Cosines over the array's span, less their quadratics, which every pulsar's spin-down absorbs."""

    mjd: Floats  # where results are given: about one point for each degree of freedom
    evaluate: Callable[[Floats], Floats]


def smooth_basis(first: float, last: float, spacing: float, harmonics: int) -> SmoothBasis:
    """Between two MJDs, with a cosine for each `spacing` days."""
    count = min(int((last - first) / spacing), 2 * harmonics)
    if count < 3:
        raise PtaflowError(f"the data span {last - first:.0f} days, and it needs {3 * spacing:.0f}")

    def raw(mjd: Floats) -> Floats:
        x = (mjd[:, None] - first) / (last - first)
        return np.hstack([x ** np.arange(3), np.cos(np.pi * x * np.arange(1, count + 1))])

    samples = raw(first + (last - first) * (np.arange(16 * count) + 0.5) / (16 * count))
    mixing = np.vstack([-np.linalg.lstsq(samples[:, :3], samples[:, 3:])[0], np.eye(count)])
    _, lengths, combinations = np.linalg.svd(samples @ mixing, full_matrices=False)
    mixing = mixing @ combinations[lengths > _LEAST_REMAINDER * lengths[0]].T
    return SmoothBasis(first + (last - first) * (np.arange(count) + 0.5) / count, lambda mjd: raw(mjd) @ mixing)


def _estimate(summaries: Sequence[SignalSummary], columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The least-squares coefficients of columns that all pulsars share, and their covariance."""
    normal = sum(c.T @ s.gram @ c for s, c in zip(summaries, columns, strict=True))
    right = sum(c.T @ s.projection for s, c in zip(summaries, columns, strict=True))
    scale = np.sqrt(np.maximum(np.diag(normal), 1e-300))
    values, vectors = np.linalg.eigh(normal / np.outer(scale, scale))
    if values[0] < 1e-12:
        raise PtaflowError("these pulsars and dates do not constrain it")
    covariance = (vectors / values) @ vectors.T / np.outer(scale, scale)
    return covariance @ right, covariance


def clock_signal(summaries: Sequence[SignalSummary], basis: SmoothBasis) -> tuple[Floats, Floats]:
    """The reference time scale minus the pulsars' own, in seconds, and its covariance."""
    coefficients, covariance = _estimate(summaries, [s.express(basis.evaluate) for s in summaries])
    shapes = basis.evaluate(basis.mjd)
    return shapes @ coefficients, shapes @ covariance @ shapes.T


def barycentre_offset(summaries: Sequence[SignalSummary], basis: SmoothBasis) -> tuple[Floats, Floats]:
    """The true barycentre less the ephemeris's, in light-seconds, and its uncertainty: shape (time, axis).

    A clock signal is fitted with it, since pulsars that crowd one side of the sky would confuse the two.
    """
    columns = [np.kron([*s.direction, 1.0], s.express(basis.evaluate)) for s in summaries]
    coefficients, covariance = _estimate(summaries, columns)
    shapes = np.kron(np.eye(3, 4), basis.evaluate(basis.mjd))
    variance = np.einsum("ij,jk,ik->i", shapes, covariance, shapes, optimize=True)
    return (shapes @ coefficients).reshape(3, -1).T, np.sqrt(variance).reshape(3, -1).T


def planet_masses(summaries: Sequence[SignalSummary]) -> tuple[Floats, Floats]:
    """Each planet's mass less the one that the models assume, in solar masses, and its uncertainty."""
    offsets, covariance = _estimate(summaries, [np.eye(len(s.projection))[:, s.terms :] for s in summaries])
    return offsets, np.sqrt(np.diag(covariance))
