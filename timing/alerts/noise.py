"""The noise of the cells: what the pulsar's model gives, and an estimate of the kinds that it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..combination.model import JointModel
from ..combination.noise import JointMeasurements, spanning_red_noise
from ..constants import DAY
from ..noise.covariance import cholesky, epoch_matrix
from ..noise.model import Measurements, NoiseModel, Process
from ..noise.processes import RedProcess, fourier_basis
from ..noise.white import WHITE_FAMILIES
from ..numerics.arrays import Floats
from ..parameters.timing_model import TimingModel
from .cells import Cells

# Sinusoids over the span tie the newest TOAs to the oldest, and hold nothing past their last frequency. Noise that
# does neither would pass for an event at the end. So the period is longer here, and the power law is carried on.
PERIOD_IN_SPANS = 1.5
SHORTEST_DAYS = 60.0
_MOST_FREQUENCIES = 400
_NEGLIGIBLE = 0.03  # a sinusoid's variance, over that with which the white noise would measure it
_SPECTRAL_INDICES = {"red": (2.0, 5.0), "dm": (8 / 3,)}  # a sum of these stands for a process of unknown index
_LEAST_EVIDENCE = 2.0  # sigma, for more noise than the model gives
_STEPS = 8


@dataclass(frozen=True)
class GivenNoise:
    """The noise model on the measurements in use."""

    sigma: Floats
    epochs: sparse.csr_array  # U √J, of ECORR
    processes: Sequence[tuple[Process, Floats, Floats]]  # each with its weight and its seconds in every row
    missing: frozenset[str]  # among "white", "red" and "dm"


def given_noise(model: TimingModel, data: Measurements) -> GivenNoise:
    size, used = len(data), np.flatnonzero(data.used)
    parts, spanning = [(model, data, np.arange(size))], None
    if joint := (isinstance(model, JointModel) and isinstance(data, JointMeasurements)):
        parts, spanning = list(zip(model.starts, data.parts, data.rows, strict=True)), spanning_red_noise(model, data)
    sigma, epochs = np.empty(size), [sparse.csr_array((size, 0))]
    processes: list[tuple[Process, Floats, Floats]] = []
    if spanning:
        processes.append((spanning[0], spanning[0].weight[used], data.seconds[used]))
    for own, measured, rows in parts:
        noise = NoiseModel(own, measured)
        place = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))
        sigma[rows] = noise.sigma
        epochs += [place @ epoch_matrix(noise.epochs, len(rows))] if noise.epochs else []
        processes += [
            (process, (place @ process.weight)[used], (place @ measured.seconds)[used])
            for process in noise.processes
            if not (joint and process.name == "red")
        ]
    known = {process.name for process, *_ in processes}
    if all(any(map(own.family, WHITE_FAMILIES)) for own, *_ in parts):
        known.add("white")
    missing = frozenset({"white", *_SPECTRAL_INDICES} - known)
    return GivenNoise(sigma[used], sparse.hstack(epochs, format="csr")[used], processes, missing)


class CellNoise:
    """`white` and `red` sum to the covariance of the cells."""

    def __init__(self, cells: Cells, given: GivenNoise) -> None:
        self._cells, self._missing, days = cells, given.missing | {"red"}, cells.rows.observation_mjd
        shared = cells.average(given.epochs)
        self._own = cells.variance(given.sigma)
        self.white = np.diag(self._own) + (shared @ shared.T).toarray()
        self._fundamental = 1 / (PERIOD_IN_SPANS * float(np.ptp(days)) * DAY)
        self._seconds = (days - days[0]) * DAY
        spectra = {
            number: self._spectrum(process, weight)
            for number, (process, weight, _) in enumerate(given.processes)
            if isinstance(process, RedProcess)
        }
        waves = fourier_basis(self._seconds, self._fundamental, max(map(len, spectra.values()), default=0))
        columns = [np.empty((len(cells), 0))]
        for number, (process, weight, seconds) in enumerate(given.processes):
            if number in spectra:
                root = np.sqrt(spectra[number]).repeat(2)
                columns.append(cells.by_observation(weight) @ waves[:, : len(root)] * root)
            else:
                columns.append(cells.average(process.basis(seconds) * weight[:, None]))
        whole = np.hstack(columns)
        self.red = whole @ whole.T
        self.is_estimated = False

    def _harmonics(self, highest: float = 0.0) -> Floats:
        count = np.ceil(max(highest, 1 / (SHORTEST_DAYS * DAY)) / self._fundamental)
        return self._fundamental * np.arange(1, min(count, _MOST_FREQUENCIES) + 1)

    def _spectrum(self, process: RedProcess, weight: Floats) -> Floats:
        """Give the variance at each harmonic, up to the last that matters."""
        known = process.frequencies
        hertz = self._harmonics(known[-1])
        flattened = process.variances()[::2] / np.diff(known, prepend=0.0) * (known / known[0]) ** process.index
        variances = np.interp(hertz, known, flattened) * (hertz / known[0]) ** -process.index * self._fundamental
        # The first harmonic stands for any lower frequencies that the process has.
        variances[0] += process.variances()[::2][known < hertz[0]].sum()
        precision = np.sum(weight**2 * self._cells.rows.weight) / 2
        return variances[: np.flatnonzero(variances * precision > _NEGLIGIBLE).max(initial=-1) + 1]

    def whitener(self, design: Floats) -> tuple[Floats, int]:
        """Give Z, where ZᵀZ is the inverse covariance with `design` marginalised, and the degrees of freedom."""
        return _whitener(self.white + self.red, design)

    def add_missing(self, design: Floats, residual: Floats, whitener: Floats) -> None:
        """Add the kinds of noise that the model lacks, at their likeliest levels, if the residuals ask for any.

        Red noise is always among them, since a pulsar's own model may leave out the background.
        """
        white, red = self._candidates()
        if not any(_evidence(whitener, residual, root) > _LEAST_EVIDENCE for root in (*white, *red)):
            return
        self.is_estimated, given = True, self.white + self.red
        kernels = np.array([_dense(root @ root.T) for root in (*white, *red)])
        flat, levels = kernels.reshape(len(kernels), -1), np.zeros(len(kernels))
        for step in range(_STEPS):
            if step:
                whitener = _whitener(given + np.tensordot(levels, kernels, 1), design)[0]
            precision = whitener.T @ whitener
            weighted = precision @ residual
            seen, expected = kernels @ weighted @ weighted, flat @ precision.ravel()
            # The timing model may absorb a kind whole, as DMX does DM noise.
            shows = expected > 1e-12 * (np.einsum("kii->ki", kernels) @ np.diag(precision))
            expected = np.where(shows, expected, np.inf)
            # At the restricted maximum of the likelihood, the two are equal. The levels come down to it from above.
            levels = (levels if step else len(residual) / expected) * seen / expected
        self.white = self.white + np.tensordot(levels[: len(white)], kernels[: len(white)], 1)
        self.red = self.red + np.tensordot(levels[len(white) :], kernels[len(white) :], 1)

    def _candidates(self) -> tuple[list[sparse.csr_array], list[Floats]]:
        """Give a root of the covariance of each kind, white and red."""
        cells, white, red = self._cells, [], []
        achromatic = cells.by_observation(1.0 * ~cells.rows.is_dm)
        if "white" in self._missing:
            errors = sparse.diags_array(np.sqrt(self._own), format="csr")
            white = [achromatic, *(errors[:, cells.site == site] for site in np.unique(cells.site))]
        if kinds := sorted(self._missing & _SPECTRAL_INDICES.keys()):
            count = len(self._harmonics())
            waves, harmonic = fourier_basis(self._seconds, self._fundamental, count), np.arange(1, count + 1).repeat(2)
            for kind in kinds:
                basis = (achromatic if kind == "red" else cells.by_observation(cells.rows.chromatic(2))) @ waves
                red += [basis * harmonic ** (-index / 2) for index in _SPECTRAL_INDICES[kind]]
        return white, red


def _dense(matrix: Floats | sparse.csr_array) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _evidence(whitener: Floats, residual: Floats, root: Floats | sparse.csr_array) -> float:
    """Give the score test, in sigma, for some noise of covariance root rootᵀ."""
    whitened = whitener @ root
    gram = whitened.T @ whitened
    excess = np.sum((whitener @ residual @ whitened) ** 2) - np.trace(gram)
    return float(excess / (np.sqrt(2) * np.linalg.norm(gram))) if gram.any() else 0.0


def _whitener(covariance: Floats, design: Floats) -> tuple[Floats, int]:
    inverse = linalg.lapack.dtrtri(cholesky(covariance), lower=True)[0]
    basis = orthonormal(inverse @ design)
    return inverse - basis @ (basis.T @ inverse), len(basis) - basis.shape[1]


def orthonormal(columns: Floats, least: float = 1e-12) -> Floats:
    """Give a basis of the columns, without any that has less than this share of its length to itself."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return columns[:, :0]
    basis, triangle, _ = linalg.qr(columns[:, lengths > 0] / lengths[lengths > 0], mode="economic", pivoting=True)
    return np.asarray(basis[:, np.abs(np.diag(triangle)) > least])
