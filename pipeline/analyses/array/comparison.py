"""How the variants of a comparison differ, as sentences and tables."""

import numpy as np

from ...accounts import POOR_FIT, Line, Results, TextTable

_SMALLEST_TERM = 5e-11  # s
_NO_DIFFERENCE = 1e-6  # in χ²
_NOT_PLANETS = {"frame": "a drift of the frame", "asteroid_belt": "the asteroid belt"}


def ranked_variants(array: Results) -> TextTable | None:
    """Rank the variants by likelihood, over the pulsars that every variant has."""
    if "variant" not in array or "chi2_change" not in array:
        return None
    labels, rows = array.array("variant"), []
    compared = np.isfinite(array.array("chi2_change"))
    for k, label in enumerate(labels):
        sums = [array.array(name, k)[compared].sum() for name in ("log_likelihood_change", "chi2_change")]
        medians = [np.median(array.array(name, k)[compared]) for name in ("rms_difference_prefit", "rms_difference")]
        snr = f"{array.array('gwb_snr', k)[0]:.1f}" if "gwb_snr" in array else "-"
        cells = [*(f"{total:+.2f}" for total in sums), *(f"{median * 1e9:.1f}" for median in medians), snr]
        rows.append((-sums[0], k, [label + " (baseline)" * (k == 0), *cells]))
    headers = ["rank", "variant", "Δ ln L", "Δχ²", "median Δ before fit, ns", "after fit, ns", "HD S/N"]
    return TextTable(headers, [[str(rank), *cells] for rank, (*_, cells) in enumerate(sorted(rows), start=1)], (1,))


def doubt_of_ranking(array: Results) -> list[Line]:
    """A variant can gain likelihood merely by cancelling noise that no model describes."""
    freedom = array.array("degrees_of_freedom")
    if not (array.array("chi2") > POOR_FIT * freedom)[freedom > 0].any():
        return []
    remedy = "Add noise dictionaries, or set fit.estimate_noise."
    return [Line(f"the ranking means little while the noise models fall short. {remedy}", "note")]


def most_changed(array: Results, variant: int, most: int | None = None) -> TextTable:
    """The pulsars whose post-fit residuals differ most from the baseline's, each with the terms that differ most."""
    before, after, chi2, shift, shifted, delays = (
        array.array(name, variant)
        for name in (
            "rms_difference_prefit", "rms_difference", "chi2_change", "largest_shift", "largest_shift_parameter",
            "rms_delay_difference",
        )
    )  # fmt: skip
    names, terms = array.array("pulsar"), array.array("term")
    rows = [
        [
            names[p],
            f"{before[p] * 1e9:.1f}",
            f"{after[p] * 1e9:.1f}",
            f"{chi2[p]:+.2f}",
            f"{shifted[p]} {shift[p]:.2f}σ" if shifted[p] else "",
            ", ".join(
                f"{terms[t]} {delays[p, t] * 1e9:.1f}"
                for t in np.argsort(-delays[p])[:3]
                if delays[p, t] > _SMALLEST_TERM
            ),
        ]
        for p in np.argsort(-after)[:most]
        if np.isfinite(after[p])
    ]
    return TextTable(
        ["pulsar", "before fit, ns", "after fit, ns", "Δχ²", "largest shift", "terms, ns rms"], rows, (0, 4, 5)
    )


def explanation(array: Results, variant: int) -> list[Line]:
    """Say what the timing fits leave of the difference between a variant's ephemeris and the baseline's."""
    if "ephemeris_part" not in array or (size := array.array("ephemeris_difference_chi2", variant)) < _NO_DIFFERENCE:
        return []
    parts, (*shares, rest) = array.array("ephemeris_part"), array.array("ephemeris_difference_share", variant)
    listed = [f"{shares[k]:.0%} is {_part_text(parts[k])}" for k in np.argsort(shares)[::-1] if shares[k]]
    causes = " and ".join(filter(None, [", ".join(listed), f"{rest:.0%} is unexplained"]))
    size_text = f"After the timing fits, the ephemerides differ by an S/N of {size**0.5:.2g} over the array."
    return [Line(f"{size_text} Of its square, {causes}.")]


def _part_text(part: str) -> str:
    planet, _, what = part.partition("_")
    return _NOT_PLANETS.get(part, f"{planet.title()}'s {what}")
