"""astropy's objects out of a store and into a fit, against tempo2's references and astropy's own arithmetic."""

from decimal import Decimal

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle, BarycentricMeanEcliptic, EarthLocation, SkyCoord
from astropy.table import QTable
from astropy.time import Time
from support import ZOO, ZOO_CLOCK, ZOO_REFERENCE
from support.analysis import tim_rows

from ptaflow.pipeline import PulsarTiming, export, open_store, stages
from ptaflow.pipeline.astropy_values import unit_of
from ptaflow.timing import UsageError

pytest_plugins = ["support.analysis_stores"]


@pytest.fixture(scope="module")
def zoo(zoo_store):
    return open_store(zoo_store).pta


def timing_of(name, **options):
    return PulsarTiming(ZOO / f"{name}.par", ZOO / f"{name}.tim", clock_dir=ZOO_CLOCK, **options)


def par_of(name):
    return {words[0]: words[1] for words in map(str.split, (ZOO / f"{name}.par").read_text().splitlines()) if words}


def test_times_at_the_site_are_the_clocks_readings_on_leap_second_days_too(zoo):
    times, written = zoo["leap-seconds"].pta.arrival_times(), [Decimal(row[2]) for row in tim_rows("leap-seconds")]
    clock = times.ymdhms
    seconds = clock["hour"] * 3600 + clock["minute"] * 60 + clock["second"]
    np.testing.assert_allclose(seconds, [float(mjd % 1 * 86400) for mjd in written], rtol=0, atol=1e-9)
    assert abs(times.mjd - np.array(written, dtype=float)).max() * 86400 > 0.5  # so some do lie on such days
    assert times.location[0] == zoo["leap-seconds"].pta.sites()[tim_rows("leap-seconds")[0][4]]


@pytest.mark.parametrize("name", ["dd", "isolated-tdb", "secular", "leap-seconds", "barycentre"])
def test_times_at_the_barycentre_are_tempo2s(zoo, name):
    times, given = zoo[name].pta.arrival_times("barycentre"), np.load(ZOO_REFERENCE / f"{name}.tempo2.npz")
    terms = ("troposphere", "roemer", "shapiro_sun", "shapiro_planets", "dispersion", "solar_wind")
    scale = par_of(name).get("UNITS", "TCB").lower()
    expected = Time(given["mjd_day"], given["mjd_fraction"], format="mjd", scale=scale)
    assert times.scale == scale
    expected += (given["clock"] + given["einstein"] - sum(given[term] for term in terms)) * u.s
    # tempo2's table of the Einstein delay has another constant and drift, by up to 2 ns, which no residual shows.
    einstein = -zoo[name].delay.sel(term="einstein").values - given["einstein"]
    assert abs(einstein).max() < 2e-9
    assert abs(times - expected - einstein * u.s).max() < 1 * u.ns


def test_the_pulsar_is_where_its_par_file_puts_it():
    def position(name):
        return stages.ingest(ZOO / f"{name}.par", ZOO / f"{name}.tim").pta.sky_position(), par_of(name)

    found, par = position("dd")
    assert found.separation(SkyCoord(par["RAJ"], par["DECJ"], unit=(u.hourangle, u.deg))) < 1e-3 * u.uas
    assert u.allclose([found.pm_ra_cosdec, found.pm_dec], [float(par["PMRA"]), float(par["PMDEC"])] * u.mas / u.yr)
    assert (found.obstime.mjd, found.distance.kpc) == pytest.approx((float(par["POSEPOCH"]), 1 / float(par["PX"])))

    found, par = position("t2-kopeikin-ecliptic")
    ecliptic = found.transform_to(BarycentricMeanEcliptic())
    # astropy's ecliptic also has the frame bias, of 0.02″.
    assert u.allclose(
        [ecliptic.lon, ecliptic.lat], [float(par["ELONG"]), float(par["ELAT"])] * u.deg, 0, 0.1 * u.arcsec
    )
    motion = [float(par["PMELONG"]), float(par["PMELAT"])] * u.mas / u.yr
    assert u.allclose([ecliptic.pm_lon_coslat, ecliptic.pm_lat], motion, rtol=1e-5)


def test_a_site_goes_in_and_comes_out_as_an_earth_location(zoo):
    parkes = zoo["dd"].pta.sites()["pks"]
    assert (parkes.lon.deg, parkes.lat.deg) == pytest.approx((148.2635, -32.9984), abs=1e-3)
    moved = EarthLocation(parkes.x + 0.3 * u.km, parkes.y, parkes.z)
    fit = timing_of("dd", sites={"parkes": {"position": moved}}).fit()
    assert fit.pta.sites()["pks"] == moved
    shift = (fit.position - zoo["dd"].position).sel(body="observatory")
    assert np.linalg.norm(shift, axis=1).max() * 299792458 == pytest.approx(300, abs=0.01)


def test_times_and_quantities_select_as_numbers_do(zoo):
    pulsar = zoo["dd"].pta
    plain = pulsar.select(start=54500, end=56000.5, band=(1000, 2000))
    end = Time(56000.5, format="mjd").tt
    assert 0 < plain.sizes["toa"] < zoo["dd"].sizes["toa"]
    for band in ([1, 2] * u.GHz, (1e9 * u.Hz, 2000)):
        assert pulsar.select(start=54500 * u.d, end=end, band=band).toa.equals(plain.toa)
    assert pulsar.epochs(days=1 * u.yr).equals(pulsar.epochs(days=365.25))
    with pytest.raises(UsageError, match="band is given in 'cm'"):
        pulsar.select(band=[10, 50] * u.cm)


def test_parameters_and_settings_take_units_and_times():
    timing = timing_of("dd", fit={"stride_days": 1 * u.yr})
    for name, value, expected in [
        ("PB", 36 * u.h, 1.5),
        ("A1", 299792.458 * u.km, 1),
        ("RAJ", Angle("1h2m3s"), 3723),
        ("F2", 1e-26 * u.Hz / u.s**2, 1e-26),
        ("DM1", 1e-3 * u.pc / u.cm**3 / u.d, 0.36525),
        ("START", Time("2016-12-31T18:00:00"), 57753.75),
        ("PEPOCH", Time(55001, format="mjd", scale="tcb").utc, 55001),
    ]:
        timing.set(name, value)
        assert timing[name] == pytest.approx(expected, rel=1e-14, abs=0)
    for name, value in [
        ("F0", 3 * u.m),
        ("F0", Time.now()),
        ("PB", [1, 2] * u.d),
        ("TNRedAmp", 1 * u.s),
        ("F", u.s * 1),
    ]:
        with pytest.raises(UsageError, match=name):
            timing.set(name, value)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        *{"M☉": u.Msun, "lt-s/s²": u.lsec / u.s**2, "cm⁻³/yr^2": u.cm**-3 / u.yr**2, "µs": u.us, "": u.one}.items(),
        *((text, None) for text in ("log₁₀ s", "as CM", "s MHz^FDDI", "rad (T2: deg)", "turns")),
    ],
)
def test_units_are_understood_or_left_alone(text, unit):
    assert unit_of(text) is None if unit is None else unit_of(text) == unit


@pytest.mark.filterwarnings("ignore::ptaflow.pipeline.exports.writing.ExportWarning")
def test_ecsv_files_read_back_with_units_and_all_digits(troubled_store, tmp_path):
    export(troubled_store, tmp_path, "ecsv")
    tree = open_store(troubled_store)
    pulsar, table = tree.pta["ell1"], QTable.read(tmp_path / "ell1.toas.ecsv")
    assert abs(table["arrival_time"] - pulsar.pta.arrival_times()).max() < 0.02 * u.ns
    for found in (table, pulsar.pta.qtable()):
        np.testing.assert_array_equal(found["residual"].to_value(u.s), pulsar.residual)
        assert found["frequency"].unit == u.MHz
    np.testing.assert_array_equal(table["delay_roemer"].to_value(u.s), pulsar.delay.sel(term="roemer"))
    for found in (QTable.read(tmp_path / "pulsars.ecsv"), tree.pta.qtable("summary")):
        np.testing.assert_allclose(found["rms"].to_value(u.us), tree.pta.summary().rms * 1e6)
    for found in (QTable.read(tmp_path / "parameters.ecsv"), tree.pta.qtable("parameters")):
        (row,) = found[(found["pulsar"] == "ell1") & (found["parameter"] == "RAJ")]
        assert abs(row["value"] * u.Unit(row["unit"]) - pulsar.pta.sky_position().ra) < 1 * u.uas


def test_what_has_no_one_answer_is_refused(mixed_store):
    compared = open_store(mixed_store).pta["dd"]
    assert len(compared.pta.arrival_times()) == compared.sizes["toa"]
    with pytest.raises(UsageError, match=r"Choose one first, as in \.pta\.variant"):
        compared.pta.arrival_times("barycentre")
    toas = stages.ingest(ZOO / "dd.par", ZOO / "dd.tim")
    with pytest.raises(UsageError, match=r"stages\.barycentre"):
        toas.pta.arrival_times("barycentre")
    with pytest.raises(UsageError, match="in another time scale than the rest"):
        toas.assign(site_name=toas.site_name.where(toas.site_name != "pks", "bat")).pta.arrival_times()
