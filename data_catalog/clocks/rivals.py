"""Files that join the same two clocks, such as a table and its backup: which comes first, and where they differ."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from ...timing.errors import PtaflowError
from ...timing.numerics.arrays import Floats, Mask
from ...timing.observatory.clocks import ClockLink

NEGLIGIBLE = 1e-10  # s


def in_order_of_choice(links: Sequence[ClockLink]) -> list[ClockLink]:
    """Sort by name, but put each rival behind the file that has the link's own name. Ties go to the earlier link."""
    first: dict[frozenset[str], str] = {}
    ranked = sorted(links, key=_rank)
    for link in ranked:
        first.setdefault(_ends(link), link.name)
    return sorted(ranked, key=lambda link: first[_ends(link)])


def _ends(link: ClockLink) -> frozenset[str]:
    return frozenset((link.source, link.target))


def _rank(link: ClockLink) -> tuple[bool, bool, int, str]:
    """pks2gps.clk joins UTC(PKS) and UTC(GPS). Among names like mk2utc.clk, a copy has the longer."""
    source, target = (re.sub(r"^UTC\(|\)", "", end).replace("(", "_").lower() for end in (link.source, link.target))
    is_own = link.name in (f"{source}2{target}.clk", f"{target}2{source}.clk")
    return not is_own, not re.fullmatch(r"[a-z]\w*2[a-z]\w*\.clk", link.name), len(link.name), link.name


def disagreements(used: ClockLink, links: Iterable[ClockLink], mjd: Floats) -> Iterator[tuple[Mask, str]]:
    """Find the dates for which it matters that `used` was taken and not a rival. Each set has its remark."""
    for other in links:
        if other.name == used.name or _ends(other) != _ends(used):
            continue
        with suppress(PtaflowError):  # a faulty table is no rival
            outside = (mjd < other.span[0]) | (mjd > other.span[1])
            apart = abs(used.offset(mjd) - other.offset(mjd) * (1 if other.source == used.source else -1))
            if (differing := (other.gap_at(mjd) < 0) & (apart > NEGLIGIBLE)).any():
                size = f"{apart[differing].max() * 1e6:.3g} µs"
                fact = (
                    f"take {used.name} and not {other.name}, which joins the same clocks and differs by up to {size}."
                )
                yield differing, f"{fact} If the wrong one is taken, move it out of the clock folder."
            if outside.any() and _rank(other) < _rank(used) and other.cost <= used.cost:
                yield outside, f"take {used.name}, since {other.name} does not cover them. Check that this is meant."
