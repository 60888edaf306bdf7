"""The plots show the store's numbers, in the units on their axes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.analysis import ODD_FLAG, ODD_NAME

from ptaflow.pipeline import open_store, plots
from ptaflow.timing import UsageError

pytest_plugins = ["support.analysis_stores"]

SECONDS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}


def dots(ax):
    """Every filled point, with y in seconds if its axis is of time."""
    lines = [line for line in ax.lines if line.get_linestyle() == "None" and line.get_markerfacecolor() != "none"]
    x, y = np.concatenate([line.get_xydata() for line in lines]).T
    return x, y * SECONDS.get(ax.get_ylabel().rpartition("(")[2].rstrip(")"), 1)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_same_points(found, x, y):
    order, expected = np.lexsort(found[::-1]), np.lexsort((y, x))
    np.testing.assert_allclose(np.array(found)[:, order], np.array([x, y])[:, expected], rtol=1e-9)


def test_residuals_against_each_abscissa(troubled_store):
    pulsar = open_store(troubled_store).pta["ell1"]
    for x, across in {
        "mjd": pulsar.mjd,
        "frequency": pulsar.frequency,
        "orbital_phase": pulsar.pta.orbital_phase(),
    }.items():
        assert_same_points(dots(plots.residuals(pulsar, x)), across, pulsar.residual)
    ax = plots.residuals(pulsar, y="whitened_residual")
    assert legend(ax) == ["A", "B", "outlier"]
    np.testing.assert_array_equal(ax.lines[-2].get_ydata(), pulsar.whitened_residual[pulsar.outlier.values])
    first = pulsar.date.min().dt
    assert dots(ax)[0].min() == pytest.approx((first.year + first.dayofyear / 365.25).item(), abs=0.01)


def test_averaged_residuals_of_a_variant_on_given_axes(compared_store):
    pulsar = next(iter(open_store(compared_store)["pulsars"].children.values()))
    _, given = plt.subplots()
    assert plots.residuals(pulsar, "mjd", by="B", averaged=True, variant="DE421", ax=given) is given
    epochs = pulsar.pta.variant("DE421").pta.epochs(by="B")
    assert_same_points(dots(given), epochs.mjd, epochs.residual)
    assert given.get_title("left").endswith(", DE421")


def test_delays_and_dm(troubled_store):
    pulsar = open_store(troubled_store).pta[ODD_NAME]
    panels = {ax.get_title("left"): ax for ax in plots.delays(pulsar)}
    assert "binary" not in panels
    np.testing.assert_allclose(dots(panels["roemer"])[1], pulsar.delay.sel(term="roemer"))
    ax = plots.dm_series(pulsar)
    np.testing.assert_allclose(float(ax.get_ylabel().split()[2]) + dots(ax)[1] * 1e-3, pulsar.dm_series)


def test_the_array(simulated_store):
    tree = open_store(simulated_store)
    array = tree["array"]
    ax = plots.stacked(tree)
    assert [label.get_text() for label in ax.get_yticklabels()] == array.pulsar.values.tolist()
    row, means = ax.lines[3].get_ydata(), tree.pta[array.pulsar.values[1]].epoch_residual.values
    assert np.corrcoef(row[np.isfinite(row)], means[np.isfinite(row)])[0, 1] == pytest.approx(1)
    assert np.nanmin(dots(plots.stacked(tree.pta.select(start="2020-01-01")))[0]) > 2019.99

    x, y = np.degrees(plots.sky_map(tree).collections[0].get_offsets().data.T)
    np.testing.assert_allclose([180 - x, y], [array.right_ascension, array.declination])

    ax = plots.correlations(tree)
    scale = 10.0 ** int(ax.get_ylabel().partition("10^{")[2].partition("}")[0])
    np.testing.assert_allclose(ax.lines[1].get_ydata() * scale, array.binned_correlation)
    # Hellings & Downs 1983: 1/2 at no separation, and 1/4 for opposite pulsars.
    curve = ax.lines[0].get_ydata() * scale / array.gwb_amplitude_squared.values[0]
    np.testing.assert_allclose(curve[[0, -1]], [0.5, 0.25], atol=1e-5)

    ax = plots.clock_signal(tree)
    np.testing.assert_allclose(ax.lines[0].get_ydata() * SECONDS[ax.get_ylabel()[14:-1]], array.clock_signal)


def test_a_comparison(compared_store):
    tree = open_store(compared_store)
    other = tree["array"].sel(variant="DE421")
    pulsar = tree.pta[other.pulsar.values[0]]
    before, after = plots.differences(pulsar)
    for ax, residual in ((before, pulsar.residual_prefit), (after, pulsar.residual)):
        np.testing.assert_allclose(dots(ax)[1], residual[1] - residual[0])
    assert before.get_title("left").endswith("DE421 − DE440")
    np.testing.assert_allclose(plots.rms_differences(tree).lines[1].get_xdata(), np.sort(other.rms_difference) * 1e9)
    x = other.earth_position_difference.sel(axis="x")
    np.testing.assert_allclose(plots.earth_difference(tree).lines[0].get_ydata(), (x - x.mean()) * 1e3, atol=1e-6)
    assert legend(plots.clock_signal(tree)) == ["DE440", "DE421"]


def test_users_text_is_not_taken_for_mathematics(troubled_store):
    tree = open_store(troubled_store)
    pulsar = tree.pta[ODD_NAME]
    ax = plots.residuals(pulsar, by="be")
    assert ODD_FLAG in [label.replace(r"\$", "$") for label in legend(ax)]
    # Either text would be a syntax error as mathematics.
    for drawn in (ax, plots.delays(pulsar, ["clock"])[0], plots.stacked(tree), plots.sky_map(tree)):
        drawn.figure.canvas.draw()


def test_an_empty_selection_gives_empty_axes(troubled_store):
    nothing = open_store(troubled_store).pta["ell1"].pta.select(end=0)
    for ax in (plots.residuals(nothing), plots.residuals(nothing, averaged=True), *plots.delays(nothing, "roemer")):
        assert not any(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() == "None")


@pytest.mark.parametrize(
    ("draw", "complaint"),
    [
        (plots.correlations, "needs 3 pulsars"),
        (plots.residuals, "of one pulsar"),
        (plots.rms_differences, "of a comparison"),
        (lambda tree: plots.clock_signal(tree.pta.select(be="A")), "no /array"),
        (lambda tree: plots.stacked(tree, ["dds"]), "no pulsar 'dds'"),
        (lambda tree: plots.dm_series(tree.pta["bt"]), "DMX"),
        (lambda tree: plots.delays(tree.pta["bt"], ["romer"]), "The terms are"),
        (lambda tree: plots.residuals(tree.pta["bt"], "phase"), "x must be"),
    ],
)
def test_what_cannot_be_drawn_is_explained(troubled_store, draw, complaint):
    with pytest.raises(UsageError, match=complaint):
        draw(open_store(troubled_store))
    assert not plt.get_fignums()
