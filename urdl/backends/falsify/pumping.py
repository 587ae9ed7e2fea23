"""The search for a member of a changing system that is not stable, and for a pattern that pumps one up.

Steering finds the course that gives one mode the largest swing after several of its cycles. The stretch of that course
whose map grows fastest becomes the pattern. The fixed parameters are then climbed with that pattern, and so on.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eig
from scipy.sparse import csr_array

from urdl.backends.falsify.instability import Slowest, slowest
from urdl.backends.falsify.periods import PeriodMap, growing_root
from urdl.backends.falsify.steering import Steering
from urdl.backends.falsify.witness import DIGITS, inside, shorter
from urdl.numerics.eigenvalues import eigenvalues_or
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import FLOOR
from urdl.problem.context import Context
from urdl.problem.cycles import Cycle, free_part
from urdl.problem.events import SIMULTANEOUS, jittered
from urdl.problem.lifted import Lifted
from urdl.problem.results import UnstableMember
from urdl.problem.runs import Course, InputSignal, without_repeats
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

_MODES, _CYCLES, _ROUNDS, _STARTS = 3, 6, 2, 6
_FEWEST_PERIODS, _MOST_TICKS, _MOST_CUTS = 16, 2000, 600
# A pattern may grow by this share less quickly than the best, if it is shorter.
_NEARLY = 0.05


@dataclass(frozen=True, eq=False)
class Pattern:
    """A member whose `course` repeats after `length`. Its rate and its speed are for a unit of time."""

    member: Slowest
    length: float
    course: Course


@dataclass(frozen=True, eq=False)
class Pump:
    """For these coupled `states` of a cycle that has a schedule and nothing else in it."""

    cycle: Cycle
    states: Indices
    context: Context

    def steady(self, seeds: Sequence[Floats]) -> Pattern:
        """The slowest member whose varying parameters stand still, and whose ticks are as punctual as can be."""
        if period := self.cycle.period:
            return self._climbed(float(period), Course(), seeds)
        member = slowest(self._system.M, self._region, self._system.discrete, self.context, seeds)
        return Pattern(member, 1.0 if self._system.discrete else _rounded(1 / (member.speed or 1.0), 1), Course())

    def pumped(self, steady: Pattern, seeds: Sequence[Floats]) -> Pattern:
        """The best pattern that is found from that member and from the last of the seeds."""
        best, points = steady, [steady.member.point, *seeds[-1:]]
        is_fixed = {*self._system.parameters} <= {*self._varying}
        for point in points[:1] if is_fixed else points:
            for _ in range(_ROUNDS):
                found = max(self._patterns(point, steady.length), key=_rate, default=steady)
                if found is not steady and not is_fixed:
                    found = max(found, self._climbed(found.length, found.course, [point]), key=_rate)
                best, is_same = max(best, found, key=_rate), np.array_equal(found.member.point, point)
                if is_same or best.member.rate > 0:
                    break
                point = found.member.point
        return best

    def counterexample(self, found: Pattern) -> UnstableMember | None:
        """At or near the member, with numbers as short as they can be."""
        point, rate = inside(self._region, found.member.point), found.member.rate
        if point is None or rate < -1e-7 * found.member.speed:
            return None
        maps = PeriodMap(self._system, found.length, found.course)
        for trial in (*shorter(self._region, point, DIGITS[1:]), point):
            if _growths(maps.at(trial[None]))[0] < (rate - 0.1 * abs(rate)) * found.length - 1e-7:
                continue
            if (root := growing_root(self.cycle.system, self.states, trial, found.length, found.course)) is not None:
                parameters = dict(zip(self.cycle.late.domain.names, (trial + 0.0).tolist(), strict=True))
                member = UnstableMember(parameters, (root.real + 0.0, abs(root.imag)), period=found.length)
                return self._with_course(member, found)
        return None

    def _with_course(self, member: UnstableMember, found: Pattern) -> UnstableMember:
        """In the model's own time. The signals repeat from time 0, and the ticks from the cycle's start."""
        since, names, ticks = float(self.cycle.since), self.cycle.late.domain.names, None
        shift = since % found.length if self.cycle.period else 0.0
        inputs = {names[index]: _delayed(each, shift, found.length) for index, each in found.course.varying.items()}
        if found.course.ticks is not None:
            assert self.cycle.late.schedule
            options, picks = jittered(self.cycle.late.schedule, since + found.length)[1], self._picks(found.course)
            ticks = options[options[:, 0] >= since][np.arange(len(picks)), picks]
        return replace(member, inputs=inputs, ticks=ticks)

    def _climbed(self, length: float, course: Course, seeds: Sequence[Floats]) -> Pattern:
        found = slowest(PeriodMap(self._system, length, course), self._region, True, self.context, seeds)
        return Pattern(found.per(length), length, course)

    def _patterns(self, point: Floats, unit: float) -> Iterator[Pattern]:
        """One for each of the least damped modes. They are those of a `unit` of time with nothing varied."""
        is_stepped = bool(self.cycle.period) or self._system.discrete
        matrix = (PeriodMap(self._system, unit) if self.cycle.period else self._system.M).at(point[None])[0]
        if not np.isfinite(matrix).all():
            return
        (roots, left, right), random = eig(matrix, left=True), np.random.default_rng(0)
        rates = np.log(np.where(roots == 0, FLOOR, roots)) / unit if is_stepped else roots
        ranked = np.lexsort((-rates.real, -rates.real / np.abs(rates).clip(FLOOR)))
        for mode in ranked[roots[ranked].imag >= 0][:_MODES]:
            self.context.check_time()
            length = _CYCLES * 2 * math.pi / max(abs(rates[mode]), 1e-6 / unit)
            if is_stepped:
                most = _MOST_TICKS / max(unit * self.cycle.frequency, 1)
                length = unit * math.ceil(min(max(length / unit, _FEWEST_PERIODS), max(most, 4)))
            # The mode itself may be a saddle, which no single change leaves.
            column, seen = (each[:, mode] * random.uniform(0.8, 1.2, len(roots)) for each in (right, left))
            start = np.column_stack([np.zeros(len(roots)), column.real, column.imag])
            row = ParametricMatrix.constant((seen.real + seen.imag)[None])
            watching = replace(self._system, H=row, start=csr_array(start), predicate=Polytope.cube(2))
            course = Steering(watching, np.zeros(1), self._region).deepest(point, length).course
            yield from self._best_stretch(point, PeriodMap(self._system, length, course), unit * is_stepped)

    def _best_stretch(self, point: Floats, whole: PeriodMap, unit: float) -> Iterator[Pattern]:
        """It begins and ends at a multiple of the `unit` or, if that is zero, at a switch."""
        course = whole.course
        if unit:
            cuts: Floats = unit * np.arange(1.0, round(whole.length / unit) + 1)
        else:
            cuts = np.unique(np.concatenate([signal.times for signal in course.varying.values()]))
            cuts = cuts[np.diff(cuts, prepend=0.0) > 1e-6 * whole.length]
        if len(cuts) < 2:
            return
        maps, found = whole.stretches(point[None], cuts)[:, 0], []
        for first in np.unique(np.linspace(0, len(cuts) // 2, _STARTS + 1).astype(int)[1:].clip(max=len(cuts) - 2)):
            products = [maps[first + 1]]
            for each in maps[first + 2 : first + _MOST_CUTS]:
                products.append(each @ products[-1])
            lengths = cuts[first + 1 : first + _MOST_CUTS] - cuts[first]
            found.append([_growths(np.array(products)) / lengths, lengths, np.full(len(lengths), cuts[first])])
        rates, lengths, starts = np.hstack(found)
        good = np.flatnonzero(rates >= rates.max() - _NEARLY * abs(rates.max()))
        best = good[np.lexsort((-rates[good], lengths[good]))[0]]
        length = unit * round(lengths[best] / unit) if unit else lengths[best]
        length = _rounded(length, 15 if unit else 14)
        varying = {index: _part(course.varying[index], starts[best], length) for index in self._varying}
        ticks = None
        if course.ticks is not None:
            options = self._options(length)
            skipped = np.count_nonzero(self._options(whole.length)[:, 0] < starts[best] * (1 - SIMULTANEOUS))
            ticks = options[np.arange(len(options)), self._picks(course)[skipped:][: len(options)]]
        yield Pattern(Slowest(point, float(rates[best]), 1 / length), length, Course(varying, ticks))

    def _options(self, length: float) -> Floats:
        """The earliest, the usual and the latest time of each run with jitter before this time."""
        assert self._system.schedule
        options = jittered(self._system.schedule, length)[1]
        return options[options[:, 0] < length * (1 - 1e-12)]

    def _picks(self, course: Course) -> Indices:
        """Which of those three each of the course's ticks is."""
        assert course.ticks is not None and self._system.schedule
        options = jittered(self._system.schedule, float(course.ticks.max(initial=0)))[1][: len(course.ticks)]
        return np.abs(options - course.ticks[:, None]).argmin(axis=1)

    @cached_property
    def _system(self) -> Lifted:
        return free_part(self.cycle.system, self.states)

    @property
    def _region(self) -> Polytope:
        return self.cycle.late.domain.region

    @property
    def _varying(self) -> tuple[int, ...]:
        assert self._system.schedule
        return self._system.schedule.varying


def _rate(pattern: Pattern) -> float:
    return pattern.member.rate


def _growths(maps: Floats) -> Floats:
    """The logarithm of each spectral radius. An overflow counts for nothing."""
    return np.log(np.abs(eigenvalues_or(maps, 0.0)).max(axis=1) + FLOOR)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _part(signal: InputSignal, start: float, length: float) -> InputSignal:
    """So long a piece from `start` on. A switch within rounding of either end is left out."""
    times, noise = signal.times - start, 1e-13 * (start + length)
    times = np.array([_rounded(time, 14) if time > noise else 0.0 for time in times])
    return without_repeats(times[times < length - noise], signal.values[times < length - noise])


def _delayed(signal: InputSignal, delay: float, length: float) -> InputSignal:
    """For a signal that repeats after `length`."""
    twice = InputSignal(np.append(signal.times, signal.times + length), np.tile(signal.values, 2))
    return _part(twice, length - delay, length)
