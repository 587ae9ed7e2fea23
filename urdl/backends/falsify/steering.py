"""The search for a course: the parameters that vary, and the ticks that jitter, of a run that gets deep into a region.

For a given course the system is linear, and its worst start and signals are known. That run's states and the adjoint
then tell, for each step, which other value would gain most. The steps that promise most are changed, fewer of them
where that does not pay, and so on until none is left. It is a local search, made from several starts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from urdl.backends.falsify.depth import Deepest, deepest_of, natural_units
from urdl.flow.changing.phases import PhaseMaps
from urdl.flow.changing.track import Choice, SteppedResponse, Track
from urdl.problem.context import Budget
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

_ROUNDS, _FEWEST_ROUNDS = 60, 4
_WORK = 2e9
# A climb ends once it can gain no more than this share of the quantities' size.
_SETTLED = 1e-5
_SMALLEST_SHARE = 1 / 200
# Where the worst value of a parameter need not be an end of its range, so many are tried.
_LEVELS = 9
# The numbers of pieces in the random starts.
_PIECES = (7, 40)


def has_courses(system: Lifted) -> bool:
    """Whether one member has runs that differ in more than their start and their signals."""
    schedule = system.schedule
    return bool(schedule and (schedule.has_jitter or set(schedule.varying) & set(system.parameters)))


@dataclass(frozen=True, eq=False)
class Steering:
    """It looks for runs whose watched rows all pass the `limits`, with the parameters always in the `region`."""

    system: Lifted
    limits: Floats
    region: Polytope
    budget: Budget = field(default_factory=lambda: Budget(_WORK))

    def _track(self, point: Floats, time: float, before: bool) -> Track:
        varying, points = list(self._phases.schedule.varying), point[None].repeat(3, axis=0)
        points[1:, varying] = self.region.lower[varying], self.region.upper[varying]
        return Track.of(self._phases, points, time, before)

    def deepest(self, point: Floats, time: float, both_sides: bool = False, hint: Deepest | None = None) -> Deepest:
        """From the course of a `hint`, which was found at a place nearby, or else from starts of its own."""
        found = self._deepest(track := self._track(point, time, before=False), hint)
        if both_sides and track.steps.due[-1].any():
            earlier = self._deepest(self._track(point, time, before=True), hint)
            units = natural_units(found.impulse.radius, found.impulse.center, self.limits)
            return earlier if height(earlier, units) > height(found, units) else found
        return found

    def _deepest(self, track: Track, hint: Deepest | None) -> Deepest:
        if hint:
            stretch = hint.impulse.time / track.time if track.time else 1.0
            starts = [track.following(hint.course, stretch)]
        else:
            starts = list(self._starts(track))
        responses = [track.response(start) for start in starts]
        units = natural_units(responses[0].radius, responses[0].center, self.limits)
        climbs = [_Climb(self, track, units, *each) for each in zip(starts, responses, strict=True)]
        if has_courses(self.system):
            # Every start gets a few rounds, and only the most promising go on to the end.
            for kept, rounds in ((len(climbs), _FEWEST_ROUNDS), (2, 2 * _FEWEST_ROUNDS), (1, _ROUNDS)):
                for climb in sorted(climbs, key=lambda climb: -climb.height)[:kept]:
                    climb.run(rounds)
        best = max(climbs, key=lambda climb: climb.height)
        best.try_last_tick()
        return replace(best.found, course=track.course(best.choice))

    @cached_property
    def levels(self) -> list[Floats]:
        """The values to try for each parameter that varies."""
        terms, found = {term for matrix in self.system.coefficients for term in matrix.terms}, []
        for index in self._phases.schedule.varying:
            holding = [[factor for factor in term.factors if index in factor.parameters] for term in terms]
            is_straight = all(len(each) == 1 and each[0].op == "parameter" for each in holding if each)
            count = 2 if is_straight else _LEVELS
            found.append(
                np.unique(np.linspace(self.region.lower[index], self.region.upper[index], count * any(holding)))
            )
        return found

    def _starts(self, track: Track) -> Iterator[Choice]:
        steps, runs, varying = len(track.steps), len(track.blocks), track.varying
        ends = np.array([self.region.lower, self.region.upper])[:, varying]
        yield track.steady
        if not has_courses(self.system):
            return
        for side in (0, 1):
            if runs or (ends[side] != track.point[varying]).any():
                yield Choice(np.tile(ends[side], (steps, 1)), np.full(runs, 2 * side))
        random = np.random.default_rng(0)
        for pieces in _PIECES if varying else _PIECES[:1]:
            sides = random.integers(2, size=(pieces, len(varying)))[np.arange(steps) * pieces // steps]
            yield Choice(np.where(sides, ends[1], ends[0]), 2 * random.integers(2, size=runs))

    @cached_property
    def _phases(self) -> PhaseMaps:
        return PhaseMaps(self.system, pushed=True)


def height(found: Deepest, units: Floats) -> float:
    least = float((found.excess / units).min())
    return least if math.isfinite(least + found.depth) else -math.inf


class _Climb:
    def __init__(
        self, steering: Steering, track: Track, units: Floats, choice: Choice, response: SteppedResponse
    ) -> None:
        self._steering, self._track, self._units, self._share = steering, track, units, 1.0
        self.choice, self._response, self.found = choice, response, self._judged(response)

    @property
    def height(self) -> float:
        return height(self.found, self._units)

    def run(self, rounds: int) -> None:
        for done in range(rounds):
            if self._share < _SMALLEST_SHARE or self.height == -math.inf:
                return
            if done >= _FEWEST_ROUNDS and self._steering.budget.left <= 0:
                return
            self._improve()

    def try_last_tick(self) -> None:
        """Whether it comes before the end or after makes a jump, which no gradient shows."""
        track = self._track
        if len(track.blocks) and track.options[-1, 2] >= track.time:
            for pick in range(track.options.shape[1]):
                if self._takes(replace(self.choice, picks=np.append(self.choice.picks[:-1], pick))):
                    self._share = 1.0
            self.run(_FEWEST_ROUNDS)

    def _improve(self) -> None:
        found, choice, steps = self.found, self.choice, len(self.choice.values)
        better, gains = self._proposal()
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        size = found.weights @ (np.abs(found.excess + self._steering.limits) + self._response.radius)
        if not gains[order].sum() > _SETTLED * size:
            self._share = 0.0
        while self._share >= _SMALLEST_SHARE:
            taken = np.zeros(len(gains), dtype=bool)
            taken[order[: math.ceil(self._share * len(order))]] = True
            values = np.where(taken[:steps, None], better.values, choice.values)
            if self._takes(Choice(values, np.where(taken[steps:], better.picks, choice.picks))):
                self._share = min(2 * self._share, 1.0)
                return
            self._share = self._share / 4 if taken.sum() > 1 else 0.0

    def _proposal(self) -> tuple[Choice, Floats]:
        """The best change in each step and then in each run with jitter, and what each promises by itself."""
        track, choice, found = self._track, self.choice, self.found
        states, adjoint = track.states(choice, found.alpha, found.signals), found.weights @ self._response.adjoint
        values, picks, gains = choice.values, choice.picks, [np.zeros(len(choice.values))]
        if track.varying:
            first = best = track.outcomes(choice, states, adjoint, found.weights)
            for column, levels in enumerate(self._steering.levels):
                for level in levels:
                    trial = np.where(np.arange(values.shape[1]) == column, level, values)
                    outcomes = track.outcomes(Choice(trial, picks), states, adjoint, found.weights)
                    wins = outcomes > best + 1e-13 * np.abs(best)
                    values, best = np.where(wins[:, None], trial, values), np.where(wins, outcomes, best)
                    self._steering.budget.spend(track.work / 2)
            gains = [best - first]
        if len(picks):
            rates, each = track.gains_by_delay(choice, states, adjoint), np.arange(len(picks))
            # A run that comes by the end stays there.
            picks = np.where(rates > 0, np.where(track.slots[:, 3] < 0, picks, 3), np.where(rates < 0, 0, picks))
            gains.append(rates * (track.options[each, picks] - track.options[each, choice.picks]))
        self._steering.budget.spend(track.work)
        return Choice(values, picks), np.nan_to_num(np.concatenate(gains))

    def _takes(self, choice: Choice) -> bool:
        found = self._judged(response := self._track.response(choice))
        if is_better := height(found, self._units) > self.height:
            self.choice, self._response, self.found = choice, response, found
        return is_better

    def _judged(self, response: SteppedResponse) -> Deepest:
        self._steering.budget.spend(self._track.work * (1 if len(self._units) == 1 else 8))
        return deepest_of(response, self._steering.system.predicate, self._steering.limits)
