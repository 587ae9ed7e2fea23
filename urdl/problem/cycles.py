"""A system as it is once its last single switch is over: from then on it repeats itself, or does not change at all."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.sparse import csr_array, eye_array

from urdl import limits
from urdl.numerics.graphs import marked
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import NOUGHT, ONE, TIME, Term
from urdl.problem.context import NotApplicable
from urdl.problem.events import jumping
from urdl.problem.lifted import Lifted, lift
from urdl.problem.schedule import Instant, Pulse, Schedule
from urdl.problem.slicing import needed_states
from urdl.problem.system import System
from urdl.sets.arrays import Indices, Mask
from urdl.sets.polytope import Polytope
from urdl.sets.star import Star

_MOST_REPEATS, _MOST_JITTERS = 2000, 5000
# So far past the last single switch, no rounding makes one instant of the two.
_CLEAR = Fraction(1, 2**30)


@dataclass(frozen=True, eq=False)
class Cycle:
    """After the time `over`, or throughout if that is None, the runs obey `late` and the quantities are `watched`.

    `late` has a schedule only if something in it still changes.
    """

    late: System
    watched: ParametricMatrix
    over: Fraction | None = None

    @classmethod
    def of(cls, system: System, watched: ParametricMatrix, entries: Indices) -> "Cycle":
        """With only these entries of `[x; u; 1]`, and all others taken as zero."""
        if not system.schedule:
            return cls(system, watched)
        part = cls(system, watched).on(entries)
        if not (schedule := part.late.schedule):
            return part

        def level(index: int) -> Term:
            pulse = schedule.pulses[index]
            return Term("pulse", value=index) if pulse.period else NOUGHT if pulse.end else ONE

        def frozen(matrix: ParametricMatrix) -> ParametricMatrix:
            terms = tuple(term.frozen(TIME, level) for term in matrix.terms)
            return _selected(replace(matrix, terms=terms), np.array([term != NOUGHT for term in terms])[matrix.term])

        edges = [edge for pulse in schedule.pulses if not pulse.period for edge in (pulse.start, pulse.end) if edge]
        times = [part._latest(edge) for edge in edges]
        times += [block.first + block.jitter[1] for block in schedule.blocks if not block.period]
        repeating = replace(schedule, blocks=tuple(block for block in schedule.blocks if block.period))
        over = max(Fraction(0), *times) if times else None
        return cls(replace(part.late, schedule=repeating), part.watched, over)._mapped(frozen).on(entries)

    @classmethod
    def seen_by(cls, system: System, watched: ParametricMatrix, rows: Indices) -> "Cycle":
        """With what these rows depend on. Unless `since` is 0, its initial set is a cube that stands for any."""
        if not system.schedule:
            return cls(system, watched)
        count, watched = len(system.states), _selected(watched, marked(rows, watched.shape[0])[watched.row])
        cube = Star(np.zeros(count), csr_array(eye_array(count)), Polytope.cube(count))

        def needed(system: System, watched: ParametricMatrix) -> Indices:
            return np.union1d(needed_states(lift(system, watched)), np.arange(count, watched.shape[1]))

        found = cls.of(system, watched, needed(system, watched))
        found = found.on(needed(replace(found.late, initial=cube), found.watched))
        found.check()
        return replace(found, late=replace(found.late, initial=cube)) if found.since else found

    def on(self, entries: Indices) -> "Cycle":
        """The same again, without the blocks, the pulses and the varying parameters that then play no part."""
        if not self.late.schedule:
            return self
        kept = marked(entries, self.late.dynamics.shape[1])
        part = self._mapped(lambda matrix: _selected(matrix, kept[matrix.column]))
        part = part._mapped(lambda matrix: _selected(matrix, kept[matrix.row]), watched=False)
        system, schedule = part.late, part.late.schedule
        assert schedule
        alone = (replace(system, schedule=replace(schedule, blocks=(block,))) for block in schedule.blocks)
        blocks = tuple(compress(schedule.blocks, ((jumping(each) & kept).any() for each in alone)))
        terms = {
            term for matrix in (system.dynamics, part.watched, *(b.reset for b in blocks)) for term in matrix.terms
        }
        used, region = {index for term in terms for index in term.pulses}, system.domain.region
        pulses = tuple(pulse if index in used else Pulse(None, None) for index, pulse in enumerate(schedule.pulses))
        rows = [edge.delay for pulse in pulses for edge in (pulse.start, pulse.end) if edge and edge.delay is not None]
        occurring = {index for term in terms for index in term.parameters if region.lower[index] < region.upper[index]}
        varying = tuple(index for index in schedule.varying if index in occurring)
        left = Schedule(pulses, _selected(schedule.delays, np.isin(schedule.delays.row, rows)), blocks, varying)
        changes = used or blocks or varying or any(term.has_time for term in terms)
        return replace(part, late=replace(system, schedule=left if changes else None))

    def check(self) -> None:
        """Raises `NotApplicable` if a coefficient goes on changing in a way that need not repeat."""
        matrices = self.late.dynamics, self.watched, *self._schedule.resets
        if any(term.has_time for matrix in matrices for term in matrix.terms):
            raise NotApplicable(
                "A coefficient depends on `t`, and for all time `enclosure` follows only ticks and switches that "
                "repeat or end. Try a time that ends, or put a `varying` parameter in the coefficient's place."
            )

    @property
    def wanders(self) -> bool:
        """Whether a member's coefficients or ticks may differ from one period to the next."""
        return self._schedule.wanders

    @cached_property
    def period(self) -> Fraction | None:
        """Raises `NotApplicable` if there is none that can be followed."""
        if not (periods := self._periods):
            return None
        periods = periods + [Fraction(1)] * self.late.discrete
        common = common_period(periods)
        if common > _MOST_REPEATS * min(periods):
            raise NotApplicable(
                f"The periods {float(min(periods)):.12g} to {float(max(periods)):.12g} have no common one within "
                f"{_MOST_REPEATS:,} times the shortest, which a proof for all time needs. Try a time that ends."
            )
        return common

    @cached_property
    def since(self) -> Fraction:
        """When the first period begins, before any tick then. No tick's jitter straddles it."""
        blocks, pulses = self._schedule.blocks, self._schedule.pulses
        after = max([Fraction(-1), *(block.first + block.jitter[0] - (block.period or 0) for block in blocks)])
        if self.over is not None:
            after = max(after, self.over * (1 + _CLEAR))
        if self.late.discrete:
            return Fraction(math.floor(after) + 1)
        # At a tick or a fixed switch, the period's ends cut no phase in two.
        anchors = [(block.first + block.jitter[0], block.period) for block in blocks] or [
            (edge.constant, pulse.period)
            for pulse in pulses
            for edge in (pulse.start, pulse.end)
            if edge and edge.delay is None
        ]
        times = [
            first + max((after - first) // every + 1, -(first // every)) * every for first, every in anchors if every
        ]
        return min(times, default=Fraction(0) if after < 0 else after or _CLEAR)

    @cached_property
    def system(self) -> System:
        """`late`, with `since` for its time 0."""
        if not (schedule := self.late.schedule):
            return self.late

        def moved(edge: Instant | None, period: Fraction | None) -> Instant | None:
            return replace(edge, constant=edge.constant - self.since % period) if edge and period else edge

        pulses = tuple(replace(p, start=moved(p.start, p.period), end=moved(p.end, p.period)) for p in schedule.pulses)
        blocks = tuple(
            replace(block, first=(block.first + block.jitter[0] - self.since) % block.period - block.jitter[0])
            for block in schedule.blocks
            if block.period
        )
        return replace(self.late, schedule=replace(schedule, pulses=pulses, blocks=blocks))

    @property
    def frequency(self) -> float:
        """How many ticks and pulses there are in a unit of time."""
        return float(sum(1 / period for period in self._periods))

    @property
    def furthest(self) -> float:
        """About how long runs can be followed."""
        most = _MOST_JITTERS if self._schedule.has_jitter else 0.4 * limits.SWITCHES
        return most / self.frequency if self.frequency else math.inf

    @property
    def _schedule(self) -> Schedule:
        return self.late.schedule or Schedule()

    @property
    def _periods(self) -> list[Fraction]:
        periods = *(block.period for block in self._schedule.blocks), *(p.period for p in self._schedule.pulses)
        return [period for period in periods if period]

    def _latest(self, edge: Instant) -> Fraction:
        if edge.delay is None:
            return edge.constant
        delay = enclose(self._schedule.delays.entry(edge.delay, 0), *self.late.domain.region.bounding_box())[1]
        if not math.isfinite(delay):
            raise NotApplicable("The time of a switch has no finite bound on the domain.")
        return edge.constant + Fraction(delay)

    def _mapped(self, change: Callable[[ParametricMatrix], ParametricMatrix], watched: bool = True) -> "Cycle":
        late = replace(self.late, dynamics=change(self.late.dynamics), schedule=self._schedule.with_resets(change))
        return replace(self, late=late, watched=change(self.watched) if watched else self.watched)


def common_period(periods: list[Fraction]) -> Fraction:
    return Fraction(math.lcm(*(p.numerator for p in periods)), math.gcd(*(p.denominator for p in periods)))


def free_part(system: System, states: Indices) -> Lifted:
    """These states by themselves, with no forcing. Its one quantity is zero."""
    size = len(states)
    G, H, F = (ParametricMatrix.of({}, shape) for shape in ((size, 0), (1, size), (1, 0)))
    schedule = system.schedule and system.schedule.with_resets(lambda reset: reset.take(states, states))
    A = system.dynamics.take(states, states)
    return Lifted(A, G, H, F, csr_array((size, 1)), Polytope.cube(0), system.discrete, schedule)


def _selected(matrix: ParametricMatrix, kept: Mask) -> ParametricMatrix:
    """Only these entries, with their fractions. A term that is left over becomes 1."""
    used = marked(matrix.term[kept], len(matrix.terms))
    terms = tuple(term if is_used else ONE for term, is_used in zip(matrix.terms, used, strict=True))
    exact = None if matrix.exact is None else tuple(compress(matrix.exact, kept))
    return replace(matrix.select(kept), terms=terms, exact=exact)
