"""The pulsars' shares of a search, as they are read back from the store."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....timing.array.search.model import SearchModel
from ....timing.array.search.reduction import ReducedPulsar, with_noise
from ....timing.array.search.scan import Scan
from ....timing.numerics.arrays import Floats
from ...store.hierarchy import Group
from .settings import SearchConfig
from .verdict import MODELS

_PURPOSES = ("draws", "scrambles", "spectrum", "shifts", "errors", *MODELS)


@dataclass(frozen=True)
class StoredShares(Sequence[Scan]):
    """One variant's shares. A scan takes over a megabyte, so it is read each time that it is needed."""

    groups: Sequence[Group]
    variant: int
    model: SearchModel
    config: SearchConfig
    piece: Callable[[str], Group]  # gives a piece of an earlier round by its name

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, number: Any) -> Any:
        return Scan(*(self.groups[number].array(name, self.variant) for name in Scan.__annotations__))

    @cached_property
    def pulsars(self) -> list[ReducedPulsar]:
        return [stored_reduction(group, self.variant) for group in self.groups]

    @property
    def with_chromatic_draws(self) -> list[ReducedPulsar]:
        """A pulsar that has draws of its chromatic noise gets a stack of products."""
        name = "products_by_draw"
        return [
            replace(pulsar, products=group.array(name, self.variant)) if name in group else pulsar
            for pulsar, group in zip(self.pulsars, self.groups, strict=True)
        ]

    @property
    def directions(self) -> Floats:
        return np.array([pulsar.direction for pulsar in self.pulsars])

    def generator(self, purpose: str) -> np.random.Generator:
        """Each product has its own stream of random numbers, so that one's settings leave the others as they were."""
        return np.random.default_rng(self.config.seed).spawn(len(_PURPOSES))[_PURPOSES.index(purpose)]


def stored_reduction(share: Group, variant: int) -> ReducedPulsar:
    own = share.attributes
    return ReducedPulsar(
        np.array(own["direction"][variant]),
        own["red_fundamental"][variant],
        own["red_frequencies"][variant],
        share.array("products", variant),
        float(share.array("log_likelihood", variant)),
        own.get("errors", 0),
    )


def signal_products(search: Group, shares: Mapping[str, Group], variants: int) -> dict[str, list[Floats]]:
    """Give each pulsar's products as its own group has them, but with its red noise's posterior mean spectrum."""
    squares, indices = 100.0 ** search.array("cell_log10_amplitude"), search.array("cell_index")
    found: dict[str, list[Floats]] = {name: [] for name in search.array("pulsar")}
    for variant in range(variants):
        for name, density in zip(found, search.array("red_posterior", variant), strict=True):
            pulsar = stored_reduction(shares[name], variant)
            variances = density @ squares / density.sum() @ [pulsar.red_variances(0.0, index) for index in indices]
            products = with_noise(shares[name].array("signal_products", variant), variances)
            found[name].append(products[pulsar.red_size : -1, pulsar.red_size :])
    return found
