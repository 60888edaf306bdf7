"""What Jupyter shows of a store, a run and a pulsar in memory."""

import html
import pickle
import re

import xarray as xr
from support import ZOO, ZOO_CLOCK, copy_zoo
from support.analysis import ODD_NAME, edit

from ptaflow.pipeline import PulsarTiming, open_store, run

pytest_plugins = ["support.analysis_stores"]


def text_of(thing):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", thing._repr_html_())).split())


def test_a_store_shows_its_fits_and_failures_and_escapes_its_users_text(troubled_store, empty_store):
    tree = open_store(troubled_store)
    text, fit = text_of(tree), tree.pta["ell1"].attrs
    assert re.search(rf"ell1 ok {fit['toas']} [\d.]+ {fit['rms'] * 1e6:.3f} ", text)
    assert all(part in text for part in ("3 pulsars", "bt stale", "dds failed: ", "unknown site '<u>pks'", ODD_NAME))
    assert "0 pulsars" in text_of(open_store(empty_store))


def test_a_store_is_still_a_data_tree(troubled_store):
    tree = open_store(troubled_store)
    assert isinstance(tree, xr.DataTree)
    assert "xarray.DataTree" in text_of(tree["pulsars/ell1"])
    for same in (tree.copy(), pickle.loads(pickle.dumps(tree))):
        assert text_of(same) == text_of(tree)
    assert "ptaflow store" in text_of(tree.pta.select(be="A"))


def test_a_search_and_a_comparison_show_their_results(searched_store, compared_store):
    tree = open_store(searched_store)
    search, text = tree["search"], text_of(tree)
    assert f"log₁₀ A = {search.common_log10_amplitude.sel(percentile=50):.2f} +" in text
    assert f"Hellings-Downs S/N is {search.snr.sel(orf='hellings_downs').mean():.1f}: p is" in text
    assert "A comparison of DE440, DE421" in text_of(open_store(compared_store))


def test_a_run_and_a_pulsar_in_memory(tmp_path):
    edit(copy_zoo(tmp_path / "release", "bt", "dd") / "bt.tim", " pks ", " <u>pks ")
    text = text_of(run(tmp_path / "release", tmp_path / "out", clock_dir=ZOO_CLOCK, workers=1))
    assert all(part in text for part in ("1 processed, 0 unchanged, 1 failed", "bt failed: bt.tim:", "'<u>pks'"))
    timing = PulsarTiming(ZOO / "dd.par", ZOO / "dd.tim", clock_dir=ZOO_CLOCK)
    timing.set("PX", 1.25, fit=False)
    timing.drop([0, 1])
    free, _, held = text_of(timing).partition("Held")
    total = len((ZOO / "dd.tim").read_text().splitlines()) - 1
    assert f"{total - 2} of {total} TOAs" in free
    assert ("F0" in free, "PX" in free, "PX 1.25 mas" in held) == (True, False, True)
