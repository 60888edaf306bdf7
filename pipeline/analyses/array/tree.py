"""The array's products as a tree: each leaf sums over a few pulsars, and the root draws the conclusions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import erfa
import numpy as np

from ....timing.array.averages import average
from ....timing.array.summary import SignalSummary
from ....timing.array.sums import ArraySums
from ....timing.numerics.arrays import Floats
from ...plan.reference_data import Reference
from ...store.hierarchy import Group, Store
from .statistics import ArrayPlan, Found, Row, statistics

# Fixed, so that the sums round alike wherever they are made.
PULSARS_A_LEAF = 12
_FOR_A_LEAF = ("right_ascension", "declination", "first_mjd", "last_mjd", "signal_planets")


@dataclass(frozen=True)
class Branch:
    """The sums over some sound pulsars, in one variant."""

    grid: Floats  # (residual and uncertainty, pulsar, bin)
    sums: ArraySums | None
    has_red_noise: bool


@dataclass(frozen=True)
class Leaf:
    plan: ArrayPlan
    rows: Sequence[Mapping[str, Row]]  # by variant, then pulsar
    searched: Mapping[str, Sequence[Floats]]  # a search's `signal_products`, which take the place of a pulsar's own

    def __call__(self, reference: Reference, store: Store) -> list[Branch]:
        """Give a branch for each variant."""
        plan, parts = self.plan, []
        groups = [group for name in self.rows[0] if (group := store.group(f"pulsars/{name}"))]
        for variant, table in enumerate(self.rows):
            summaries, means = [], []
            for group in groups:
                summaries.append(signal_summary(group, variant, table[group.name], self.searched.get(group.name)))
                epochs = (group.array(f"epoch_{part}", variant) for part in ("mjd", "residual", "uncertainty"))
                means.append(_on_the_grid(plan, *epochs))
            has_red = any("process" in group and "red" in group.array("process") for group in groups)
            parts.append(Branch(np.stack(means, axis=1), plan.sums(summaries), has_red))
        return parts


def merge(*branches: Sequence[Branch]) -> list[Branch]:
    return [
        Branch(
            np.concatenate([part.grid for part in parts], axis=1),
            parts[0].sums and ArraySums.merged([part.sums for part in parts if part.sums]),
            any(part.has_red_noise for part in parts),
        )
        for parts in zip(*branches, strict=True)
    ]


def leaves(
    plan: ArrayPlan, rows: Sequence[Mapping[str, Row]], searched: Mapping[str, Sequence[Floats]]
) -> dict[str, Leaf]:
    """Share out the sound pulsars. Each leaf is named for its first and last."""
    return {
        " to ".join(dict.fromkeys([names[0], names[-1]])): Leaf(
            plan,
            [{name: {key: table[name][key] for key in _FOR_A_LEAF} for name in names} for table in rows],
            {name: searched[name] for name in names if name in searched},
        )
        for start in range(0, len(plan.sound), PULSARS_A_LEAF)
        if (names := plan.sound[start : start + PULSARS_A_LEAF])
    }


def root(plan: ArrayPlan, rows: Sequence[Mapping[str, Row]], branches: Sequence[Sequence[Branch]]) -> list[Found]:
    """Draw each variant's conclusions. `rows` are the attributes of all the pulsars."""
    whole = merge(*branches) or [Branch(np.empty((2, 0, len(plan.bins))), None, False)] * len(rows)
    return [
        statistics(plan, table, _directions(table), each.grid, each.sums, each.has_red_noise)
        for table, each in zip(rows, whole, strict=True)
    ]


def _directions(table: Mapping[str, Row]) -> Floats:
    angles = np.radians([[row[key] for row in table.values()] for key in ("right_ascension", "declination")])
    return np.asarray(erfa.s2c(*angles))


def _on_the_grid(plan: ArrayPlan, mjd: Floats, residual: Floats, sigma: Floats) -> Floats:
    bins, real = plan.bins, np.isfinite(mjd)
    place = np.clip(mjd[real] // plan.config.grid_days, bins[0], bins[-1]).astype(int) - bins[0]
    means, row = average(place, mjd[real], residual[real], sigma[real] ** -2.0), np.full((2, len(bins)), np.nan)
    row[:, means.group] = means.residual, means.uncertainty
    return row


def signal_summary(pulsar: Group, variant: int, row: Row, searched: Sequence[Floats] | None) -> SignalSummary:
    products = searched[variant] if searched else pulsar.array("signal_products", variant)
    span, planets = (row["first_mjd"], row["last_mjd"]), tuple(row["signal_planets"])
    return SignalSummary(_directions({"": row})[0], *span, planets, products[:, :-1], products[:, -1])
