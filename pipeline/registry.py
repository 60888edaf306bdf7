"""The list of analyses. The configuration, the engine and the reports loop over it, and name none of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any

# The folders of `pipeline/analyses`, in the order that they run. One may use the results of those before it.
NAMES = [
    "noise",
    "alerts",
    "search",
    "array",
]


@dataclass(frozen=True)
class Analysis:
    """What a folder of `pipeline/analyses` declares. Its other files are imported only when they are needed."""

    name: str  # of its folder, its table of settings and its group in the store
    title: str  # as in "the search failed"
    settings: type[Any]  # a subclass of `AnalysisSettings`
    on_request: bool  # whether it runs only if the configuration has its table
    variables: Mapping[str, Any]  # of its group, from `parse_table`
    attributes: str  # of its group, for the manual
    optional: bool = False  # whether `false` in place of its table turns it off, though it runs unasked
    # An analysis that keeps each pulsar's part, for a rerun to use, names the group that holds them.
    parts_group: str = ""
    part_variables: Mapping[str, Any] = field(default_factory=dict)
    part_attributes: str = ""
    # Whether those parts have the attribute `inferred`, the noise under which the pulsar is then fitted again.
    feeds_back: bool = False

    def module(self, file: str) -> Any:
        """Import `work`, `account` or `page` from its folder."""
        return import_module(f".analyses.{self.name}.{file}", __package__)

    def optional_module(self, file: str) -> Any:
        """Import `history` or `news` from its folder, or give None if it has no such file."""
        return find_spec(f".analyses.{self.name}.{file}", __package__) and self.module(file)


def analyses() -> list[Analysis]:
    return [import_module(f".analyses.{name}", __package__).ANALYSIS for name in NAMES]
