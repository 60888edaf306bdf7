"""What the terminal, the nightly artifact and the report say of the array's products."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...accounts import Account, Concern, Line, Results, TextTable
from .comparison import doubt_of_ranking, explanation, most_changed, ranked_variants
from .noise_shortfall import POOR_ARRAY_FIT


def account(groups: Mapping[str, Results], most_rows: int | None) -> Account:
    """A search's amplitude and evidences take the place of the optimal statistic and of the ranking of variants."""
    array, is_searched = groups["array"], "search" in groups
    reasons = {product: f"{reason}." for product, reason in array.attributes["left_out"].items()}
    concerns = [Concern("note", "products of the array are left out", reasons)] if reasons else []
    if "variant" in array:
        return Account(closing=list(_comparison(array, is_searched, most_rows)), concerns=concerns)
    return Account(closing=[] if is_searched else background(array), concerns=concerns)


def _comparison(array: Results, is_searched: bool, most_rows: int | None) -> Iterator[Line | TextTable]:
    if (ranking := ranked_variants(array)) is None:
        return
    if not is_searched:
        yield ranking
        yield from doubt_of_ranking(array)
    baseline, *others = array.array("variant")
    for number, label in enumerate(others, start=1):
        yield Line(f"{label} against {baseline}: the pulsars that change most", "heading")
        yield most_changed(array, number, most_rows)
        yield from explanation(array, number)


def noise_shortfall(array: Results) -> str:
    """Why the optimal statistic means nothing, if it does. An older store has only its χ² to go by."""
    if "noise_shortfall" in array.attributes:
        return str(array.attributes["noise_shortfall"])
    used = np.isin(array.array("pulsar"), array.attributes["pulsars_used"])
    reduced = array.array("chi2")[used].sum() / max(array.array("degrees_of_freedom")[used].sum(), 1)
    return f"χ²/dof is {reduced:.1f} overall" if reduced > POOR_ARRAY_FIT else ""


def background(array: Results) -> list[Line]:
    """Give the baseline's optimal statistic, and any reason to doubt it."""
    if "gwb_snr" not in array:
        return []
    if reason := noise_shortfall(array):
        return [
            Line(
                f"Hellings-Downs: no amplitude is given, because the noise models are incomplete: {reason}. Run with "
                "--search, which estimates the missing noise and marginalises each pulsar's red noise."
            ),
            Line("until then the clock signal and the ephemeris errors mean little.", "note"),
        ]
    squared, (hellings_downs, monopole, dipole) = array.array("gwb_amplitude_squared")[0], array.array("gwb_snr")[:3]
    amplitude = f"amplitude {squared**0.5:.2e}" if squared > 0 else "no positive amplitude"
    chance = f", p = {array.array('scramble_p_value'):.2g} by sky scrambles" if "scramble_p_value" in array else ""
    others = f"monopole S/N {monopole:.1f}, dipole S/N {dipole:.1f}"
    doubt = (
        "the pulsars' red noise is held at its given values, which may already contain the background, and then these "
        "figures are too low. Run with --search to marginalise it."
    )
    found = Line(f"Hellings-Downs: {amplitude}, S/N {hellings_downs:.1f}{chance} ({others}).")
    return [found, Line(doubt, "note")] if array.attributes.get("red_noise_from") == "pulsars" else [found]
