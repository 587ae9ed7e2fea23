"""The coefficients of a system with a schedule at any time, and the map of a step of its time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.flow.changing.magnus import smooth_flows
from urdl.flow.exponential import transitions
from urdl.numerics.graphs import pattern
from urdl.numerics.matrices import ParametricMatrix, beside
from urdl.problem.events import SIMULTANEOUS, is_on, opened
from urdl.problem.lifted import Lifted
from urdl.problem.schedule import Schedule
from urdl.sets.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Strides:
    """Each is a flow for its `length`, with no tick inside, or a tick of the blocks that are `due`, with no length."""

    since: Floats
    length: Floats
    due: Mask

    def __len__(self) -> int:
        return len(self.since)

    def __getitem__(self, chosen: Indices | slice) -> "Strides":
        return Strides(self.since[chosen], self.length[chosen], self.due[chosen])


@dataclass(frozen=True, eq=False)
class PhaseMaps:
    """Its matrices take `cases`. They act on `z` or, if it is `pushed`, on `z`, the signals and the signals' slopes."""

    system: Lifted
    pushed: bool = False

    @property
    def schedule(self) -> Schedule:
        assert self.system.schedule
        return self.system.schedule

    @property
    def size(self) -> int:
        return self.system.size + 2 * self.system.signals * self.pushed

    @cached_property
    def flow(self) -> ParametricMatrix:
        system = self.system
        return self._square(beside(system.M, system.G), 0 if system.discrete else system.signals)

    @cached_property
    def resets(self) -> list[ParametricMatrix]:
        return [self._square(reset, 0) for reset in self.schedule.resets]

    @cached_property
    def watch(self) -> ParametricMatrix:
        """It acts on `[z; w]`."""
        return self._opened(beside(self.system.H, self.system.F))

    @cached_property
    def has_time(self) -> bool:
        """Whether the flow is smooth in time, and not only switched."""
        return any(term.has_time for term in (*self.system.M.terms, *(self.system.G.terms if self.pushed else ())))

    @cached_property
    def periods(self) -> Floats:
        return np.array([float(pulse.period or np.inf) for pulse in self.schedule.pulses])

    def edges(self, points: Floats) -> Floats:
        """When each pulse starts and ends, as `(point, pulse, 2)`."""
        constants, rows = self._edges
        if (rows < 0).all():
            return np.broadcast_to(constants, (len(points), *constants.shape))
        return constants + np.column_stack([self.schedule.delays.at(points)[:, :, 0], np.zeros(len(points))])[:, rows]

    def cases(self, points: Floats, times: Floats) -> Floats:
        """Each point, followed by its time and the pulses then."""
        starts, ends = self.edges(points).transpose(2, 0, 1)
        late, periodic = (times * (1 + SIMULTANEOUS))[:, None], np.isfinite(self.periods)
        levels = (starts <= late) & (late < ends)
        delays = self.schedule.delays.at(points)[..., 0] if periodic.any() else times
        for index in np.flatnonzero(periodic):
            levels[:, index] = is_on(self.schedule.pulses[index], delays, late[:, 0])
        return np.column_stack([points, times, levels])

    def watching(self, points: Floats, times: Floats) -> Floats:
        """`[H F]`, as `(time, point, row, column)`."""
        system = self.system
        changes = any(term.has_time or term.pulses for term in (*system.H.terms, *system.F.terms))
        moments = times if changes else times[:1]
        found = self.watch.at(self.cases(np.tile(points, (len(moments), 1)), moments.repeat(len(points))))
        return np.broadcast_to(
            found.reshape(len(moments), len(points), *found.shape[1:]), (len(times), len(points), *found.shape[1:])
        )

    def table(self, steps: Strides, points: Floats) -> Floats:
        """The map of each step at each point, as `(step, point, row, column)`."""
        each = steps[np.arange(len(steps)).repeat(len(points))]
        return self.maps(each, np.tile(points, (len(steps), 1))).reshape(len(steps), len(points), self.size, self.size)

    def maps(self, steps: Strides, points: Floats) -> Floats:
        """The map of each step, at a point of its own."""
        result = np.tile(np.eye(self.size), (len(steps), 1, 1))
        bounds = np.column_stack([np.zeros(len(steps)), self.switches_within(steps, points), steps.length])
        for piece, length in enumerate(np.diff(bounds).T):
            if len(live := np.flatnonzero(length > 0)):
                flows = self._flows(points[live], steps.since[live] + bounds[live, piece], length[live])
                result[live] = flows @ result[live] if piece else flows
        for block in np.flatnonzero(steps.due.any(axis=0)):
            live = np.flatnonzero(steps.due[:, block])
            result[live] = self.resets[block].at(self.cases(points[live], steps.since[live])) @ result[live]
        return result

    def switches_within(self, steps: Strides, points: Floats) -> Floats:
        """How far into each step the uncertain switches come, ascending. One that is not inside it comes at its end.

        A step must be no longer than their periods.
        """
        pulses, sides = np.nonzero(self._edges[1] >= 0)
        since, length, periods = steps.since[:, None], steps.length[:, None], self.periods[pulses]
        offsets, periodic = self.edges(points)[:, pulses, sides] - since, np.isfinite(periods)
        offsets[:, periodic] %= periods[periodic]
        slack = SIMULTANEOUS * (since + length)
        offsets = np.ceil(offsets - slack) if self.system.discrete else offsets
        inside = (slack < offsets) & (offsets < length - slack)
        return np.sort(np.where(inside, offsets, length), axis=1)[:, : inside.sum(axis=1).max(initial=0)]

    def _flows(self, points: Floats, since: Floats, length: Floats) -> Floats:
        cases = self.cases(points, since if self.system.discrete else since + length / 2)
        if self.system.discrete or not self.has_time:
            return transitions(self.flow.at(cases), length, self.system.discrete)

        def matrices(owners: Indices, times: Floats) -> Floats:
            chosen = cases[owners]
            chosen[:, points.shape[1]] = times
            return self.flow.at(chosen)

        return smooth_flows(matrices, since, length)

    def _square(self, matrix: ParametricMatrix, shift: int) -> ParametricMatrix:
        """From one on `[z; w]`. Each signal's row has a 1, which is `shift` places to the right of the diagonal."""
        states, shape = np.arange(self.system.size), (self.size, self.size)
        if not self.pushed:
            return self._opened(matrix.take(states, states))
        signals = len(states) + np.arange(self.system.signals)
        ones = ParametricMatrix.constant(pattern(signals, signals + shift, shape))
        return self._opened(replace(matrix, shape=shape) + ones)

    def _opened(self, matrix: ParametricMatrix) -> ParametricMatrix:
        """Counting from the end of a case suits any number of parameters."""
        return opened(matrix, -1 - len(self.schedule.pulses))

    @cached_property
    def _edges(self) -> tuple[Floats, Indices]:
        """The constant part of each edge, and its row of the delays or -1."""
        ends = [(pulse.start, pulse.end) for pulse in self.schedule.pulses]
        constants = [
            float(at.constant) if at else far for both in ends for at, far in zip(both, (-np.inf, np.inf), strict=True)
        ]
        rows = [-1 if at is None or at.delay is None else at.delay for both in ends for at in both]
        return np.reshape(constants, (-1, 2)), np.array(rows, dtype=np.intp).reshape(-1, 2)
