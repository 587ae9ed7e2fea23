"""A response that is known at some times, and bounds on what it does between them.

Between two times `h` apart, a function whose second derivative is at most `c` is within `c h^2 / 8` of its chord, and
the area between the two is at most `c h^3 / 12`. The support of a chord is largest at an end. The integral of `|g|` has
a second derivative of at most `|g'|`, and the trapezoid rule bounds the integral of a chord's size.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from urdl.flow.windows import Overlaps, pairs
from urdl.numerics.rounding import above, or_infinite
from urdl.sets.arrays import Floats, Indices


def chord_bound(length: Floats | float, curvature: Floats) -> Floats:
    return length**2 / 8 * curvature


def quadrature_bound(length: Floats | float, curvature: Floats) -> Floats:
    """The area between a function and its chord, for each unit of the length."""
    return length**2 / 12 * curvature


def areas(values: Floats, times: Floats, discrete: bool, axis: int = -1) -> Floats:
    """Each step's part in the integral over the first so many times: a trapezoid, or the value at its start."""
    values = values.swapaxes(axis, -1)
    halves = np.diff(times[: values.shape[-1]]) / 2
    return (values[..., :-1] if discrete else (values[..., :-1] + values[..., 1:]) * halves).swapaxes(axis, -1)


def running_total(amounts: Floats, axis: int = -1) -> Floats:
    """From an amount for each step, to the total before each time."""
    totals = np.zeros(amounts.shape + (np.arange(amounts.ndim) == axis % amounts.ndim))
    np.cumsum(amounts.swapaxes(axis, -1), axis=-1, out=totals.swapaxes(axis, -1)[..., 1:])
    return totals


@dataclass(frozen=True, eq=False)
class Samples:
    """Ascending `times`. Each entry stands for the time from `covers[0]` to `covers[1]` in one of the `windows`.

    `entries` has each one's place in `times`, as `(1, entry)`, or both ends of its chord, as `(2, entry)`. Arrays have
    the times along their last axis, and a bound at one time holds until the next.
    """

    times: Floats
    entries: Indices
    covers: Indices
    windows: Indices
    discrete: bool

    @classmethod
    def of(
        cls, times: Floats, starts: Floats, ends: Floats, discrete: bool, places: Indices | None = None
    ) -> "Samples":
        """With entries at these places in `times`, or at all. The windows' ends must be among them."""
        places = np.arange(len(times)) if places is None else places
        first, last = np.searchsorted(times[places], starts), np.searchsorted(times[places], ends)
        windows, entries = pairs(first, last)
        covers = np.clip([entries - 1, entries + 1], first[windows], last[windows])
        return cls(times, places[entries][None], places[covers], windows, discrete)

    def as_chords(self, starts: Floats, ends: Floats) -> "Samples":
        """From one long window to these, which may overlap. Each chord that meets a window is an entry."""
        overlaps = Overlaps.of(self.times[self.entries[0]], starts, ends, discrete=False)
        chords = self.entries[0, np.stack([overlaps.block, overlaps.block + 1])]
        return replace(self, entries=chords, covers=chords, windows=overlaps.window)

    def at_ends(self) -> "Samples":
        """With only the last entry of each window, for a support that never falls."""
        last = np.flatnonzero(np.diff(self.windows, append=-1))
        entries = self.entries[:, last]
        return replace(self, entries=entries, covers=np.vstack([entries, entries]), windows=self.windows[last])

    def in_windows(self, by_entry: Floats) -> Floats:
        """The largest in each window. NaN counts as infinite."""
        return np.maximum.reduceat(or_infinite(by_entry), np.flatnonzero(np.diff(self.windows, prepend=-1)), axis=-1)

    def furthest(self, by_entry: Floats) -> Indices:
        """The entry at which each window has its largest value."""
        hits = or_infinite(by_entry) == self.in_windows(by_entry)[..., self.windows]
        return self.in_windows(hits * np.arange(hits.shape[-1])).astype(np.intp)

    def integrals(self, values: Floats) -> Floats:
        """From time 0 to each of the first so many times."""
        return running_total(areas(values, self.times, self.discrete))

    def accumulated(self, bounds: Floats) -> Floats:
        """At each time, a bound on the integral so far of a function with these bounds."""
        gaps = np.diff(self.times)
        return above(running_total(np.where(gaps > 0, gaps * bounds[..., :-1], 0.0)), len(gaps) + 9)

    def quadrature_errors(self, curvatures: Floats) -> Floats:
        """At each time, how far `integrals` can be off."""
        return self.accumulated(quadrature_bound(np.diff(self.times, append=self.times[-1]), curvatures))

    def chord_errors(self, curvatures: Floats) -> Floats:
        """At each entry, how far a function can rise above the chord on either side."""
        sides = (self.covers[0], self.entries[-1]), (self.entries[0], self.covers[1])
        errors = [chord_bound(self.times[until] - self.times[since], curvatures[..., since]) for since, until in sides]
        return above(np.maximum(*errors), 6)


def piecewise_values(coefficients: Floats, pieces: Indices, weights: Floats) -> Floats:
    """From `(piece, ..., degree)` to `(..., time)`, given each time's piece and its row of weights."""
    result, firsts = np.empty((*coefficients.shape[1:-1], len(pieces))), np.flatnonzero(np.diff(pieces, prepend=-1))
    for first, last in pairwise([*firsts, len(pieces)]):
        rows = coefficients[pieces[first]].reshape(-1, weights.shape[1])
        result.reshape(-1, len(pieces))[:, first:last] = rows @ weights[first:last].T
    return result
