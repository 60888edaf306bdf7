"""What the terminal, the nightly artifact and the top of the report say of a search."""

from collections.abc import Mapping

from ...accounts import Account, Concern, Line, Results, TextTable
from .comparison import variant_table, verdict
from .headline import headline
from .sentences import details


def account(groups: Mapping[str, Results], most_rows: int | None) -> Account:
    search = groups["search"]
    opening: list[Line | TextTable] = [Line(headline(search), "lead")]
    if variants := variant_table(search):
        opening = [
            Line(verdict(search), "lead"),
            variants,
            Line(f"Under {search.array('variant')[0]}: {headline(search)}"),
        ]
    reduced = zip(search.array("pulsar"), search.array("reduced_chi2"), strict=True)
    return Account(
        opening=[*opening, *map(Line, details(search))],
        concerns=[Concern("warning", doubt) for doubt in search.attributes["warnings"]],
        columns={"in search": {name: f"{value:.2f}" for name, value in reduced}},
        judges_fits=True,
    )
