"""A small searched array, and the same array by dense algebra that shares nothing with the search."""

import json

import numpy as np
from pyarrow import feather

from ptaflow.pipeline import export

YEAR = 365.25 * 86400
PULSARS, TOAS = 9, 44
SETTINGS = {
    "frequencies": 4,
    "draws": 400,
    "spectrum_draws": 200,
    "scrambles": 200,
    "phase_shifts": 2000,
    "estimate_noise": False,
}
QUICK = {**SETTINGS, "draws": 16, "spectrum_draws": 16, "index_prior": [4, 5], "red_index_prior": [2, 4]}


def power_law_covariance(left, right, span, count, log_amplitude, index):
    """Between the times `left` and `right`."""
    hertz = np.arange(1, count + 1) / span
    power = 100.0**log_amplitude / (12 * np.pi**2) * YEAR**3 * (hertz * YEAR) ** -index / span
    return np.cos(2 * np.pi * hertz * np.subtract.outer(left, right)[..., None]) @ power


class DenseArray:
    """From the Feather export. The timing model is projected out, and every covariance is TOA by TOA."""

    def __init__(self, store, folder, frequencies=SETTINGS["frequencies"]):
        export(store, folder, format="feather")
        self.frequencies, self.names, self.times, self.null, self.white, self.residuals = (
            frequencies,
            [],
            [],
            [],
            [],
            [],
        )
        directions = []
        for path in sorted(folder.glob("*.feather")):
            table = feather.read_table(path)
            about = json.loads(table.schema.metadata[b"json"])
            design = np.column_stack([table[name] for name in table.column_names if name.startswith("Mmat_")])
            null = np.linalg.svd(design / np.linalg.norm(design, axis=0))[0][:, design.shape[1] :]
            self.names.append(about["name"])
            self.times.append(table["toas"].to_numpy())
            self.null.append(null)
            self.white.append(null.T * table["toaerrs"].to_numpy() ** 2 @ null)
            self.residuals.append(null.T @ table["residuals"].to_numpy())
            directions.append(about["pos"])
        self.directions = np.array(directions)
        self.span = np.ptp(np.concatenate(self.times))
        x = np.maximum((1 - np.inner(directions, directions)) / 2, 1e-300)
        self.hellings_downs = 1.5 * x * np.log(x) - x / 4 + 0.5
        np.fill_diagonal(self.hellings_downs, 1.0)

    def red(self, a, log_amplitude, index):
        times = self.times[a]
        return (
            self.null[a].T @ power_law_covariance(times, times, np.ptp(times), 30, log_amplitude, index) @ self.null[a]
        )

    def common(self, a, b, log_amplitude, index=13 / 3):
        between = power_law_covariance(self.times[a], self.times[b], self.span, self.frequencies, log_amplitude, index)
        return self.null[a].T @ between @ self.null[b]

    def covariance(self, point, overlap):
        index, count = point.get("gw_gamma", 13 / 3), range(len(self.names))
        blocks = [[overlap[a, b] * self.common(a, b, point["gw_log10_A"], index) for b in count] for a in count]
        for a, name in enumerate(self.names):
            blocks[a][a] += self.white[a] + self.red(a, *(point[f"{name}_red_noise_{k}"] for k in ("log10_A", "gamma")))
        return blocks

    def log_likelihood(self, point, overlap):
        return log_normal(np.concatenate(self.residuals), np.block(self.covariance(point, overlap)))


def log_normal(residual, covariance):
    """Without the constant. `covariance` may be a stack."""
    solved = np.linalg.solve(covariance, residual[:, None])[..., 0]
    return -(solved @ residual + np.linalg.slogdet(covariance)[1]) / 2
