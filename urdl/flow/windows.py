"""Windows of time: a proof's cell, stretches of even steps, and which steps meet which windows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from urdl.numerics.rounding import EPSILON
from urdl.problem.context import Unfinished
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.shapes import Box

_MOST_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class Cell(Box):
    """The parameters in `[lower, upper]`, during each window `[starts[i], ends[i]]`.

    The windows are instants (`starts == ends`: `at`, and whole steps in discrete time), or they touch end to start.
    An outer bound that is down to `enough`, as `(side, window, quantity)`, need go no lower.
    The values before a tick at the time `after` are left out.
    """

    starts: Floats
    ends: Floats
    enough: Floats | None = None
    after: float | None = None

    @property
    def center(self) -> Floats:
        return self.lower / 2 + self.upper / 2

    @property
    def radius(self) -> Floats:
        return self.upper / 2 - self.lower / 2

    def axes(self, system: Lifted) -> list[int]:
        """The parameters that occur in the system and have a width here."""
        return [axis for axis in system.parameters if self.radius[axis] > 0]


def windows_over(instants: Floats, discrete: bool) -> tuple[Floats, Floats]:
    """The starts and ends of the windows that cover these instants and all the time between them."""
    if not discrete:
        return (instants, instants) if len(instants) == 1 else (instants[:-1], instants[1:])
    if instants[-1] - instants[0] > _MOST_STEPS:
        raise Unfinished(f"A proof looks at every step, and there are more than {_MOST_STEPS:,}.")
    steps = np.arange(instants[0], instants[-1] + 1, dtype=float)
    return steps, steps


def even_runs(times: Floats) -> Iterator[tuple[int, int]]:
    """The first and last index of each stretch that is evenly spaced, up to rounding. Neighbours share an end."""
    todo = [(0, len(times) - 1)] if len(times) > 1 else []
    while todo:
        first, last = todo.pop()
        part, noise = times[first : last + 1], 4 * EPSILON * times[last]
        if len(part) == 2 or np.abs(part - np.linspace(part[0], part[-1], len(part))).max() <= noise:
            yield first, last
        else:
            gaps = np.diff(part)
            middle = first + (int(np.argmax(np.abs(gaps - gaps[0]) > 2 * noise)) or len(gaps) // 2)
            todo += [(middle, last), (first, middle)]


@dataclass(frozen=True, eq=False)
class Overlaps:
    """Pairs of a `window` and a `block`. The blocks of a window cover it."""

    window: Indices
    block: Indices
    blocks: int

    @classmethod
    def of(cls, edges: Floats, starts: Floats, ends: Floats, discrete: bool) -> "Overlaps":
        count = len(edges) - 1
        first = np.minimum(np.searchsorted(edges, starts, side="right"), count) - 1
        last = np.clip(np.searchsorted(edges, ends, side="right" if discrete else "left") - 1, first, count - 1)
        return cls(*pairs(first, last), count)

    def most_in_windows(self, by_block: Floats) -> Floats:
        """NaN counts as the largest."""
        return np.maximum.reduceat(by_block[self.block], np.flatnonzero(np.diff(self.window, prepend=-1)))

    def least_in_blocks(self, by_window: Floats) -> Floats:
        """Infinite for a block that meets no window."""
        least = np.full((self.blocks, *by_window.shape[1:]), np.inf)
        np.minimum.at(least, self.block, by_window[self.window])
        return least


def pairs(first: Indices, last: Indices) -> tuple[Indices, Indices]:
    """Each index `i`, with each number from `first[i]` to `last[i]`."""
    owners = np.repeat(np.arange(len(first)), last - first + 1)
    return owners, first[owners] + np.arange(len(owners)) - np.searchsorted(owners, owners)


def subdivided(edges: Floats, counts: Floats | Indices) -> Floats:
    """The start of each of so many equal parts of each step."""
    step, place = pairs(np.zeros(len(counts), dtype=np.intp), counts.astype(np.intp) - 1)
    return edges[step] + place / counts[step] * np.diff(edges)[step]


def apart(places: Indices) -> Mask:
    """Every other one of each run of neighbours."""
    index = np.arange(len(places))
    return (index - np.maximum.accumulate(np.where(np.diff(places, prepend=-2) > 1, index, 0))) % 2 == 0
