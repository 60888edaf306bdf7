"""Each ECORR in turn, given the residuals less the timing model and the processes.

An observation has a few slots, one for each epoch in it, since ECORRs may overlap. The products of its slots and its
residuals are a small bordered matrix. Arrays of those have the shape (slot, slot, …, observation).
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..noise.covariance import epoch_matrix
from ..numerics.arrays import Floats, Ints, Mask
from .lattice import OUTSIDE, lattice_step
from .products import Observations, Products
from .terms import Ecorr, Terms, ends_of, priors_of

_TAKEN_ALONG = 0.75  # the chance that an inner ECORR takes part in a trade


class EpochSteps:
    """Its values are log₁₀ of the ECORRs. Either all are sampled, or all are held."""

    def __init__(self, observed: Observations, terms: Terms) -> None:
        self.terms = [term for term in terms if isinstance(term, Ecorr)]
        self.keys, self._ends = list(priors_of(self.terms)), ends_of(self.terms)
        self._observed, epochs = observed, [term.epochs for term in self.terms]
        matrix = epoch_matrix(epochs, observed.size) if epochs else sparse.csr_array((observed.size, 0))
        entries = matrix[observed.rows].tocoo()
        owner = np.repeat(np.arange(len(epochs)), [own.epoch.max() + 1 for own in epochs]).astype(int)
        observation, slot = np.zeros((2, len(owner)), int)
        observation[entries.col] = observed.number[entries.row]
        order = np.argsort(observation, kind="stable")
        slot[order] = np.arange(len(owner)) - np.searchsorted(observation[order], observation[order])
        self._given = np.array([term.given for term in self.terms])
        self._members = np.zeros((slot.max(initial=-1) + 1, len(observed.rows)))
        self._members[slot[entries.col], entries.row] = entries.data / self._given[owner[entries.col]]
        self._slots = np.full((len(self._members), len(observed.starts)), len(epochs))  # the last stands for none
        self._slots[slot, observation] = owner
        self._orders = [_own_last(self._slots, k) for k in range(len(self.keys))]
        members = sparse.csr_array(
            (np.ones(entries.nnz), (owner[entries.col], entries.row)), (len(epochs), matrix.shape[0])
        )
        shared = (members @ members.T).toarray()
        # Each ECORR with those that lie mostly within it.
        self._nested = (shared > shared.diagonal() / 2) & ~np.eye(len(epochs), dtype=bool)

    def products(self, values: Floats, sigma: Floats) -> Products:
        """Invert the white noise one slot at a time (Sherman-Morrison)."""
        observed, vectors, volume = self._observed, np.empty(self._members.shape), 2 * np.log(sigma).sum()
        for k, (member, variance) in enumerate(zip(self._members, self._variances(values), strict=True)):
            shared = np.add.reduceat(vectors[:k] * member, observed.starts, axis=1)[:, observed.number]
            weighted = member / sigma**2 - (vectors[:k] * shared).sum(axis=0)
            pivot = 1 + variance * np.add.reduceat(weighted * member, observed.starts)
            vectors[k], volume = weighted * np.sqrt(variance / pivot)[observed.number], volume + np.log(pivot).sum()
        return Products(observed, sigma, vectors, float(volume))

    def _variances(self, values: Floats) -> Floats:
        """Give the variance in each slot of each observation."""
        return np.append(100**values if self.keys else self._given**2, 0.0)[self._slots]

    def step(
        self, values: Floats, rest: Floats, sigma: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Give new values, ln of their Bayes factors as in `WhiteSteps`, and `rest` less a draw of each epoch."""
        if not self.keys:
            return values, values, rest
        columns, values, factors = np.vstack([self._members, rest]) / sigma, values.copy(), np.empty(len(values))
        products = np.add.reduceat(columns[:, None] * columns, self._observed.starts, axis=-1)
        for k in np.flatnonzero(self._nested.any(axis=1)).tolist():
            if len(inner := np.flatnonzero(self._nested[k] & (generator.random(len(values)) < _TAKEN_ALONG))):
                values = self._trade(products, values, k, inner, generator)
        for k, (places, order, is_own) in enumerate(self._orders):
            variances = self._variances(values)[order[:-1], places]
            others = len(variances) - len(is_own)
            own = _eliminated(products[order[:, None], order, places], variances[:others])[0]
            density = partial(_log_gain, own, is_own, variances[others:])
            width = np.array([0.15 / np.sqrt(len(places))])
            found = lattice_step(density, values[k : k + 1], self._ends[:, k : k + 1], width, generator)
            values[k], factors[k] = found[0][0], found[1][0] - density(np.full((1, 1), -np.inf))[0, 0]
        offsets = _draw_offsets(products, self._variances(values), generator)
        white = rest - (self._members * offsets[:, self._observed.number]).sum(axis=0)
        return values, factors - np.log(np.ptp(self._ends, axis=0)), white

    def _trade(
        self, products: Floats, values: Floats, outer: int, inner: Ints, generator: np.random.Generator
    ) -> Floats:
        """Move variance between an ECORR and some within it. Where they share TOAs, the data may see only the sum.

        The step is in ln of the outer variance over the least of the inner ones.
        """
        variances, places = 100**values, np.flatnonzero(np.isin(self._slots, [outer, *inner]).any(axis=0))
        least, limits, own = variances[inner].min(), 100**self._ends, products[:, :, None, places]
        total, excess = variances[outer] + least, variances[inner] - least

        def moved(points: Floats) -> Floats:
            every = np.tile(np.append(variances, 0.0), (len(points), 1))
            every[:, [outer]], every[:, inner] = total * expit(points), excess + total * expit(-points)
            return every

        def log_density(points: Floats) -> Floats:
            every = moved(points)
            left, log_volume = _eliminated(own, every[:, self._slots[:, places]].swapaxes(0, 1))
            log_prior = np.log(expit(-points[:, 0])) - np.log(every[:, inner]).sum(axis=1)
            is_inside = ((every[:, :-1] >= limits[0]) & (every[:, :-1] <= limits[1])).all(axis=1)
            return (log_prior - (left[0, 0] + log_volume).sum(axis=-1) / 2 - OUTSIDE * ~is_inside)[:, None]

        reach, start = np.log(total / limits[0].min()), np.log(variances[[outer]] / least)
        found = lattice_step(log_density, start, np.array([[-reach], [reach]]), np.array([0.15]), generator)[0]
        return np.asarray(np.log10(moved(found[None])[0, :-1]) / 2)


def _own_last(slots: Ints, owner: int) -> tuple[Ints, Ints, Mask]:
    """Find an ECORR's observations, their slots with its own last, and which of the last few are its own."""
    places = np.flatnonzero((slots == owner).any(axis=0))
    is_own = slots[:, places] == owner
    order = np.argsort(is_own, axis=0, kind="stable")
    is_own = np.take_along_axis(is_own, order, axis=0)[-is_own.sum(axis=0).max() :]
    return places, np.vstack([order, np.full(len(places), len(slots))]), is_own


def _eliminated(products: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Marginalise the first slots. Also give the term of ln |C| in each observation."""
    volume = np.ones(1)
    for variance in variances:
        pivot = 1 + variance * products[0, 0]
        products, volume = products[1:, 1:] - products[1:, :1] * (products[:1, 1:] * (variance / pivot)), volume * pivot
    return products, np.log(volume)


def _log_gain(products: Floats, is_own: Mask, variances: Floats, points: Floats) -> Floats:
    left, log_volume = _eliminated(products[:, :, None], np.where(is_own[:, None], 100**points, variances[:, None]))
    return -(left[0, 0] + log_volume).sum(axis=-1, keepdims=True) / 2


def _draw_offsets(products: Floats, variances: Floats, generator: np.random.Generator) -> Floats:
    """Draw the last slots' offsets with the first marginalised, and then the first given those."""
    if not len(variances):
        return np.empty(variances.shape)
    later = _draw_offsets(_eliminated(products, variances[:1])[0], variances[1:], generator)
    variance = variances[0] / (1 + variances[0] * products[0, 0])
    mean = variance * (products[0, -1] - (products[0, 1:-1] * later).sum(axis=0))
    return np.vstack([generator.normal(mean, np.sqrt(variance)), later])
