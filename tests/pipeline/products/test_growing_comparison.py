"""A comparison with a search: what its variants share, and what a further variant costs."""

import shutil

import numpy as np
import pytest
import xarray as xr
from support import SHARED, array_in, needs_releases, open_tree, release_options
from support.searches import QUICK

from ptaflow.pipeline import compare, run
from ptaflow.pipeline.analyses.search import share, usual_prior
from ptaflow.pipeline.engine import variant_fits
from ptaflow.timing.fitting import fit

SEARCH = {**QUICK, "estimate_noise": True, "red_frequencies": 5, "red_amplitude_prior": [-16, -12]}


@pytest.fixture
def release(searched_release, tmp_path):
    others = [f"{par.stem}.*" for par in sorted(searched_release.glob("*.par"))[2:]]
    return shutil.copytree(searched_release, tmp_path / "release", ignore=shutil.ignore_patterns(*others))


@pytest.fixture
def calls(monkeypatch):
    """The names of the costly steps, as they are taken."""
    taken = []
    steps = (variant_fits, "results_of"), (fit, "estimate_noise"), (share, "scan"), (usual_prior, "power_law")
    for module, name in steps:

        def counted(*arguments, name=name, step=getattr(module, name)):  # noqa: B008
            taken.append(name)
            return step(*arguments)

        monkeypatch.setattr(module, name, counted)
    return taken


def test_a_further_variant_computes_only_itself_and_gives_what_a_fresh_comparison_does(release, tmp_path, calls):
    grown, fresh, one_variant = (
        tmp_path / "grown",
        tmp_path / "fresh",
        ["results_of"] * 2 + ["scan"] * 2 + ["power_law"],
    )
    assert run(release, grown, ephemeris="DE440", search=SEARCH).ok
    assert calls.count("estimate_noise") == 2
    calls.clear()
    assert compare(release, grown, ephemerides=["DE440", "DE421"], search=SEARCH).ok
    assert calls == one_variant
    calls.clear()
    choices = {"ephemerides": ["DE440", "DE421"], "dialects": ["auto", "exact"], "search": SEARCH}
    assert compare(release, grown, **choices).ok
    assert (calls.count("results_of"), calls.count("scan"), calls.count("power_law")) == (4, 4, 2)

    compare(release, fresh, **choices)
    ours, expected = open_tree(grown), open_tree(fresh)
    for node in expected.subtree:
        if node.path not in ("/", "/runs"):
            xr.testing.assert_identical(ours[node.path].to_dataset(), node.to_dataset())
    for pulsar in ours["pulsars"].children.values():
        for name in ("uncertainty", "noise_value"):
            np.testing.assert_allclose(*pulsar[name].sel(variant=["DE440 auto", "DE421 auto"]), rtol=1e-12)

    tim = next(release.glob("*.tim"))
    tim.write_text(tim.read_text() + "# edited\n")
    calls.clear()
    compare(release, grown, ephemerides=["DE440", "DE421"], search=SEARCH)
    assert calls.count("results_of") == 2


@needs_releases
def test_the_pulsars_measure_the_published_difference_of_two_time_scales(tmp_path):
    """PPTA DR3 under TT(TAI) and TT(BIPM2020). No pulsar can see the difference's quadratic."""
    options = {"clock_dir": release_options("ppta-dr3")["clock_dir"], "ephemeris": "DE440"}
    options |= {"release": "ppta-dr3", "noise": {"dictionaries": [SHARED / "data" / "noise" / "ppta-dr3"]}}
    clocks = ["TT(BIPM2020)", "TT(TAI)"]
    assert compare(SHARED / "data" / "ppta-dr3", tmp_path / "store", clocks=clocks, **options).ok
    array = array_in(tmp_path / "store")
    mjd, measured = array.signal_mjd.values, array.clock_signal.diff("variant").values[0]
    dates, bipm = np.loadtxt(options["clock_dir"] / "tai2tt_bipm2020.clk", usecols=(0, 1), unpack=True)
    published = 32.184 - np.interp(mjd, dates, bipm)

    def rms(values):
        return np.std(values - np.polynomial.Polynomial.fit(mjd, values, 2)(mjd))

    assert rms(published) == pytest.approx(62e-9, abs=3e-9)
    assert rms(measured - published) < 4.5e-9
