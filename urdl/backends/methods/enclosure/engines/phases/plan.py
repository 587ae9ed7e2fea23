"""Group a timetable's phases into a few hundred steps of few kinds, and find which steps have the same past."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from urdl.backends.methods.enclosure.engines.phases.timetable import Timetable
from urdl.flow.windows import apart
from urdl.sets.arrays import Indices


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the root. Any other is its `parent` after a step of its `kind`. Each of the `levels` is one deeper."""

    parent: Indices
    kind: Indices
    levels: list[slice]


@dataclass(frozen=True, eq=False)
class Plan:
    """The first kinds are the timetable's phases. Each further one is two earlier kinds in a row, as in `joins`.

    A run goes through the kinds in `steps`. `sizes` has the number of phases in each kind. The kernel looks back over
    at most `memory` steps.
    """

    timetable: Timetable
    joins: list[tuple[int, int]]
    sizes: Indices
    steps: Indices
    memory: int

    @classmethod
    def of(cls, whole: Timetable, count: int) -> "Plan":
        """With about `count` steps. The commonest pair of neighbours is joined first, so a period becomes one kind."""
        timetable = whole.divided(float(whole.until[1, -1]) / count)
        joiner, jitters = _Joiner(timetable), timetable.jitters
        for done in range(2):
            joiner.join(jitters - done * np.arange(len(jitters)))
        joiner.mark(jitters - 2 * np.arange(len(jitters)))
        while len(joiner.steps) > 1.5 * count and len(places := joiner.commonest()):
            joiner.join(places)
        sizes = [1] * len(timetable.phases)
        for first, second in joiner.joins:
            sizes.append(sizes[first] + sizes[second])
        return cls(timetable, list(joiner.joins), np.array(sizes), joiner.steps, len(joiner.steps))

    @cached_property
    def kinds(self) -> dict[int, Indices]:
        """The steps of each kind that occurs."""
        return places_by_value(self.steps)

    @cached_property
    def firsts(self) -> Indices:
        """The place of each step's first phase in the timetable."""
        return np.cumsum(self.sizes[self.steps]) - self.sizes[self.steps]

    @cached_property
    def forward(self) -> Tree:
        """Node `k` is the start of step `k`."""
        count = len(self.steps)
        return Tree(np.arange(count) - 1, np.append(-1, self.steps[:-1]), [slice(k, k + 1) for k in range(1, count)])

    @cached_property
    def backward(self) -> tuple[Tree, NDArray[np.int32]]:
        """A node for each distinct run of steps, read backward. Entry `[j, i]` is that of `i + 1` steps before `j`."""
        count, span = len(self.steps), len(self.sizes)
        nodes, table = np.zeros(count, dtype=np.intp), np.zeros((count, self.memory), dtype=np.int32)
        keys, levels, total = [np.array([-1])], [], 1
        for depth in range(1, min(count, self.memory + 1)):
            own, places = np.unique(nodes[depth:] * span + self.steps[:-depth], return_inverse=True)
            table[depth:, depth - 1] = nodes[depth:] = total + places
            keys.append(own)
            levels.append(slice(total, total := total + len(own)))
        return Tree(*np.divmod(np.concatenate(keys), span), levels), table


def places_by_value(values: Indices) -> dict[int, Indices]:
    order = np.argsort(values, kind="stable")
    distinct, firsts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))


class _Joiner:
    """Two steps with jitter are never joined, since a step has one variable for its lateness."""

    def __init__(self, timetable: Timetable) -> None:
        self.steps, self._phases = timetable.order.copy(), len(timetable.phases)
        self.joins: dict[tuple[int, int], int] = {}
        self._has_jitter = np.zeros(len(self.steps), dtype=bool)

    def mark(self, places: Indices) -> None:
        self._has_jitter[places] = True

    def join(self, places: Indices) -> None:
        """Each of these steps with the next."""
        pairs = zip(self.steps[places].tolist(), self.steps[places + 1].tolist(), strict=True)
        self.steps[places] = [self.joins.setdefault(pair, self._phases + len(self.joins)) for pair in pairs]
        self._has_jitter[places] |= self._has_jitter[places + 1]
        self.steps, self._has_jitter = np.delete(self.steps, places + 1), np.delete(self._has_jitter, places + 1)

    def commonest(self) -> Indices:
        """Where the commonest pair stands, without overlaps. If no pair is common, all are taken."""
        places = np.flatnonzero(~(self._has_jitter[:-1] & self._has_jitter[1:]))
        keys = self.steps[places] * (self._phases + len(self.joins)) + self.steps[places + 1]
        distinct, counts = np.unique(keys, return_counts=True)
        if counts.max(initial=0) > max(len(keys) // 200, 1):
            places = places[keys == distinct[counts.argmax()]]
        return places[apart(places)]
