"""The verdict on invented arrays with a known signal. A wrong ephemeris is in the tests of its errors."""

import numpy as np
import pytest
from support import ZOO_CLOCK, open_tree
from support.invented_array import array
from support.invented_pulsars import red_covariance
from support.searches import QUICK
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline import run
from ptaflow.pipeline.analyses.search.doubts import cut_ends
from ptaflow.pipeline.analyses.search.verdict import judge

SEARCH = {**QUICK, "frequencies": 6, "red_frequencies": 8, "red_index_prior": [2, 5], "index_prior": [3, 5]}
DATES = np.linspace(53_000, 56_700, 400)


def red(mjd, log_amplitude, index, seed):
    values, vectors = np.linalg.eigh(red_covariance(DATES, log_amplitude, index, 6))
    return np.interp(
        mjd, DATES, vectors @ (np.abs(values) ** 0.5 * np.random.default_rng(seed).normal(size=len(DATES)))
    )


def searched(folder, signal, **settings):
    """`signal(number, mjd)` gives a pulsar's residuals beside its white noise."""
    for number, pulsar in enumerate(array()[:10]):
        pulsar.write(folder / "in", pulsar.white(number) + signal(number, pulsar.mjd))
    assert run(folder / "in", folder / "store", clock_dir=ZOO_CLOCK, search=SEARCH | settings, alerts=False).ok
    text = CliRunner().invoke(app, ["show", str(folder / "store")]).output
    return open_tree(folder / "store")["search"], " ".join(text.split())


def test_an_error_of_the_clock_is_a_monopole(tmp_path):
    search, text = searched(tmp_path, lambda _, mjd: red(mjd, -14.0, 13 / 3, 0))
    assert search.attrs["verdict"] == "monopole"
    _, low, median, high, _ = search["headline_log10_amplitude"].values
    assert text.startswith(
        f"The pulsars share a monopole, as an error of the clock makes, with the amplitude {10**median:.1e} "
        f"(log₁₀ A = {median:.2f}, 68% within {low:.2f} to {high:.2f})."
    )
    assert search["headline_log10_amplitude"][0] < -14.0 < search["headline_log10_amplitude"][-1]


def test_one_frequency_in_all_pulsars_is_a_narrow_band(tmp_path):
    search, text = searched(tmp_path, lambda number, mjd: 2e-7 * np.sin(2 * np.pi * mjd / 912 + number**2))
    assert search.attrs["verdict"] == "narrow-band"
    assert text.startswith("The pulsars share power in a narrow band at 12.7 ± 1.6 nHz")


def test_red_noise_in_every_pulsar_passes_for_a_common_process_only_under_the_usual_prior(tmp_path):
    amplitudes = np.linspace(-14.0, -13.2, 10)
    search, text = searched(tmp_path, lambda number, mjd: red(mjd, amplitudes[number], 3.5, number))
    assert search["common_log_bayes_factor"] > np.log(100)
    assert (search.attrs["verdict"], search["detected"].item()) == ("none", False)
    assert "which the field's usual prior would take for a common process" in text
    mean = search["red_population"].sel(population_parameter="amplitude_mean")
    assert mean[0] < amplitudes.mean() < mean[-1]


def test_a_prior_below_the_truth_gives_no_limit(tmp_path):
    search, text = searched(tmp_path, lambda number, mjd: red(mjd, -14.3, 13 / 3, number), amplitude_prior=[-18, -16])
    assert text.startswith("No common process is detected: its prior is too narrow to give a limit.")
    assert "is below" not in text
    assert any("upper end of its prior" in warning for warning in search.attrs["warnings"])


def test_the_two_ends_of_the_prior_are_told_apart():
    amplitudes = np.linspace(-15, -13, 400)
    ends = [cut_ends(amplitudes, np.exp(-(((amplitudes - peak) / 0.1) ** 2) / 2)) for peak in (-15.1, -14, -13.1)]
    assert ends == [(True, False), (False, False), (False, True)]


@pytest.mark.parametrize(
    ("factors", "p_value", "line", "free_index", "verdict"),
    [
        ([5, 9, 0, 0], 1e-3, 0, 0, "hellings-downs"),
        ([5, 9, 0, 0], 0.1, 0, 0, "common-process"),
        ([5, 6, 0, 0], 1e-3, 0, 0, "common-process"),
        ([-3, 1, 0, 0], 1e-3, 0, 0, "none"),
        ([5, 9, 0, 0], 1e-3, 20, 0, "narrow-band"),
        ([5, 9, 0, 0], 1e-3, 20, 19, "hellings-downs"),
        ([5, 9, 0, 30], 1e-3, 20, 0, "dipole"),
    ],
)
def test_a_correlation_needs_both_tests_and_a_line_must_beat_a_free_index(factors, p_value, line, free_index, verdict):
    values = {"population_log_bayes_factor": factors, "exact_p_value": [p_value] * 3}
    values |= {"line_log_bayes_factor": np.array([0, line]), "free_index_log_bayes_factor": free_index}
    assert judge(values)["verdict"] == verdict
