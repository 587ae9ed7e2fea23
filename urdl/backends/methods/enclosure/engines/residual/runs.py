"""How far real runs get, at a few points of the cell. No outer bound depends on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from urdl.backends.methods.enclosure.engines.residual import trajectories
from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.errors import in_support
from urdl.backends.methods.enclosure.engines.residual.check.sampling import polynomial_values, samples_on, values_at
from urdl.backends.methods.enclosure.engines.residual.check.timelines import DEGREE, Steps, Timeline
from urdl.backends.methods.enclosure.engines.search.majorants import attained_extents
from urdl.flow.exponential import transitions
from urdl.flow.samples import Samples
from urdl.flow.windows import Cell, Overlaps
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices

_MOST_ENTRIES, _MOST_CORNERS, _TINY_SHARE, _DOUBT = 3_000_000, 24, 1e-5, 100


@dataclass(frozen=True, eq=False)
class Members:
    """The equation solved at the rows of `parameters`, and each run's support at each entry of `samples`.

    `free` is `(side, quantity, run, entry)`. `pushes`, from the signals, has no side.
    """

    system: Lifted
    equation: Equation
    timeline: Timeline
    samples: Samples
    parameters: Floats
    solutions: Floats
    free: Floats
    pushes: Floats

    @classmethod
    def of(cls, system: Lifted, equation: Equation, timeline: Timeline, samples: Samples, points: Floats) -> "Members":
        """At these points of `[-1, 1]^d`, or as many of them as there is room for."""
        each = (equation.size + equation.outputs) * equation.columns * max(timeline.count, len(samples.times) // 2)
        parameters = equation.expander.parameters_at(points[:: -(-len(points) * each // _MOST_ENTRIES)])
        solutions = trajectories.solve(equation, parameters, timeline)
        unforced, forced = equation.responses(solutions[equation.size :], slice(None))
        times = samples.times if equation.pace is None else (samples.times / parameters[:, -1:]).clip(0, timeline.end)
        start = values_at(timeline, unforced, times[..., samples.entries[0]]).swapaxes(0, 1)
        pushes = np.zeros(start[:, :, 0].shape)
        if system.signals:
            pushes += _pushes(timeline, forced, times)[..., samples.entries[0]].swapaxes(0, 1)
            pushes += np.abs(system.F.at(parameters)).sum(axis=2).T[..., None]
        free = attained_extents(start.swapaxes(2, 3), system.predicate)
        return cls(system, equation, timeline, samples, parameters, solutions, free, pushes)

    @property
    def supports(self) -> Floats:
        return self.free + self.pushes

    @property
    def work(self) -> float:
        each = trajectories.cost(self.equation, self.timeline) + 40.0 * self.free[0, :, 0].size * self.equation.columns
        return len(self.parameters) * each + 1e7

    def best(self) -> tuple[Floats, Floats, Floats]:
        """The largest support in each window, with its parameters and its time, as `(side, window, quantity)`."""
        values, run, entry = self.leaders
        return values, self.parameters[run], self.samples.times[self.samples.entries[0, entry]]

    def fading(self, allowed: Floats, ends: Floats) -> float:
        """The rate at which errors must die down, where what is allowed late is tiny against the early response."""
        outputs, late = np.abs(self.solutions[self.equation.size :, 0]), ends > ends[-1] / 2
        peaks = outputs.max(axis=2).sum(axis=0 if self.equation.transposed else 1)
        return float(np.nan_to_num(np.log(_TINY_SHARE * peaks / allowed[late]) / ends[late, None]).max(initial=0.0))

    @cached_property
    def leaders(self) -> tuple[Floats, Indices, Indices]:
        """The largest support in each window, its run and its entry, as `(side, window, quantity)`."""
        supports = np.nan_to_num(self.supports, nan=np.inf, posinf=np.inf, neginf=-np.inf)
        run, values = supports.argmax(axis=2), supports.max(axis=2)
        entry = self.samples.furthest(values)
        values, run = (np.take_along_axis(each, entry, 2).swapaxes(1, 2) for each in (values, run))
        return values, run, entry.swapaxes(1, 2)

    def pushed(self, kernel: Envelope, starts: Floats, ends: Floats) -> Floats:
        """What the signals attain in the runs that `best` finds. The windows are given in the equation's time.

        A guess is only close to its run, so its proved error is subtracted.
        """
        (_, run, entry), equation, timeline = self.leaders, self.equation, self.timeline
        z = self.solutions[: equation.size].swapaxes(0, 1)
        pulled = (equation.M.at(self.parameters) @ z.reshape(*z.shape[:2], -1)).reshape(z.shape)
        residual = timeline.arrival(np.abs(timeline.rate(z) - pulled).max(axis=0)[: equation.moving])
        error = in_support(equation, timeline, kernel, residual, np.zeros(self.solutions[equation.size :, 0].shape))
        error = Overlaps.of(timeline.blocks, starts, ends, timeline.discrete).most_in_windows(error)
        return np.fmax(self.pushes[np.arange(self.system.watched), run, entry] - error, 0.0)


def free_values(system: Lifted, parameters: Floats, times: Floats, doubtful: bool) -> Floats:
    """How far each run gets with the signals at rest, on both sides: from `(..., quantity)` to `(side, ..., quantity)`.

    If rounding is `doubtful`, each is computed in a second way, and lowered by many times the difference.
    """
    places = np.column_stack([times.ravel(), parameters.reshape(times.size, -1)])
    cases, case = np.unique(places, axis=0, return_inverse=True)
    values, start = np.empty((2, len(cases), system.watched)), system.start.toarray()
    stride = _MOST_ENTRIES // system.size**2 + 1
    for top in range(0, len(cases), stride):
        when, points = cases[top : top + stride, 0], cases[top : top + stride, 1:]
        M, H = system.M.at(points), system.H.at(points)
        rows = H @ transitions(M, when, system.discrete) @ start
        values[:, top : top + stride] = attained_extents(rows, system.predicate)
        if doubtful:
            third = when // 3 if system.discrete else when / 3
            again = H @ transitions(M, third, system.discrete) @ transitions(M, when - third, system.discrete) @ start
            values[:, top : top + stride] -= _DOUBT * np.abs(rows - again).sum(axis=2)
    return values[:, case.reshape(times.shape), np.arange(system.watched)]


def scout(system: Lifted, equation: Equation, timeline: Timeline, cell: Cell) -> Members:
    """Members at the centre, and at the corners to which the slopes there point."""
    axes, samples = len(equation.expander.axes), samples_on(timeline, cell.starts, cell.ends, *[timeline.times] * 2)
    if not 0 < axes <= _MOST_CORNERS:
        return Members.of(system, equation, timeline, samples, np.outer([0, 1, -1], np.ones(axes)))
    near = Members.of(system, equation, timeline, samples, np.vstack([np.zeros(axes), 0.1 * np.eye(axes)]))
    if len(near.parameters) <= axes:
        return near
    values, _, entry = near.leaders
    side, quantity = np.arange(2)[:, None, None], np.arange(system.watched)
    supports = near.supports[side, quantity, :, entry]
    corners = np.where(supports[..., 1:] >= supports[..., :1], 1.0, -1.0)
    extreme = np.unique(corners[side[:, 0], values.argmax(axis=1), quantity].reshape(-1, axes), axis=0)
    others = np.unique(corners.reshape(-1, axes), axis=0)
    chosen = np.vstack([np.zeros(axes), extreme, others[:: -(-len(others) // _MOST_CORNERS)]])
    return Members.of(system, equation, timeline, samples, chosen)


def _pushes(timeline: Timeline, forced: Floats, times: Floats) -> Floats:
    """What signals attain that are constant between the times, from `(run, quantity, signal, points)`."""
    if isinstance(timeline, Steps):
        totals = np.cumsum(forced * timeline.durations, axis=-1)
        before = np.concatenate([np.zeros_like(totals[..., :1]), totals[..., DEGREE : -1 : DEGREE + 1]], axis=-1)
        integral = np.concatenate([before[..., None], timeline.by_step(totals)], axis=-1)
        pieces = np.diff(polynomial_values(timeline, integral, times), prepend=0.0)
    else:
        pieces = timeline.arrival(forced)
    return np.abs(pieces).sum(axis=2).cumsum(axis=-1)
