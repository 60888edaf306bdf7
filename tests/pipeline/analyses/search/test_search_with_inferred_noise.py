"""A search after `--noise`: the draws of the DM noise, against dense algebra."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support import ZOO_CLOCK
from support.invented_pulsars import observe
from support.noisy_pulsars import NoisyPulsar
from support.searches import QUICK

from ptaflow.pipeline import run
from ptaflow.pipeline.analyses.search.stored_shares import stored_reduction
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.array.search.reduction import with_noise

TRUTH = {"dm_gp_log10_A": -12.7, "dm_gp_gamma": 3, "red_noise_log10_A": -12.5, "red_noise_gamma": 3}
NOISE = {"infer": "choose", "candidates": ["red", "dm"], "candidate_frequencies": [8], "hold_white": True}
SEARCH = {**QUICK, "red_frequencies": 5, "chromatic_draws": 4, "red_amplitude_prior": [-13, -12]}


def test_each_draw_has_the_dense_likelihood_over_that_which_it_was_drawn_with(tmp_path):
    places = (f"PSRJ P{k}; RAJ {7 * k:02d}:20:00 1; DECJ {20 * k - 30:+03d}:10:00 1; DM 20" for k in range(3))
    pulsars = [NoisyPulsar(observe(place, epochs=40, bands=(700.0, 1400.0), seed=k)) for k, place in enumerate(places)]
    for k, pulsar in enumerate(pulsars):
        pulsar.observed.write(tmp_path / "in", pulsar.draw(TRUTH, k))
    noise = NOISE | {"effective_draws": 10, "most_draws": 40}
    assert run(tmp_path / "in", tmp_path / "store", clock_dir=ZOO_CLOCK, alerts=False, noise=noise, search=SEARCH).ok
    store = Store.at(tmp_path / "store")
    search, share, part = (store.group(path) for path in ("search", "search_shares/P0", "noise_pulsars/P0"))
    assert search.array("red_frequencies").tolist() == [8] * 3
    assert search.array("chromatic_draws").tolist() == [4] * 3

    draws, reduced, residual = (
        np.concatenate(part.array("draws")),
        stored_reduction(share, 0),
        pulsars[0].draw(TRUTH, 0),
    )
    cells = [(amplitude, index) for amplitude in np.arange(-12.95, -12, 0.1) for index in np.arange(2.25, 4, 0.5)]
    for draw, products in zip(draws[len(draws) // 8 :: len(draws) // 4], share.array("products_by_draw"), strict=True):
        point = dict(zip(part.array("parameter"), draw, strict=True))
        points = [point | {"red_noise_log10_A": amplitude, "red_noise_gamma": index} for amplitude, index in cells]
        expected = np.array([pulsars[0].log_likelihood(own, residual) for own in points])
        found = [-with_noise(products, reduced.red_variances(*cell))[-1, -1] / 2 for cell in cells]
        assert found == pytest.approx(expected - logsumexp(expected) + np.log(len(cells)), abs=0.01)
