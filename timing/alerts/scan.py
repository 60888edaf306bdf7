"""One pulsar's scan: its own events, and the products with which the array looks for shared steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import PtaflowError
from ..fitting.problem import Design
from ..numerics.arrays import Floats, Ints, Mask
from .cells import Cells, Rows
from .matching import LEAST_SIGMA, Matcher
from .noise import CellNoise, GivenNoise
from .templates import Event, template

LEAST_OBSERVATIONS = LEAST_FREEDOM = 15
NEWEST = 20  # observations that are never binned; as many are resolved around each event
_SUSPECT = 4.0  # sigma; binning weakens an event, so one this strong gets a closer look
_MOST_LOOKS = 3
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Scan:
    """A mean is that of one system's TOAs in one bin. The means are in order of time."""

    events: Sequence[Event]
    mjd: Floats  # of each mean
    system: Ints
    uncertainty: Floats  # s, from white noise and ECORR
    template: Floats  # each column of the events, averaged over each mean
    column_event: Ints  # the event of each such column
    # Yᵀ P Y, where Y is a unit delay of each mean, then the events' columns, then the residuals. P is the inverse
    # covariance with the timing model marginalised.
    products: Floats


def scan_pulsar(rows: Rows, noise: GivenNoise, design: Design, residual: Floats, whitened: Floats) -> Scan:
    """`whitened` are the fit's whitened residuals. Raises `PtaflowError` if the TOAs are too few."""
    days = rows.observation_mjd
    if len(days) < LEAST_OBSERVATIONS:
        raise PtaflowError("the observations are too few")
    resolved, events = _outlying(rows, whitened), list[Event]()
    resolved[-NEWEST:] = True
    for look in range(_MOST_LOOKS):
        cells = Cells(rows, resolved)
        matcher, covariance = _matcher(cells, noise, design, residual, events)
        suspects = matcher.events(_SUSPECT)
        events = [event for event in suspects if event.chi_squared >= LEAST_SIGMA**2]
        is_settled = not (look == 0 and events)
        for event in suspects:
            k = int(np.searchsorted(days, event.mjd))
            is_settled &= bool(cells.is_alone[max(k - 2, 0) : k + 2].all())
            resolved[max(k - NEWEST // 2, 0) : k + NEWEST // 2] = True
        if is_settled:
            break
    return _summary(matcher, covariance.white, events)


def _outlying(rows: Rows, whitened: Floats) -> Mask:
    """Mark the observations that stand out most, which a bin would dilute."""
    root = np.sqrt(rows.weight) * ~rows.is_dm
    sigmas = np.abs(np.bincount(rows.observation, whitened * root)) / np.sqrt(np.bincount(rows.observation, root**2))
    limit = max(3 * max(1.0, _MAD_TO_SIGMA * float(np.median(sigmas))), np.sort(sigmas)[-NEWEST // 2])
    return sigmas >= limit


def _matcher(
    cells: Cells, noise: GivenNoise, design: Design, residual: Floats, known: Sequence[Event]
) -> tuple[Matcher, CellNoise]:
    """The `known` events are kept out of the estimate of missing noise, which they would inflate."""
    timing = np.hstack([cells.average(design.dense), cells.average(design.sparse).toarray()])
    covariance, residual = CellNoise(cells, noise), cells.average(residual)
    whitener, freedom = covariance.whitener(timing)
    if freedom < LEAST_FREEDOM:
        raise PtaflowError("the timing model leaves too few degrees of freedom")
    if noise.missing or known:  # a whole noise model is doubted only once it has let an event through
        wider = np.hstack([timing, *(template(cells, event) for event in known)])
        covariance.add_missing(wider, residual, covariance.whitener(wider)[0] if known else whitener)
        whitener = covariance.whitener(timing)[0] if covariance.is_estimated else whitener
    return Matcher(cells, whitener, freedom, residual), covariance


def _summary(matcher: Matcher, white: Floats, events: Sequence[Event]) -> Scan:
    cells, scale = matcher.cells, matcher.variance_scale(events)
    columns = [template(cells, event) for event in events]
    whitened = np.vstack([matcher.means, matcher.whitened(events).T, matcher.residual])
    averages = matcher.gather * cells.weight / (matcher.gather @ cells.weight)[:, None]
    return Scan(
        events=events,
        mjd=averages @ cells.mjd,
        system=matcher.mean_system,
        uncertainty=np.sqrt(np.diag(averages @ (averages @ white).T) * scale),
        template=averages @ np.hstack([np.empty((len(cells), 0)), *columns]),
        column_event=np.repeat(np.arange(len(events)), [own.shape[1] for own in columns]),
        products=whitened @ whitened.T / scale,
    )
