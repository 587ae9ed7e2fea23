"""One member up to one time, in steps so short that each may have signals and varying parameters of its own."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from urdl.flow.changing.phases import PhaseMaps, Strides
from urdl.flow.changing.propagator import pushes
from urdl.flow.changing.timeline import Timeline
from urdl.flow.changing.words import applied, carried, carried_back, lettered
from urdl.flow.impulse import Influence, Signals
from urdl.problem.events import SIMULTANEOUS, jittered, tick_times
from urdl.problem.lifted import Lifted
from urdl.problem.runs import Course, InputSignal, without_repeats
from urdl.sets.arrays import Floats, Indices, Mask

_MOST_FINE, _MOST_ENTRIES = 2**14, 20_000_000
# A value that only a tick is to read holds for this share of the time.
_MOMENT = 2.0**-32


@dataclass(frozen=True, eq=False)
class Choice:
    """The varying parameters' `values` in each step, and which of its times each run with jitter `picks`."""

    values: Floats
    picks: Indices


@dataclass(frozen=True, eq=False)
class SteppedResponse(Influence):
    """`areas` and `tilts` are `(step, row, signal)`. `adjoint` has the rows before each step, and then at the end."""

    steps: Strides
    areas: Floats
    tilts: Floats
    adjoint: Floats

    @property
    def shares(self) -> Floats:
        return self.areas

    def worst_signals(self, weights: Floats) -> Signals:
        return tuple(map(self._worst, (weights @ self.areas).T, (weights @ self.tilts).T))

    def pieces(self, signal: int, times: Floats) -> Floats:
        since, length, sums = self.steps.since, self.steps.length, self._sums[:, :, signal]
        step = np.where(length > 0, since + length, since * (1 + SIMULTANEOUS))[:-1].searchsorted(times)
        share = np.clip((times - since[step]) / np.where(length[step] > 0, length[step], np.inf), 0, 1)[:, None]
        reached = sums[step] + share * (self.areas[step, :, signal] + (share - 1) * self.tilts[step, :, signal])
        return np.diff(reached, axis=0, append=sums[-1:])

    def _worst(self, areas: Floats, tilts: Floats) -> InputSignal:
        crosses = np.abs(tilts) > np.abs(areas)
        first = np.sign(np.where(crosses, -tilts, areas))
        starts, turning = _starts(self.steps, first != 0), np.flatnonzero(crosses)
        roots = self.steps.since[turning] + self.steps.length[turning] * (1 - areas[turning] / tilts[turning]) / 2
        times = np.insert(starts, turning + 1, np.maximum(roots, starts[turning]))
        values = np.insert(first, turning + 1, -first[turning])
        return _held(times, values, values != 0)

    @cached_property
    def _sums(self) -> Floats:
        return np.concatenate([np.zeros_like(self.areas[:1]), self.areas.cumsum(axis=0)])


@dataclass(frozen=True, eq=False)
class Track:
    """The last step is a tick, perhaps of no blocks, which shares its values with the quantities.

    A run with jitter has one of the `options` for its time: the earliest, the usual, the latest, or the nearest to the
    end. Each has a tick of its own among the steps, at its place in `slots`, unless it is too late.
    """

    phases: PhaseMaps
    point: Floats
    time: float
    before: bool
    line: Timeline
    blocks: Indices
    options: Floats
    slots: Indices
    _known: dict[bytes, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, phases: PhaseMaps, points: Floats, time: float, before: bool) -> "Track":
        """`phases` are pushed. The first point is the member, and the others show how far its parameters may vary."""
        schedule, instants = phases.schedule, np.array([time])
        (blocks, options), ticks = jittered(schedule, time), tick_times(schedule, time)
        options = np.column_stack([options, np.clip(time, options[:, 0], options[:, 2])])
        for index in np.unique(blocks):
            ticks[index] = options[blocks == index].ravel()
        last = np.nextafter(time * (1 - SIMULTANEOUS), -1) if before else time * (1 + SIMULTANEOUS)
        ticks = [times[block.is_switch | (times <= last)] for block, times in zip(schedule.blocks, ticks, strict=True)]
        line = Timeline.of(phases, points, instants, ticks=ticks)
        if phases.system.signals or schedule.varying:
            knots, _ = line.fine_knots(phases, points, min(_MOST_FINE, 16 + _MOST_ENTRIES // phases.size**2))
            line = Timeline.of(phases, points, instants, ticks=ticks, knots=knots)
        places = np.flatnonzero(line.steps.length == 0)
        slots = places[line.steps.since[places].searchsorted(options * (1 + SIMULTANEOUS), side="right") - 1]
        return cls(phases, points[0], time, before, line, blocks, options, np.where(options <= last, slots, -1))

    @property
    def system(self) -> Lifted:
        return self.phases.system

    @property
    def steps(self) -> Strides:
        return self.line.steps

    @property
    def varying(self) -> list[int]:
        return list(self.phases.schedule.varying)

    @property
    def work(self) -> float:
        """The flops of one `response`, at the speed of a large product."""
        size = self.phases.size
        return 5e6 + len(self.steps) * (size**2 * (40 + 4 * self.system.watched) + 2000.0)

    @property
    def steady(self) -> Choice:
        """The member's own parameters throughout, and each tick at its usual time."""
        return Choice(np.tile(self.point[self.varying], (len(self.steps), 1)), np.ones(len(self.blocks), dtype=np.intp))

    def _points(self, values: Floats) -> Floats:
        """The member with each row of values for the parameters that vary."""
        points = np.tile(self.point, (len(values), 1))
        points[:, self.varying] = values
        return points

    def response(self, choice: Choice) -> SteppedResponse:
        system, size, (table, word, letters) = self.system, self.system.size, self._maps(choice)
        watch = self._watch(choice)
        adjoint = carried_back(table[:, None, :size, :size], word, watch[None, :, :size])[:, 0]
        areas, tilts = np.split(adjoint[1:] @ pushes(self.phases, table, letters)[word], 2, axis=2)
        areas[-1] += watch[:, size:]
        start = adjoint[0] @ self._start
        return SteppedResponse(self.time, system.discrete, start[:, 0], start[:, 1:], self.steps, areas, tilts, adjoint)

    def states(self, choice: Choice, alpha: Floats, signals: Signals) -> Floats:
        """Before each step, in the terms of `phases`, with the signals at their values in its middle."""
        size, (table, word, _) = self.system.size, self._maps(choice)
        pushing = np.array([signal.at(self._middles) for signal in signals]).reshape(-1, len(word))
        firsts, driven = lettered(word, *pushing)
        maps = np.tile(np.eye(size + 1), (len(firsts), 1, 1))
        maps[:, :size, :size] = table[word[firsts], :size, :size]
        maps[:, :size, size:] = table[word[firsts], :size, size : size + len(signals)] @ pushing.T[firsts, :, None]
        start = np.append(self._start @ np.append(1.0, alpha), 1.0)
        states = carried(maps[:, None], driven, start[None, :, None])[:-1, 0, :size, 0]
        return np.hstack([states, pushing.T, 0 * pushing.T])

    def outcomes(self, choice: Choice, states: Floats, adjoint: Floats, weights: Floats) -> Floats:
        """For each step, `weights @ y` if only that step took this choice, up to a constant of its own."""
        table, word, _ = self._maps(choice)
        moved, watch = applied(table, word, states), weights @ self._watch(choice)
        found = (adjoint[1:] * moved[:, : self.system.size]).sum(axis=1)
        found[-1] = watch @ moved[-1, : len(watch)]
        return found

    def gains_by_delay(self, choice: Choice, states: Floats, adjoint: Floats) -> Floats:
        """How fast `weights @ y` grows as each run with jitter comes later. It is 0 for one that ends the steps."""
        slots = self.slots[np.arange(len(choice.picks)), choice.picks]
        inner, size = (slots >= 0) & (slots < len(self.steps) - 1), self.system.size
        rates = np.zeros(len(slots))
        for side, sign in ((slots[inner], 1), (slots[inner] + 1, -1)):
            cases = self.phases.cases(self._points(choice.values[side]), self.steps.since[side])
            flow = self.phases.flow
            entries = flow.value * adjoint[side][:, np.minimum(flow.row, size - 1)] * states[side][:, flow.column]
            rates[inner] += sign * (entries * flow.weights(cases)[:, flow.term]) @ (flow.row < size)
        return rates

    def course(self, choice: Choice) -> Course:
        due, schedule = self._due(choice), self.phases.schedule
        signals = {}
        for index, values in zip(self.varying, choice.values.T, strict=True):
            reading = np.array([index in reset.parameters for reset in schedule.resets], dtype=bool)
            matters = (due & reading).any(axis=1) | (self.steps.length > 0) * (index in self.phases.flow.parameters)
            matters[-1] |= index in self.phases.watch.parameters or not matters.any()
            signals[index] = _held(_starts(self.steps, matters), values, matters)
        times = self.options[np.arange(len(choice.picks)), choice.picks]
        ticks = times[times <= self.time * (1 + SIMULTANEOUS)] if schedule.has_jitter else None
        at_end = (each >= self.time * (1 - SIMULTANEOUS) for each in tick_times(schedule, self.time, ticks))
        return Course(signals, ticks, self.before and any(map(np.any, at_end)))

    def following(self, course: Course, stretch: float) -> Choice:
        """The choice that is nearest to a course, whose signals take `stretch` times as long."""
        values = [course.varying[index].at(self._middles * stretch) for index in self.varying]
        wanted = np.append([] if course.ticks is None else course.ticks, np.full(len(self.blocks), np.inf))
        wanted = np.minimum(wanted[: len(self.blocks)], self.options[:, 2])
        return Choice(
            np.reshape(values, (-1, len(self.steps))).T, np.abs(self.options - wanted[:, None]).argmin(axis=1)
        )

    def _due(self, choice: Choice) -> Mask:
        due, slots = self.steps.due.copy(), self.slots[np.arange(len(choice.picks)), choice.picks]
        due[:, np.unique(self.blocks)] = False
        due[slots[slots >= 0], self.blocks[slots >= 0]] = True
        return due

    def _maps(self, choice: Choice) -> tuple[Floats, Indices, Strides]:
        """A table, its word, and a step for each letter. A search returns to the same maps, so they are kept."""
        due, known = self._due(choice), self._known
        marks = np.packbits(due, axis=1)
        firsts, word = lettered(self.line.word, *choice.values.T, *marks.T)
        alike, values = self.line.letters[self.line.word[firsts]], choice.values[firsts]
        letters = Strides(alike.since, alike.length, due[firsts])
        keys = list(map(bytes, np.column_stack([self.line.word[firsts], values, marks[firsts]]).astype(float)))
        if len(known) * self.phases.size**2 > _MOST_ENTRIES:
            known.clear()
        if len(new := np.flatnonzero([key not in known for key in keys])):
            known.update(
                zip((keys[at] for at in new), self.phases.maps(letters[new], self._points(values[new])), strict=True)
            )
        return np.array([known[key] for key in keys]), word, letters

    def _watch(self, choice: Choice) -> Floats:
        return self.phases.watching(self._points(choice.values[-1:]), np.array([self.time]))[0, 0]

    @cached_property
    def _middles(self) -> Floats:
        return (self.steps.since + self.steps.length / 2) * (1 + SIMULTANEOUS)

    @cached_property
    def _start(self) -> Floats:
        return self.system.start.toarray()


def _starts(steps: Strides, matters: Mask) -> Floats:
    """When each step's value begins. After a tick at which the value matters, the next one waits a moment."""
    waits = np.append(False, (matters & (steps.length == 0))[:-1])
    return steps.since + waits * np.minimum(_MOMENT * steps.since[-1], steps.length / 2)


def _held(times: Floats, values: Floats, matters: Mask) -> InputSignal:
    """The signal that has the values which matter, and no other switches."""
    kept = np.flatnonzero(matters) if matters.any() else np.zeros(1, dtype=np.intp)
    return without_repeats(np.append(0.0, times[kept[1:]]), values[kept])
