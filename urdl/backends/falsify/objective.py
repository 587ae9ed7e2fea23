"""How far the reachable set gets towards some goals, as a function of the parameters and of time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from urdl.flow.batch import Flow
from urdl.flow.changing.propagator import Phased
from urdl.flow.krylov.response import KrylovResponse
from urdl.flow.propagators import Constant, Dense, Propagator, Sparse, dense, for_responses
from urdl.flow.reduction import LARGE
from urdl.flow.uniformisation import Uniformisation
from urdl.numerics.rounding import FLOOR
from urdl.numerics.terms import parameter
from urdl.problem.events import SIMULTANEOUS, switch_times, tick_times
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices
from urdl.sets.star import extents

_LARGEST_SPECTRUM = 150
# What the signals add only grows with time, so between this many instants it is interpolated.
_SIGNAL_INSTANTS = 17
_SIGNAL_TOLERANCE = 1e-4
# With a schedule it need not grow, so it takes more.
_PHASED_INSTANTS = 129
_MOMENT = 2.0**-32
_REMEMBERED = 4


@dataclass(frozen=True, eq=False)
class Goal:
    """Its height is the least of `(max(sign * y[row]) - limit) / unit` over its entries."""

    rows: Indices
    signs: Floats
    limits: Floats
    units: Floats

    @classmethod
    def single(cls, row: int, sign: float, limit: float = 0.0) -> "Goal":
        return cls(np.array([row]), np.array([sign]), np.array([limit]), np.ones(1))


@dataclass(frozen=True, eq=False)
class Objective:
    """The goals' heights from `start` to `end`. `turning` and `speed` are the fastest modes' frequency and size.

    A height is `-inf` where the flow overflows or is undefined: no run from there could be replayed.
    `following` is the work of one point in a Krylov space, if that is how the points are followed.
    """

    propagator: Propagator
    goals: Sequence[Goal]
    start: float
    end: float
    sparse: Uniformisation | None
    turning: float
    speed: float
    following: float = 0.0
    _runs: dict[tuple[Lifted, bytes], KrylovResponse | None] = field(default_factory=dict)

    @classmethod
    def of(cls, system: Lifted, goals: Sequence[Goal], window: tuple[float, float], typical: Floats) -> "Objective":
        """`typical` are a few points of the domain, the nominal one first."""
        if system.schedule:
            return PhasedObjective.of_schedule(system, goals, window, typical)
        flow = Uniformisation.of(system, typical[:1], window[1]) if system.size > _LARGEST_SPECTRUM // 2 else None
        if flow and system.size > _LARGEST_SPECTRUM:
            turning, speed = flow.rate - flow.shift / 2, flow.rate + flow.shift
        else:
            modes = np.linalg.eigvals(np.nan_to_num(system.M.at(typical), posinf=0, neginf=0))
            turning, speed = np.abs(modes.imag).max(), np.abs(modes).max()
        propagator = for_responses(system, typical[0], np.array(window[1:])) if flow else dense(system)
        sparse = flow if isinstance(propagator, Sparse) else None
        turning, speed = np.clip(np.nan_to_num([turning, speed]), 0, 1e100)
        return cls(propagator, goals, *window, sparse, float(turning), float(speed))

    @property
    def system(self) -> Lifted:
        return self.propagator.system

    @property
    def is_smooth(self) -> bool:
        """Whether the heights are smooth in time, so that a climb can move it."""
        return not (self.system.discrete or self.system.schedule)

    def events(self, points: Floats, since: float, until: float, most: int) -> Floats:
        """Up to about `most` times at which these members may have peaks that an even grid would miss."""
        return np.zeros(0)

    def quickened(self, point: Floats) -> "Objective":
        """KrylovResponse in Krylov spaces, if at this point that takes less work."""
        followed = (
            KrylovResponse.of(self.system, point, self.end, self.cost(128) / 2) if self.system.size > LARGE else None
        )
        if followed is None:
            return self
        return replace(self, following=followed.work, _runs={(self.system, point.tobytes()): followed})

    def cost(self, instants: int) -> float:
        """The work of one point at this many instants, in flops at the speed of a large product."""
        size, watched, signals = self.system.size, self.system.watched, self.system.signals
        each = watched * (2 * size**2 * (not self.sparse) + 20 * size + 100) + 20 * len(self._entries[0])
        each *= 1 if self.system.predicate.is_box else 8
        if self.following:
            return self.following + instants * watched * (50.0 * self.system.start.shape[1] + 1000)
        building = 40 * (len(self.system.M.terms) + len(self.system.H.terms))
        if self.sparse:
            sweep = self.sparse.work(watched, self.end, instants) * (1 + 4 * bool(signals))
            return building + sweep + instants * each
        exponential = (size**3 * 2 + size**2 * 20) * (8 + math.log2(1 + self.speed * self.end)) + 2000
        pieces = self.end if self.system.discrete else min(self.turning * self.end / 2 + _SIGNAL_INSTANTS, 1000)
        pushing = 4 * exponential + pieces * watched * (size**2 * 10 + signals * 5000) if signals else 0
        return building + exponential + instants * each + pushing

    def over(self, points: Floats, instants: Floats) -> Floats:
        """The heights at every point and evenly spaced instant, as `(point, instant, goal)`."""
        if self.following:
            return self._heights(np.stack([self._followed(point, instants) for point in points], axis=1))
        return self._heights(self._supports(self.propagator, points, instants))

    def at(self, places: Floats) -> Floats:
        """The heights as `(place, goal)`, where a place is a point followed by a time. It must be smooth."""
        if self.start == self.end:
            return self.over(places, np.array([self.end]))[:, 0]
        if self.following:
            return np.array([self.over(place[None, :-1], place[-1:])[0, 0] for place in places])
        assert isinstance(self.propagator, Constant)
        timed = self.propagator.sped_up(parameter(places.shape[1] - 1))
        return self._heights(self._supports(timed, places, np.ones(1)))[:, 0]

    def _supports(self, propagator: Propagator, points: Floats, instants: Floats) -> Floats:
        # A search can bear the rounding of one long run of instants.
        system, longest = self.system, len(instants)
        flow = Flow(replace(propagator, longest_run=longest) if isinstance(propagator, Dense) else propagator, instants)
        supports = flow.free_supports(points)
        if system.signals:
            count = len(instants) if system.discrete else min(len(instants), _SIGNAL_INSTANTS)
            knots = instants if count == len(instants) else np.linspace(instants[0], instants[-1], count)
            attained, most = replace(flow, instants=knots).signals(points, _SIGNAL_TOLERANCE)
            supports += _between((attained + most) / 2, np.linspace(0, count - 1, len(instants)))
        return supports

    def _followed(self, point: Floats, instants: Floats) -> Floats:
        """The supports at one point. The last few points are remembered, since a search returns to them."""
        system, key = self.system, (self.system, point.tobytes())
        if key not in self._runs:
            if len(self._runs) >= _REMEMBERED:
                del self._runs[next(iter(self._runs))]
            self._runs[key] = KrylovResponse.of(system, point, self.end, 100 * self.following + 1e10)
        if (run := self._runs[key]) is None:
            return np.full((2, len(instants), system.watched), np.nan)
        chunks = np.array_split(instants, 1 + len(instants) * run.response[0, 0].size // 4_000_000)
        free = np.concatenate(
            [extents(run.states(some).swapaxes(1, 2), system.predicate) for some in chunks if len(some)], axis=1
        )
        return free + (
            run.pushes(instants) + np.abs(system.F.at(point[None])[0]).sum(axis=1) if system.signals else 0.0
        )

    def _heights(self, supports: Floats) -> Floats:
        rows, signs, limits, units, firsts = self._entries
        entries = (supports[(signs < 0).astype(np.intp), :, :, rows] - limits[:, None, None]) / units[:, None, None]
        heights = entries if len(firsts) == len(rows) else np.minimum.reduceat(entries, firsts, axis=0)
        return np.where(np.isfinite(heights), heights, -np.inf).transpose(1, 2, 0)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        fields = zip(*((goal.rows, goal.signs, goal.limits, goal.units) for goal in self.goals), strict=True)
        return *map(np.concatenate, fields), np.cumsum([0] + [len(goal.rows) for goal in self.goals[:-1]])


@dataclass(frozen=True, eq=False)
class PhasedObjective(Objective):
    """For a schedule, with each parameter fixed and no jitter. A tick's earlier side is seen a moment before it."""

    flops: Callable[[int, int], float] = field(kw_only=True)

    @classmethod
    def of_schedule(
        cls, system: Lifted, goals: Sequence[Goal], window: tuple[float, float], typical: Floats
    ) -> "PhasedObjective":
        propagator = Phased(system, rough=True)
        turning, speed = propagator.paces(typical, window[1])
        return cls(propagator, goals, *window, None, turning, speed, flops=propagator.cost(typical[0], window[1]))

    def quickened(self, point: Floats) -> Objective:
        return self

    def cost(self, instants: int) -> float:
        each = self.system.watched * (20 * self.system.size + 100) * (1 if self.system.predicate.is_box else 8)
        return self.flops(instants, min(instants, _PHASED_INSTANTS)) + instants * each

    def events(self, points: Floats, since: float, until: float, most: int) -> Floats:
        schedule = self.system.schedule
        assert schedule
        members = points if schedule.delays.parameters else points[:1]
        times = np.concatenate(
            [*tick_times(schedule, until), *(switch_times(schedule, each, until) for each in members)]
        )
        times = np.unique(times[times >= since])
        # Each event may set off a transient that is over before the next.
        gap = (until - since) / max(len(times), 16)
        lags = 3.0 ** np.arange(8) / (2 * self.speed + FLOOR)
        offsets = np.append([-_MOMENT * self.end, 0.0], lags[lags < gap / 2])
        if self.system.discrete:
            times, offsets = np.ceil(times), np.array([-1.0, 0.0, 1.0])
        times = times[:: 1 + len(times) * len(offsets) // most]
        return np.unique(np.clip(times[:, None] + offsets, since, until))

    def over(self, points: Floats, instants: Floats) -> Floats:
        """The instants need not be evenly spaced."""
        heights = super().over(points, instants)
        if instants[0] == self.start < self.end and self._starts_with_tick:
            assert isinstance(self.propagator, Phased)
            earlier = self._heights(self._supports(replace(self.propagator, before=True), points, instants[:1]))
            heights[:, :1] = np.maximum(heights[:, :1], earlier)
        return heights

    def _supports(self, propagator: Propagator, points: Floats, instants: Floats) -> Floats:
        flow = Flow(propagator, instants)
        supports = flow.free_supports(points)
        if self.system.signals:
            knots = np.unique(np.linspace(0, len(instants) - 1, _PHASED_INSTANTS).round().astype(np.intp))
            attained = replace(flow, instants=instants[knots]).signals(points)[0]
            supports += _between(attained, np.interp(instants, instants[knots], np.arange(len(knots))))
        return supports

    @cached_property
    def _starts_with_tick(self) -> bool:
        ticks = tick_times(self.system.schedule, self.start) if self.system.schedule else []
        return any((each >= self.start * (1 - SIMULTANEOUS)).any() for each in ticks)


def _between(values: Floats, places: Floats) -> Floats:
    """Linear interpolation along the second axis, at places that need not be whole."""
    if values.shape[1] == len(places):
        return values
    before = np.minimum(places.astype(np.intp), values.shape[1] - 2)
    return values[:, before] + (places - before)[:, None] * np.diff(values, axis=1)[:, before]
