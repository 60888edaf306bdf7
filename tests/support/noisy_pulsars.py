"""An invented pulsar under noise of any kind, with that noise's likelihood by dense algebra of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ptaflow.pipeline.config.noise import NoisePriors
from ptaflow.timing.fitting.problem import Problem
from ptaflow.timing.formats.par.reader import with_keys
from ptaflow.timing.inference.pulsar import Request, infer_noise
from ptaflow.timing.noise.model import Measurements
from support.invented_pulsars import Observed, lines_of, red_covariance

# Each process by its keys: the power of the radio frequency that it falls with.
POWERS = {"red_noise": 0, "dm_gp": 2, "chrom_gp": 4}


@dataclass(frozen=True)
class NoisyPulsar:
    """A point has enterprise's keys. `all_log10_ecorr` overlaps the ECORRs of the backends A and B."""

    observed: Observed
    count: int = 8

    @cached_property
    def data(self):
        return Measurements(self.observed.model, self.observed.toas, self.observed.staged[1])

    @cached_property
    def design(self):
        located, _, numbering = self.observed.staged
        return Problem(located, self.data, numbering).linearise(self.observed.model, numbering.offset)[1]

    @cached_property
    def null_space(self):
        columns = self.design.as_matrix(self.design.dense_names + self.design.sparse_names)
        columns = columns[:, columns.any(axis=0)]
        return null_space((columns / np.linalg.norm(columns, axis=0)).T)

    def covariance(self, point):
        observed, mjd = self.observed, self.data.barycentric_mjd
        masks = {"A": observed.backend == "A", "B": observed.backend == "B", "all": np.ones(len(mjd), bool)}
        total, together = np.zeros((len(mjd), len(mjd))), observed.epoch == observed.epoch[:, None]
        for name, mask in masks.items():
            total += np.outer(mask, mask) * together * 100.0 ** point.get(f"{name}_log10_ecorr", -np.inf)
            if name != "all":
                scaled = point.get(f"{name}_efac", 1.0) * observed.toas.error
                total += np.diag(mask * (scaled**2 + 100.0 ** point.get(f"{name}_log10_tnequad", -np.inf)))
        weights = {stem: (1400 / self.data.frequency) ** power for stem, power in POWERS.items()}
        weights |= {"group_noise_A": masks["A"] * 1.0, "band_noise_0_960": (observed.toas.frequency < 960) * 1.0}
        for stem, weight in weights.items():
            if f"{stem}_log10_A" in point:
                law, span = (point[f"{stem}_log10_A"], point[f"{stem}_gamma"]), np.ptp(mjd[weight != 0])
                count = point.get(f"{stem}_components", self.count)
                total += np.outer(weight, weight) * red_covariance(mjd, *law, count, span)
        return total

    def log_likelihood(self, point, residual):
        """Give ln L with the timing model projected out, up to a constant."""
        null = self.null_space
        covariance, projected = null.T @ self.covariance(point) @ null, null.T @ residual
        return -(projected @ np.linalg.solve(covariance, projected) + np.linalg.slogdet(covariance)[1]) / 2

    def draw(self, point, seed):
        normal = np.random.default_rng(seed).normal(size=len(self.data))
        return np.linalg.cholesky(self.covariance(point)) @ normal

    def infer(self, residual, noise="", priors=None, **request):
        """`noise` has the par lines of the model, whose values do not matter unless they are held."""
        model = with_keys(self.observed.model, [*lines_of(noise), "AS_ENTERPRISE white,ecorr,red,band,group"])
        priors = NoisePriors().model_dump() | (priors or {})
        stems = {"ECORR MJD 0 1000000": "all"}
        return infer_noise(model, self.data, self.design, residual, Request(priors, stems=stems, **request))
