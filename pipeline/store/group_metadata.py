"""A group's zarr.json, which also holds the metadata of all its members, to spare a reader a request for each.

Each member has a line of its own. Most readers want only the attributes, and the root repeats every pulsar's members,
so those lines are passed on as text and parsed only when needed.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

METADATA = "zarr.json"
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False, allow_nan=False).encode
# JSON has no such numbers, so they are written as the text that Zarr has for them in a fill value.
_NOT_FINITE = ("NaN", "Infinity", "-Infinity")
_first_value = json.JSONDecoder().raw_decode
_END = "}}}"  # of the members, of what holds them, and of the group


def to_json(value: Any) -> str:
    try:
        return _encode(value)
    except ValueError:
        return _encode(json.loads(json.dumps(value), parse_constant=str))


def with_numbers(value: Any) -> Any:
    """Turn back into numbers what `to_json` had to write as text."""
    if isinstance(value, dict):
        return {key: with_numbers(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(with_numbers, value))
    return float(value) if value in _NOT_FINITE else value


@dataclass(frozen=True)
class GroupMetadata:
    attributes: Mapping[str, Any]
    members: Mapping[str, str] | None = None  # the JSON of each, by path; without them, readers list the group

    def text(self) -> str:
        own = {"zarr_format": 3, "node_type": "group", "attributes": dict(self.attributes)}
        if self.members is None:
            return to_json(own)
        empty = to_json(own | {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": {}}})
        lines = ",\n".join(f"{to_json(path)}:{text}" for path, text in self.members.items())
        return f"{empty.removesuffix(_END)}\n{lines}\n{_END}" if lines else empty

    @classmethod
    def parse(cls, content: bytes) -> "GroupMetadata":
        """Raises ValueError unless it is a group's. Damage within a member's line shows only when that is parsed."""
        first, *lines = content.decode().split("\n")
        if lines and lines.pop() == _END:
            with suppress(ValueError):
                return cls(cls._parse_whole(first + _END).attributes, dict(map(_member, lines)))
        return cls._parse_whole(content.decode())

    @classmethod
    def _parse_whole(cls, content: str) -> "GroupMetadata":
        """However it is laid out."""
        try:
            found = json.loads(content)
            if 'NaN"' in content or 'Infinity"' in content:
                found["attributes"] = with_numbers(found["attributes"])
            attributes, members = {**found["attributes"]}, (found.get("consolidated_metadata") or {}).get("metadata")
            return cls(attributes, members and {path: to_json(member) for path, member in members.items()})
        except (LookupError, TypeError, AttributeError):
            raise ValueError("not the metadata of a group") from None


def _member(line: str) -> tuple[str, str]:
    path, found, rest = line[1:].partition('":')
    if found and "\\" not in path:  # nothing is escaped, which spares the decoder
        return path, rest.removesuffix(",")
    path, end = _first_value(line)
    return path, line[end + 1 :].removesuffix(",")
