"""Covering a track with polycos.

Readers take the block whose middle is nearest, or expect one span for the whole file. So all blocks have the same
span, of whole minutes, and are laid out from each break to either side.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ...data_catalog.sites import site_table
from ...timing.constants import DAY
from ...timing.formats.predictors.polyco import (
    MINUTES_A_DAY,
    Heading,
    Polyco,
    format_polyco,
    parse_polyco,
    rounded_middle,
    rounded_spin,
)
from ...timing.numerics.arrays import Real, dot
from ...timing.numerics.twofloat import TwoFloat
from ...timing.observatory.sites import Site
from ...timing.terms.astrometry import direction
from ...timing.terms.binary.orbit import Orbit
from ...timing.terms.plasma.dispersion import dispersion_measure
from ..stages.columns import state_from
from .segment import Segment
from .station import Station
from .tally import Tally
from .track import MARGIN, TIME_COEFFICIENTS, Track

_SPANS = (720, 360, 240, 180, 120, 90, 60, 45, 30, 20, 15, 10, 6, 4, 2, 1)  # minutes
_SLACK = MARGIN * MINUTES_A_DAY  # minutes
_REMEDY = (
    "A polyco's span is whole minutes. Write a Chebyshev predictor, whose segments can be shorter, leave that time "
    "out, or raise the tolerance."
)


def polyco_blocks(track: Track, frequency: float, longest: int) -> Tally:
    """Of at most `longest` minutes."""
    cuts: list[float] = []
    while True:
        span, known = _span_between(cuts, longest), len(cuts)
        tally = Tally(track, _REMEDY, list(_overlaps(track, cuts, span)))
        for middle in _middles(track, cuts, span):
            block = _fit(track, middle, span, frequency)
            if not all(miss.brief for miss in track.misses(block)):
                cut = track.find_break(block)
                if cut is None and span > 1:
                    longest = next(shorter for shorter in _SPANS if shorter < span)
                    break
                if cut and all(abs(cut - other) * MINUTES_A_DAY >= 1 for other in cuts):
                    cuts = sorted([*cuts, cut])
                    continue
                if cut:  # too near another for a block to fit between: keep the longer side right
                    block = _fit(track, middle, span, frequency, cut)
            tally.add(block, span)
        else:
            if len(cuts) == known:
                return tally


def _span_between(cuts: Sequence[float], longest: int) -> int:
    """One that fits between any two cuts, and with which the blocks overlap least."""
    stretches = np.diff(cuts) * MINUTES_A_DAY
    longest = int(min([longest, *(stretches + _SLACK)]))
    return min(range(longest, longest // 2, -1), key=lambda span: np.sum((_SLACK - stretches) % span))


def _middles(track: Track, cuts: Sequence[float], span: int) -> list[TwoFloat]:
    def blocks_in(start: float, end: float) -> int:
        return math.ceil(((end - start) * MINUTES_A_DAY - _SLACK) / span)

    first, last = (cuts[0], cuts[-1]) if cuts else (track.start, track.start)
    places = [(first, number) for number in range(-blocks_in(track.start, first), 0)]
    for start, end in pairwise(cuts):
        places += [*((start, number) for number in range(blocks_in(start, end) - 1)), (end, -1)]
    places += [(last, number) for number in range(blocks_in(last, track.end))]
    middles = (TwoFloat((number + 0.5) * span) / MINUTES_A_DAY + anchor for anchor, number in places)
    half = span / 2 / MINUTES_A_DAY
    return [rounded_middle(middle) for middle in middles if track.start - half < middle.high < track.end + half]


def _overlaps(track: Track, cuts: Sequence[float], span: int) -> Iterator[str]:
    length = span / MINUTES_A_DAY
    for early, late in pairwise(middle.high for middle in _middles(track, cuts, span)):
        if (overlap := length - (late - early)) > MARGIN:
            yield (
                f"two blocks overlap for {overlap * DAY:.3g} s from MJD {late - length / 2:.7f}, so that others can "
                "end where the phase has a break. Both hold there, but PINT's reader refuses such times."
            )


def _fit(track: Track, middle: TwoFloat, span: int, frequency: float, cut: float | None = None) -> Segment:
    """With `cut`, to the block's longer side of that alone."""
    start, end = ((middle + sign * span / 2 / MINUTES_A_DAY).high for sign in (-1, 1))
    side = (start, end) if cut is None else (cut, end) if cut < middle.high else (start, cut)
    mjd, band = track.nodes(*side), np.array([frequency])
    phases = track.phases(mjd, band)[:, 0]
    # The reference phase is whole, and the series has the rest: its six decimals would round, and a float64 more so.
    pulse, spin = float(np.rint(phases.pulse.mean())), rounded_spin(track.station.model.number("F0"))
    block = Polyco(middle, span, pulse, spin, np.zeros(TIME_COEFFICIENTS))
    turns = phases.fraction - block.turns_past(phases.pulse, mjd)
    powers = chebyshev.cheb2poly(chebyshev.chebfit(block.minutes(mjd) / (span / 2), turns, TIME_COEFFICIENTS - 1))
    block.coefficients[: len(powers)] = powers / (span / 2) ** np.arange(len(powers))

    rms = float(np.std(phases.fraction - block.turns_past(phases.pulse, mjd)))
    text = format_polyco(block, _heading(track.station, middle, frequency, rms))
    read = parse_polyco(text)
    return track.check(text, start, end, band, lambda pulse, mjd: read.turns_past(pulse, mjd[:, None]))


def _heading(station: Station, middle: TwoFloat, frequency: float, rms: float) -> Heading:
    chunk = station.staged(TwoFloat(np.array([middle.high]), np.array([middle.low])), np.array([frequency]))
    state, orbit = state_from(chunk, station.pulsar), None
    if "BINARY" in station.model:
        place = Orbit(state, "").place(state.system_lag)
        orbit = _number(place.anomaly) / (2 * np.pi), _number(place.mean_motion) * DAY / (2 * np.pi)
    dm, doppler = _number(dispersion_measure(state)), -_number(dot(state.geometry.velocity, direction(state)))
    return Heading(station.model.name, _tempo_code(station.site), frequency, dm, doppler, rms, orbit)


def _number(value: Real) -> float:
    return float(np.ravel(value)[0])


def _tempo_code(site: Site) -> str:
    """Give TEMPO's number for the site, which counts on from 9 through the letters of its codes, or else its name."""
    codes = (code for code, known in site_table("pint").items() if len(code) == 1 and known.name == site.name)
    return next(("-1" if code == "@" else str(int(code, 36)) for code in codes), site.name)
