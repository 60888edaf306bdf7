"""The accessor `.pta`, against the tim and par files read by hand."""

import datetime

import numpy as np
import pytest
from support import ZOO_CLOCK, ZOO_REFERENCE, copy_zoo, pulsar_in
from support.analysis import edit, tim_rows

from ptaflow.pipeline import PulsarTiming, open_store
from ptaflow.timing import UsageError

pytest_plugins = ["support.analysis_stores"]

ROWS = tim_rows("jumps")


@pytest.fixture(scope="module")
def zoo(zoo_store):
    return open_store(zoo_store)


def where(test):
    return [number for number, row in enumerate(ROWS) if test(row)]


@pytest.mark.parametrize(
    ("selection", "test"),
    [
        ({"be": "B"}, lambda row: row[6] == "B"),
        ({"j": "one"}, lambda row: "one" in row),  # also where -j two follows it
        ({"flags": {"-j": ["one", "two"]}, "backend": "A"}, lambda row: "-j" in row and row[6] == "A"),
        ({"band": (700, 2000)}, lambda row: 700 <= float(row[1]) < 2000),
        ({"start": 53005, "end": "2010-01-01"}, lambda row: 53005 <= float(row[2]) < 55197),
        (
            {"start": datetime.date(2004, 1, 1), "end": np.datetime64("2010")},
            lambda row: 53005 <= float(row[2]) < 55197,
        ),
    ],
)
def test_selection(zoo, selection, test):
    assert 0 < len(where(test)) < len(ROWS)
    assert zoo["pulsars/jumps"].pta.select(**selection).toa.values.tolist() == where(test)


def test_flags_follow_their_toas_through_sorting_and_selection(zoo):
    shuffled = zoo.pta["jumps"].sortby("frequency").isel(toa=slice(10, 90)).pta.select(be="B").pta.with_flags("j")
    expected = [ROWS[k][-1] if "-j" in ROWS[k] else "" for k in shuffled.toa.values]
    assert shuffled.j.values.tolist() == expected
    assert shuffled.residual.groupby("j").count().to_series().to_dict() == {v: expected.count(v) for v in set(expected)}


def test_a_flag_does_not_hide_a_variable_and_backends_can_be_chosen(tmp_path):
    release = copy_zoo(tmp_path, "dd")
    edit(release / "dd.tim", "-be B", "-be B -fe L -residual high")
    pulsar = PulsarTiming(release / "dd.par", release / "dd.tim", clock_dir=ZOO_CLOCK).fit().pta.with_flags("residual")
    assert pulsar.residual.dtype == float
    assert (set(pulsar.flag_residual.values), set(pulsar.backend.values)) == ({"", "high"}, {"A", "L_B"})
    chosen = PulsarTiming(release / "dd.par", release / "dd.tim", clock_dir=ZOO_CLOCK, noise={"backend_flag": "be"})
    assert set(chosen.fit().pta.table().backend) == {"A", "B"}


@pytest.mark.parametrize(
    ("ask", "complaint"),
    [
        (lambda zoo: zoo.pta["jumps"].pta.select(bee="A"), "Did you mean 'be'"),
        (lambda zoo: zoo.pta.select(band="20CM"), "no TOA has the flag -B"),
        (lambda zoo: zoo.pta["jumps"].pta.select(band=1400), "lowest, highest"),
        (lambda zoo: zoo.pta["jumps"].pta.select(start="soon"), "not a date"),
        (lambda zoo: zoo.pta["jumps"].pta.epochs(0), "more than 0 days"),
        (lambda zoo: zoo.pta["jumps"].pta.orbital_phase(), "no BINARY"),
        (lambda zoo: zoo.pta["jump"], "Did you mean 'jumps'"),
        (lambda zoo: zoo.pta.variant("DE421"), "not a comparison"),
    ],
)
def test_slips_are_explained(zoo, ask, complaint):
    with pytest.raises(UsageError, match=complaint):
        ask(zoo)


def test_a_pulsar_opened_without_ptaflow_is_refused(zoo, zoo_store):
    with pytest.raises(UsageError, match="from open_store"):
        pulsar_in(zoo_store, "jumps").pta.select(be="A")


def test_epoch_means(simulated_store):
    pulsar = next(iter(open_store(simulated_store)["pulsars"].children.values()))
    epochs, table = pulsar.pta.epochs(), pulsar.pta.table()
    np.testing.assert_allclose(epochs.residual, pulsar.epoch_residual, rtol=1e-12)
    first = table[abs(table.mjd - epochs.mjd.values[0]) < 0.01]
    assert len(first) == epochs["count"][0] > 1
    assert epochs.residual[0] == pytest.approx(
        np.average(first.residual, weights=first.uncertainty**-2), rel=1e-9, abs=0
    )
    assert epochs.uncertainty[0] == pytest.approx((first.uncertainty**-2).sum() ** -0.5, rel=1e-9, abs=0)
    by_band = pulsar.pta.epochs(days=1e9, by="B").groupby("B").sum()["count"].to_series()
    assert by_band.to_dict() == pulsar.pta.table(["B"]).B.value_counts().to_dict()
    assert pulsar.pta.select(end=0).pta.epochs().sizes["epoch"] == 0


def test_the_orbital_phase_follows_tempo2s_binary_delay(zoo):
    pulsar = zoo.pta["ell1"]
    expected = np.load(ZOO_REFERENCE / "ell1.tempo2.npz")["binary"]
    # A circular orbit's delay is x sin Φ, to within the 0.1 ms of light's time across it.
    np.testing.assert_allclose(1.85477 * np.sin(2 * np.pi * pulsar.pta.orbital_phase()), expected, atol=2e-4)
    np.testing.assert_array_equal(pulsar.isel(toa=[9, 3]).pta.orbital_phase(), pulsar.pta.orbital_phase()[[9, 3]])


def test_parameters_match_tempo2s(zoo):
    table = zoo.pta["ell1"].pta.parameters()
    theirs = {
        words[0]: words[1:] for words in map(str.split, (ZOO_REFERENCE / "ell1.tempo2.par").read_text().splitlines())
    }
    assert table.uncertainty["PX"] == pytest.approx(float(theirs["PX"][2]), rel=0.01)
    assert table.value["PX"] == pytest.approx(float(theirs["PX"][0]), abs=0.02 * table.uncertainty["PX"])
    assert (table.unit["PX"], table.text["RAJ"][:11]) == ("mas", theirs["RAJ"][0][:11])


def test_the_whole_array_as_one_table(simulated_store):
    tree = open_store(simulated_store)
    table, data, name = tree.pta.table(["B"]), tree.pta.dataset(["B"]), tree.pta.summary().index[2]
    assert len(table) == data.sizes["row"] == 6 * 240
    np.testing.assert_array_equal(table.residual[name], tree.pta[name].residual)
    assert data.residual.groupby("pulsar").max().sel(pulsar=name) == tree.pta[name].residual.max()
    chosen = tree.pta.select(band="800")
    assert len(chosen.pta.table()) == (table.B == "800").sum() > 0
    assert "array" not in chosen.children


def test_a_comparison_gives_every_variant_or_one(compared_store, simulated_store):
    tree, plain = open_store(compared_store), open_store(simulated_store)
    name = plain.pta.summary().index[0]
    assert tree.pta.table().index.names == ["pulsar", "variant", "toa"]
    np.testing.assert_array_equal(tree.pta.table().residual[name, "DE440"], plain.pta[name].residual)
    assert tree.pta.parameters()["shift"][name, "DE421"].abs().max() > 1
    assert tree.pta[name].pta.select(used=True, start=58000).residual.dims == ("variant", "toa")
    assert tree.pta[name].pta.orbital_phase().dims == ("variant", "toa")
    for other in (tree.pta.variant("DE421"), tree.sel(variant="DE421")):
        assert set(other.pta.summary().ephemeris) == {"DE421"}
        np.testing.assert_array_equal(other.pta.summary().chi2, tree["array"].chi2.sel(variant="DE421"))
    with pytest.raises(UsageError, match="The variants are DE440, DE421"):
        tree.pta.variant("DE430")


def test_stale_and_failed_pulsars(troubled_store, mixed_store, empty_store):
    tree = open_store(troubled_store)
    assert tree.pta.summary().status["bt"] == "stale"
    with pytest.raises(UsageError, match=r"It failed: dds\.tim"):
        tree.pta["dds"]
    mixed = open_store(mixed_store)
    assert mixed.pta.summary().index.tolist() == [("bt", ""), ("dd", "tempo2"), ("dd", "exact")]
    assert mixed.pta.variant("exact").pta.summary().dialect.to_dict() == {"dd": "exact"}
    with pytest.raises(UsageError, match="no pulsars"):
        open_store(empty_store).pta.table()
