"""Print the table of settings: python tools/make_settings.py > docs/settings.md"""

import json
import types
import typing
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ptaflow.pipeline.config import TABLES, Config

INTRODUCTION = """\
# Settings

Use this page to look up a setting's name, its kind of value and its default. Each heading below is a table of the TOML
file, and the top-level settings come before any table:

```toml
source = "data/release"

[fit]
outlier_sigma = 4.0
```

[Configuration](configuration.md) explains how to write such a file and how to give the same settings in Python. An
empty default means that the setting is unset or empty. This page is generated from the code by
`python tools/make_settings.py > docs/settings.md`.
"""
KINDS = {str: "text", int: "integer", float: "number", bool: "true or false", Path: "path"}


def kind_of(annotation: typing.Any) -> str:
    """The kind of value in TOML's words. It is empty for a table, which has a heading of its own."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return kind_of(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(kind_of(choice) for choice in arguments if choice is not types.NoneType))
    if origin is typing.Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
    if origin is tuple:
        inner = kind_of(arguments[0])
        return inner and (f"list: {inner}" if arguments[-1] is ... else f"{len(arguments)} {inner}s")
    if origin is dict:
        return (inner := kind_of(arguments[1])) and f"table: {inner}"
    return "" if issubclass(annotation, BaseModel) else KINDS[annotation]


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, float):
        value = float(f"{value:.5g}")
    return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def heading(name: str) -> str:
    if not name:
        return "Top level"
    if name not in Config.model_fields:
        return f"`[{name}]`"
    forms = {tuple: f"`[[{name}]]`", dict: f"`[{name}.NAME]`"}
    return forms.get(typing.get_origin(Config.model_fields[name].annotation), f"`[{name}]`")


def page() -> str:
    lines = [INTRODUCTION]
    for name, section in TABLES.items():
        lines += [f"## {heading(name)}", "", "| Setting | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, field in section.model_fields.items():
            if kind := kind_of(field.annotation):
                lines.append(f"| `{key}` | {kind} | {default_of(field)} | {field.description} |")
        lines.append("")
    return "\n".join(lines).rstrip()


if __name__ == "__main__":
    print(page())
