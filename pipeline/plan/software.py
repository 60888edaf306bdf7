"""Digests of ptaflow's own source, which tell whether a stored result was made by the same code."""

import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ... import data_catalog, timing
from .reference_data import digest

_PACKAGES = {"timing": Path(timing.__path__[0]), "data_catalog": Path(data_catalog.__path__[0])}
_PACKAGES["pipeline"] = Path(__file__).parents[1]
_IMPORT = re.compile(rb"from (\.+)([\w.]*) import (\([^)]*|.*)")


@cache
def software() -> str:
    """Give the version and a digest of all the source, which tells apart two installs from git."""
    files = (path for folder in _PACKAGES.values() for path in sorted(folder.rglob("*")))
    return _stamp(*(path.read_bytes() for path in files if path.suffix in (".py", ".toml")))


@cache
def software_of(module: str) -> str:
    """Give the version and a digest of one module, such as `pipeline.engine.steps`, with all that it imports."""
    return _stamp(*(_read(name)[0] for name in sorted(modules_under(module))))


def modules_under(module: str) -> set[str]:
    """Follow the relative imports in the source, so that those within functions count too."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found and (source := _read(name))[0]:
            found.add(name)
            waiting += source[1]
    return found


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """Give a module's source with any TOML file of its name, and the names it imports. Others have no source."""
    top, *rest = parts = module.split(".")
    path = _PACKAGES[top].joinpath(*rest)
    if path.is_dir():
        path, parts = path / "__init__", [*parts, "__init__"]
    source = b"".join(file.read_bytes() for file in map(path.with_suffix, (".py", ".toml")) if file.is_file())
    imported = []
    for dots, name, members in _IMPORT.findall(source):
        base = [*parts[: -len(dots)], *filter(None, name.decode().split("."))]
        imported += [".".join(base)] if name else []
        if not base or _PACKAGES[base[0]].joinpath(*base[1:]).is_dir():
            imported += [".".join([*base, word]) for word in re.findall(r"\b[a-z]\w*", members.decode())]
    return source, imported


def _stamp(*sources: bytes) -> str:
    return f"{version('ptaflow')}+{digest(*sources)[:12]}"
