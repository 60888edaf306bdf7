"""A density that follows some draws, from which a sampler can propose."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics.arrays import Floats, log_sum_exp

_MOST_KERNELS = 120
_NEIGHBOURS = 12


def to_normal(values: Floats, ends: Floats) -> Floats:
    """Map parameters to coordinates in which their uniform prior is a unit normal, and has no edge."""
    return np.asarray(ndtri(np.clip((values - ends[0]) / (ends[1] - ends[0]), 1e-12, 1 - 1e-12)))


def from_normal(points: Floats, ends: Floats) -> Floats:
    return np.asarray(ends[0] + (ends[1] - ends[0]) * ndtr(points))


class Mixture:
    """The prior, and a Gaussian on each draw with the shape of its neighbours. It works in normal coordinates."""

    def __init__(self, draws: Floats, prior_share: float) -> None:
        self.centres = centres = draws[:: -(-len(draws) // _MOST_KERNELS)]
        size = centres.shape[1]
        spread = np.cov(centres.T).reshape(size, size) + 1e-8 * np.eye(size)
        apart = centres - centres[:, None]
        nearest = np.argsort((apart @ np.linalg.inv(spread) * apart).sum(axis=-1), axis=1)[:, : _NEIGHBOURS + 1]
        near = np.take_along_axis(apart, nearest[..., None], axis=1)
        # A little of the whole spread keeps a kernel wide where a chain has repeated its draws.
        roots = np.linalg.cholesky(near.mT @ near / _NEIGHBOURS + 1e-3 * spread)
        self._roots = np.concatenate([roots, np.eye(size)[None]])
        self._means, self._inverses = np.vstack([centres, np.zeros(size)]), np.linalg.inv(self._roots)
        shares = np.append(np.full(len(centres), (1 - prior_share) / len(centres)), prior_share)
        self._edges = np.cumsum(shares[:-1])
        self._log_heights = np.log(shares) - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        kernels = self._edges.searchsorted(generator.random(count))
        noise = generator.normal(size=(count, self._means.shape[1], 1))
        return np.asarray(self._means[kernels] + (self._roots[kernels] @ noise)[..., 0])

    def log_over_prior(self, points: Floats) -> Floats:
        """Give ln of its density over the prior's."""
        whitened = self._inverses @ (points.T - self._means[..., None])
        terms = self._log_heights[:, None] - (whitened**2).sum(axis=1) / 2
        return np.asarray(log_sum_exp(terms, axis=0) + (points**2).sum(axis=1) / 2)
