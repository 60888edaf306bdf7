"""Power that the pulsars have in common at one frequency, beyond the power law's, such as a single source gives."""

from collections.abc import Iterable

import numpy as np

from ...numerics.arrays import Floats, log_sum_exp
from .filtered import Filtered
from .model import Range, cell_centres

# A background's own variance at a frequency scatters too, so a line must add at least this many times the power law's.
_LEAST_EXCESS = 3.0
_STEP = 0.2  # in log₁₀ of the rms


def line_log_bayes_factors(draws: Iterable[tuple[Filtered, Floats]], prior: Range) -> Floats:
    """Give ln of the Bayes factor of a line at each frequency, for this `prior` of log₁₀ of its rms.

    `draws` are of the noise without a line, each with the power law's variances. The pulsars' red noise is independent,
    so each pulsar's likelihood ratio is averaged over them by itself. A large factor is still too low, since the red
    noise of every draw has taken up some of the line. The pulsar that gains most is left out, so that a period in one
    pulsar is not taken for the array's.
    """
    levels, total, count = 100.0 ** cell_centres(prior, _STEP), np.array(-np.inf), 0
    for filtered, variances in draws:
        total, count = np.logaddexp(total, _gains(filtered, levels[:, None] / variances[::2])), count + 1
    gains = np.asarray(total - np.log(count))
    return log_sum_exp(gains.sum(axis=1) - np.maximum(gains.max(axis=1), 0.0), axis=0) - np.log(len(levels))


def _gains(filtered: Filtered, excess: Floats) -> Floats:
    """Give the gain in ln L on (level, pulsar, frequency). `excess` is the line's variance over the power law's."""
    pairs = np.arange(filtered.signals.shape[1]).reshape(-1, 2)
    strength, vectors = np.linalg.eigh(filtered.grams[:, pairs[:, :, None], pairs[:, None]])
    signal = (vectors.mT @ filtered.signals[:, pairs, None])[..., 0] ** 2
    excess = np.where(excess > _LEAST_EXCESS, excess, 0.0)[:, None, :, None]
    factor = 1 + excess * np.maximum(strength, 0.0)
    return np.asarray((excess * signal / factor - np.log(factor)).sum(axis=-1) / 2)
