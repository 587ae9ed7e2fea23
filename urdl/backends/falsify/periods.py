"""What a stretch of time does to the free response of a system that repeats itself, and the check that it grows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from urdl.backends.replay.changing import follow
from urdl.backends.replay.trajectory import NUDGES, SAFETY
from urdl.flow.changing.phases import PhaseMaps, Strides
from urdl.flow.changing.timeline import Timeline
from urdl.flow.changing.words import joined, lettered
from urdl.numerics import rational
from urdl.numerics.graphs import pattern
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE
from urdl.problem.events import SIMULTANEOUS, tick_times
from urdl.problem.lifted import Lifted
from urdl.problem.runs import Course, InputSignal, Run
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices

_LARGEST_EXACT = 30


@dataclass(frozen=True, eq=False)
class PeriodMap:
    """From before any tick at 0 to before any at `length`, on this `course`. It is seen as `left @ map @ right`."""

    system: Lifted
    length: float
    course: Course = field(default_factory=Course)
    sides: tuple[Floats, Floats] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        size = len(self.sides[0]) if self.sides else self.system.size
        return size, size

    @property
    def parameters(self) -> frozenset[int]:
        return frozenset(self.system.parameters) - frozenset(self.course.varying)

    def at(self, points: Floats) -> Floats:
        maps = self.stretches(points, np.array([self.length]))[0]
        return self.sides[0] @ maps @ self.sides[1] if self.sides else maps

    def stretches(self, points: Floats, cuts: Floats) -> Floats:
        """The map up to each cut from the one before it, as `(cut, point, row, column)`."""
        phases, varying = self._phases, self.course.varying
        ticks = tick_times(phases.schedule, float(cuts[-1]), self.course.ticks)
        knots = np.concatenate([np.zeros(0), *(signal.times for signal in varying.values())])
        line = Timeline.of(phases, points, cuts, before=True, ticks=ticks, knots=knots)
        middles = (line.steps.since + line.steps.length / 2) * (1 + SIMULTANEOUS)
        values = [signal.at(middles) for signal in varying.values()]
        firsts, word = lettered(line.word, *values)
        each, placed = firsts.repeat(len(points)), np.tile(points, (len(firsts), 1))
        for index, own in zip(varying, values, strict=True):
            placed[:, index] = own[each]
        letters: Strides = line.letters[line.word[each]]
        table = phases.maps(letters, placed).reshape(len(firsts), len(points), phases.size, phases.size)
        table, word = joined(table, word[: line.marks[-1]], line.marks)
        return table[word]

    @cached_property
    def _phases(self) -> PhaseMaps:
        return PhaseMaps(self.system)


def growing_root(system: System, states: Indices, point: Floats, length: float, course: Course) -> complex | None:
    """An eigenvalue of that map that is surely not below 1 in size, by a replay from each of these states in turn."""
    count, width = len(states), system.dynamics.shape[1]
    watched = ParametricMatrix.constant(pattern(np.arange(count), states, (count, width)))
    inputs, end = (InputSignal(np.zeros(1), np.zeros(1)),) * len(system.inputs), np.array([length])
    runs = (Run(point, start, inputs, course.varying, course.ticks) for start in np.eye(len(system.states))[states])
    maps = np.stack([next(follow(system, watched, states, run, end, end > 0, NUDGES))[0] for run in runs], axis=2)
    if not np.isfinite(maps).all():
        return None
    roots = np.linalg.eigvals(maps).astype(complex)
    sizes = np.abs(roots).max(axis=1)
    if sizes[0] - 1 > SAFETY * np.ptp(sizes) + 1e-11 * sizes[0]:
        return complex(roots[0, np.abs(roots[0]).argmax()])
    return 1.0 if not course.varying and _conserves(system, states, point) else None


def _conserves(system: System, states: Indices, point: Floats) -> bool:
    """Whether, in exact fractions, no flow and no tick moves some state, or changes some sum of the states."""
    assert system.schedule
    changes, identity = [], np.eye(len(states), dtype=int).astype(object)
    for matrix in (system.dynamics, *system.schedule.resets):
        if matrix.exact is None or len(states) > _LARGEST_EXACT:
            return False
        parts = rational.parts(matrix, states, states)
        if system.discrete or matrix is not system.dynamics:
            parts[ONE] = parts.get(ONE, 0) - identity
        if any(map(rational.is_long, (entry for part in parts.values() for entry in part.flat))):
            return False
        known = [term for term in parts if rational.is_rational(term)]
        changes += [sum((rational.value(term, point, 0) * parts.pop(term) for term in known), 0 * identity)]
        changes += parts.values()
    sides = np.vstack(changes), np.hstack(changes).T
    return any(len(rational.span(rows, len(states))[1]) < len(states) for rows in sides)
