"""Noise dictionaries: every kind of key against enterprise, and what is said of those that cannot be used."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import SHARED, ZOO_CLOCK, needs_releases, pulsar_in
from support.invented_pulsars import DISPERSION, lines_of, observe, red_covariance, with_flags
from support.peers.enterprise_imports import needs_enterprise
from support.peers.enterprise_noise import DELAYS, enterprise_likelihood, stored_likelihood

from ptaflow.data_catalog.releases import public_release
from ptaflow.pipeline import export, run
from ptaflow.pipeline.config import Config
from ptaflow.pipeline.release.noise_files import read_dictionaries
from ptaflow.timing.errors import PtaflowError, Report
from ptaflow.timing.fitting.noise_estimation import Likelihood
from ptaflow.timing.fitting.problem import Problem
from ptaflow.timing.fitting.rescaling import gain_from_rescaling
from ptaflow.timing.formats.par.reader import with_keys
from ptaflow.timing.model.noise_dictionary import DictionaryOptions, apply_dictionary, random_noise
from ptaflow.timing.noise.model import Measurements, NoiseModel
from ptaflow.timing.parameters.dialects import DIALECTS


def laws(**processes):
    pairs = ((name, zip(("log10_A", "gamma"), law, strict=True)) for name, law in processes.items())
    return {f"{name}_{part}": value for name, parts in pairs for part, value in parts}


EVERY_KEY = {
    "PDFB_efac": 1.4, "PDFB_log10_tnequad": -6.1, "UWL_sb_efac": 0.8, "UWL_sb_log10_tnequad": -5.8,
    "basis_ecorr_20CM_log10_ecorr": -5.9, "basis_ecorr_20CM_uwl_log10_ecorr": -5.7,
    "basis_ecorr_all_dr2_log10_ecorr": -6.0, "basis_ecorr_PDFB_log10_ecorr": -6.2,
    **laws(red_noise=(-13.2, 3.0), dm_gp=(-13.0, 2.2), chrom_gp=(-13.6, 1.5), gp_sw=(-6.3, -0.5)),
    **laws(hf_noise=(-13.5, 0.5), band_noise_low=(-12.8, 2.0), group_noise_UWL_sb=(-12.9, 1.0)),
    "n_earth": 15.0, "dm1yr_log10_Amp": -5.3, "dm1yr_phase": 2.7,
    "dmexp_1_t0": 54200.0, "dmexp_1_log10_Amp": -5.0, "dmexp_1_log10_tau": 2.2, "dmexp_1_idx": 1.4,
    "dmgauss_epoch": 53600.0, "dmgauss_log10_Amp": -5.1, "dmgauss_log10_sigma": 2.0,
}  # fmt: skip


@cache
def two_receivers():
    plain = observe("UNITS TDB; NE_SW 2", bands=(700.0, 1300.0, 1500.0, 3000.0), span=(53_000.0, 55_000.0))
    return replace(plain, toas=with_flags(plain.toas, group=np.where(plain.epoch < 25, "PDFB", "UWL_sb")))


def write_dictionary(path, entries, name="J0000"):
    path.write_text(json.dumps({key if key == "n_earth" else f"{name}_{key}": v for key, v in entries.items()}))
    return path


def ppta_noise(file, **changes):
    return public_release("ppta-dr3").settings["noise"] | {"dictionaries": [file]} | changes


def applied(entries, toas=None, lines="", dialect="tempo2", report=None, **options):
    toas, model = (
        toas or observe().toas,
        with_keys(replace(observe().model, dialect=DIALECTS[dialect]), lines_of(lines)),
    )
    model, used = apply_dictionary(model, toas, entries, DictionaryOptions(**options), report)
    return NoiseModel(model, Measurements(model, toas, toas.frequency)), used


@needs_enterprise
@pytest.mark.xdist_group("enterprise")
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_kind_of_key_gives_the_likelihood_of_enterprise(tmp_path, dialect):
    pulsar, file = two_receivers(), write_dictionary(tmp_path / "noise.json", EVERY_KEY)
    stored = pulsar.run(tmp_path, 2 * pulsar.white(0), dialect=dialect, noise=ppta_noise(file))
    assert stored.unused_noise_keys == []
    pulsar.run(tmp_path, 2 * pulsar.white(0), dialect=dialect, noise=ppta_noise(file, ignore=DELAYS))
    (feather,) = (
        path for path in export(tmp_path / "run.zarr", tmp_path / "out", "feather") if path.suffix == ".feather"
    )
    assert stored_likelihood(stored) == pytest.approx(enterprise_likelihood(feather, EVERY_KEY), abs=0.02)


@needs_enterprise
@needs_releases
@pytest.mark.xdist_group("enterprise")
def test_the_eptas_noise_folder_gives_the_likelihood_of_enterprise(tmp_path):
    """One pulsar has the dip, and the other the chromatic noise."""
    release = SHARED / "data/epta-dr2"
    others = [path.name for path in (release / "DR2new").iterdir() if path.name not in ("J1713+0747", "J1600-3053")]
    options = {"release": "epta-dr2new", "exclude": others, "ephemeris": "DE440", "clock_dir": SHARED / "data/clock"}
    assert run(release, tmp_path / "all.zarr", **options).ok
    assert run(release, tmp_path / "random.zarr", noise={"ignore": DELAYS}, **options).ok
    export(tmp_path / "random.zarr", tmp_path / "out", "feather")

    def read(stem):
        return json.loads((release / "noisefiles/DR2new" / f"{stem}.json").read_text())

    for name in ("J1713+0747", "J1600-3053"):
        stored = pulsar_in(tmp_path / "all.zarr", name)
        entries = {key.removeprefix(f"{name}_"): value for key, value in read(f"{name}_noise").items()}
        counts = {"rn": read("red_dict")[name], "dm_gp": read("dm_dict")[name], "cn_4.0_gp": read("chrom_dict")[name]}
        theirs = enterprise_likelihood(tmp_path / "out" / f"{name}.feather", entries, counts)
        assert stored.unused_noise_keys == []
        assert stored.chi2 / stored.degrees_of_freedom < 1.25
        assert stored_likelihood(stored) == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize("dialect", ["tempo2", "pint"])
def test_exported_files_carry_the_noise_and_take_the_same_dictionary_only_once(tmp_path, dialect):
    pulsar, noise = two_receivers(), ppta_noise(write_dictionary(tmp_path / "noise.json", EVERY_KEY))
    first = pulsar.run(tmp_path, 2 * pulsar.white(0), dialect=dialect, noise=noise)
    with pytest.warns(UserWarning, match="only ptaflow reads the noise lines"):
        export(tmp_path / "run.zarr", tmp_path / "out", "par-tim")
    for options in ({}, {"noise": noise}):
        assert run(tmp_path / "out", tmp_path / "again.zarr", **options).ok
        again = pulsar_in(tmp_path / "again.zarr", "J0000")
        assert again.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-4)
        assert not any("selects no TOA" in warning for warning in again.warnings)


def test_a_feather_file_has_the_random_noise_in_enterprises_normalisation(tmp_path):
    from pyarrow import feather

    file = write_dictionary(tmp_path / "noise.json", {"A_efac": 2.0, "n_earth": 3.0, **laws(dm_gp=(-11.0, 2.0))})
    observe().run(tmp_path, observe().white(0), noise={"dictionaries": [file], "dm_normalisation": "temponest"})
    export(tmp_path / "run.zarr", tmp_path / "out", "feather")
    found = json.loads(feather.read_table(tmp_path / "out/J0000.feather").schema.metadata[b"json"])["noisedict"]
    expected = {"A_efac": 2, "dm_gp_log10_A": -12.63753, "dm_gp_gamma": 2, "dm_gp_components": 30}
    assert found == pytest.approx({f"J0000_{key}": value for key, value in expected.items()})


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    ("flags", "entries", "factors", "added"),
    [
        ({"group": ["X", ""], "f": ["Y", "Y"]}, {"X_efac": 2, "Y_efac": 3}, [2, 3], [0, 0]),
        ({"fe": ["L", "S"], "be": ["A", "A"]}, {"L_A_efac": 2, "S_A_efac": 3}, [2, 3], [0, 0]),
        ({"f": ["X", "Y"]}, {"X_efac": 2, "Y_efac": 3, "log10_tnequad": -6}, [2, 3], [1, 1]),
        ({"f": ["X", "Y"]}, {"X_efac": 2, "X_log10_t2equad": -6, "Y_efac": 3, "Y_log10_equad": -6}, [2, 3], [2, 1]),
        ({"f": ["X", ""]}, {"X_efac": 2, "efac": 3}, [2, 3], [0, 0]),
        ({"group": ["G", "G"], "f": ["X", "Y"]}, {"X_efac": 2, "Y_efac": 3}, [2, 3], [0, 0]),
    ],
    ids=["precedence", "FE_BE", "EQUAD on all", "both EQUADs", "nameless", "by another flag"],
)
def test_a_toa_has_one_backend_and_each_equad_its_place(dialect, flags, entries, factors, added):
    toas = with_flags(observe().toas, **{key: values * 60 for key, values in flags.items()})
    noise, used = applied(entries, toas, "TNEF -be A 9", dialect)
    assert used == entries.keys()
    assert_allclose(noise.sigma, np.hypot(np.tile(factors, 60) * toas.error, np.tile(added, 60) * 1e-6), rtol=1e-12)


def test_toas_without_an_efac_are_told_by_their_backend():
    applied({"A_efac": 2.0}, report=(report := Report()))
    assert report.warnings == ["60 TOAs have no EFAC in the noise dictionaries, and take 1 (B)."]


def test_a_number_of_frequencies_comes_from_the_most_particular_source():
    entries = laws(rn=(-13, 3), dm_gp=(-13, 3), chrom_gp=(-13, 3), gp_sw=(-7, 1)) | {"red_components": 9}
    options = {"frequencies": {"J0000_dm_gp": 5, "dm_gp": 6}, "shortest_days": {"red_noise": 100, "chrom": 1000}}
    noise, used = applied(entries | {"dm_components": 7}, **options)
    assert [process.count for process in noise.processes] == [9, 5, 3, 30]
    assert used == {*entries, "dm_components"}


def test_no_frequencies_mean_no_process_in_the_par_file_either():
    noise, _ = applied({"red_components": 0, "dm_components": 4}, lines="RNAMP 1; RNIDX -3; TNDMAmp -11; TNDMGam 2")
    assert [(process.name, process.count) for process in noise.processes] == [("dm", 4)]


def test_a_dip_adds_to_the_par_files_and_the_wind_to_its_default():
    entries = {"expd-1.0_54000_54100_" + k: v for k, v in {"t0": 54050, "log10_Amp": -6, "log10_tau": 1}.items()}
    model = applied(entries | {"n_earth": 3.0}, lines="EXPEP_1 55000; EXPPH_1 1e-6; EXPTAU_1 30")[0].model
    assert [model.number(name) for name in ("EXPEP_1", "EXPEP_2", "EXPINDEX_2", "NE_SW")] == [55000, 54050, -1, 7]


def test_a_value_out_of_range_is_told_under_its_key():
    with pytest.raises(PtaflowError, match=r"J0000_A_efac: T2EFAC -1\.0 is not physical"):
        applied({"A_efac": -1.0})


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.dictionaries(
        st.sampled_from([*EVERY_KEY, "A_efac", "efac", "A_log10_tnequad", "red_components", "chrom_gp_idx"]),
        st.floats(allow_nan=False, allow_infinity=False),
        max_size=4,
    ),
    st.sampled_from(list(DIALECTS)),
)
def test_any_values_give_a_model_or_a_clear_error(changes, dialect):
    try:
        noise, used = applied(EVERY_KEY | changes, two_receivers().toas, dialect=dialect)
    except PtaflowError:
        return
    assert "dm_gp_log10_A" in used
    assert np.isfinite(noise.sigma).all()


def test_keys_without_a_name_belong_to_the_pulsars_of_their_file(tmp_path):
    files = {
        "a.json": {"J1_efac": 1, "n_earth": 4, "nmodel": 0.1},
        "b.json": {"B2_efac": 2, "n_earth": 5},
        "c.json": {"J3_efac": 3, "n_earth": 6},
        "red_dict.json": {"J1": 12, "J2": None},
    }
    for name, entries in files.items():
        (tmp_path / name).write_text(json.dumps(entries))
    found = read_dictionaries(Config(noise={"dictionaries": [tmp_path]}), {"J1": "J1", "J2": "J2", "B2": "J2"})
    assert found.entries == {
        "J1": {"efac": 1, "n_earth": 4, "red_components": 12},
        "J2": {"efac": 2, "n_earth": 5, "red_components": 0},
    }
    assert found.warnings == ["1 keys of the noise dictionaries are for no pulsar of this run: J3_efac."]


def test_dictionaries_that_a_run_was_not_told_of_are_mentioned(tmp_path):
    source = observe().write(tmp_path / "release", observe().white(0))
    file = write_dictionary(source / "noise.json", {"A_efac": 2.0, "B_efac": 2.0})
    (source / "other.json").write_text('{"title": "no noise"}')
    (warning,) = run(source, tmp_path / "run.zarr", clock_dir=ZOO_CLOCK).warnings
    assert "does not use: noise.json. Name them" in warning
    assert not run(source, tmp_path / "run.zarr", clock_dir=ZOO_CLOCK, noise={"dictionaries": [file]}).warnings


@cache
def with_dm_noise():
    """Of amplitude −11.5 in TempoNest's normalisation, which is −13.14 in enterprise's."""
    pulsar = observe(epochs=120)
    root = np.linalg.cholesky(red_covariance(pulsar.mjd[::3], -11.5, 2.5, 30) * 12 * np.pi**2 + 1e-16 * np.eye(120))
    dm = (root @ np.random.default_rng(2).normal(size=120))[pulsar.epoch]
    return pulsar, dm * DISPERSION / pulsar.toas.frequency**2 + pulsar.white(0)


@pytest.mark.parametrize(
    ("amplitude", "setting", "warns"),
    [(-11.5, None, True), (-11.5, "temponest", False), (-11.5, "enterprise", False), (-13.14, None, False)],
)
def test_a_dm_normalisation_that_nobody_set_is_checked(tmp_path, amplitude, setting, warns):
    pulsar, seconds = with_dm_noise()
    file = write_dictionary(tmp_path / "noise.json", laws(dm_gp=(amplitude, 2.5)))
    stored = pulsar.run(tmp_path, seconds, noise={"dictionaries": [file], "dm_normalisation": setting})
    assert any('noise.dm_normalisation = "temponest"' in warning for warning in stored.warnings) == warns


@pytest.mark.parametrize("shift", [-1.6, 0.7])
def test_the_gain_from_rescaling_is_the_difference_of_two_likelihoods(shift):
    pulsar, seconds = with_dm_noise()
    fit = pulsar.fit(seconds, "TNRedAmp -13.5; TNRedGam 3; TNDMAmp -10.5; TNDMGam 2.5")
    residual, design = Problem(pulsar.late(seconds), fit.measurements, pulsar.staged[2]).linearise(fit.model, 0.0)
    before, after = (
        Likelihood(NoiseModel(with_keys(fit.model, [f"TNDMAmp {amplitude}"]), fit.measurements), design, residual).value
        for amplitude in (-10.5, -10.5 + shift)
    )
    assert gain_from_rescaling(fit.equations, fit.residual, "dm", 10**shift) == pytest.approx(after - before, abs=1e-5)


def lines_from(entries, **options):
    model, used = apply_dictionary(observe().model, two_receivers().toas, entries, DictionaryOptions(**options))
    assert used == entries.keys()
    return {name: (p.value, p.text) for name, p in model.parameters.items()}


LAW, DIP = (-13.3, 2.4), {"t0": 54200.0, "log10_Amp": -5.0, "log10_tau": 2.2, "idx": 1.4}
CHROMATIC = laws(chrom_gp=LAW) | {"chrom_gp_idx": 3.0}


@pytest.mark.parametrize(
    ("other", "usual"),
    [
        ({"log10_A": LAW[0], "gamma": LAW[1]}, laws(red_noise=LAW)),
        (laws(rednoise=LAW), laws(red_noise=LAW)),
        (laws(dmgp=LAW), laws(dm_gp=LAW)),
        (laws(dm_gp=LAW) | {"dm_gp_alpha": 2.0}, laws(dm_gp=LAW)),
        (laws(dm_gp=LAW) | {"dm_gp_alpha": 3.0}, CHROMATIC),
        (laws(chrom_gp=LAW) | {"chrom_gp_alpha": 3.0}, CHROMATIC),
        (laws(chromatic_gp=LAW) | {"chromatic_gp_idx": 3.0}, CHROMATIC),
        (laws(scattering=LAW) | {"scattering_alpha": 3.0}, CHROMATIC),
        (laws(chromatic=LAW), laws(chrom_gp=LAW)),
        (laws(red_noise_PDFB=LAW), laws(group_noise_PDFB=LAW)),
        ({"gequad_log10_equad": -6.0}, {"log10_tnequad": -6.0}),
        ({"solar_n_earth": 6.0}, {"n_earth": 6.0}),
        ({f"event_{k}": v for k, v in DIP.items()}, {f"dmexp_1_{k}": v for k, v in DIP.items()}),
    ],
)
def test_the_names_of_discovery_and_enterprise_extensions_mean_what_the_usual_ones_do(other, usual):
    assert lines_from(other) == lines_from(usual) != lines_from({})


def test_keys_are_handed_on_under_names_that_enterprise_cannot_mistake():
    entries = {"log10_A": -14.0, "gamma": 3.0, **laws(dm_gp=LAW), "dm_gp_alpha": 3.0, "dmexp_idx": 1.0}
    assert random_noise("J0000", entries, DictionaryOptions()) == laws(red_noise=(-14.0, 3.0)) | CHROMATIC


@pytest.mark.parametrize(
    ("entries", "key"),
    [
        (laws(red_noise=LAW) | {"red_noise_log10_fb": -8.0}, "red_noise_log10_fb"),
        ({"log10_A": -14.0, "gamma": 3.0, "kappa": 2.0}, "kappa"),
        (laws(group_noise_PDFB=LAW) | {"group_noise_PDFB_alpha": 4.0}, "group_noise_PDFB_alpha"),
        (CHROMATIC | laws(dm_gp=LAW) | {"dm_gp_alpha": 3.0}, "dm_gp_alpha"),
        (laws(dm_gp=LAW) | {"dm_gp_alpha": 3.0} | CHROMATIC, "dm_gp_alpha"),
    ],
)
def test_a_process_is_not_applied_without_one_of_its_parameters_unless_that_is_asked(entries, key):
    with pytest.raises(PtaflowError, match=f"_{key}: .* not supported.*noise.ignore"):
        lines_from(entries)
    assert lines_from(entries, ignore=[key]) == lines_from({k: v for k, v in entries.items() if k != key})


def read_from(*paths):
    return read_dictionaries(Config(noise={"dictionaries": list(paths)}), {"J0000": "J0000"})


def test_the_files_that_macos_leaves_are_no_dictionaries(tmp_path):
    write_dictionary(tmp_path / "noise.json", {"efac": 1.5})
    (tmp_path / "._noise.json").write_bytes(b"\0\5\x16\7\0\2\0\0Mac OS X")
    for found in (read_from(tmp_path), read_from(*tmp_path.iterdir())):
        assert (found.entries, found.warnings) == ({"J0000": {"efac": 1.5}}, [])


def test_a_key_given_twice_is_remarked_on(tmp_path):
    (tmp_path / "noise.json").write_text('{"J0000_efac": 1.1,\n"J0000_gamma": 3,\n"J0000_efac": 2,\n"J0000_gamma": 3}')
    found = read_from(tmp_path)
    assert found.entries["J0000"] == {"efac": 2.0, "gamma": 3.0}
    assert found.warnings == [
        "noise.json:3: J0000_efac is given twice, as 1.1 and 2.0. The later is used. Remove one.",
        "noise.json:4: J0000_gamma is given twice, with the same value. Remove one.",
    ]


def test_a_free_spectrum_does_not_stop_a_run(tmp_path):
    found = read_from(write_dictionary(tmp_path / "noise.json", {"rednoise_log10_rho(2)": [-6, -7]}))
    assert found.entries["J0000"] == {"rednoise_log10_rho(2)_0": -6.0, "rednoise_log10_rho(2)_1": -7.0}
