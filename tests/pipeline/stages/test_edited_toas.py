"""Whatever a notebook hands the stages is rightly converted, or refused."""

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from support import ZOO, ZOO_CLOCK, copy_zoo, pulsar_in
from support.analysis import edit

from ptaflow.pipeline import Predictor, run, stages
from ptaflow.pipeline.stages.public import context
from ptaflow.timing.errors import UsageError
from ptaflow.timing.numerics.twofloat import TwoFloat

STEPS = ("clock", "barycentre", "binary", "phase", "fit")


def read(name="red-noise", folder=ZOO, **options):
    return stages.ingest(folder / f"{name}.par", folder / f"{name}.tim", clock_dir=ZOO_CLOCK, **options)


def fitted(toas, change=lambda toas: toas, before="clock"):
    for step in STEPS:
        toas = getattr(stages, step)(change(toas) if step == before else toas)
    return toas


def cast(name, dtype):
    return lambda toas: toas.assign({name: toas[name].astype(dtype)})


def put(name, value):
    return lambda toas: toas.assign({name: toas[name].where(toas.toa != 7, value)})


def shift(name, amount):
    return lambda toas: toas.assign({name: toas[name] + amount})


@pytest.fixture(scope="module")
def plain():
    return fitted(read())


@pytest.mark.parametrize("before", ["clock", "fit"])
@pytest.mark.parametrize("dtype", [int, np.uint8, float, object])
def test_used_in_any_type_gives_the_fit_of_a_file_without_those_toas(tmp_path, made_once, dtype, before):
    def without_one(store):
        edit(copy_zoo(tmp_path, "red-noise") / "red-noise.tim", "obs007", "C obs007")
        assert run(tmp_path, store, clock_dir=ZOO_CLOCK).ok

    expected = pulsar_in(made_once("without-one.zarr", without_one), "red-noise")
    found = fitted(read(), lambda toas: toas.assign(used=(toas.toa != 7).astype(dtype)), before)
    assert (found.used.dtype, found.chi2) == (bool, pytest.approx(expected.chi2, rel=1e-6))


@pytest.mark.parametrize(
    "change",
    [
        cast("site", float),
        cast("origin", float),
        cast("flag", np.uint64),
        cast("added_turns", int),
        cast("frequency", object),
        lambda toas: toas.isel(flag_row=slice(None, None, -1)),
        lambda toas: toas.assign(frequency=("toa", (toas.frequency.values * u.MHz).to(u.GHz))),
        lambda toas: toas.assign(tim_uncertainty=("toa", (toas.tim_uncertainty.values * u.s).to(u.us))),
        lambda toas: toas.assign(mjd=toas.mjd - 3, mjd_low=toas.mjd_low + 3),
    ],
)
@pytest.mark.parametrize("before", ["clock", "fit"])
def test_the_same_values_in_another_form_give_the_same_fit(plain, change, before):
    found = fitted(read(), change, before)
    np.testing.assert_allclose(found.residual, plain.residual, atol=1e-10, rtol=0)
    assert found.chi2 == pytest.approx(plain.chi2, rel=1e-4)


def test_an_infinite_frequency_is_zero():
    xr.testing.assert_equal(*(fitted(read(), put("frequency", value)) for value in (np.inf, 0)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("frequency", np.nan), "`frequency` is nan at toa=7"),
        (put("frequency", -1400), "`frequency` is -1400.0 at toa=7"),
        (put("tim_uncertainty", np.inf), "`tim_uncertainty` is inf at toa=7"),
        (put("tim_uncertainty", 0), "above zero"),
        (put("mjd", 2_455_000.5), "Give an MJD"),
        (put("mjd_low", np.nan), "`mjd_low` is nan"),
        (put("added_turns", np.nan), "`added_turns` is nan"),
        (put("used", np.nan), "true or false"),
        (put("used", 2), "true or false"),
        (put("site", -1), "a place in `site_name`"),
        (put("site", 0.5), "a whole number"),
        (put("origin", 10**6), "places in `word`"),
        (cast("mjd", np.float32), "too few digits"),
        (cast("frequency", complex), "plain numbers"),
        (cast("used", str), "plain numbers"),
        (lambda toas: toas.assign(frequency=("toa", toas.frequency.values * u.s)), "does not convert"),
        (lambda toas: toas.isel(word_code=slice(3)), "two places in `word`"),
        (lambda toas: toas.assign(word=toas.word.copy(data=np.arange(toas.word.size))), "only text"),
        (lambda toas: toas.assign(site_name=toas.site_name + "x"), "only shows the sites"),
        (lambda toas: toas.isel(flag_field=[0, 2, 1]), "all of `flag_field`"),
        (lambda toas: toas.isel(toa=slice(1, 30)).assign_coords(toa=range(29)), "each other's flags"),
        (lambda toas: toas.assign_coords(toa=toas.mjd.values), "numbers that stages.ingest gave"),
    ],
)
@pytest.mark.parametrize("before", ["clock", "fit"])
def test_a_value_that_no_tim_file_could_have_is_refused(change, message, before):
    with pytest.raises(UsageError, match=message):
        fitted(read(), change, before)


@pytest.mark.parametrize(
    "name", ["delay", "utc_offset", "position", "velocity", "einstein_rate", "barycentric_frequency", "phase"]
)
def test_what_a_stage_made_must_stay_finite_and_keep_its_digits(name):
    for change, message in ((put(name, np.nan), "is nan at toa=7"), (cast(name, np.float32), "has become float32")):
        with pytest.raises(UsageError, match=f"`{name}` {message}"):
            fitted(read(), change, "fit")


def test_a_lazy_stage_refuses_when_it_is_computed():
    lazy = stages.clock(put("frequency", np.nan)(read()).chunk(toa=5))
    with pytest.raises(UsageError, match="`frequency` is nan at toa=7"):
        lazy.compute()


@pytest.mark.parametrize(
    ("change", "before", "what"),
    [
        (shift("mjd", 1 / 86_400), "binary", "`position`"),
        (shift("frequency", 1.0), "phase", "of `delay`"),
        (shift("delay", 1e-6), "phase", "of `delay`"),
        (shift("mjd_low", 1e-6 / 86_400), "fit", "`phase`"),
    ],
)
def test_an_edit_that_comes_too_late_for_its_stage_is_refused(change, before, what):
    with pytest.raises(UsageError, match=f"{what} is .* before stages.clock"):
        fitted(read(), change, before)


def test_a_toa_that_is_moved_in_time_shows_that_in_its_residual(plain):
    found = fitted(read(), lambda toas: toas.assign(mjd_low=toas.mjd_low + (toas.toa == 7) * 2e-5 / 86_400))
    moved = (found.residual_prefit - plain.residual_prefit).values
    assert moved[7] - moved[6] == pytest.approx(2e-5, rel=1e-3)


def test_the_settings_of_a_configuration_travel_with_the_toas(tmp_path, monkeypatch):
    (config := tmp_path / "run.toml").write_text('ephemeris = "DE421"\n')
    toas = read("dd", config=config)
    config.unlink()
    monkeypatch.setattr(context, "_CONTEXTS", {})
    assert fitted(toas).ephemeris == "DE421"


@pytest.mark.parametrize(
    ("times", "frequency", "message"),
    [
        (np.float32([56000.2]), 1400, "float32 is minutes off"),
        (np.ma.masked_array([56000.0, 56001.0], [False, True]), 1400, "masked entries"),
        (TwoFloat(np.array([56000.0]), np.array([np.nan])), 1400, "is not an MJD"),
        (56000, np.ma.masked_array([1400.0, 800.0], [False, True]), "masked entries"),
        (56000, np.array([True, False]), "is not a number"),
        (56000, np.array([1400 + 1j]), "is not a number"),
    ],
)
def test_a_prediction_refuses_what_numpy_would_quietly_convert(times, frequency, message):
    with pytest.raises(UsageError, match=message):
        Predictor(ZOO / "bt.par", clock_dir=ZOO_CLOCK).at(times, "gbt", frequency)
