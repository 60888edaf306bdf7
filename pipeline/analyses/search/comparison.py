"""What a comparison means for the search, as sentences and a table."""

import numpy as np

from ...accounts import Results, TextTable
from .reading import Headline
from .verdict import WORTH_A_MENTION
from .wording import factor_text, interval

# A choice matters if it moves the amplitude by this many σ, its upper limit by this in log₁₀, or an S/N by this.
MATTERS_SIGMA, MATTERS_LIMIT, MATTERS_SNR = 0.5, 0.1, 1.0


def variant_table(search: Results) -> TextTable | None:
    """The evidences are against the baseline's."""
    if "variant" not in search:
        return None
    rows = []
    for k, label in enumerate(search.array("variant")):
        found = Headline.of(search, k)
        amplitude = interval(found.amplitude) if found.is_detected else f"< {found.limit:.2f}"
        amplitude = amplitude if found.is_converged and not found.is_cut else "-"
        snr = [f"{value:.1f}" for value in search.array("snr", k).mean(axis=0)[::2]] if "snr" in search else ["-"] * 2
        evidence = search.array("log_evidence", k) - search.array("log_evidence")
        rows.append([label if k else f"{label} (baseline)", found.verdict or "-", f"{evidence:+.2f}", amplitude, *snr])
    return TextTable(["variant", "verdict", "Δ ln evidence", "log₁₀ A", "HD S/N", "dipole S/N"], rows, (0, 1))


def verdict(search: Results) -> str:
    """Say whether the choice matters to the gravitational-wave result, and then which variant the pulsars prefer."""
    if "variant" not in search:
        return ""
    changes = [_change_of_amplitude(search)]
    if "snr" in search:
        snr = _by_variant(search, "snr").mean(axis=1)[:, 0]
        changes.append((np.ptp(snr) >= MATTERS_SNR, f"the Hellings-Downs S/N moves by {np.ptp(snr):.1f}"))
    opening = "The choice matters" if any(matters for matters, _ in changes) else "The choice does not matter"
    if "ephemeris_error" in search:
        opening += " once the ephemeris's errors are marginalised"
    return f"{opening}: {', and '.join(text for _, text in changes)}. {_preference(search)}"


def _by_variant(search: Results, name: str) -> np.ndarray:
    return np.array([search.array(name, k) for k in range(len(search.array("variant")))])


def _change_of_amplitude(search: Results) -> tuple[bool, str]:
    labels, detected = search.array("variant"), _by_variant(search, "detected")
    headlines = [Headline.of(search, k) for k in range(len(labels))]
    verdicts = [each.verdict for each in headlines]
    # Two Bayes factors that merely straddle a threshold are no difference.
    differs = np.ptp([each.log_bayes_factor for each in headlines]) > WORTH_A_MENTION
    if len(set(verdicts)) > 1 and (differs or "narrow-band" in verdicts):
        listed = (f"{verdict} under {label}" for verdict, label in zip(verdicts, labels, strict=True))
        return True, f"the verdict is {' and '.join(listed)}"
    if not detected.any():
        moved = float(np.ptp([each.limit for each in headlines]))
        return moved >= MATTERS_LIMIT, f"no variant detects a common process, its limit moves by {moved:.2f} in log₁₀ A"
    if not detected.all() and differs:
        found, missed = (" or ".join(labels[which]) for which in (detected, ~detected))
        return True, f"a common process is detected under {found} but not under {missed}"
    _, low, median, high, _ = np.array([each.amplitude for each in headlines]).T
    sigmas = float(np.ptp(median) / np.mean(high - low) * 2)
    return sigmas >= MATTERS_SIGMA, f"log₁₀ A moves by {np.ptp(median):.2f} ({sigmas:.1f}σ)"


def _preference(search: Results) -> str:
    labels, evidence = search.array("variant"), _by_variant(search, "log_evidence")
    order = np.argsort(-evidence, kind="stable")
    behind = evidence[order[0]] - evidence[order]
    leaders = int(np.sum(behind < WORTH_A_MENTION))
    if leaders == len(labels):
        return "The pulsars prefer no variant."
    least, most = (factor_text(behind[leaders] - behind[k]) for k in (leaders - 1, 0))
    margin = f"a Bayes factor of {most}" if least == most else f"Bayes factors of {least} to {most}"
    return f"The pulsars prefer {' or '.join(labels[order[:leaders]])} to {labels[order[leaders]]}, by {margin}."
