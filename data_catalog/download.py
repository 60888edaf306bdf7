"""Filling the cache. Nothing else in ptaflow downloads, and a file appears only when it is whole and checked."""

import logging
import os
import re
import shutil
import tarfile
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path

from filelock import FileLock

from ..timing.errors import PtaflowError
from .cache import Cache
from .catalog import CLOCK_INDEX, Entry, clock_entries, entries, indexed_clocks
from .iers import check_table

SILENT_SECONDS = 30
RETRY_SECONDS = (0.5, 2.0, 8.0)  # the wait before each further try
LONGEST_WAIT = 120.0  # seconds, that a server may ask for with Retry-After
# Once this many files in a row have run out of tries, a host's others are not worth the wait.
_FILES_BEFORE_GIVING_UP = 2
log = logging.getLogger("ptaflow.download")


def is_offline(asked: bool = False) -> bool:
    return asked or os.environ.get("PTAFLOW_OFFLINE", "").lower() not in ("", "0", "false", "no")


def address(entry: Entry) -> str:
    """A mirror has the layout of a cache, and takes the place of every publisher."""
    mirror = os.environ.get("PTAFLOW_MIRROR")
    return f"{mirror.rstrip('/')}/{entry.key}" if mirror else entry.url


@dataclass
class Fetched:
    """What some downloads came to, by key."""

    changed: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    def __or__(self, other: "Fetched") -> "Fetched":
        return Fetched(self.changed + other.changed, self.failures | other.failures)

    def explain(self) -> str:
        first, *others = self.failures.values()
        return first + f" {len(others)} other files failed too." * bool(others)


class _PassingError(PtaflowError):
    """A fault of the network or the server, which a later try may not meet."""

    wait = 0.0  # the seconds that the server asked for


class _HostError(PtaflowError):
    """A fault that every file of this host would meet, so none of them is asked for."""


def fetch(cache: Cache, wanted: Iterable[Entry], refresh: bool = False) -> Fetched:
    """Download what is missing; with `refresh`, also what is damaged or may have been revised."""
    result, troubles = Fetched(), defaultdict[str, list[str]](list)  # of each host, since it last answered
    for entry in wanted:
        if cache.has(entry.key) and not refresh:
            continue
        in_a_row = troubles["/".join(address(entry).split("/")[:3])]
        if len(in_a_row) >= _FILES_BEFORE_GIVING_UP:
            result.failures[entry.key] = in_a_row[-1]
            continue
        try:
            result.changed += [entry.key] * _fetch_patiently(cache, entry, refresh)
            in_a_row.clear()
        except PtaflowError as problem:
            result.failures[entry.key] = str(problem)
            # The next file must not be asked for within a wait that the last try was told of.
            if isinstance(problem, _HostError) or (isinstance(problem, _PassingError) and problem.wait):
                in_a_row += [str(problem)] * _FILES_BEFORE_GIVING_UP
            elif isinstance(problem, _PassingError):
                in_a_row.append(str(problem))
    return result


def fetch_clocks(cache: Cache, refresh: bool = False) -> Fetched:
    result = fetch(cache, [entries("clock")[CLOCK_INDEX]], refresh)
    if result.failures:
        return result
    return result | fetch(cache, clock_entries((cache.root / CLOCK_INDEX).read_text(errors="replace")), refresh)


def fetch_iers(cache: Cache) -> Fetched:
    return fetch(cache, entries("iers").values(), refresh=True)


def _fetch_patiently(cache: Cache, entry: Entry, refresh: bool) -> bool:
    for seconds in RETRY_SECONDS:
        try:
            return _fetch_one(cache, entry, refresh)
        except _PassingError as problem:
            log.info("That failed. Trying again in %g s", wait := max(seconds, problem.wait))
            time.sleep(wait)
    return _fetch_one(cache, entry, refresh)


def _fetch_one(cache: Cache, entry: Entry, refresh: bool) -> bool:
    """Whether the cache's copy changed."""
    if is_offline():
        if cache.is_sound(entry.key) and not entry.revised:
            return False
        raise PtaflowError(f"{entry.key} is not downloaded, since $PTAFLOW_OFFLINE is set.")
    drafts = cache.root / ".downloads"
    try:
        cache.root.mkdir(parents=True, exist_ok=True)
        with FileLock(cache.root / ".lock"):
            # Another process may have fetched it while this one waited.
            sound, before = cache.is_sound(entry.key), cache.checksums().get(entry.key)
            if sound and not (refresh and entry.revised):
                return False
            shutil.rmtree(drafts, ignore_errors=True)
            try:
                cache.install(entry.key, _download(entry, drafts))
            finally:
                shutil.rmtree(drafts, ignore_errors=True)
            return not sound or cache.checksums()[entry.key] != before
    except OSError as problem:
        raise PtaflowError(
            f"{cache.root}: cannot take {entry.key} ({problem.strerror}). Free some space, or set $PTAFLOW_CACHE."
        ) from None


def _download(entry: Entry, folder: Path) -> Path:
    import pooch  # slow to import, and most runs download nothing
    import requests

    url = address(entry)
    log.info("Downloading %s", url)
    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=SILENT_SECONDS, chunk_size=2**20)
    known = entry.sha256 and f"sha256:{entry.sha256}"
    try:
        path = Path(pooch.retrieve(url, known, Path(entry.key).name, folder, downloader=downloader))
    except requests.HTTPError as problem:
        answer = problem.response if problem.response is not None else requests.Response()
        message = f"{url} is refused: {str(problem).partition(' for url')[0]}."
        raise _refusal(message, answer.status_code or 0, answer.headers.get("Retry-After", "")) from None
    except (requests.ConnectionError, requests.Timeout) as problem:
        if reason := re.search(r"certificate verify failed: (.*?)\.? \(_ssl|(hostname .* doesn't match)", str(problem)):
            raise _HostError(
                f"{url} has a certificate that cannot be trusted ({reason[1] or reason[2]}). Check this machine's "
                "date. If a proxy or the mirror has its own authority, set $REQUESTS_CA_BUNDLE to its certificate."
            ) from None
        raise _PassingError(f"{url} does not answer. Check the network, or set $PTAFLOW_MIRROR.") from None
    except requests.exceptions.ChunkedEncodingError:
        raise _PassingError(f"{url} was cut off part of the way. Try again.") from None
    except requests.RequestException as problem:
        raise PtaflowError(f"{url} cannot be downloaded ({problem}).") from None
    except ValueError:
        raise PtaflowError(f"{url} does not have the catalog's SHA-256, {entry.sha256}, and is not kept.") from None
    if not _is_plausible(entry.key, path):
        raise PtaflowError(f"{url} sent something else than that file, which is not kept. Try again later.")
    return path


def _refusal(message: str, status: int, retry_after: str) -> PtaflowError:
    wait = _seconds_until(retry_after.strip())
    if wait > LONGEST_WAIT:
        return _HostError(f"{message} The server asks for a wait of {wait:.0f} s. Try again after that.")
    if not (wait or status in (408, 429) or status >= 500):
        return PtaflowError(message)
    problem = _PassingError(message)
    problem.wait = wait
    return problem


def _seconds_until(retry_after: str) -> float:
    """The header holds a number of seconds or a date (RFC 9110, §10.2.3). Anything else asks for no wait."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        date = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return max(0.0, (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds())


def _is_plausible(key: str, path: Path) -> bool:
    """A server in trouble may send an empty file or a web page as a success, and that must not replace a table."""
    folder = key.partition("/")[0]
    if folder == "ephemerides":
        with path.open("rb") as file:
            return file.read(8).startswith((b"DAF/SPK", b"NAIF/DAF"))
    if folder == "releases":  # git writes the commit into an archive's header, and the key ends with it
        try:
            with tarfile.open(path) as archive:
                return key.endswith(f"-{archive.pax_headers.get('comment')}.tar.gz")
        except (tarfile.TarError, EOFError):
            return False
    content = path.read_bytes()
    if folder == "iers":
        return check_table(path.name, content)
    if key == CLOCK_INDEX:
        return bool(indexed_clocks(content.decode(errors="replace")))
    return content.lstrip()[:1] not in (b"", b"<", b"{")
