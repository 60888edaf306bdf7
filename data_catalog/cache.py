"""The cache of reference data: plainly named files, their checksums, and every revision that a run has used."""

import gzip
import hashlib
import os
import uuid
import zlib
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from ..timing.errors import PtaflowError
from ..timing.text import file_digest

# In the format of `sha256sum --check`.
CHECKSUMS = "SHA256SUMS"
FOLDERS = ("clock", "ephemerides", "iers", "releases")
REVISIONS = "revisions"


@dataclass(frozen=True)
class Cache:
    root: Path

    @classmethod
    def default(cls) -> "Cache":
        given = os.environ.get("PTAFLOW_CACHE")
        return cls(Path(given).expanduser().absolute() if given else user_cache_path("ptaflow"))

    def has(self, key: str) -> bool:
        return os.path.isfile(self.root / key)  # noqa: PTH113 (false too where the folder may not be read)

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file as it was downloaded, by key."""
        lines = (self.root / CHECKSUMS).read_text(errors="replace").splitlines() if self.has(CHECKSUMS) else []
        return {key: digest for digest, _, key in (line.partition("  ") for line in lines) if key}

    def is_sound(self, key: str) -> bool:
        return file_digest(self.root / key) == self.checksums().get(key)

    def install(self, key: str, download: Path) -> None:
        """Move a finished download into place. The caller holds the cache's lock."""
        sums = self.checksums() | {key: file_digest(download)}
        (self.root / key).parent.mkdir(exist_ok=True)
        download.replace(self.root / key)
        _write(self.root / CHECKSUMS, "".join(f"{sums[name]}  {name}\n" for name in sorted(sums)).encode())

    def keep(self, content: bytes, digest: str) -> None:
        """Keep a revision of a table under its SHA-256."""
        if not (path := self._revision(digest)).exists():
            _write(path, gzip.compress(content, compresslevel=1, mtime=0))

    def recall(self, name: str, digest: str) -> bytes:
        if (content := self._read_revision(digest)) is None:
            raise PtaflowError(
                f"{self._revision(digest)}: this revision of {name} is missing or damaged. Copy it from the cache of "
                "the machine that made the run, or point $PTAFLOW_CACHE at that cache."
            )
        return content

    def revisions(self) -> list[str]:
        return sorted(path.stem for path in (self.root / REVISIONS).glob("[!.]*.gz"))

    def problems(self) -> dict[str, str]:
        """What is wrong with each file that is not as it was downloaded or kept."""
        sums, found = self.checksums(), {}
        present = {f"{folder}/{path.name}" for folder in FOLDERS for path in (self.root / folder).glob("[!.]*")}
        for key in sorted(present | sums.keys()):
            if key not in present:
                found[key] = "is missing"
            elif key not in sums:
                found[key] = "was not downloaded by ptaflow"
            elif file_digest(self.root / key) != sums[key]:
                found[key] = "has changed since it was downloaded"
        damaged = (digest for digest in self.revisions() if self._read_revision(digest) is None)
        return found | {f"{REVISIONS}/{digest}.gz": "is damaged" for digest in damaged}

    def _revision(self, digest: str) -> Path:
        return self.root / REVISIONS / f"{digest}.gz"

    def _read_revision(self, digest: str) -> bytes | None:
        try:
            content = gzip.decompress(self._revision(digest).read_bytes())
        except (OSError, EOFError, zlib.error):
            return None
        return content if hashlib.sha256(content).hexdigest() == digest else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
