"""The phases that every member of a cell goes through, in one order.

A switch whose time depends on the parameters ends one phase and begins the next, whose lengths then depend on them too.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.ordering import Change, Events, Switch, fixed_at, reordered
from urdl.flow.windows import pairs
from urdl.numerics.expansions import Expander
from urdl.numerics.terms import NOUGHT, Term, number, product, total
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices


@dataclass(frozen=True)
class Mode:
    on: frozenset[int] = frozenset()
    doubtful: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Phase:
    """A flow of some `length`, or else a tick of these `blocks`. `since` is kept only if a coefficient needs the time.

    A tick with jitter lies between two flows, which share its lateness. The first of the three `opens_jitter`.
    """

    mode: Mode
    length: Term | None
    since: Term = NOUGHT
    blocks: tuple[int, ...] = ()
    opens_jitter: bool = False

    def part(self, index: int, count: int, is_timed: bool) -> "Phase":
        assert self.length is not None
        length = product([self.length, number(1 / count)])
        since = total([self.since, product([length, number(index)])]) if is_timed and index else self.since
        return replace(self, length=length, since=since)


@dataclass(frozen=True, eq=False)
class Timetable:
    """A run goes through `phases[order[0]]`, then `phases[order[1]]` and so on.

    `since` and `until` have the earliest and the latest time at which each begins and ends, as `(2, len(order))`.
    `timing` has the parameters on which the times of switches depend.
    """

    phases: list[Phase]
    order: Indices
    since: Floats
    until: Floats
    is_timed: bool
    timing: frozenset[int]

    @property
    def is_doubtful(self) -> bool:
        return any(phase.mode.doubtful for phase in self.phases)

    @property
    def jitters(self) -> Indices:
        """The places in `order` at which three phases with one lateness begin."""
        return np.flatnonzero(np.array([phase.opens_jitter for phase in self.phases])[self.order])

    def divided(self, longest: float) -> "Timetable":
        """With each flow in equal parts that are no longer than this."""
        lengths = np.zeros(len(self.phases))
        lengths[self.order] = (self.until - self.since).mean(axis=0)
        counts = (
            np.ceil(lengths / longest * (1 - 1e-9)).clip(1).astype(np.intp) if longest else np.ones_like(self.order)
        )
        counts[self.order[np.append(self.jitters, self.jitters + 2)]] = 1
        known: dict[Phase, int] = {}
        parts = [
            known.setdefault(phase.part(index, count, self.is_timed) if count > 1 else phase, len(known))
            for phase, count in zip(self.phases, counts.tolist(), strict=False)
            for index in range(count)
        ]
        place, index = pairs(np.zeros_like(self.order), counts[self.order] - 1)
        order = np.array(parts)[(np.cumsum(counts) - counts)[self.order[place]] + index]
        since, until = (self.times(place, (index + more) / counts[self.order[place]]) for more in (0, 1))
        return replace(self, phases=list(known), order=order, since=since, until=until)

    def times(self, places: Indices, shares: Floats) -> Floats:
        """The earliest and the latest time at which a run is so far through these phases."""
        since, until = self.since[:, places], self.until[:, places]
        return np.where(shares < 1, since + shares * (until - since), until)


def timetable(system: Lifted, expander: Expander, lateness: Term, horizon: float | Fraction) -> Timetable:
    """From time 0 to the `horizon`, or a little further. `lateness` runs from -1 to 1 over the range of any jitter."""
    assert system.schedule is not None
    terms = [term for matrix in system.coefficients for term in matrix.terms]
    events = Events(
        system.schedule, frozenset().union(*(term.pulses for term in terms)), expander, horizon, system.discrete
    )
    sweep = _Traversal(events, any(term.has_time for term in terms), system.discrete, lateness)
    sweep.run()
    order, *times = np.array(sweep.rows).T
    timing = frozenset().union(*(events.delays[delay].parameters for delay in events.used))
    phases = [phase for _, phase in sweep.phases.values()]
    return Timetable(phases, order.astype(np.intp), np.array(times[:2]), np.array(times[2:]), sweep.is_timed, timing)


class _Traversal:
    """Goes through the events in order. `rows` has each phase's place in `phases`, and its four times."""

    def __init__(self, events: Events, is_timed: bool, discrete: bool, lateness: Term) -> None:
        self._events, self.is_timed, self._discrete, self._lateness = events, is_timed, discrete, lateness
        self._counts: dict[int, tuple[int, int]] = {}
        self._mode, self._now = Mode(), 0
        self.phases: dict[tuple[object, ...], tuple[int, Phase]] = {}
        self.rows: list[tuple[float, ...]] = []

    def run(self) -> None:
        events, ticks = self._events, self._events.ticks
        times = sorted(
            time for time in {0, *events.changes, *ticks, *events.jitters, *events.chains} if time <= events.last
        )
        done = -math.inf
        for place, time in enumerate(times):
            if time < self._now and time >= 0 and (time in ticks or time in events.jitters or time in events.chains):
                raise reordered()
            self._flow_until(time)
            if time > done:
                self._apply(events.changes.get(time, ()))
            if time in ticks:
                self._tick(tuple(ticks[time]), (time, time))
            if time in events.chains:
                self._chain(events.chains[time])
            if time in events.jitters:
                done, block = events.jitters[time]
                self._jittered(block, done, times[place + 1 : bisect_right(times, done)])
        if not self._discrete:
            self._flow_until(events.horizon)
            # A tick of no block shows the state at the end.
            self._tick((), (self._now, self._now))

    def _apply(self, changes: Sequence[Change]) -> None:
        if not changes:
            return
        for pulse, own in groupby(sorted(changes), key=lambda change: change[0]):
            least, most = self._counts.pop(pulse, (0, 0))
            for _, less, more in own:
                least, most = least + less, most + more
            if least or most:
                self._counts[pulse] = least, most
        on = frozenset(pulse for pulse, (least, _) in self._counts.items() if least > 0)
        self._mode = Mode(on, frozenset(pulse for pulse, (_, most) in self._counts.items() if most > 0) - on)

    def _flow_until(self, time: int) -> None:
        if time > self._now:
            self._flow(fixed_at(self._now), fixed_at(time))
            self._now = time

    def _flow(self, start: Switch, end: Switch) -> None:
        if self._discrete:
            return
        length = end.constant - start.constant
        key = self._mode, length, start.delay, end.delay, start.constant * self.is_timed
        if key not in self.phases:
            added = [self._delay(end), product([number(-1), self._delay(start)])] * (start.delay != end.delay)
            since = total([self._number(start.constant), self._delay(start)]) if self.is_timed else NOUGHT
            self.phases[key] = len(self.phases), Phase(self._mode, total([self._number(length), *added]), since)
        self._add(key, (start.earliest, start.latest), (end.earliest, end.latest))

    def _tick(self, blocks: tuple[int, ...], span: tuple[int, int]) -> None:
        key = self._mode, blocks, span if self.is_timed else None
        if key not in self.phases:
            since = self._within(*span) if self.is_timed else NOUGHT
            self.phases[key] = len(self.phases), Phase(self._mode, None, since, blocks)
        self._add(key, span, span)

    def _chain(self, switches: list[Switch]) -> None:
        last, end = fixed_at(self._now), fixed_at(max(switch.latest for switch in switches))
        for switch in switches:
            self._flow(last, switch)
            self._apply(switch.changes)
            last = switch
        self._flow(last, end)
        self._now = end.constant

    def _jittered(self, block: int, end: int, inside: list[int]) -> None:
        """A pulse that switches within the tick's range is doubtful throughout."""
        start, modes = self._now, [self._mode]
        for time in inside:
            self._apply(self._events.changes.get(time, ()))
            modes.append(self._mode)
        on = frozenset.intersection(*(mode.on for mode in modes))
        self._mode = mode = Mode(on, frozenset().union(*(mode.on | mode.doubtful for mode in modes)) - on)
        first, second = ((mode, sign, end - start, start * self.is_timed) for sign in "+-")
        if first not in self.phases:
            since = (self._number(start), self._within(start, end)) if self.is_timed else (NOUGHT, NOUGHT)
            self.phases[first] = len(self.phases), Phase(mode, self._within(0, end - start), since[0], (), True)
            self.phases[second] = len(self.phases), Phase(mode, self._within(end - start, 0), since[1])
        self._add(first, (start, start), (start, end))
        self._tick((block,), (start, end))
        self._add(second, (start, end), (end, end))
        self._mode, self._now = modes[-1], end

    def _add(self, key: tuple[object, ...], since: tuple[int, int], until: tuple[int, int]) -> None:
        self.rows.append((self.phases[key][0], *(time / self._events.unit for time in (*since, *until))))

    def _within(self, first: int, last: int) -> Term:
        """The first of two times for the earliest tick, and the other for the latest."""
        middle, radius = ((last + sign * first) / (2 * self._events.unit) for sign in (1, -1))
        return total([number(middle), product([number(radius), self._lateness])])

    def _number(self, time: int) -> Term:
        return number(time / self._events.unit)

    def _delay(self, switch: Switch) -> Term:
        return NOUGHT if switch.delay < 0 else self._events.delays[switch.delay]
