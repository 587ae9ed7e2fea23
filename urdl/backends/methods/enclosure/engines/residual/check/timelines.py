"""How a guess depends on time. Its last axis holds one entry for each of a timeline's points."""

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope
from urdl.numerics import bernstein
from urdl.numerics.rounding import above, gamma
from urdl.sets.arrays import Floats, Indices

DEGREE = 8
# Edges lie on a grid this many bits below the last one, so that their differences, and eighths of those, are exact.
_BITS, _MOST_HALVINGS = 49, 3


class Steps:
    """Continuous time: a polynomial on each step, by its `DEGREE + 1` Bernstein control points."""

    discrete = False

    def __init__(self, edges: Floats, most_blocks: int) -> None:
        unit = math.ldexp(1.0, math.frexp(edges[-1])[1] - _BITS)
        self.edges = np.unique(np.round(np.append(0.0, edges).clip(0) / unit)) * unit
        self.lengths = np.diff(self.edges)
        self.end, self.count = float(self.edges[-1]), (DEGREE + 1) * len(self.lengths)
        self._halvings = min(max((most_blocks // len(self.lengths)).bit_length() - 1, 0), _MOST_HALVINGS)
        pieces = self.edges[:-1, None] + self.lengths[:, None] * np.arange(2**self._halvings) / 2**self._halvings
        self._pieces = np.append(pieces, self.end)
        self._firsts = _firsts(pieces.size, most_blocks)
        self.blocks = np.append(self._pieces[self._firsts], self.end)

    @cached_property
    def times(self) -> Floats:
        """About when each point counts."""
        return (self.edges[:-1, None] + self.lengths[:, None] * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1)).ravel()

    @cached_property
    def durations(self) -> Floats:
        """Each point's weight in an integral."""
        return np.repeat(self.lengths / (DEGREE + 1), DEGREE + 1)

    def by_step(self, points: Floats) -> Floats:
        return points.reshape(*points.shape[:-1], -1, DEGREE + 1)

    def join(self, guess: Floats) -> None:
        """Make the guess continuous."""
        guess[..., DEGREE : -1 : DEGREE + 1] = guess[..., DEGREE + 1 :: DEGREE + 1]

    def rate(self, guess: Floats) -> Floats:
        """The left side of the equation, which is the derivative."""
        return self._per_length(guess, bernstein.derivative(DEGREE))

    def rate_error(self, sizes: Floats) -> Floats:
        """The rounding in `rate`, summed over guesses whose sizes add up to `sizes`."""
        return above(gamma(DEGREE + 2) * self._per_length(above(sizes, 0), np.abs(bernstein.derivative(DEGREE))), 2)

    def arrival(self, residual: Floats) -> Floats:
        """The residual, at the time from which it is part of the error."""
        return residual

    def envelope(self, sizes: Floats) -> Envelope:
        """Of the function with these non-negative control points, as `(rows, columns, points)`."""
        pieces = self.by_step(sizes)
        for _ in range(self._halvings):
            pieces = (pieces.reshape(-1, DEGREE + 1) @ bernstein.halves(DEGREE)).reshape(
                *sizes.shape[:2], -1, DEGREE + 1
            )
        peak, mass = pieces.max(axis=3), above(pieces.mean(axis=3), 0) * np.diff(self._pieces)
        return _in_blocks(self, self._firsts, peak, mass, (DEGREE + 2) * (_MOST_HALVINGS + 1))

    def _per_length(self, points: Floats, table: Floats) -> Floats:
        result = (points.reshape(-1, DEGREE + 1) @ table).reshape(points.shape)
        result /= np.repeat(self.lengths, DEGREE + 1)
        return result


class Ticks:
    """Discrete time: a value at each step from 0 to `end`."""

    discrete = True

    def __init__(self, end: int, most_blocks: int) -> None:
        self.end, self.count = float(end), end + 1
        # What changes fastest does so at first, so the first blocks are short.
        self._firsts = np.union1d(_firsts(self.count, most_blocks), np.arange(3)[: self.count])
        self.blocks = np.append(self._firsts, self.count).astype(float)
        self.times, self.durations = np.arange(self.count, dtype=float), np.ones(self.count)

    def join(self, guess: Floats) -> None:
        """There is nothing between steps."""

    def rate(self, guess: Floats) -> Floats:
        """The left side of the equation, which is the next value. What stands at the last point means nothing."""
        return np.roll(guess, -1, axis=-1)

    def rate_error(self, sizes: Floats) -> Floats:
        return np.zeros_like(sizes)

    def arrival(self, residual: Floats) -> Floats:
        """A step's residual is part of the error from the next step on."""
        return np.concatenate([np.zeros_like(residual[..., :1]), residual[..., :-1]], axis=-1)

    def envelope(self, sizes: Floats) -> Envelope:
        return _in_blocks(self, self._firsts, sizes, sizes, 0)


Timeline: TypeAlias = Steps | Ticks


def _firsts(pieces: int, most_blocks: int) -> Indices:
    return np.unique(np.arange(most_blocks) * pieces // most_blocks)


def _in_blocks(timeline: Timeline, firsts: Indices, peak: Floats, mass: Floats, operations: int) -> Envelope:
    peaks = above(np.maximum.reduceat(peak, firsts, axis=2), operations)
    masses = above(np.add.reduceat(mass, firsts, axis=2), operations + mass.shape[2])
    return Envelope(timeline.blocks, np.moveaxis(peaks, 2, 0), np.moveaxis(masses, 2, 0), timeline.discrete)
