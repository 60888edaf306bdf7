"""The group /search, from the pulsars' shares. Workers compute it in pieces, and the run only joins them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ....timing.array.background import ORFS
from ....timing.array.search.model import SearchModel
from ...plan.fingerprint import json_digest
from ...plan.reference_data import Reference
from ...products.variant_differences import stack, unstack
from ...store.hierarchy import Group, Store
from ...store.schema import Contents
from ..contract import Part
from . import population_prior, usual_prior
from .doubts import doubts_about
from .schema import PIECE, SEARCH, SHARES
from .settings import SearchConfig
from .stored_shares import StoredShares
from .verdict import judge

Step = Callable[[StoredShares], dict[str, Any]]
# Checks of each pulsar by itself, which know nothing of the ephemeris's errors.
_OF_ONE_PULSAR = ("reduced_chi2", "largest_residual")


@dataclass(frozen=True)
class Collection:
    """Every variant has the same seed, so that their draws differ by the variant and not by chance.

    A variant that the `old` search has already is kept.
    """

    shares: Mapping[str, Group]
    labels: Sequence[str]
    model: SearchModel
    config: SearchConfig
    old: Group | None

    def rounds(self) -> list[dict[str, Part]]:
        """The pieces of a round read those of the round before."""
        wanted = [(k, key) for k, key in enumerate(self._inputs) if key not in self._known]
        return [
            {
                _path(name, k): Part(partial(_piece, step, list(self.shares), k, self.model, self.config), key)
                for k, key in wanted
                for name, step in steps.items()
            }
            for steps in self._steps
        ]

    def contents(self, pieces: Mapping[str, Group]) -> Contents:
        results, verdicts, doubts = zip(*(self._variant(k, pieces) for k in range(len(self.labels))), strict=True)
        values = results[0]
        attributes = {
            "verdict": verdicts[0],
            "settings": self.config.model_dump(),
            "first_mjd": self.model.first,
            "last_mjd": self.model.last,
            "warnings": [
                f"under {label}, {doubt}" if label else doubt
                for label, own in zip(self.labels, doubts, strict=True)
                for doubt in own
            ],
            "variant_inputs": self._inputs,
            "variant_doubts": list(doubts),
        }
        if len(results) > 1:
            shared = [name for name in values if SEARCH[name].dims in ((name,), ("ephemeris_parameter",))]
            values = stack(SEARCH, results, shared) | {"variant": list(self.labels)}
            attributes |= {"variant_labels": list(self.labels), "variants": [{"verdict": own} for own in verdicts]}
        if self.config.ephemeris_errors:
            attributes["without_ephemeris_errors"] = [*_OF_ONE_PULSAR, "red_population"]
        return Contents(SEARCH, values, attributes)

    @property
    def _steps(self) -> list[dict[str, Step]]:
        orfs = ORFS if len(self.shares) >= usual_prior.LEAST_FOR_CORRELATIONS else ()
        return [
            {"power_law": usual_prior.power_law, "population": population_prior.uncorrelated},
            {"spectrum": usual_prior.free_spectrum} | {orf: partial(population_prior.correlated, orf) for orf in orfs},
        ]

    @property
    def _inputs(self) -> list[str]:
        own = {name: share.attributes["variant_inputs"] for name, share in self.shares.items()}
        settings = self.config.model_dump()
        return [json_digest([{name: keys[k] for name, keys in own.items()}, settings]) for k in range(len(self.labels))]

    @property
    def _known(self) -> list[str]:
        return self.old.attributes.get("variant_inputs", []) if self.old else []

    def _variant(self, variant: int, pieces: Mapping[str, Group]) -> tuple[dict[str, Any], str, list[str]]:
        """Give its values, its verdict and its doubts."""
        if self.old and (key := self._inputs[variant]) in self._known:
            values = unstack(self.old, self._known.index(key), self.old.names)
        else:
            groups = {name: pieces[_path(name, variant)] for steps in self._steps for name in steps}
            values = self._joined(variant, {name: unstack(group, 0, group.names) for name, group in groups.items()})
        return values, judge(values)["verdict"], list(doubts_about(values))

    def _joined(self, variant: int, pieces: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        values = {name: found for piece in pieces.values() for name, found in piece.items() if name in SEARCH}
        values |= {name: np.array([s.array(name, variant) for s in self.shares.values()]) for name in _OF_ONE_PULSAR}
        values["chromatic_draws"] = np.array([share.attributes["chromatic_draws"] for share in self.shares.values()])
        values |= {"pulsar": list(self.shares)} | population_prior.side_by_side(pieces, self.model)
        judged = judge(values)
        is_headline = np.array(values["model"]) == judged["headline_model"]
        return values | {
            "detected": judged["detected"],
            "is_headline": is_headline,
            "headline_log10_amplitude": values["population_log10_amplitude"][is_headline][0],
        }


def _path(piece: str, variant: int) -> str:
    return f"all-pulsars-{piece}-{variant}"


def _piece(
    step: Step,
    names: Sequence[str],
    variant: int,
    model: SearchModel,
    config: SearchConfig,
    reference: Reference,
    store: Store,
) -> Contents:
    def group(name: str) -> Group:
        found = store.group(f"{SHARES}/{name}")
        assert found
        return found

    shares = StoredShares(list(map(group, names)), variant, model, config, lambda piece: group(_path(piece, variant)))
    return Contents(PIECE, step(shares), {})
