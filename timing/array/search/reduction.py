"""One pulsar's likelihood for the Fourier coefficients of its red noise and of the common process.

With P the inverse covariance of all its other noise, and the timing model marginalised, that is Fᵀ P F and Fᵀ P r.
They are held as one *bordered* matrix, whose last row and column are the residuals' and whose corner is −2 ln L.
The columns of any *errors*, parameters of unit prior variance that all pulsars share, come just before the residuals'.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...combination.model import JointModel
from ...combination.noise import JointCovariance, JointMeasurements
from ...fitting.normal_equations import NormalEquations
from ...fitting.problem import Design
from ...noise.covariance import BLOCK_SIZE, Covariance
from ...noise.model import Measurements, NoiseModel, fourier_basis, power_law
from ...numerics.arrays import Floats
from ...parameters.timing_model import TimingModel
from ..summary import Columns, slow_products
from .model import SearchModel

_ROUNDING = 1e-15
# The errors' columns, of about a microsecond, are brought to the size of the sinusoids while rounding is removed.
_ERROR_SCALE = 1e6


@dataclass(frozen=True)
class ReducedPulsar:
    direction: Floats
    red_fundamental: float  # Hz
    red_frequencies: int
    products: Floats  # bordered, on the red noise's columns and then on others; the corner is 0
    log_likelihood: float  # with neither red noise nor a common process
    errors: int = 0  # the number of their columns

    def without_errors(self) -> "ReducedPulsar":
        kept = np.r_[: len(self.products) - 1 - self.errors, -1]
        return replace(self, products=self.products[np.ix_(kept, kept)], errors=0)

    @property
    def red_size(self) -> int:
        return 2 * self.red_frequencies

    def red_variances(self, log_amplitude: float, index: float) -> Floats:
        return power_law(log_amplitude, index, self.red_fundamental, self.red_frequencies)


@dataclass(frozen=True)
class LinearPulsar:
    """Residuals, with a linear timing model and all their noise but the red."""

    measurements: Measurements
    design: Design
    equations: NormalEquations
    residual: Floats
    seconds: Floats  # each TOA at the barycentre, since the array's first MJD
    direction: Floats
    red_fundamental: float  # Hz
    red_frequencies: int

    def reduce(
        self, model: SearchModel, others: Columns | None = None, errors: Columns | None = None
    ) -> tuple[ReducedPulsar, Floats]:
        """Also give the bordered products of the red noise's columns and `others`, which cost little more."""
        equations, red = self.equations, 2 * self.red_frequencies
        parts = [part for part in (self.fourier(model), errors, others) if part]
        products = slow_products(
            equations, self.measurements.toas, self.residual, lambda rows: np.hstack([part(rows) for part in parts])
        )
        log_likelihood = -(products[-1, -1] + equations.log_determinant() + self._freedom * np.log(2 * np.pi)) / 2
        sinusoids, count = red + 2 * model.frequencies, errors(np.arange(1)).shape[1] if errors else 0
        own, rest = np.r_[: sinusoids + count, -1], np.r_[:red, sinusoids + count : len(products)]
        bordered = without_rounding(products[np.ix_(own, own)], count)
        products[-1, -1] = 0.0
        reduced = ReducedPulsar(
            self.direction, self.red_fundamental, self.red_frequencies, bordered, log_likelihood, count
        )
        return reduced, products[np.ix_(rest, rest)]

    def whiten(self, model: SearchModel, reduced: ReducedPulsar, variances: Floats) -> tuple[Floats, float]:
        """Give the whitened residuals, and χ²/dof, with Fourier coefficients of these variances among the noise."""
        data, equations, design = self.measurements, self.equations, self.design
        weighted = with_noise(reduced.products, variances)[:-1, -1]
        blocks = np.array_split(np.arange(len(data.toas)), len(data.toas) // BLOCK_SIZE + 1)
        course = np.concatenate([self.fourier(model)(rows) @ (variances * weighted) for rows in blocks])
        rest = self.residual - data.on_toas(course)
        step = dict(zip(equations.names, equations.covariance_root() @ equations.gradient(rest), strict=True))
        for columns, names in ((design.dense, design.dense_names), (design.sparse, design.sparse_names)):
            rest -= columns @ np.array([step.get(name, 0.0) for name in names])
        coefficients, whitened = equations.covariance.decompose(rest)
        chi_squared = whitened @ whitened + coefficients @ coefficients + variances @ weighted**2
        return np.where(data.used, whitened, np.nan)[: len(data.toas)], float(chi_squared / max(self._freedom, 1))

    @property
    def _freedom(self) -> int:
        return self.equations.covariance.size - len(self.equations.names)

    def fourier(self, model: SearchModel) -> Columns:
        harmonics = (self.red_fundamental, self.red_frequencies), (model.fundamental, model.frequencies)
        return lambda rows: np.hstack([fourier_basis(self.seconds[rows], *each) for each in harmonics])


def without_red_noise(model: TimingModel, data: Measurements) -> Covariance:
    if isinstance(model, JointModel) and isinstance(data, JointMeasurements):
        return JointCovariance(model, data, None)
    return Covariance.without_red(NoiseModel(model, data))


def without_rounding(products: Floats, errors: int) -> Floats:
    """Make bordered products positive, and their corner 0. `errors` is the number of their columns.

    What the timing model absorbs is left as rounding of either sign, which strong red noise would magnify.
    """
    scale = np.r_[np.ones(len(products) - errors - 1), np.full(errors, _ERROR_SCALE), 0.0]
    scale[-1] = np.sqrt(np.abs(products * scale * scale[:, None]).max() / max(abs(products[-1, -1]), 1.0)) or 1.0
    values, vectors = np.linalg.eigh(products * scale * scale[:, None])
    root = vectors * np.sqrt(np.maximum(values, 0.0) + _ROUNDING * abs(values[-1])) / scale[:, None]
    bordered = root @ root.T
    bordered[-1, -1] = 0.0
    return np.asarray(bordered)


def with_noise(bordered: Floats, variances: Floats) -> Floats:
    """Put a process of these variances on the first columns among the noise. Both may be stacks."""
    size = variances.shape[-1]
    root = np.sqrt(variances)[..., None]
    coupling = bordered[..., :size, :] * root
    inner = np.eye(size) + coupling[..., :size] * root.mT
    solved = np.linalg.solve(inner, coupling)
    # The first rows are taken from the solution: as a difference, they would lose their digits under strong noise.
    result = np.concatenate([solved / root, bordered[..., size:, :] - coupling[..., size:].mT @ solved], axis=-2)
    result[..., -1, -1] += np.linalg.slogdet(inner)[1]
    return result


def log_likelihood_with(bordered: Floats, variances: Floats) -> Floats:
    """Give only the ln L of `with_noise`, for a process on all the columns. It costs a fifth as much."""
    root = np.concatenate([np.sqrt(variances), np.ones((*variances.shape[:-1], 1))], axis=-1)[..., None]
    matrix = bordered * root * root.mT + np.eye(root.shape[-2])
    matrix[..., -1, -1] = 1e300  # any corner that keeps it positive leaves the rest of the factor as it is
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # rounding, under an enormous variance
        return -with_noise(bordered, variances)[..., -1, -1] / 2
    volume = np.log(np.diagonal(factor, axis1=-2, axis2=-1)[..., :-1]).sum(axis=-1)
    return np.asarray(((factor[..., -1, :-1] ** 2).sum(axis=-1) - bordered[..., -1, -1]) / 2 - volume)


def eliminated(bordered: Floats, variances: Floats) -> Floats:
    """Give only the products of `with_noise` that follow the process's columns. It costs a third as much."""
    size, width = variances.shape[-1], bordered.shape[-1]
    root = np.concatenate([np.sqrt(variances), np.ones((*variances.shape[:-1], width - size))], axis=-1)[..., None]
    try:
        factor = np.linalg.cholesky(bordered * root * root.mT + np.diag(np.where(np.arange(width) < size, 1.0, 1e300)))
    except np.linalg.LinAlgError:
        return with_noise(bordered, variances)[..., size:, size:]
    rest = bordered[..., size:, size:] - factor[..., size:, :size] @ factor[..., size:, :size].mT
    rest[..., -1, -1] += 2 * np.log(np.diagonal(factor, axis1=-2, axis2=-1)[..., :size]).sum(axis=-1)
    return np.asarray(rest)


def less_errors(bordered: Floats, errors: Floats) -> Floats:
    """Take errors of these values from the residuals, and drop their columns. Both may be stacks."""
    if not errors.shape[-1]:
        return bordered
    size = bordered.shape[-1] - 1 - errors.shape[-1]
    mixing = np.concatenate([-errors, np.ones((*errors.shape[:-1], 1))], axis=-1)
    border = (bordered[..., size:] @ mixing[..., None])[..., 0]
    result = bordered[..., : size + 1, : size + 1].copy()
    result[..., -1, :-1] = result[..., :-1, -1] = border[..., :size]
    result[..., -1, -1] = (border[..., size:] * mixing).sum(axis=-1)
    return result


def error_posterior(products: Floats) -> tuple[Floats, Floats]:
    """Give the errors' mean, and R in their covariance R Rᵀ, from the bordered products of their columns alone."""
    values, vectors = np.linalg.eigh(products[..., :-1, :-1])
    # The symmetric root, so that a draw moves little when the products do.
    root = vectors / np.sqrt(1 + np.maximum(values, 0.0))[..., None, :] @ vectors.mT
    return (root @ (root @ products[..., :-1, -1:]))[..., 0], root


def draw_errors(products: Floats, generator: np.random.Generator) -> Floats:
    mean, root = error_posterior(products)
    return mean + (root @ generator.normal(size=mean.shape)[..., None])[..., 0]
