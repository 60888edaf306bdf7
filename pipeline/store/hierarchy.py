"""A ptaflow store: a Zarr hierarchy in which every pulsar is whole at every moment."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...timing.errors import PtaflowError, UsageError
from .folders import WORK, Draft, Folder, LocalFolder
from .group_metadata import METADATA, GroupMetadata
from .history import GROUP, MEND, History
from .schema import FORMAT_VERSION, Contents
from .zarr_format import encode_group, is_whole, read_array

MARK = "ptaflow"


def _is_clutter(name: str) -> bool:
    """macOS leaves files in a folder that it shows."""
    return name in (WORK, ".DS_Store") or name.startswith("._")


@dataclass(frozen=True)
class Group:
    """One group as it is in the store."""

    folder: Folder
    path: str
    metadata: GroupMetadata

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self.metadata.attributes)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def members(self) -> Mapping[str, str]:
        return self.metadata.members or {}

    @property
    def names(self) -> list[str]:
        """Of its arrays."""
        return list(self.members)

    def __contains__(self, name: str) -> bool:
        return name in self.members

    def metadata_of(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads(self.members[name]))
        except ValueError:
            raise self.damaged(name) from None

    def array(self, name: str, variant: int = 0) -> np.ndarray:
        metadata = self.metadata_of(name)
        try:
            values = read_array(metadata, partial(self._read, name))
        except (FileNotFoundError, RuntimeError, ValueError):
            raise self.damaged(name) from None
        return values[variant, ...] if name != "variant" and metadata["dimension_names"][:1] == ["variant"] else values

    def is_whole(self) -> bool:
        """Whether every chunk is there and has its checksum."""
        return all(is_whole(text, partial(self._read, name)) for name, text in self.members.items())

    def is_described(self) -> bool:
        """Whether the metadata of its members can be read."""
        try:
            return all(map(self.metadata_of, self.members))
        except PtaflowError:
            return False

    def damaged(self, name: str) -> PtaflowError:
        remedy = MEND if self.path == GROUP else "Run again, which will redo it."
        return PtaflowError(f"{self.folder.location}: {self.path}/{name} is damaged. {remedy}")

    def _read(self, name: str, key: str) -> bytes:
        return self.folder.read(f"{self.path}/{name}/{key}")


@dataclass(frozen=True)
class Store:
    folder: Folder

    @classmethod
    def at(cls, location: str | Path) -> "Store":
        """A path, or an address `s3://BUCKET/PATH`."""
        scheme, found, rest = str(location).partition("://")
        if not found or scheme == "file":
            return cls(LocalFolder(Path(rest if found else location).expanduser().absolute()))
        if scheme != "s3":
            raise UsageError(f"{location}: a store is a folder or an s3:// address. Give one of those.")
        from .s3_folder import S3Folder  # fsspec is slow to import

        return cls(S3Folder(rest.strip("/")))

    def attributes(self) -> dict[str, Any] | None:
        """The root's, or None where there is nothing yet. Anything else than a store that we can read is refused."""
        location, names = self.folder.location, {name for name in self.folder.names() if not _is_clutter(name)}
        if not names:
            return None
        root = self.group("")
        if root is None and any("inputs" in pulsar.attributes for pulsar in self.pulsars().values()):
            blank = GroupMetadata({"software": MARK, "format_version": FORMAT_VERSION}).text()
            raise UsageError(
                f"{location}/{METADATA}: is damaged, but the pulsars are there. Restore it from a backup, or put this "
                f"line in it and run again: {blank}"
            )
        if root is None or root.attributes.get("software") != MARK or "format_version" not in root.attributes:
            raise UsageError(f"{location}: exists and is not a ptaflow store, so it is left alone. Give another place.")
        if (version := root.attributes["format_version"]) != FORMAT_VERSION:
            raise UsageError(
                f"{location}: has format_version {version}, and this ptaflow knows {FORMAT_VERSION}. Upgrade ptaflow "
                "to use it."
            )
        return root.attributes

    def group(self, path: str) -> Group | None:
        try:
            return Group(self.folder, path, GroupMetadata.parse(self.folder.read(f"{path}/{METADATA}".lstrip("/"))))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None

    def pulsar_names(self, parent: str = "pulsars") -> list[str]:
        return [name for name in self.folder.names(parent) if name != METADATA and not name.startswith(".")]

    def pulsars(self, parent: str = "pulsars") -> dict[str, Group]:
        return {
            name: group for name in self.pulsar_names(parent) if (group := self.group(f"{parent}/{name}".lstrip("/")))
        }

    def top_groups(self) -> dict[str, Group]:
        """The groups below the root. One that holds groups has no arrays."""
        return self.pulsars("")

    def products(self) -> dict[str, Group]:
        """The groups that the analyses have collected."""
        return {name: group for name, group in self.top_groups().items() if group.members and name != GROUP}

    def all_groups(self) -> list[Group]:
        """Every group but the root, each before those that it holds."""
        tops = self.top_groups().values()
        return [group for top in tops for group in (top, *(() if top.members else self.pulsars(top.path).values()))]

    def history(self) -> History:
        return History(self.folder)

    def begin(self, attributes: Mapping[str, Any]) -> None:
        """Until `finish`, readers list the groups for themselves, and the array's products are marked stale."""
        self._write_root({**attributes, "complete": False}, None)
        self.make_parent("pulsars")
        for product in self.products().values():
            self.update(product, stale=True)

    def make_parent(self, path: str) -> None:
        """A group that holds only groups."""
        self._describe(path, GroupMetadata({}))

    def write(self, path: str, contents: Contents, chunk_size: int = 1) -> None:
        # Encoding first, and not between system calls, keeps it in the processor's cache.
        self.folder.replace(path, list(encode_group(contents, chunk_size)))

    def offer(self, path: str, contents: Contents, chunk_size: int) -> Draft | None:
        """Write a draft, for the caller to flush along with others and to place. On S3 the group is written now."""
        if isinstance(self.folder, LocalFolder):
            return self.folder.draft(path, list(encode_group(contents, chunk_size)))
        self.write(path, contents, chunk_size)
        return None

    def update(self, group: Group, **attributes: Any) -> Group:
        """An attribute given as None is removed."""
        merged = {
            key: value for key, value in (group.attributes | attributes).items() if attributes.get(key, 0) is not None
        }
        return self._describe(group.path, GroupMetadata(merged, group.metadata.members))

    def remove(self, *paths: str) -> None:
        """Remove these groups, where they are there. The root has the empty path, and is never removed."""
        for path in filter(None, paths):
            self.folder.remove(path)

    def finish(self, attributes: Mapping[str, Any], groups: Iterable[Group]) -> None:
        """Gather the metadata of `groups` at the root, so that the store opens with one read."""
        members = {}
        for group in groups:
            members[group.path] = GroupMetadata(group.attributes, {}).text()
            members |= {f"{group.path}/{name}": text for name, text in group.members.items()}
        self._write_root({**attributes, "complete": True}, members)

    def _write_root(self, attributes: Mapping[str, Any], members: Mapping[str, str] | None) -> None:
        marked = {**attributes, "software": MARK, "format_version": FORMAT_VERSION}
        self._describe("", GroupMetadata(marked, members))

    def _describe(self, path: str, metadata: GroupMetadata) -> Group:
        self.folder.write(f"{path}/{METADATA}".lstrip("/"), metadata.text().encode())
        return Group(self.folder, path, metadata)


def existing_store(location: str | Path) -> tuple[Store, dict[str, Any]]:
    """With its root's attributes."""
    store = Store.at(location)
    if (root := store.attributes()) is None:
        raise UsageError(f"{location}: there is no store here. Give the --out of a run.")
    return store, root
