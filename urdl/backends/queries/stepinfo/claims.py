"""What a member must satisfy if one of its figures is beyond a level.

The conditions come as arrays of polynomials, `(term, case, need, end)`. Such a member is in some case, and there it
meets every need, by making the polynomial at one of the ends positive. The ends are those of a chord in time.

Two conditions `f >= 0` and `g >= 0` on one chord give `w f + (1 - w) g >= 0` at an end, for any `w` from 0 to 1. With a
good `w`, what a faster member gains in one it loses in the other.
"""

from dataclasses import dataclass

import numpy as np

from urdl.backends.queries.stepinfo.curves import Curves
from urdl.backends.queries.stepinfo.measures import FINAL, OVERSHOOT, PEAK, RISE, RISE_FROM, RISE_TO, SETTLING
from urdl.numerics.rounding import FLOOR, above, gamma
from urdl.sets.arrays import Floats, Indices

_HALVINGS = 12
# Clocks that differ by less than this share are taken as the slowest of them.
_ALIKE = 1e-3


@dataclass(frozen=True)
class Claim:
    """That `sign` times the figure is at most some level. It takes the steps to be positive, but for `FINAL`.

    One that holds at all times is shown only for the times of the curves. A time is off by a few roundings.
    """

    side: int
    figure: int
    within: float

    @property
    def sign(self) -> float:
        return 1.0 - 2 * self.side

    def conditions(self, curves: Curves, level: float) -> list[Floats]:
        sign, figure = self.sign, self.figure
        if level == np.inf or (sign < 0 <= level and figure != FINAL):
            return []
        if figure == FINAL:
            return [curves.upper(0, sign, -level)[:, :1, None, None]]
        if figure == RISE:
            first, second = (RISE_FROM, RISE_TO)[:: int(sign)]
            return _later_crossing(curves, first, second, level)
        if figure == SETTLING:
            return _outside(curves, self.within, level) if sign > 0 else _inside(curves, self.within, -level)
        found = curves.upper(sign, -sign - level) if figure == OVERSHOOT else curves.upper(sign, 0, -level)
        if figure == PEAK:
            found = np.hstack([found, curves.upper(0, sign, -level)[:, :1]])
        return [found[:, :, None, None] if sign > 0 else found[:, None, :, None]]


def _outside(curves: Curves, within: float, time: float) -> list[Floats]:
    """The response is outside the band at this time or later."""
    (least, most), times = curves.paces, curves.times
    if (first := time / most) > times[-1]:
        return []
    knots = np.append(first, times[times > first])
    ends = np.column_stack([knots[:-1], knots[1:]])
    # For these chords it depends on the member whether they are late enough.
    ends = ends[(ends[:, 0] < time / least * (1 - 1e-9)) & (ends[:, 0] < ends[:, 1])]
    sure, found = ends[-1, 1] if len(ends) else first, []
    for sign in (1, -1):
        beyond = curves.upper(sign, -sign - within)
        rest = np.column_stack([_at(times, beyond, np.array([[sure]]))[:, 0], beyond[:, times > sure]])
        found.append(rest[:, :, None, None])
        found.append(_mixed(curves, _at(times, beyond, ends), curves.lateness(ends, time))[:, :, None])
    return found


def _inside(curves: Curves, within: float, time: float) -> list[Floats]:
    """The response is inside the band from this time on."""
    (least, most), times = curves.paces, curves.times
    if not 0 < (last := time / least) <= times[-1]:
        return [np.eye(len(curves.terms), 1)[..., None, None]]
    short = [curves.upper(sign, within - sign) for sign in (1, -1)]
    knots = np.concatenate([[time / most], times[(times > time / most) & (times < last)], [last]])
    if last < (1 + _ALIKE) * knots[0]:
        below, over = (np.hstack([_at(times, each, knots[-1:, None])[:, 0], each[:, times > last]]) for each in short)
        # A member that is damped well enough to stay inside gets there late, so the two edges work together.
        edges = (each[:, [rating.argmin() for rating in (each[0], _largest(each))], None] for each in (below, over))
        return [np.hstack([below, over, _mixed(curves, *edges)[..., 0]])[:, None, :, None]]

    # Each case is a chord on which a member's clock shows that time. It is inside there, and at the crests after it.
    ends = np.column_stack([knots[:-1], knots[1:]])[np.diff(knots) > 0]
    here, chords = [_at(times, each, ends) for each in short], _chords(times, ends[:, 0])
    needs = [np.where((here[0][0].sum(axis=1) < here[1][0].sum(axis=1))[:, None], *here)]
    for rating in (np.array(short)[:, 0], np.array([_largest(each) for each in short])):
        best = len(times) - 1 - _best_so_far(rating.min(axis=0)[::-1])[::-1][chords + 1]
        crests = np.where(rating.argmin(axis=0)[best], short[1][:, best], short[0][:, best])
        needs.append(np.repeat(crests[..., None], 2, axis=2))
    clocks = curves.lateness(ends, time), curves.lateness(-ends, -time)
    return [np.stack([_mixed(curves, need, clock) for need in needs for clock in clocks], axis=2)]


def _later_crossing(curves: Curves, first: float, second: float, lag: float) -> list[Floats]:
    """The response gets to the `second` share of the step more than `lag` after it gets to the `first`."""
    times, reached, short = curves.times, curves.upper(1, -first), curves.upper(-1, second)
    waiting = curves.upper(-1, first)
    last = int(_largest(waiting).clip(0).argmin())
    begin = min(max(int((_largest(reached) > 0).argmax()) - 1, 0), last)
    knots = np.concatenate([times, times - lag])
    knots = np.unique(knots[(knots >= times[begin]) & (knots <= times[last])])
    ends = np.column_stack([knots, np.append(knots[1:], knots[-1])])

    # A response may fall back, so its best time so far is tried too.
    chords = _chords(times, ends.mean(axis=1) + lag)
    best = _best_so_far(short[0])[chords]
    now, then = _at(times, reached, ends), [_at(times, short, ends + lag, chords)]
    if (best < chords).any():
        then.append(np.repeat(short[:, best, None], 2, axis=2))
    needs = np.stack([_mixed(curves, now, each) for each in then], axis=2)
    # Before the run begins it has got nowhere.
    too_early = ends.mean(axis=1) + lag < times[0]
    needs[:, too_early] = now[:, too_early, None]
    return [needs, waiting[:, [last], None, None]]


def _best_so_far(values: Floats) -> Indices:
    """At each place, that of the least value up to there."""
    return np.maximum.accumulate(np.where(values <= np.minimum.accumulate(values), np.arange(len(values)), 0))


def _largest(polynomials: Floats) -> Floats:
    sizes = np.abs(polynomials)
    return polynomials[0] + above(sizes[1:].sum(axis=0), len(sizes)) + gamma(2) * sizes[0]


def _chords(times: Floats, instants: Floats) -> Indices:
    """At a jump, the chord after it."""
    return (np.searchsorted(times, instants, side="right") - 1).clip(0, len(times) - 2)


def _at(times: Floats, polynomials: Floats, ends: Floats, chords: Indices | None = None) -> Floats:
    """`(term, case, end)`. The `ends` of a case lie on one chord."""
    chords = (_chords(times, ends[:, 0]) if chords is None else chords)[:, None]
    shares = np.nan_to_num((ends - times[chords]) / (times[chords + 1] - times[chords]), nan=1.0).clip(0, 1)
    return polynomials[:, chords] * (1 - shares) + polynomials[:, chords + 1] * shares


def _mixed(curves: Curves, first: Floats, second: Floats) -> Floats:
    """For each case of two `(term, case, end)`, about the weighted mean with the least bound. Any would be sound."""
    degrees = curves.terms.orders.sum(axis=1)
    low, counts = np.flatnonzero(degrees <= 2), np.array([0.0, 1.0, 0.5])[degrees[degrees <= 2]]
    scales = [np.abs(each[low]).sum(axis=(0, 2)) + FLOOR for each in (first, second)]
    f, g = first[low] / scales[0][:, None], second[low] / scales[1][:, None]
    share, cases = np.full(f.shape[1], 0.5), np.arange(f.shape[1])
    for halving in range(_HALVINGS):
        mean = g + share[:, None] * (f - g)
        factors = np.sign(mean) * counts[:, None, None]
        factors[0] = 1.0
        slopes = (factors * (f - g)).sum(axis=0)[cases, (factors * mean).sum(axis=0).argmax(axis=1)]
        share -= np.sign(slopes) * 0.25 / 2**halving
    share = np.where(np.minimum(share, 1 - share) < 2.0**-_HALVINGS, share.round(), share)
    weights = np.array([share / scales[0], (1 - share) / scales[1]])
    weights = (weights / weights.sum(axis=0))[..., None]
    return weights[0] * first + weights[1] * second
