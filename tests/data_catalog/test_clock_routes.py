"""The way from a site's clock to TT, through invented tables whose offsets add up by eye."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.small_files import PAR, findings_of, par_of, refused

from ptaflow.data_catalog.clocks.library import SPARE, ClockLibrary
from ptaflow.data_catalog.clocks.routes import correct
from ptaflow.data_catalog.iers import leap_second_table, read_orientation
from ptaflow.data_catalog.sites import site_table
from ptaflow.pipeline.config import Config
from ptaflow.pipeline.plan.reference_data import Reference
from ptaflow.pipeline.stages.clock import clock_warnings
from ptaflow.pipeline.stages.columns import Pulsar
from ptaflow.timing.errors import PtaflowError
from ptaflow.timing.numerics.twofloat import TwoFloat
from ptaflow.timing.parameters.clock_rules import clock_choice
from ptaflow.timing.toas import Toas

ORIENTATION = read_orientation()


def clk(header, microseconds, first=49000, last=58000, before="", after="", base=0.0):
    rows = "".join(f"{mjd} {base + microseconds * 1e-6!r}\n" for mjd in range(first, last + 1, 100))
    return f"# {header}\n{before}{rows}{after}".encode()


def tempo_table(microseconds, last=58000):
    return "".join(f"{mjd:9.2f}{0:12.3f}{microseconds:12.3f}\n" for mjd in range(49000, last + 1, 100)).encode()


FILES = {
    "gps2utc.clk": clk("UTC(GPS) UTC(USNO)", 0.1),
    "pks2gps.clk": clk("UTC(PKS) UTC(GPS)", 1, first=51000, before="0.005 9e-6\n"),
    "pks2tid.clk": clk("UTC(PKS) UTC(TID)", 2, first=49500, last=52000, before="0 2e-6\n", after="52001 3e-6\n"),
    "utc2tid.clk": clk("UTC UTC(TID) 5", -20, last=52000),
    "eff2gps.clk": clk("UTC(EFF) UTC(GPS)", 3, last=55000, after="57000 0\n"),
    "wsrt2gps.clk": clk("UTC(WSRT) UTC(GPS)", 4, first=51200, last=55000),
    "time_fast.dat": tempo_table(5),
    "tai2tt_bipm2015.clk": clk("TAI TT(BIPM2015)", 30, last=56000, base=32.184),
    "tai2tt_bipm05.clk": clk("TAI TT(BIPM2005)", 40, base=32.184),
    "tai2tt_bipm2023.clk": clk("TAI TT(BIPM2023)", 50, base=32.184),
    "nist2utc.clk": clk("UTC(NIST) UTC", 0.01),
    "nist2tt_nist.clk": b"# UTC(NIST) TT(UTC(NIST))\n51179 64.184\n53735.99999 64.184\n53736 65.184\n99999 65.184\n",
}


def way(site, dates, lines="CLK TT(TAI)", dialect="tempo2", files=(), **settings):
    """The correction in µs, beyond leap seconds and 32.184 s; which dates are provisional; and the warnings."""
    contents = {name: content for name, content in sorted((FILES | dict(files)).items()) if content}
    library = ClockLibrary(contents, leap_second_table(), "FOLDER")
    model, mjd, sites = par_of(PAR + lines, dialect), np.array(dates, dtype=float), [site_table(dialect)[site]]
    toas = Toas.bare(TwoFloat(mjd, 0 * mjd), 0 * mjd, np.zeros(len(mjd), dtype=int), (sites[0].name,))
    found = correct(library, toas, sites, clock_choice(model.parameters, model.dialect.clocks)).correction
    reference = Reference(library, replace(ORIENTATION, measured_until=57500.0), {})
    warnings = clock_warnings(toas, Pulsar(model, sites, ""), reference, Config(**settings))
    offset = (found.to_tt - 32.184 - np.interp(mjd, *library.leap_seconds)) * 1e6
    return offset.round(3).tolist(), found.provisional.tolist(), "\n".join(warnings)


@pytest.mark.parametrize(
    ("value", "in_tempo2", "in_pint", "in_exact"),
    [
        ("UNCORR", 0, 1.1, 0),
        ("UTC(NIST)", 1.09, 51.1, 1.09),
        ("UTC(BIPM)", 1.1, 51.1, 1.1),
        ("TT(BIPM15)", 31.1, 31.1, 31.1),
        ("TT(BIPM2005)", 41.1, 41.1, 41.1),
        ("TT(UTC(NIST))", 1.09, 1.09, 1.09),
        ("PTB", 1.1, 51.1, None),
    ],
)
def test_each_value_of_clk_in_each_dialect(value, in_tempo2, in_pint, in_exact):
    for dialect, expected in (("tempo2", in_tempo2), ("pint", in_pint), ("exact", in_exact)):
        if expected is None:
            assert "PTB is not a realisation" in findings_of(f"{PAR}CLK {value}", dialect).errors[0]
        else:
            assert way("pks", [53000], f"CLK {value}", dialect) == ([expected], [False], ""), dialect


def test_a_value_of_clk_that_is_taken_for_another_is_told():
    assert "pint takes CLOCK UTC(NIST) for TT(BIPM2023)" in findings_of(PAR + "CLOCK UTC(NIST)", "pint").warnings[0]
    assert not findings_of(PAR + "CLK UNCORR").warnings


@pytest.mark.parametrize("dialect", ["tempo2", "pint", "exact"])
def test_a_placeholder_at_mjd_0_is_no_measurement(dialect):
    offsets, provisional, warnings = way("pks", [49200, 50000, 51500], dialect=dialect)
    assert (offsets, provisional) == ([22, 22, 1.1], [True, False, False])
    assert "1 TOAs from MJD 49200.0 on lie before the first measurement in pks2tid.clk (MJD 49500.0)" in warnings
    assert ("lie before pks2gps.clk begins (MJD 51000.0)" in warnings) == (dialect == "pint")


@pytest.mark.parametrize(("dialect", "offset"), [("tempo2", 1.6), ("pint", 3.1)])
def test_tempo2_slopes_towards_a_last_placeholder_and_pint_does_not(dialect, offset):
    offsets, provisional, warnings = way("eff", [56000], dialect=dialect)
    assert (offsets, provisional) == ([offset], [True])
    assert "past the last measurement in eff2gps.clk (MJD 55000.0)" in warnings


def test_every_table_that_falls_short_is_named_with_its_date_and_remedy():
    short = ("wsrt2gps.clk (MJD 55000.0)", "data fetch clock", "tai2tt_bipm2015.clk (MJD 56000.0)", "--clock")
    with refused("before the start of wsrt2gps.clk (MJD 51200.0)", *short):
        way("wsrt", [50000, 53000, 57900], "CLK TT(BIPM2015)")
    with refused(*short, "Earth orientation (MJD 57500.0)", 'provisional = "mark"'):
        way("wsrt", [53000, 57900], "CLK TT(BIPM2015)", "pint", provisional="refuse")


def test_a_long_gap_within_a_table_is_provisional_but_a_stated_offset_is_not():
    gap = {"pks2gps.clk": clk("UTC(PKS) UTC(GPS)", 1, last=53000, after="55000 3e-6\n55001 3e-6\n")}
    offsets, provisional, warnings = way("pks", [52500, 54000], files=gap)
    assert (offsets, provisional) == ([1.1, 2.1], [False, True])
    assert "pks2gps.clk has no measurement, between MJD 53000.0 and 55000.0" in warnings
    steps = b"# UTC(PKS) UTC(GPS)\n0 0\n52000 0\n52000 1e-6\n54000 1e-6\n54000 0\n99999 0\n"
    assert way("pks", [50000, 53000, 57000], files={"pks2gps.clk": steps}) == ([0.1, 1.1, 0.1], [False] * 3, "")


def test_a_table_that_lacks_a_leap_second_says_so():
    offsets, provisional, warnings = way("pks", [54800, 54900], "CLK UTC(NIST)")
    assert (offsets, provisional) == ([1.09, 1.09 - 1e6], [False, True])
    assert "after the leap second of MJD 54832, which nist2tt_nist.clk lacks" in warnings


@pytest.mark.parametrize("order", [1, -1])
def test_a_stated_chain_goes_before_the_cheapest_while_it_covers_the_date(order):
    names = " ".join(["pks2tid.clk", "utc2tid.clk", "utc2tai.clk", "tai2tt_bipm2015.clk"][::order])
    lines, leaps = f"CLK TT(BIPM2015)\nCLK_CORR_CHAIN {names}", {"utc2tai.clk": b"# UTC TAI\n51179 32\n53000 32\n"}
    offsets, _, warnings = way("pks", [51500, 52500], lines, files=leaps)
    assert offsets == [52, 31.1]
    assert "1 TOAs from MJD 52500.0 on at pks lie outside the dates of CLK_CORR_CHAIN" in warnings
    assert "no CLK_CORR_CHAIN leads from UTC(EFF)" in way("eff", [51500], lines, files=leaps)[2]
    assert way("pks", [51500], lines, "pint", leaps)[0] == [31.1]
    assert "CLK_CORR_CHAIN has no effect in pint" in findings_of(PAR + lines, "pint").warnings[0]


def test_a_stated_chain_must_be_whole():
    with refused("CLK_CORR_CHAIN needs the clock file pks2tdi.clk", "Did you mean 'pks2tid.clk'?"):
        way("pks", [51500], "CLK_CORR_CHAIN pks2tdi.clk")
    with refused("CLK_CORR_CHAIN is broken"):
        way("pks", [51500], "CLK_CORR_CHAIN pks2tid.clk nist2utc.clk")


@pytest.mark.parametrize("dialect", ["tempo2", "pint", "exact"])
def test_a_site_that_has_only_a_table_of_tempos(dialect):
    assert way("fast", [57000], dialect=dialect) == ([5.1], [False], "")


def test_a_clock_that_nobody_tabulates_follows_each_program():
    offsets, _, warnings = way("lofar", [57000])
    assert offsets == [0]
    assert "at lofar have no table of their clock, which is taken for UTC" in warnings
    assert way("lofar", [57000], dialect="pint") == ([0.1], [False], "")
    declared = {"gmrt2gps.clk": b"# UTC(GMRT) UTC(GPS)\n0 0\n99999 0\n"}
    assert way("gmrt", [58100], files=declared)[:2] == ([0.1], [True])  # and not UTC, where the GPS table is late
    for site, dialect in (("lofar", "exact"), ("srt", "tempo2")):
        with refused(f"site {site} needs a chain of clock files", 'clock = "UTC"'):
            way(site, [57000], dialect=dialect)


def test_a_users_table_of_such_a_clock_is_never_passed_over_quietly():
    own = {"lofar2gps.clk": clk("UTC(LOFAR) UTC(GPS)", 7, first=56000)}
    assert way("lofar", [57000], files=own) == ([7.1], [False], "")
    with refused("before the start of lofar2gps.clk"):
        way("lofar", [55000], files=own)
    assert "PINT, which does not read lofar2gps.clk" in way("lofar", [57000], dialect="pint", files=own)[2]


@given(
    st.lists(st.tuples(st.sampled_from([0, 0.005, 45000, 52000, 52001, 54000, 99999]), st.sampled_from([0, 1, 2]))),
    st.sampled_from(["tempo2", "pint"]),
)
def test_any_table_gives_a_value_within_its_range_or_an_error_and_each_mark_is_told(rows, dialect):
    table = "".join(f"{mjd} {offset}e-6\n" for mjd, offset in sorted(rows))
    with suppress(PtaflowError):
        files = {"wsrt2gps.clk": f"# UTC(WSRT) UTC(GPS)\n{table}".encode()}
        offsets, provisional, warnings = way("wsrt", [51000, 52000.5, 54500], dialect=dialect, files=files)
        assert all(0.1 <= offset <= 2.1 for offset in offsets)
        assert sum(map(int, re.findall(r"(\d+) TOAs from", warnings))) == sum(provisional)


@pytest.mark.parametrize("dialect", ["tempo2", "pint", "exact"])
@pytest.mark.parametrize("backup", ["pks2gps-old.clk", "pks2gps (1).clk", "copy of pks2gps.clk", "old.clk", "a2b.clk"])
def test_a_backup_does_not_win_and_is_named_if_it_differs(dialect, backup):
    offsets, _, said = way("pks", [53000], dialect=dialect, files={backup: clk("UTC(PKS) UTC(GPS)", 3)})
    assert offsets == [1.1]
    assert f"take pks2gps.clk and not {backup}, which joins the same clocks and differs by up to 2 µs" in said
    for harmless in (FILES["pks2gps.clk"], clk("UTC(GPS) UTC(PKS)", -1), b"# UTC(PKS) UTC(GPS)\ncut off"):
        assert way("pks", [53000], dialect=dialect, files={backup: harmless}) == ([1.1], [False], "")


def test_a_backup_of_any_link_is_named():
    files = {"gps2utc-old.clk": clk("UTC(GPS) UTC(USNO)", 5), "bak.clk": clk("TAI TT(BIPM2015)", 7, base=32.184)}
    offsets, _, said = way("pks", [53000], "CLK TT(BIPM2015)", files=files)
    assert offsets == [31.1]
    assert "take gps2utc.clk and not gps2utc-old.clk" in said
    assert "take tai2tt_bipm2015.clk and not bak.clk" in said


def test_a_second_file_serves_the_dates_that_the_sites_own_lacks_and_says_so():
    offsets, _, said = way("wsrt", [54000, 56000], files={"wsrt2gps-2012.clk": clk("UTC(WSRT) UTC(GPS)", 4)})
    assert offsets == [4.1, 4.1]
    assert "1 TOAs from MJD 56000.0 on take wsrt2gps-2012.clk, since wsrt2gps.clk does not cover them" in said


def test_a_lower_cost_still_chooses_a_file():
    offsets, _, said = way("pks", [53000], files={"mine.clk": clk("UTC(PKS) UTC(GPS) 0.5", 3)})
    assert (offsets, "take mine.clk and not pks2gps.clk" in said) == ([3.1], True)


# These are laid out as in tempo2's own folder, which has no gps2utc.clk and whose TEMPO tables are out of date.
IN_TEMPO2 = {
    "gps2utc.clk": None,
    "gps2gpst.clk": b"# UTC(GPS) UTC(GPST)\n48988 0\n55559 0\n",
    "gps2gps_usno.clk": b"# UTC(GPS) UTC(GPS_USNO)\n55559 0\n99999 0\n",
    "gpst2utc.clk": clk("UTC(GPST) UTC", 0.2, first=48988),
    "gps_usno2utc.clk": clk("UTC(GPS_USNO) UTC", 0.3, first=55559),
    "time_gbt.dat": tempo_table(6, last=54000),
    "gbt2gps.clk": clk("UTC(GBT) UTC(GPS)", 7, last=56500),
    "vla2gps.clk": clk("UTC(VLA) UTC(GPS)", 8),
}


def test_pint_goes_from_gps_to_utc_by_tempo2s_tables_where_it_has_no_other():
    offsets, provisional, said = way("pks", [53000, 56000], dialect="pint", files=IN_TEMPO2)
    assert (offsets, provisional) == ([1.2, 1.3], [False, False])
    assert "2 TOAs from MJD 53000.0 on at pks take tempo2's tables from GPS to UTC, in place of PINT's gps2utc" in said
    assert way("chime", [48000], dialect="pint", files=IN_TEMPO2)[:2] == ([0.2], [True])
    with refused("site pks needs the clock file gps2utc.clk", "data fetch clock"):
        way("pks", [53000], dialect="pint", files={"gps2utc.clk": None})


def test_pint_takes_tempo2s_table_of_a_site_where_its_own_has_ended_or_is_absent():
    offsets, provisional, said = way("gbt", [53000, 56000, 57000], dialect="pint", files=IN_TEMPO2)
    assert (offsets, provisional) == ([6.2, 7.3, 7.3], [False, False, True])
    assert "lie after time_gbt.dat ends (MJD 54000.0), and go through gbt2gps.clk" in said
    offsets, _, said = way("vla", [56000], dialect="pint", files=IN_TEMPO2)
    assert (offsets, "chain from vla2gps.clk, since PINT's time_vla.dat is not at hand" in said) == ([8.3], True)
    with refused("site ao needs the clock file time_ao.dat"):
        way("ao", [53000], dialect="pint", files=IN_TEMPO2)


def test_published_files_serve_only_where_tempo2s_fall_short():
    published = {"gps2utc.clk": FILES["gps2utc.clk"], "time_gbt.dat": tempo_table(9)}
    published["gbt2gps.clk"] = clk("UTC(GBT) UTC(GPS)", 9)
    files = IN_TEMPO2 | {SPARE + name: content for name, content in published.items()}
    assert way("gbt", [53000, 56000], dialect="pint", files=files) == ([6.1, 9.1], [False, False], "")
    offsets, _, said = way("gbt", [56000, 57000], files=files)
    assert offsets == [7.3, 9.3]
    assert said.endswith(
        "on at gbt take published:gbt2gps.clk from the cache, since $TEMPO2/clock has no chain for them."
    )
