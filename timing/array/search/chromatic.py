"""A pulsar's products under each of some draws of its chromatic noise, from the posterior of that pulsar alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...fitting.normal_equations import NormalEquations
from ...noise.covariance import Covariance
from ...noise.processes import RedProcess
from ...numerics.arrays import Floats, Ints, log_sum_exp
from ..summary import Columns
from .model import SearchModel
from .reduction import LinearPulsar, ReducedPulsar, eliminated, without_rounding
from .scan import over_red_noise


def products_by_draw(
    pulsar: LinearPulsar, model: SearchModel, draws: Mapping[str, Floats], had_red: bool, errors: Columns | None
) -> Floats:
    """`draws` has log₁₀ A and the index of each process by its name, as (draw, 2).

    They already know these residuals, so each one's likelihood is divided by that which it was drawn with: with red
    noise if that model `had_red`, and with no common process. The mean over the draws then marginalises them.
    """
    data, held = pulsar.measurements, pulsar.equations.covariance
    drawn = [own for own in held.processes if isinstance(own, RedProcess) and own.name in draws]
    others = [own for own in held.processes if own.name not in draws]
    slow = [part for part in (pulsar.fourier(model), errors) if part]

    def columns(rows: Ints) -> Floats:
        is_timed = rows < len(data.toas)  # no achromatic signal shows in a wideband DM
        chromatic = [own.basis(held.seconds[rows]) * own.weight[rows, None] for own in drawn]
        achromatic = [part(rows * is_timed) * is_timed[:, None] for part in slow]
        return np.hstack([*chromatic, *achromatic, pulsar.residual[rows, None]])

    covariance = Covariance(held.sigma, np.flatnonzero(data.used), held.seconds, held.epochs, others)
    whole, found = NormalEquations(pulsar.design, covariance).reduce(columns)[0], []
    count = errors(np.arange(1)).shape[1] if errors else 0
    for laws in zip(*(draws[own.name] for own in drawn), strict=True):
        processes = (replace(own, log_amplitude=law[0], index=law[1]) for own, law in zip(drawn, laws, strict=True))
        variances = np.concatenate([own.variances() for own in processes])
        products = eliminated(whole, variances)
        products[-1, -1] = whole[-1, -1]  # only its size matters, and without the determinant it is surely positive
        found.append(without_rounding(products, count))
    reduced = ReducedPulsar(pulsar.direction, pulsar.red_fundamental, pulsar.red_frequencies, np.array(found), 0.0)
    if had_red:
        tables = over_red_noise(reduced, model)
        reduced.products[:, -1, -1] = 2 * (log_sum_exp(tables, axis=1) - np.log(tables.shape[1]))
    return reduced.products
