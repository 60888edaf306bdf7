"""Writing a file for folding: checking what is asked for, and saying what was assumed."""

from pathlib import Path
from typing import Any

import numpy as np

from ...timing.constants import DEGREE
from ...timing.errors import UsageError, suggestion
from ...timing.formats.predictors.chebyshev import Range, format_set
from ...timing.formats.predictors.polyco import MINUTES_A_DAY, frequency_text
from ..output_files import check_replaceable, write_file
from .assumptions import assumptions
from .chebyshev_segments import chebyshev_segments
from .inputs import as_frequency, as_mjd, as_numbers
from .polyco_blocks import polyco_blocks
from .station import Station
from .tally import FoldingFile
from .track import UNFADED, Track

FORMATS = ("polyco", "chebyshev")
# The file reaches this far beyond the times asked for, so that no reader's rounding puts them outside: 1.3 s.
_PADDING = 2.0**-16  # days
_LEAST_TOLERANCE = 0.1  # ns, to which the model itself is computed
_MOST_SEGMENTS = 100_000
# A predictor starts with this word, and polycos with a name, a date, a time and an MJD.
_MARK = rb"\A(ChebyModel|[^#\n]{10} *\d+-[A-Za-z]{3}-\d\d +\d*\.\d+ +\d+\.\d)"
_WHAT = "a file of polycos or a Chebyshev predictor"


def write_folding_file(
    station: Station,
    path: Path,
    format: str,
    *,
    start: Any,
    end: Any,
    frequency: Any,
    bandwidth: Any,
    span: Any,
    tolerance: Any,
    refuse_provisional: bool,
) -> FoldingFile:
    if format not in FORMATS:
        raise UsageError(f"unknown format '{format}'.{suggestion(format, FORMATS)} Choose polyco or chebyshev.")
    if not path.parent.is_dir():
        raise UsageError(f"{path}: its folder does not exist. Make it, or give another file.")
    check_replaceable(path, _MARK, _WHAT)
    minutes = _span(span)
    track = _track(station, start, end, minutes, tolerance)
    centre = _single(as_frequency(frequency), "the radio frequency")
    band = _band(format, centre, bandwidth)

    mjd = np.linspace(track.start, track.end, 2 + int((track.end - track.start) * MINUTES_A_DAY / 5))
    warnings = assumptions(station, mjd, refuse_provisional)
    if format == "polyco" and band[0] != centre:
        warnings.append(f"the polycos are for {band[0]} MHz, since their columns hold no more digits of {centre}.")
    if (track.troposphere_weight(mjd) < 1).any():
        warnings.append(
            f"the pulsar comes within {UNFADED / DEGREE:g}° of the horizon, where the troposphere's formula breaks "
            "down. The file fades that delay out there, and its error is measured against the model so faded."
        )

    tally = polyco_blocks(track, band[0], minutes) if format == "polyco" else chebyshev_segments(track, band, minutes)
    text = "".join(tally.texts) if format == "polyco" else format_set(tally.texts)
    write_file(path, text.encode("ascii", "replace"), _MARK, _WHAT)
    return tally.account(path, band, warnings)


def _track(station: Station, start: Any, end: Any, span: int, tolerance: Any) -> Track:
    first, last = (_single(as_mjd(time, station.time_scale).high, "the start or end") for time in (start, end))
    if last <= first:
        raise UsageError(f"the end, MJD {last}, is not after the start, MJD {first}.")
    if (last - first) * MINUTES_A_DAY / span > _MOST_SEGMENTS:
        raise UsageError(f"MJD {first} to {last} takes over {_MOST_SEGMENTS:,} segments. Write it in parts.")
    nanoseconds = _single(as_numbers(tolerance, "ns", "the tolerance"), "the tolerance")
    if nanoseconds < _LEAST_TOLERANCE:
        raise UsageError(
            f"the tolerance is in nanoseconds, and must be {_LEAST_TOLERANCE} or more, not {nanoseconds:g}."
        )
    return Track(station, first - _PADDING, last + _PADDING, nanoseconds * 1e-9)


def _span(span: Any) -> int:
    minutes = _single(as_numbers(span, "min", "the span"), "the span")
    if not 1 <= minutes <= MINUTES_A_DAY:
        raise UsageError(f"the span is in minutes, and must be from 1 to {MINUTES_A_DAY}, not {minutes:g}.")
    return int(minutes + 1e-9)


def _band(format: str, centre: float, bandwidth: Any) -> Range:
    if format == "polyco":
        if bandwidth is not None:
            raise UsageError(
                "polycos hold one radio frequency. Leave out the bandwidth, or write a Chebyshev predictor."
            )
        return (float(frequency_text(centre)),) * 2
    if not centre:
        raise UsageError("a Chebyshev predictor needs a finite radio frequency. Give the band's centre in MHz.")
    width = centre / 2 if bandwidth is None else _single(as_numbers(bandwidth, "MHz", "the bandwidth"), "the bandwidth")
    if not 1e-6 * centre <= width < 2 * centre:
        raise UsageError(f"a band around {centre:g} MHz cannot be {width:g} MHz wide.")
    return centre - width / 2, centre + width / 2


def _single(values: Any, what: str) -> float:
    if np.size(values) != 1:
        raise UsageError(f"{what} of a file is one value, and not {np.size(values)}.")
    return float(np.ravel(values)[0])
