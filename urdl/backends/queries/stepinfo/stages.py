"""Which stretches of time a proof covers, how closely, and for which figures. Any plan is sound."""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.tails.tails import Tails
from urdl.backends.queries.stepinfo.measures import (
    FINAL,
    OVERSHOOT,
    PEAK,
    RISE,
    RISE_TO,
    SETTLING,
    SIGNS,
    first_time,
    gaps,
)
from urdl.backends.queries.stepinfo.members import Witnesses
from urdl.flow.windows import windows_over
from urdl.sets.arrays import Floats

_WINDOWS, _BAND_WINDOWS = 24, 100
# The responses' errors may take this share of a figure's gap, or of the room that the responses leave.
_OF_GAP, _OF_ROOM = 0.55, 0.7
# A member that was not sampled may creep into the band, where the same error moves its time further.
_OF_SETTLING_GAP = 0.48
_ACCURACIES = 0.8 * 0.8 ** np.arange(17)
_AFTER_RISE, _AFTER_SETTLING, _BEFORE_SETTLING = 1.25, 1.2, 0.7

#: As `(side, figure)`.
RISING = ((0, RISE), (1, RISE))
ENDING = ((0, FINAL), (1, FINAL))
SOMETIMES = ((1, PEAK), (1, OVERSHOOT), (1, SETTLING))
ALWAYS = ((0, PEAK), (0, OVERSHOOT), (0, SETTLING))


@dataclass(frozen=True, eq=False)
class Stage:
    """The error that is `allowed` in each window, and the bounds that rest on them."""

    starts: Floats
    ends: Floats
    allowed: Floats
    paced: bool
    claims: tuple[tuple[int, int], ...]


class Staging:
    """From members that follow the extremes. All have `risen` by that time, and are `quiet` by that one.

    Where the errors that it allows cannot be had, a `rough` one is still of use.
    """

    def __init__(self, members: Witnesses, within: float, tolerance: float, lifetime: float, discrete: bool) -> None:
        self._members, self._within, self._discrete = members, within, discrete
        figures = members.figures(within)
        self.extremes = (SIGNS[..., None] * figures).max(axis=2)
        self.gaps, self._step = gaps(self.extremes, tolerance), members.steps.min()
        crests = members.times[members.values.argmax(axis=1)][figures[OVERSHOOT] > self.gaps[1, OVERSHOOT] / 2]
        risen = first_time(members.times, members.values - RISE_TO * members.steps[:, None]).max()
        self.risen = self._whole(_AFTER_RISE * risen or lifetime / 100)
        self.quiet = self._whole(max(self.risen, _AFTER_SETTLING * crests.max(initial=self.extremes[0, SETTLING])))
        self.rough = min(within, 0.02) / 10 * self._step
        edges = np.linspace(0, self.quiet, _BAND_WINDOWS + 1)
        self.windows = windows_over(edges.round() if discrete else edges, discrete and self.quiet < 2 * _BAND_WINDOWS)
        self._errors = self._accuracies(members.extreme(within, 3), tolerance)

    @property
    def _drift(self) -> float:
        """How far from its final value a response may get once the stages are over."""
        overshoot = self.extremes[0, OVERSHOOT] + self.gaps[0, OVERSHOOT] / 2
        peak = self.extremes[0, PEAK] + self.gaps[0, PEAK] / 2 - self.extremes[0, FINAL]
        return 0.9 * min(self._within * self._step, overshoot * self._step, peak)

    def stages(self, tails: Tails, paced: bool) -> list[Stage]:
        """A rise time needs the real clock, so where members have their own it gets a stage."""
        early, end = np.linspace(0, self.quiet, _WINDOWS + 1), self._end(tails, self._drift)
        if paced:
            rising = self._stage(np.linspace(0, self.risen, _WINDOWS + 1), False, ENDING + RISING)
            found = [rising, self._stage(early, True, SOMETIMES + ALWAYS)]
        else:
            found = [self._stage(early, False, ENDING + RISING + SOMETIMES + ALWAYS)]
        if end <= self.quiet:
            return found
        return [*found, self._stage(np.geomspace(self.quiet, end, _WINDOWS + 1), True, ALWAYS)]

    def single_stage(self, tails: Tails) -> Stage:
        """For curves whose end gives the final value, so that it must be known closely."""
        claims, early = ENDING + RISING + SOMETIMES + ALWAYS, np.linspace(0, self.quiet, _WINDOWS + 1)
        error = min(self._stage(early, False, claims).allowed.min(), self._drift / 2)
        end = self._whole(1.01 * max(self._end(tails, error / 8), self.quiet, tails.since) + 2 * tails.period)
        stage = self._stage(np.append(early, np.geomspace(self.quiet, end, _WINDOWS + 1)[1:]), False, claims)
        is_last = stage.ends >= end - tails.period
        return replace(stage, allowed=np.where(is_last, error, stage.allowed))

    def _end(self, tails: Tails, drift: float) -> float:
        return self._whole(np.clip(tails.time_for(np.array([drift])), 0.0, 4 * self._members.times[-1]))

    def _stage(self, instants: Floats, paced: bool, claims: tuple[tuple[int, int], ...]) -> Stage:
        starts, ends = windows_over(instants.round() if self._discrete else instants, self._discrete)
        allowed = np.where(((0, RISE) in claims) & (starts <= self.risen), self._errors[RISE], self._step / 20)
        if (0, PEAK) in claims:
            members, earliest = self._members, -self.extremes[1, SETTLING]
            ahead, steps = members.values - members.steps[:, None], members.steps[:, None]
            peaks = self.extremes[0, OVERSHOOT] * steps - ahead, self.extremes[0, PEAK] - members.values
            for_peak = np.maximum(_OF_ROOM * self._room(np.minimum(*peaks), starts), self._errors[OVERSHOOT])
            for_band = np.maximum(
                _OF_ROOM * self._room(self._within * steps - np.abs(ahead), starts), self._errors[SETTLING]
            )
            for_peak[starts < self.quiet] = self._errors[OVERSHOOT]
            for_band[ends < _BEFORE_SETTLING * earliest] = np.inf
            allowed = np.min([allowed, for_peak, for_band], axis=0)
        return Stage(starts, ends, allowed, paced, claims)

    def _room(self, rooms: Floats, starts: Floats) -> Floats:
        """The least that any member has from each of these times on."""
        later = np.minimum.accumulate(rooms.min(axis=0)[::-1])[::-1]
        return later[(np.searchsorted(self._members.times, starts, side="right") - 1).clip(0)]

    def _accuracies(self, members: Witnesses, tolerance: float) -> Floats:
        """For each figure the largest error that moves its extremes little, or little more than the least does."""
        errors = _ACCURACIES * tolerance * self._step
        ladders = np.stack([errors] * SETTLING + [errors * min(self._within / 0.02, 2)])
        found = np.zeros(len(ladders))
        for figure in (OVERSHOOT, RISE, SETTLING):
            moved = [
                [(sign * members.figures(self._within, sign * error)[figure]).max() for sign in SIGNS[:, 0]]
                for error in ladders[figure]
            ]
            losses = np.array(moved) - self.extremes[:, figure]
            share = _OF_SETTLING_GAP if figure == SETTLING else _OF_GAP
            enough = np.maximum(share * self.gaps[:, figure], losses[-1] + 0.2 * self.gaps[:, figure])
            found[figure] = ladders[figure, (losses <= enough).all(axis=1).argmax()]
        return found

    def _whole(self, time: float) -> float:
        return float(np.ceil(time) + 1 if self._discrete else time)
