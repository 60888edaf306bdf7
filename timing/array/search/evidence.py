"""What the data say of the common amplitude, under one correlation and one prior of the red noise."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ...numerics.arrays import Floats, log_sum_exp
from .model import SearchModel
from .posterior import effective_count

# A member is left out where its term is this far below the largest at every amplitude, in ln.
_NEGLIGIBLE = 9.0


@dataclass(frozen=True)
class Evidence:
    log_likelihood: Floats  # at `SearchModel.amplitudes`, against no red noise and no common process
    error: float = 0.0  # of ln of the evidence, from any draws of the cells and any spline through knots
    effective_draws: float = np.inf
    effective_members: float = np.inf
    chromatic_mass: Floats | float = 1.0  # the probability of each pulsar's draws of its chromatic noise

    @classmethod
    def uncorrelated(cls, terms: Floats, model: SearchModel) -> tuple["Evidence", "Evidence"]:
        """Give the evidence with a common process and without, from `RedPrior.terms`.

        Each member's ln L is smooth between the nodes, though that of their sum need not be.
        """
        without, with_it = terms[:, :1], terms[:, 1:]
        kept = with_it[(with_it > with_it.max(axis=0) - _NEGLIGIBLE).any(axis=1)]
        nodes = model.amplitude_nodes
        fine = kept @ CubicSpline(nodes, np.eye(len(nodes)))(model.amplitudes).T
        return (
            cls(log_sum_exp(fine, axis=0), effective_members=effective_members(log_sum_exp(with_it, axis=1))),
            cls(log_sum_exp(without, axis=0), effective_members=effective_members(without[:, 0])),
        )

    @property
    def log_evidence(self) -> float:
        return float(log_sum_exp(self.log_likelihood) - np.log(len(self.log_likelihood)))

    def error_against(self, other: "Evidence") -> float:
        """Give the error of ln of the Bayes factor. Chromatic draws add to it as far as the two weigh them apart."""
        own = sum(each.error**2 + 1 / each.effective_members for each in (self, other))
        return float(np.sqrt(own + np.sum(np.square(np.subtract(self.chromatic_mass, other.chromatic_mass)))))


def effective_members(log_terms: Floats) -> float:
    """A prior with one member is exact."""
    return effective_count(log_terms) if len(log_terms) > 1 else np.inf
