"""The weights of draws from one distribution that stand for another."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, log_sum_exp
from .posterior import effective_count


@dataclass(frozen=True)
class Reweighted:
    """The Bayes factor of one model against another, from draws of the other's posterior (Hourihane et al. 2023)."""

    log_weights: Floats

    @property
    def log_bayes_factor(self) -> float:
        return float(log_sum_exp(self.log_weights) - np.log(len(self.log_weights)))

    @property
    def effective_draws(self) -> float:
        return effective_count(self.log_weights)

    @property
    def error(self) -> float:
        """The error of the logarithm, which is itself too small where few draws are effective."""
        return float(np.sqrt(max(1 / self.effective_draws - 1 / len(self.log_weights), 0.0)))
