"""Power that the pulsars have in common at one frequency, beyond the power law's, such as a single source gives."""

import numpy as np

from ...numerics.arrays import Floats, log_sum_exp
from .filtered import Filtered
from .model import Range, cell_centres

# A background's own variance at a frequency scatters too, so a line must add at least this many times the power law's.
_LEAST_EXCESS = 3.0
_STEP = 0.2  # in log₁₀ of the rms


def line_gains(filtered: Filtered, variances: Floats, prior: Range) -> Floats:
    """Give ln of the likelihood ratio of a line at each frequency, averaged over the `prior` of log₁₀ of its rms.

    The pulsar that gains most is left out, so that a period in one pulsar is not taken for the array's.
    """
    pairs = np.arange(len(variances)).reshape(-1, 2)
    strength, vectors = np.linalg.eigh(filtered.grams[:, pairs[:, :, None], pairs[:, None]])
    signal = (vectors.mT @ filtered.signals[:, pairs, None])[..., 0] ** 2
    excess = 100.0 ** cell_centres(prior, _STEP)[:, None, None, None] / variances[pairs]
    factor = 1 + excess * np.maximum(strength, 0.0)
    gains = (excess * signal / factor - np.log(factor)).sum(axis=-1) / 2  # (level, pulsar, frequency)
    total = gains.sum(axis=1) - np.maximum(gains.max(axis=1), 0.0)
    return log_sum_exp(np.where(excess[:, 0, :, 0] > _LEAST_EXCESS, total, 0.0), axis=0) - np.log(len(total))
