"""The responses of single members, and the search for those with extreme figures. No bound rests on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.falsify.ascent import SearchSpace
from urdl.backends.queries.stepinfo.measures import (
    OVERSHOOT,
    RISE,
    RISE_FROM,
    RISE_TO,
    SETTLING,
    as_stairs,
    first_time,
    measure,
)
from urdl.flow.batch import Flow
from urdl.flow.changing.propagator import Phased
from urdl.flow.windows import subdivided
from urdl.problem.context import Context
from urdl.problem.events import switch_times, tick_times
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

_RANDOM_STREAM = 411
_SAMPLES, _NUDGES, _MOST_INSTANTS, _MOST_ENTRIES = 64, 10, 100_000, 1_500_000
# Against each range, how far the search moves in each of its rounds.
_SPREADS = 0.8 ** np.arange(16)
# A search follows a smooth response at so many instants, and not at every tick.
_AMONG_TICKS = 400
_FINER, _ZOOM, _CLEAR = 3, 64, 0.004


@dataclass(frozen=True, eq=False)
class Witnesses:
    """At each of the `points`, the `values` at the `times` and the `steps`, as in `measures.py`."""

    points: Floats
    times: Floats
    values: Floats
    steps: Floats

    def figures(self, within: float, error: float = 0.0) -> Floats:
        return measure(self.times, self.values, self.steps, within, error)

    def extreme(self, within: float, count: int = 1) -> "Witnesses":
        """So many for each side of each figure. A crest on the band's very edge counts against a member."""
        figures = np.array([sign * self.figures(within * (1 + sign * _CLEAR)) for sign in (1, -1)])
        chosen = np.unique(np.argsort(-figures, axis=2, kind="stable")[..., :count])
        return Witnesses(self.points[chosen], self.times, self.values[chosen], self.steps[chosen])

    def joined(self, other: "Witnesses") -> "Witnesses":
        points, values = np.vstack([self.points, other.points]), np.vstack([self.values, other.values])
        return Witnesses(points, self.times, values, np.append(self.steps, other.steps))


@dataclass(frozen=True, eq=False)
class Responses:
    """Of `sign * (y - origin)`. By the time `far` nothing is left to happen. If it `jumps`, both sides count."""

    system: Lifted
    space: SearchSpace
    far: float
    origin: float
    within: float
    jumps: bool
    sign: float = 1.0

    @property
    def middle(self) -> Floats:
        return self.space.settle(self.space.lower / 2 + self.space.upper / 2)

    def middle_step(self) -> float:
        return float(self.at(self.middle[None], np.zeros(1)).steps[0])

    def grid(self, end: float, tolerance: float) -> Floats:
        """Instants that follow the middle member's modes, so closely that a chord is well within the tolerance."""
        lags = Flow.of(self.system, np.array([end]), self.middle).propagator.lags(self.middle, end)
        return (
            lags
            if self.system.discrete
            else _divided(lags, min(0.1 / math.sqrt(tolerance), _MOST_INSTANTS / len(lags)))
        )

    def samples(self, context: Context, instants: int) -> Floats:
        """Corners, and points inside."""
        space, count = self.space, int(np.clip(_MOST_ENTRIES / instants, 8, _SAMPLES))
        shares = context.random(_RANDOM_STREAM).random((count, len(space.lower)))
        shares[: count // 2] = shares[: count // 2].round()
        shares[0], shares[1], shares[2] = 0.5, 0.0, 1.0
        return np.unique(space.settle(space.lower * (1 - shares) + space.upper * shares), axis=0)

    def at(self, points: Floats, instants: Floats) -> Witnesses:
        flow = Flow.of(self.system, np.append(instants, self.far), points[0])
        found = self.sign * (flow.responses(points)[..., 0, 0] - self.origin)
        times, values = instants, found[:, :-1]
        if self.system.discrete:
            times, values = as_stairs(times, values)
        elif self.jumps and isinstance(flow.propagator, Phased):
            before = Flow(replace(flow.propagator, before=True), instants).responses(points)[..., 0, 0]
            both = np.stack([self.sign * (before - self.origin), values], axis=2).reshape(len(points), -1)
            # The run begins after a tick at 0.
            times, values = np.repeat(times, 2)[int(times[0] == 0) :], both[:, int(times[0] == 0) :]
        return Witnesses(points, times, values, found[:, -1])

    def last_period(self, points: Floats, period: float) -> Floats:
        """The values in the period before the time `far`, as `(member, time)`."""
        parts = np.arange(period) if self.system.discrete else period * np.arange(_ZOOM + 3) / (_ZOOM + 3)
        times = self.far - period + parts
        if self.system.schedule and not self.system.discrete:
            # A narrow pulse would slip between those.
            events = np.concatenate(
                [*tick_times(self.system.schedule, self.far), switch_times(self.system.schedule, points[0], self.far)]
            )
            times = np.union1d(times, events[events > times[0]])
        return self.at(points, times).values

    def climbed(self, members: Witnesses, instants: Floats, context: Context) -> Witnesses:
        """With the best that are found near the extreme ones. A figure may jump, so there is no gradient to follow."""
        space, random = self.space, context.random(_RANDOM_STREAM, 1)
        moves, width = np.eye(len(space.lower), dtype=bool)[space.moving], space.upper - space.lower
        if not len(moves):
            return members
        crests = members.times[members.values.argmax(axis=1)][members.figures(self.within)[OVERSHOOT] > 1e-3]
        early = instants[instants <= 1.5 * max(members.figures(self.within)[RISE:].max(), *crests, instants[1])]
        if self.system.schedule and not (self.jumps or self.system.discrete):
            early = early[:: 1 + len(early) // _AMONG_TICKS]
        found = self.at(members.extreme(self.within, 3).points, early)
        for spread in _SPREADS:
            context.check_time()
            best = found.extreme(self.within).points[:, None]
            flipped = np.where(moves, np.where(best > space.lower + width / 2, space.lower, space.upper), best)
            nudges = random.normal(size=(len(best), _NUDGES, len(width))) * spread * width
            nudges *= random.random(nudges.shape) < 2.5 / len(moves)
            trials = np.unique(space.settle(np.vstack([*flipped, *(best + nudges)])), axis=0)
            trials = random.permutation(trials)[: max(_MOST_ENTRIES // 8 // len(early), 4)]
            found = found.extreme(self.within, 3).joined(self.at(trials, early))
        return members.joined(self.at(found.extreme(self.within, 3).points, instants))

    def precisely(self, point: Floats, instants: Floats) -> Floats:
        """One member's figures, from finer instants, and much finer ones where something happens."""
        if self.system.discrete:
            return self.at(point[None], instants).figures(self.within)[:, 0]
        instants = _divided(instants, _FINER)
        rough = self.at(point[None], instants)
        crossings = (first_time(rough.times, rough.values - share * rough.steps) for share in (RISE_FROM, RISE_TO))
        events = np.concatenate([*crossings, rough.figures(self.within)[SETTLING], rough.times[rough.values.argmax(1)]])
        near = np.searchsorted(instants, events)[:, None] + np.array([-1, 1])
        since, until = instants[near.clip(0, len(instants) - 1)].T
        finer = np.setdiff1d(np.linspace(since, until, _ZOOM), instants)
        fine = self.at(point[None], finer)
        times, values = np.append(rough.times, fine.times), np.hstack([rough.values, fine.values])
        order = np.argsort(times, kind="stable")
        return replace(rough, times=times[order], values=values[:, order]).figures(self.within)[:, 0]


def _divided(instants: Floats, parts: float) -> Floats:
    return np.append(subdivided(instants, np.full(len(instants) - 1, max(round(parts), 1))), instants[-1])
