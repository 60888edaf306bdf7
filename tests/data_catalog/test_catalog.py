"""The catalog and its cache, against a mirror on loopback."""

import hashlib
import re
import shutil
import socket
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from ipaddress import ip_address
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from support import SHARED, copy_zoo, needs_releases
from support.operations import (
    assert_same_results,
    attributes,
    drop_last_toas,
    edit,
    fill_mirror,
    invoke,
    mirror_server,
    revise_pole,
    small_release,
    use_mirror,
)

from ptaflow.data_catalog import download
from ptaflow.data_catalog.cache import Cache
from ptaflow.data_catalog.catalog import clock_entries, entries, ephemeris_entries, indexed_clocks, retired_clocks
from ptaflow.data_catalog.download import RETRY_SECONDS, fetch, fetch_clocks
from ptaflow.data_catalog.ephemerides import find_ephemeris, locate_ephemeris
from ptaflow.data_catalog.iers import C04, PACKAGED, RAPID, newest_tables, packaged_tables
from ptaflow.pipeline import run
from ptaflow.timing.errors import PtaflowError, UsageError

KERNEL = b"DAF/SPK " + bytes(5000)


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path / "cache")


@pytest.fixture
def mirror(tmp_path, cache, monkeypatch):
    with mirror_server(fill_mirror(tmp_path / "mirror")) as server:
        use_mirror(monkeypatch, server.url, cache.root)
        yield server


def files_in(cache):
    return {path.relative_to(cache.root).as_posix() for path in cache.root.rglob("*") if path.is_file()} - {".lock"}


def test_the_catalog_has_the_ephemerides_that_releases_name():
    assert {"DE200", "DE405", "DE421", "DE430", "DE436", "DE438", "DE440", "DE442"} <= ephemeris_entries().keys()
    for folder in ("ephemerides", "iers", "clock"):
        assert all(entry.url.startswith("https://") and "{" not in entry.url for entry in entries(folder).values())


@pytest.mark.parametrize("name", ["DE421", "DE440"])
def test_the_catalog_has_the_hashes_of_the_packaged_ephemerides(name):
    with locate_ephemeris(name).open("rb") as file:
        assert hashlib.file_digest(file, "sha256").hexdigest() == ephemeris_entries()[name].sha256


def test_the_iers_addresses_are_those_that_astropy_uses():
    import astropy_iers_data as data

    assert {entry.url for entry in entries("iers").values()} == {
        data.IERS_A_URL,
        data.IERS_B_URL,
        data.IERS_LEAP_SECOND_URL,
    }


@needs_releases
def test_the_catalog_covers_the_clock_repository():
    folder = SHARED / "data" / "clock"
    found = {entry.key: entry for entry in clock_entries((folder / "index.txt").read_text())}
    published = {path.name for path in folder.iterdir() if path.suffix in (".clk", ".dat")}
    assert {f"clock/{name}" for name in published - set(retired_clocks())} <= found.keys()
    assert found["clock/effix2gps.clk"].url.endswith("/tempo2/master/T2runtime/clock/effix2gps.clk")
    assert found["clock/time_gbt.dat"].url.endswith("/pulsar-clock-corrections/main/tempo/clock/time_gbt.dat")
    assert (found["clock/gbt2gps.clk"].revised, found["clock/ao2gps.clk"].revised) == (True, False)


def test_an_index_cannot_name_a_place_outside_the_cache():
    assert list(indexed_clocks("../../a.clk 1 ---\n/etc/b.clk 1 ---\nclock/c.clk 1 ---\n")) == ["clock/c.clk"]


def test_fetch_list_and_verify(mirror, cache):
    (mirror.folder / "ephemerides" / "de436.bsp").write_bytes(KERNEL)
    assert invoke("data", "fetch", "clock", "iers", "de436").exit_code == 0
    for key in ("clock/pks2gps.clk", "clock/effedd2gps.clk", f"iers/{C04}", "ephemerides/de436.bsp"):
        assert (cache.root / key).read_bytes() == (mirror.folder / key).read_bytes()
        assert (
            f"{hashlib.sha256((cache.root / key).read_bytes()).hexdigest()}  {key}\n"
            in (cache.root / "SHA256SUMS").read_text()
        )
    listed = invoke("data", "list").stdout
    assert f"DE436  {cache.root}/ephemerides/de436.bsp" in listed
    assert "DE438  not fetched" in listed
    assert invoke("data", "verify").exit_code == 0

    (cache.root / "ephemerides" / "de436.bsp").write_bytes(KERNEL[:100])
    (cache.root / "clock" / "utc2tai.clk").unlink()
    checked = invoke("data", "verify")
    assert checked.exit_code == 1
    assert "ephemerides/de436.bsp has changed" in checked.stderr
    assert "clock/utc2tai.clk is missing" in checked.stderr

    mirror.requests.clear()
    assert "2 files new or revised" in invoke("data", "fetch", "clock", "DE436").stdout
    assert "clock/pks2gps.clk" in mirror.requests
    assert "clock/tai2tt_zoo.clk" not in mirror.requests  # the index says that it never changes
    assert invoke("data", "verify").exit_code == 0


def test_an_unknown_name_is_bad_usage(mirror):
    shown = invoke("data", "fetch", "clocks")
    assert (shown.exit_code, mirror.requests) == (2, [])
    assert "Did you mean 'clock'?" in shown.stderr


@pytest.mark.parametrize(
    ("name", "content", "fault", "message"),
    [
        ("DE436", KERNEL, 404, "is refused: 404"),
        ("DE436", KERNEL, "cut", "was cut off"),
        ("DE436", b"<html>Sign in</html>", None, "sent something else"),
        ("DE405", KERNEL, None, "does not have the catalog's SHA-256"),
    ],
    ids=["404", "cut", "web page", "wrong hash"],
)
def test_a_bad_download_leaves_nothing(mirror, cache, name, content, fault, message):
    key = ephemeris_entries()[name].key
    (mirror.folder / key).write_bytes(content)
    mirror.faults[key] = [fault] * 4
    with pytest.raises(PtaflowError, match=message):
        find_ephemeris(name)
    assert (mirror.requests, files_in(cache)) == ([key] * (4 if fault == "cut" else 1), set())


def test_a_bad_revision_does_not_replace_a_good_table(mirror, cache):
    assert invoke("data", "fetch").exit_code == 0
    before = cache.checksums()
    (mirror.folder / "clock" / "gbt2gps.clk").write_text("")
    (mirror.folder / "iers" / RAPID).write_text("Service unavailable")
    mirror.faults["clock/pks2gps.clk"] = ["cut"] * 4
    shown = invoke("data", "fetch")
    assert shown.exit_code == 1
    assert "0 files new or revised, 3 failed" in shown.stdout
    assert (cache.checksums(), cache.problems()) == (before, {})


def test_a_passing_fault_is_tried_again_after_ever_longer_waits(mirror, cache, monkeypatch):
    monkeypatch.setattr(download, "RETRY_SECONDS", RETRY_SECONDS)
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=(waits := []).append))
    mirror.faults["clock/gbt2gps.clk"] = ["drop", 503, "cut"]
    assert not fetch_clocks(cache).failures
    assert (cache.root / "clock" / "gbt2gps.clk").read_bytes() == (mirror.folder / "clock" / "gbt2gps.clk").read_bytes()
    assert waits == [0.5, 2.0, 8.0]


def test_a_wait_that_the_server_asks_for_is_kept(mirror, cache, monkeypatch):
    monkeypatch.setattr(download, "RETRY_SECONDS", RETRY_SECONDS)
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=(waits := []).append))
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=100), usegmt=True)
    mirror.faults[f"iers/{C04}"] = [(429, "7"), (503, date), (503, "soon")]
    assert not fetch(cache, entries("iers").values()).failures
    assert waits == [7.0, pytest.approx(90, abs=10), 8.0]


@pytest.mark.parametrize(
    ("faults", "message"), [([(429, "3600")], "asks for a wait of 3600 s"), ([(429, "1")] * 4, "429")]
)
def test_a_host_is_left_alone_during_its_wait(mirror, cache, monkeypatch, faults, message):
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=(waits := []).append))
    mirror.faults[f"iers/{C04}"] = list(faults)
    fetched = fetch(cache, entries("iers").values())
    assert (len(fetched.failures), len(mirror.requests), waits) == (3, len(faults), [1.0] * (len(faults) - 1))
    assert message in fetched.explain()


def self_signed(path, address, days):
    """Write a certificate and its key. It lasts for 30 days, and ends `days` from now."""
    key, end = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC) + timedelta(days)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "mirror")])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, end - timedelta(30), end)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]), critical=False)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + private)
    return path


@pytest.mark.parametrize(
    ("address", "days", "is_trusted", "reason"),
    [
        ("127.0.0.1", 9, False, "self.signed"),
        ("127.0.0.1", -9, True, "has expired"),
        ("127.0.0.2", 9, True, "mismatch|doesn't match"),
        ("127.0.0.1", 9, True, None),
    ],
)
def test_a_bad_certificate_is_reported_as_such(tmp_path, cache, monkeypatch, address, days, is_trusted, reason):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate := self_signed(tmp_path / "mirror.pem", address, days))
    if is_trusted:
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=(waits := []).append))
    with mirror_server(fill_mirror(tmp_path / "mirror"), tls) as server:
        use_mirror(monkeypatch, server.url, cache.root)
        failures = fetch(cache, entries("iers").values()).failures
    assert (len(failures), waits) == (3 if reason else 0, [])
    for message in failures.values():
        assert re.search(f"has a certificate that cannot be trusted .*({reason}).*REQUESTS_CA_BUNDLE", message)


def test_the_files_that_macos_leaves_in_a_cache_are_no_damage(cache):
    for folder in ("revisions", "clock"):
        (cache.root / folder).mkdir(parents=True)
        (cache.root / folder / "._abc.gz").write_bytes(b"Mac OS X")
    assert cache.problems() == {}


def test_a_file_that_never_comes_does_not_stop_the_others(mirror, cache):
    mirror.faults["clock/gbt2gps.clk"] = ["drop"] * 4
    assert list(fetch_clocks(cache).failures) == ["clock/gbt2gps.clk"]
    assert cache.has("clock/pks2gps.clk")


def test_a_retired_file_in_an_old_cache_is_not_used(mirror, cache, tmp_path):
    fetch_clocks(cache)
    (cache.root / "clock" / "gps2utc_tempo2.clk").write_text("# UTC(GPS) UTC 0.1\n50000 1e-6\n99999 0\n")
    assert run(copy_zoo(tmp_path / "release", "bt"), tmp_path / "out").ok
    assert "gps2utc_tempo2.clk" not in attributes(tmp_path / "out")["provenance"]["clock_files"]


def test_a_host_that_does_not_answer_is_given_up(cache, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        use_mirror(monkeypatch, f"http://127.0.0.1:{deaf.getsockname()[1]}", cache.root)
        fetched = fetch(cache, entries("iers").values())
    assert len(fetched.failures) == 3
    assert "does not answer" in fetched.explain()
    assert len(set(fetched.failures.values())) == 2  # each names the address that was tried


def test_a_run_downloads_what_it_lacks_once_and_a_copy_of_the_cache_works_offline(mirror, cache, tmp_path, monkeypatch):
    shutil.copy(locate_ephemeris("DE421"), mirror.folder / "ephemerides" / "de436.bsp")
    release = copy_zoo(tmp_path / "release", "bt", "ell1")
    for par in release.glob("*.par"):
        edit(par, "DE440", "DE436")
    assert run(release, tmp_path / "first").ok
    assert {"ephemerides/de436.bsp", "clock/pks2gps.clk"} <= set(mirror.requests)
    assert run(release, tmp_path / "first").unchanged == ["bt", "ell1"]
    assert len(mirror.requests) == len(set(mirror.requests))

    mirror.requests.clear()
    monkeypatch.setenv("PTAFLOW_CACHE", str(cache.root.rename(tmp_path / "copy")))
    assert run(release, tmp_path / "second", offline=True).ok
    assert mirror.requests == []
    assert_same_results(tmp_path / "first", tmp_path / "second")


def test_offline_asks_for_nothing_and_says_what_to_fetch(mirror, cache, tmp_path, monkeypatch):
    release = copy_zoo(tmp_path / "release", "bt")
    shown = invoke("run", release, "--out", tmp_path / "out", "--direct", "--offline", "--ephemeris", "DE436")
    assert shown.exit_code == 2
    assert "`ptaflow data fetch DE436`" in shown.stderr
    assert "`ptaflow data fetch clock`" in run(release, tmp_path / "out", offline=True).failures["bt"]
    monkeypatch.setenv("PTAFLOW_OFFLINE", "1")
    assert invoke("data", "fetch").exit_code == 2
    assert fetch_clocks(cache).failures
    assert mirror.requests == []


def test_a_run_that_has_what_it_needs_opens_no_connection(mirror, tmp_path):
    script = (
        "import sys\n"
        "sys.addaudithook(lambda event, _: event in ('socket.connect', 'socket.getaddrinfo') and print(event))\n"
        "from ptaflow.pipeline import run; assert run(*sys.argv[1:]).ok\n"
        "print({'pooch', 'requests'} & set(sys.modules))"
    )
    arguments = [sys.executable, "-c", script, small_release(tmp_path / "release", ["bt"]), tmp_path / "out"]
    assert subprocess.run(arguments, capture_output=True, text=True, check=True).stdout == "set()\n"


def test_an_older_or_damaged_table_in_the_cache_is_not_used(tmp_path):
    (tmp_path / C04).write_text("".join(PACKAGED[C04].read_text().splitlines(keepends=True)[:100]))
    assert newest_tables(tmp_path) == packaged_tables()
    (tmp_path / C04).write_text("nonsense")
    with pytest.raises(UsageError, match=r"is damaged\. Run `ptaflow data fetch iers`"):
        newest_tables(tmp_path)


def test_a_recorded_run_is_repeated_exactly_after_its_tables_are_revised(mirror, cache, tmp_path):
    release, store = copy_zoo(tmp_path / "release", "bt"), tmp_path / "store"
    run(release, store, fit={"outlier_sigma": 2})
    first = shutil.copytree(store, tmp_path / "first")
    used = attributes(store)["provenance"]["clock_files"]["pks2gps.clk"]
    assert used == hashlib.sha256((mirror.folder / "clock" / "pks2gps.clk").read_bytes()).hexdigest()

    (mirror.folder / "clock" / "pks2gps.clk").write_text("# UTC(PKS) UTC(GPS)\n40000 0\n60000 1e-6\n")
    revise_pole(mirror.folder / "iers" / C04, 55000)
    invoke("data", "fetch")
    assert run(release, store, fit={"outlier_sigma": 2}).processed == {
        "bt": ["pks2gps.clk changed", "Earth orientation changed"]
    }

    mirror.requests.clear()
    assert invoke("repeat", store, "--run", 0, "--out", tmp_path / "again").exit_code == 0
    assert_same_results(tmp_path / "again", first)
    assert mirror.requests == []

    drop_last_toas(release / "bt.tim", 1)
    shown = invoke("repeat", store, "--run", 0, "--out", tmp_path / "again")
    assert shown.exit_code == 1
    assert "not an exact repeat: bt does not have" in shown.stderr

    (cache.root / "revisions" / f"{used}.gz").write_bytes(b"rot")
    for number, message in ((0, "revision of pks2gps.clk is missing or damaged"), (2, "has 2 finished runs")):
        shown = invoke("repeat", store, "--run", number, "--out", tmp_path / "never")
        assert (shown.exit_code, message in shown.stderr) == (2, True)
    assert list(cache.problems()) == [f"revisions/{used}.gz"]


def test_a_cache_that_cannot_be_written_does_not_stop_a_run(tmp_path, monkeypatch):
    release = small_release(tmp_path / "release", ["bt"])
    monkeypatch.setenv("PTAFLOW_CACHE", str(release / "bt.par" / "cache"))
    result = run(release, tmp_path / "out")
    assert result.ok
    assert "cannot be repeated" in result.warnings[-1]
