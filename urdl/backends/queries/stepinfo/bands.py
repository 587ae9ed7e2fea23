"""Bounds on the responses in windows of real time, for a plot."""

import numpy as np

from urdl.backends.queries.stepinfo.curves import MISDATED, Curves
from urdl.backends.queries.stepinfo.members import Witnesses
from urdl.flow.windows import Overlaps
from urdl.numerics.maxima import Surveyor, maximise
from urdl.numerics.rounding import gamma, or_infinite
from urdl.sets.arrays import Floats

_WORK = 6e8


def outer_band(curves: Curves, starts: Floats, ends: Floats, tolerance: float) -> tuple[Floats, float]:
    """Bounds on the response and its negative, as `(side, window)`, and their work."""
    curves = curves.coarser(tolerance)
    polynomials, (least, most) = np.hstack([curves.upper(sign, 0) for sign in (1, -1)]), curves.paces
    each = np.ones(polynomials.shape[1])
    found = maximise(Surveyor(curves.terms), polynomials, np.arange(len(each)), -np.inf * each, tolerance * each, _WORK)
    # A window holds the values from just before a jump at its start.
    spare = MISDATED * curves.times[-1]
    since, until = (starts / most - spare).clip(0), np.minimum(ends / least + spare, curves.times[-1])
    heights = or_infinite(found.upper).reshape(2, -1)
    outer = _highest(curves.times, heights, np.where(starts == ends, starts, since), until)
    return outer + gamma(8) * np.abs(heights).max(), found.work


def reached_band(members: Witnesses, starts: Floats, ends: Floats) -> Floats:
    """The same for these members, from their instants in each window. It is NaN where there is none."""
    # Of the two values at a jump, the second counts.
    is_last = np.diff(members.times, append=np.inf) > 0
    times, values = members.times[is_last], members.values[:, is_last]
    heights = np.array([values.max(axis=0), -values.min(axis=0)])
    spans = zip(np.searchsorted(times, starts), np.searchsorted(times, ends, side="right"), strict=True)
    return np.array([np.fmax.reduce(heights[:, first:last], axis=1, initial=np.nan) for first, last in spans]).T


def _highest(times: Floats, heights: Floats, starts: Floats, ends: Floats) -> Floats:
    """Of the straight lines between the `(side, time)` heights, in each window."""
    overlaps = Overlaps.of(times, starts, ends, discrete=True)
    chords, edges = overlaps.block, np.array([starts, ends])[:, overlaps.window]
    shares = ((edges - times[chords]) / (times[chords + 1] - times[chords])).clip(0, 1)
    shares = np.where(times[chords + 1] > times[chords], shares, [[0.0], [1.0]])[:, None]
    values = (heights[:, chords] * (1 - shares) + heights[:, chords + 1] * shares).max(axis=0)
    return or_infinite(np.maximum.reduceat(values, np.flatnonzero(np.diff(overlaps.window, prepend=-1)), axis=1))
