"""Print the page of the Python API: python tools/make_api.py > docs/api.md"""

import inspect
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

from ptaflow.pipeline.notebook.accessor import PulsarAccessor, StoreAccessor

INTRODUCTION = """\
# Python API

This page lists every public name, and is generated from the docstrings by `python tools/make_api.py > docs/api.md`.
For examples, see [Analysis](analysis.md), [the stages](stages.md), [astropy](astropy.md) and
[From PINT and libstempo](from-pint.md). The Prefect flows of `ptaflow.flows` are in [Operations](operations.md).
"""
MODULES = ("ptaflow.pipeline", "ptaflow.pipeline.stages", "ptaflow.pipeline.plots", "ptaflow.timing")
ACCESSORS = {"pulsar.pta": PulsarAccessor, "tree.pta": StoreAccessor}


def call_of(name: str, thing: Any) -> str:
    """Without annotations, which would bury the names."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return name
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return name + str(inspect.Signature([p for p in parameters if p.name != "self"])).replace("'", '"')


def docstring_of(name: str, thing: Any) -> str:
    if not (text := inspect.getdoc(thing)):
        raise ValueError(f"{name} is public, and has no docstring")
    return text


def methods_of(owner: type, prefix: str) -> Iterator[str]:
    for name, member in inspect.getmembers(owner):
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property | cached_property)):
            summary = docstring_of(f"{prefix}.{name}", member).replace("\n", "\n  ").replace("\n  \n", "\n\n")
            yield f"- **`{call_of(f'{prefix}.{name}', member)}`**\n\n  {summary}"


def entries_of(module: Any) -> Iterator[str]:
    things = {name: getattr(module, name) for name in module.__all__}
    for name in sorted(things, key=lambda name: getattr(module, "STAGES", sorted(things, key=str.lower)).index(name)):
        if not inspect.ismodule(thing := things[name]):
            yield from (f"### `{name}`", f"`{call_of(name, thing)}`", docstring_of(name, thing))
            yield from methods_of(thing, name) if inspect.isclass(thing) else ()


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    for module in map(import_module, MODULES):
        parts += [f"## `{module.__name__}`", docstring_of(module.__name__, module).splitlines()[0], *entries_of(module)]
    for name, accessor in ACCESSORS.items():
        parts += [f"## `{name}`", docstring_of(name, accessor), *methods_of(accessor, name)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(page())
