"""Each member may have a clock of its own: the real time is `t = pace(q) tau`, for a positive polynomial `pace`.

In `tau` the system is `z' = pace (M z + G w)`. A window from `a` to `b` then asks for the largest support `y(tau, q)`
with `a <= pace(q) tau <= b`. Wherever that holds, and for any number `l`,

    y <= y + l (pace(q) tau - a)   if l >= 0,        y <= y + l (pace(q) tau - b)   if l <= 0

Both are linear in `tau` along a chord of `y`, so their largest value is at one of the chord's two ends.
"""

from dataclasses import dataclass, replace

import numpy as np

from urdl.numerics.rounding import TINY, above, gamma
from urdl.numerics.series import Series
from urdl.sets.arrays import Floats, Indices, Mask


def spans(pace: Series | None, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """From when until when some member's clock is in each window."""
    if pace is None:
        return starts, ends
    slowest, fastest = (pace.coefficients[0] + sign * pace.radius for sign in (1, -1))
    if not fastest > 0:
        raise ValueError("A clock must run forward.")
    return starts / slowest * (1 - gamma(4)), np.where(ends > 0, above(ends / fastest, 2), 0.0)


@dataclass(frozen=True, eq=False)
class Clock:
    """On a sub-box the pace is within `drift` of the polynomial with these `coefficients`.

    Each chord runs between two `times`, as `(end, chord)`, and counts for the window from `starts` to `ends`.
    """

    coefficients: Floats
    drift: float
    times: Floats
    starts: Floats
    ends: Floats

    def of_chords(self, chosen: Indices) -> "Clock":
        return replace(self, times=self.times[:, chosen], starts=self.starts[chosen], ends=self.ends[chosen])

    def possible(self) -> Mask:
        """The chords that may meet their windows."""
        middle, sizes = self.coefficients[0], np.abs(self.coefficients)
        radius = above(sizes[1:].sum() + self.drift + gamma(8) * sizes.sum(), len(sizes))
        return (self.times[1] * (middle + radius) + TINY >= self.starts) & (
            self.times[0] * (middle - radius) - TINY <= self.ends
        )

    def penalised(self, polynomials: Floats, multipliers: Floats) -> Floats:
        """`(terms, end, chord)` plus the right sides above, rounded upward."""
        size, edges = np.abs(self.coefficients).sum(), np.where(multipliers > 0, self.starts, self.ends)
        rounding = gamma(6) * (np.abs(polynomials).sum(axis=0) + np.abs(multipliers) * (self.times * size + edges))
        result = polynomials + self.coefficients[:, None, None] * (multipliers * self.times)
        result[0] += (
            above(rounding + np.abs(multipliers) * self.times * self.drift, len(polynomials)) - multipliers * edges
        )
        return result

    def multipliers(self, polynomials: Floats, linear: Indices) -> tuple[Floats, Indices]:
        """The best ones if all were linear, each with the axis whose slope it cancels, or -1. Any are sound."""
        slopes, rates = polynomials[linear].mean(axis=1), self.coefficients[linear, None] * self.times.mean(axis=0)
        along = -np.diff(polynomials[0], axis=0) / np.diff(self.times, axis=0) / self.coefficients[0]
        trials = np.nan_to_num(np.vstack([0 * along, along, -slopes / rates]), posinf=0.0, neginf=0.0)
        edges = np.where(trials > 0, self.starts, self.ends)[:, None]
        costs = (polynomials[0] + trials[:, None] * (self.times * self.coefficients[0] - edges)).max(axis=1)
        curved = np.abs(self.coefficients[1:]).sum() - np.abs(self.coefficients[linear]).sum()
        costs += np.abs(slopes + trials[:, None] * rates).sum(axis=1) + np.abs(trials) * self.times[1] * curved / 2
        best = costs.argmin(axis=0)
        return trials[best, np.arange(len(best))], np.maximum(best - 2, -1)

    def in_windows(self, values: Floats, paces: Floats) -> tuple[Floats, Floats]:
        """From `(member, end, chord)`: the largest value on the part of each chord in its window, and its real time."""
        since, until = self.times[:, None] * paces[:, None]
        rise = values[:, 1] - values[:, 0]
        when = np.where(rise > 0, np.minimum(until, self.ends), np.maximum(since, self.starts))
        best = values[:, 0] + rise * np.nan_to_num((when - since) / (until - since))
        return np.where((since <= self.ends) & (until >= self.starts), best, -np.inf), when
