"""The propagator of a system with a schedule. A parameter that may vary keeps its point's value throughout."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from urdl.flow.changing.phases import PhaseMaps, Strides
from urdl.flow.changing.timeline import TURN, Timeline, pace
from urdl.flow.changing.words import carried, carried_back, joined
from urdl.flow.propagators import LARGEST_DENSE, MOST_WHOLE_STEPS, Chunk, Propagator, parts
from urdl.numerics.rounding import FLOOR
from urdl.problem.context import NotApplicable, Unfinished
from urdl.problem.events import tick_times
from urdl.sets.arrays import Floats, Indices, Mask

_CHUNK_ENTRIES, _SLAB_ENTRIES = 400_000, 8_000_000
_MOST_FINE, _MOST_ROUGH = 2**18, 2**12
# A timeline costs about as much as this many ticks of one member.
_GROUPING = 1000
# What a straight line through each fine step can miss of the signals' integral, as a share of it.
_CURVED = TURN**3 / 8


@dataclass(frozen=True, eq=False)
class Phased(Propagator):
    """An instant sees the values after a tick then, or those `before` it. `ticks` are as in a `Run`.

    If it is `rough`, signals are followed on fewer steps than they may need, and the upper bound is only a guess.
    """

    before: bool = False
    ticks: Floats | None = None
    rough: bool = False

    def __post_init__(self) -> None:
        if self.system.size > LARGEST_DENSE:
            raise NotApplicable(
                f"A system that changes in time is followed with up to {LARGEST_DENSE:,} states, "
                f"and these quantities depend on {self.system.size:,}."
            )

    @cached_property
    def phases(self) -> PhaseMaps:
        return PhaseMaps(self.system)

    def advance(self, rows: Floats, points: Floats, since: float, instants: Floats) -> Iterator[Floats]:
        """From before any tick at `since`."""
        line, size = self._timeline(self.phases, points, instants, since=since), self.system.size
        for _, maps in self._along(line, points, np.broadcast_to(np.eye(size), (len(points), size, size))):
            yield (rows @ maps).swapaxes(0, 1)

    def responses(self, points: Floats, instants: Floats) -> Iterator[Chunk]:
        start, size = self.system.start.toarray(), self.system.size
        for group in self._groups(points):
            line = self._timeline(self.phases, points[group], instants)
            each = (len(line.letters) + len(instants)) * self._entries(max(start.shape[1], self.system.watched))
            for some in (group[part] for part in parts(0, len(group), _CHUNK_ENTRIES // each)):
                for when, states in self._along(line, points[some], np.broadcast_to(start, (len(some), *start.shape))):
                    rows = self.phases.watching(points[some], instants[when])[..., :size]
                    yield (some, slice(when[0], when[-1] + 1)), np.ascontiguousarray((rows @ states).swapaxes(0, 1))

    def states(self, z: Floats, points: Floats, since: float, instants: Floats, before: Mask) -> Floats:
        """From `z[point]`, which is before any tick at `since`, to the states as `(instant, point, state)`."""
        line = self._timeline(self.phases, points, instants, since=since, before=before)
        result = np.empty((len(instants), *z.shape))
        for some in parts(0, len(points), _CHUNK_ENTRIES // ((len(line.letters) + len(instants)) * self._entries(1))):
            for when, states in self._along(line, points[some], z[some, :, None]):
                result[when, some] = states[..., 0]
        return result

    def feedthrough(self, points: Floats, instants: Floats) -> Floats:
        return np.abs(self.phases.watching(points, instants)[..., self.system.size :]).sum(axis=3).swapaxes(0, 1)

    def add_signals(self, out: Floats, points: Floats, instants: Floats, tolerance: float) -> None:
        phases = PhaseMaps(self.system, pushed=True)
        coarse = self._timeline(phases, points, instants)
        knots, is_fine = coarse.fine_knots(phases, points, _MOST_ROUGH if self.rough else _MOST_FINE)
        if not (is_fine or self.rough):
            raise Unfinished("The system is too fast, over so long a time, to follow its response to the inputs.")
        line = self._timeline(phases, points, instants, knots=knots)
        each = (len(line.letters) + 64) * phases.size**2 + 64 * len(
            instants
        ) * self.system.watched * self.system.signals
        for some in parts(0, len(points), 4 * _CHUNK_ENTRIES // each):
            out[:, some] += np.diff(_pushed(phases, line, points[some], instants), axis=2, prepend=0.0)

    def lags(self, point: Floats, time: float) -> Floats:
        """Every tick and switch is among them."""
        line = self._timeline(self.phases, point[None], np.array([time]))
        return np.union1d(line.steps.since, line.fine_knots(self.phases, point[None], MOST_WHOLE_STEPS)[0])

    def cost(self, point: Floats, end: float) -> Callable[[int, int], float]:
        """The flops of one member up to `end`, by the number of instants and of those at which signals are wanted."""
        points, phases, system = point[None], self.phases, self.system
        line = self._timeline(phases, points, np.array([end]))
        maps, smooth = len(line.letters) + len(line.word) / 100, phases.has_time and not system.discrete
        if smooth:
            maps += end * (np.abs(line.modes(phases, points)).max(initial=0) + pace(phases, point, end))
        fine = len(line.word) + len(line.fine_knots(phases, points, _MOST_ROUGH)[0]) if system.signals else 0
        each = (24.0 * system.size**3 + 200 * system.size**2 + 3000) * (8 if smooth else 1)

        def flops(instants: int, pushed: int) -> float:
            reading = pushed * system.watched * system.signals * (2 * system.size + 60)
            return each * (maps + instants) + fine * (each / (1 if smooth else 8) + reading)

        return flops

    def paces(self, points: Floats, end: float) -> tuple[float, float]:
        """About the fastest frequency of these members, and the size of their fastest mode."""
        line = self._timeline(self.phases, points, np.array([end]))
        modes = line.modes(self.phases, points)
        # Ticks can close a loop that turns, where no flow does.
        least = max(pace(self.phases, points[0], end), line.steps.due.any(axis=1).sum() / (4 * end) if end else 0.0)
        turning, speed = (min(float(np.abs(part).max(initial=least)), 1e100) for part in (modes.imag, modes))
        return turning, speed

    def _groups(self, points: Floats) -> list[Indices]:
        """No two steps are alike where a switch may come, so members whose switches are close go together."""
        edges = self.phases.edges(points)[:, np.isinf(self.phases.periods)].reshape(len(points), -1)
        spreads = np.ptp(np.nan_to_num(edges, posinf=0, neginf=0), axis=0)
        periods = np.append(self.phases.periods, [float(each.period or np.inf) for each in self.phases.schedule.blocks])
        steps = (spreads.max(initial=0) / periods).sum()
        count = min(int(math.sqrt(len(points) * steps / _GROUPING)), len(points))
        if count < 2:
            return [np.arange(len(points))]
        return np.array_split(np.argsort(edges[:, spreads.argmax()], kind="stable"), count)

    def _along(self, line: Timeline, points: Floats, columns: Floats) -> Iterator[tuple[Indices, Floats]]:
        """Some instants' numbers, and the columns then, as `(instant, point, state, column)`."""
        for slab, letters, word in line.slabs(_SLAB_ENTRIES // (len(points) * self._entries(columns.shape[2]))):
            when = np.flatnonzero(((slab.start < line.marks) | (slab.start == 0)) & (line.marks <= slab.stop))
            stops, place = np.unique(np.append(line.marks[when] - slab.start, [0, len(word)]), return_inverse=True)
            states = carried(*joined(self.phases.table(letters, points), word, stops[1:]), columns)
            columns = states[-1]
            if len(when):
                yield when, states[place[:-2]]

    def _timeline(self, phases: PhaseMaps, points: Floats, instants: Floats, **more: Any) -> Timeline:
        ticks = tick_times(phases.schedule, float(instants.max()), self.ticks)
        return Timeline.of(phases, points, instants, ticks=ticks, **{"before": self.before, **more})

    def _entries(self, columns: int) -> int:
        """The room that one step of one member takes."""
        return self.system.size * max(self.system.size, columns) + 4 * len(self.phases.periods)


def pushes(phases: PhaseMaps, table: Floats, letters: Strides) -> Floats:
    """What each signal adds to the state by being 1 in a step, and then the tilt of each.

    The straight line that fits best what it adds, in a unit of time that is the step, is `level +/- tilt` at the ends.
    """
    size, length = phases.system.size, letters.length.reshape(-1, *[1] * (table.ndim - 1))
    level, ramp = np.split(table[..., :size, size:], 2, axis=-1)
    slopes = (length > 0) & (not phases.system.discrete)
    return np.concatenate([level, 3 * slopes * (2 * ramp / np.where(slopes, length, 1.0) - level)], axis=-1)


def _pushed(phases: PhaseMaps, line: Timeline, points: Floats, instants: Floats) -> Floats:
    """What the signals add, attained and at most, as `(side, point, instant, row)`.

    The rows of all later instants go back through the word together, a stretch at a time.
    """
    size, signals, watched = phases.system.size, phases.system.signals, phases.system.watched
    rows = phases.watching(points, instants)[..., :size].swapaxes(0, 1).reshape(len(points), -1, size).copy()
    totals, identity = np.zeros((2, *rows.shape[:2])), np.tile(np.eye(size), (len(points), 1, 1))
    longest = max(
        1, 4 * _CHUNK_ENTRIES // (len(points) * (2 * signals * rows.shape[1] + size * min(size, rows.shape[1])))
    )
    for slab, letters, word in reversed(list(line.slabs(_SLAB_ENTRIES // (len(points) * phases.size**2)))):
        table = phases.table(letters, points)
        maps, columns, split = table[..., :size, :size], pushes(phases, table, letters), _split(phases, letters, points)
        marks = np.clip(line.marks - slab.start, 0, len(word))
        stops = np.union1d(marks, np.arange(0, marks[-1], longest))
        for first, last in zip(stops[-2::-1], stops[:0:-1], strict=True):
            live, some = slice(watched * np.searchsorted(line.marks, slab.start + last), None), word[first:last]
            is_few = rows[:, live].shape[1] <= size
            back = carried_back(maps, some, rows[:, live] if is_few else identity)
            kernel = (back[1:] @ columns[some]).transpose(1, 2, 3, 0).reshape(len(points), back.shape[2], 2, -1)
            totals[:, :, live] += _integrals(None if is_few else rows[:, live], kernel, np.tile(split[some].T, signals))
            rows[:, live] = back[0] if is_few else rows[:, live] @ back[0]
    totals[1] = totals.sum(axis=0) * (1 + _CURVED * (not phases.system.discrete))
    return totals.reshape(2, len(points), -1, watched)


def _integrals(rows: Floats | None, kernel: Floats, split: Floats) -> Floats:
    """The sum of the areas' sizes, and how much more the integral may be, for a `kernel` that any `rows` multiply.

    The kernel's last two axes are for the areas and the tilts, and for each signal in each step.
    """
    acting, tilted = np.count_nonzero(kernel, axis=(0, 1)) > 0
    order = np.append(np.flatnonzero(tilted), np.flatnonzero(acting & ~tilted))
    areas, tilts = kernel[:, :, 0, order], kernel[:, :, 1, tilted]
    areas, tilts = (np.abs(each if rows is None else rows @ each) for each in (areas, tilts))
    # A straight line that crosses zero has this much more area than its mean. A switch inside may add more.
    over = np.maximum(tilts - areas[..., : tilts.shape[2]], 0.0)
    more = np.einsum("prk,prk->pr", over, over / (tilts + FLOOR)) / 2 + (tilts @ split[:, tilted, None])[..., 0]
    return np.array([areas.sum(axis=2), more])


def _split(phases: PhaseMaps, letters: Strides, points: Floats) -> Floats:
    """1 where a member has a switch inside a step, as `(step, point)`."""
    each = letters[np.arange(len(letters)).repeat(len(points))]
    inside = phases.switches_within(each, np.tile(points, (len(letters), 1))) < each.length[:, None]
    return np.reshape(inside.any(axis=1), (len(letters), -1)).astype(float)
