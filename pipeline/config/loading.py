"""Reading a configuration, and saying what is wrong with it."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...timing.errors import PtaflowError, UsageError, suggestion
from ...timing.text import read_lines
from .combining import resolve_sources
from .release_settings import under_release
from .tables import TABLES, Config

Sources = str | Path | Sequence[str | Path]
# A release folder that holds this file is run with it.
FOLDER_CONFIG = "ptaflow.toml"
# In TOML's words, where pydantic has Python's.
_EXPECTED = {
    "tuple_type": "a list in [brackets]",
    "model_type": "a table",
    "dict_type": "a table",
    "path_type": "a path in quotes",
}


def load_config(source: Sources, **options: Any) -> Config:
    """From a release folder or a TOML file, or several to combine. `options` not None take the place of its entries.

    With several, `release` is a list that has a name for each.
    """
    sources = [source] if isinstance(source, str | Path) else list(source)
    given = options.pop("release", None) or [None] * len(sources)
    releases = [given] if isinstance(given, str) else list(given)
    if len(releases) != len(sources) or not sources:
        raise UsageError(
            f"there are {len(sources)} sources and {len(releases)} of --release. Give one for each, in the same "
            "order, or list the sources under [[sources]] in a configuration."
        )
    if len(sources) == 1:
        config = _read_config(sources[0], options | {"release": releases[0]})
    else:
        listed = [
            {"source": path} | ({"release": name} if name else {}) for path, name in zip(sources, releases, strict=True)
        ]
        config = _changed(Config(), options | {"sources": listed})
    return _combined(config, options) if config.sources else _with_release(config)


def _read_config(source: str | Path, options: dict[str, Any]) -> Config:
    path = Path(source).expanduser().absolute()
    if path.is_dir():
        file, entries = path / FOLDER_CONFIG, {"source": path}
        if file.is_file():
            entries = _read_toml(file)
            entries = entries if entries.keys() & {"pulsars", "sources"} else {"source": path, **entries}
    elif path.suffix.lower() == ".toml" and path.is_file():
        file, entries = path, _read_toml(path)
    else:
        problem = "is neither a folder nor a .toml file" if path.exists() else "does not exist"
        raise UsageError(f"{source}: {problem}. Give a release's folder or a TOML configuration.")

    config = _changed(_validate(entries, file.parent, file), options)
    if config.source is None and not (config.pulsars or config.sources):
        raise UsageError(
            f'{file.name}: names no pulsars. Add source = "FOLDER", or [[pulsars]] tables with par and tim.'
        )
    if config.source and not config.source.is_dir():
        raise UsageError(
            f"{file.name}: source {config.source} is not a folder. Paths start from the configuration's folder."
        )
    return config


def _combined(config: Config, options: dict[str, Any]) -> Config:
    def read(path: Path) -> dict[str, Any]:
        return _read_config(path, {}).model_dump(exclude_unset=True)

    def complete(entries: dict[str, Any]) -> dict[str, Any]:
        own = _changed(_validate(entries, Path.cwd(), None), options | {"sources": None})
        return _with_release(own).model_dump(exclude_unset=True)

    return _validate(resolve_sources(config.model_dump(exclude_unset=True), options, read, complete), Path.cwd(), None)


def load_settings(file: str | Path) -> Config:
    """From a TOML file, for work on other pulsars than it names, so that it need name none."""
    path = Path(file).expanduser().absolute()
    return _with_release(_validate(_read_toml(path), path.parent, path))


def with_options(config: Config, **options: Any) -> Config:
    """A table among `options` changes only the entries that it has, and True turns a table on as it is."""
    changed = _changed(config, options)
    if changed.sources and (changed.source or changed.pulsars):
        raise UsageError("a combination takes its files from its `sources`, so no other source or file can be given.")
    return _with_release(changed) if options.get("release") else changed


def _with_release(config: Config) -> Config:
    if config.release is None:
        return config
    return _validate(under_release(config.release, config.model_dump(exclude_unset=True)), Path.cwd(), None)


def _changed(config: Config, options: dict[str, Any]) -> Config:
    entries = config.model_dump(exclude_unset=True)
    for key, value in options.items():
        value = {"infer": value} if key == "noise" and isinstance(value, str) else value  # as `--noise` gives it
        if isinstance(value, dict) and isinstance(entries.get(key), dict):
            entries[key] = {**entries[key], **value}
        elif value is not None and not (value is True and isinstance(entries.get(key), dict)):
            entries[key] = value
    return _validate(entries, Path.cwd(), None)


def recorded_config(entries: dict[str, Any]) -> Config:
    """From a run's provenance."""
    return _validate(entries, Path.cwd(), None)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as problem:
        raise UsageError(f"{path.name}: is not valid TOML: {problem}.") from None
    except PtaflowError as problem:
        raise UsageError(str(problem)) from None


def _validate(entries: dict[str, Any], folder: Path, file: Path | None) -> Config:
    try:
        return Config.model_validate(entries, context={"folder": folder})
    except ValidationError as problems:
        raise UsageError("\n".join(_explain(problem, file) for problem in problems.errors())) from None


def _hint(keys: list[str]) -> str:
    """A setting under the wrong table is as common as a misspelt one."""
    table, key = keys[0] if len(keys) > 1 else "", keys[-1]
    table = keys[1] if table == "sources" and len(keys) > 2 else table
    table = inner if (inner := ".".join(keys[-3:-1])) in TABLES else table
    if key in Config.model_fields:
        return " It belongs at the top, before any [table]."
    if homes := sorted(f"[{name}]" for name, section in TABLES.items() if key in section.model_fields):
        return f" It belongs under {' or '.join(homes)}."
    return suggestion(key, TABLES[table].model_fields)


def _explain(problem: Any, file: Path | None) -> str:
    keys = [str(part) for part in problem["loc"] if not isinstance(part, int)]
    if problem["type"] == "extra_forbidden":
        message = f"unknown setting '{'.'.join(keys)}'.{_hint(keys)}"
    elif problem["type"] in _EXPECTED:
        message = f"{'.'.join(keys)} should be {_EXPECTED[problem['type']]}, not {problem['input']!r}."
    elif problem["type"] == "missing":
        message = f"{'.'.join(keys)} is missing, or has too few values."
    else:
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        message = f"{'.'.join(keys)} {reason}, not {problem['input']!r}."
    if file is None:
        return message
    # TOML's reader keeps no line numbers, so look for the key after its table's header.
    line, lines = 0, [text.strip().lstrip("[") for text in read_lines(file)]
    place = problem["loc"]
    for key, after in zip(place, (*place[1:], 0), strict=True):
        found = [n for n in range(line, len(lines)) if key in re.split(r"[\s.=\]]", lines[n])[:2]]
        if found:  # each entry of [[pulsars]] has the same header
            line = found[min(after, len(found) - 1) if key in ("pulsars", "sources") and isinstance(after, int) else 0]
    return f"{file.name}:{line + 1}: {message}"
