"""The time up to some instants, cut into steps that serve a whole batch of members."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from urdl.flow.changing.phases import PhaseMaps, Strides
from urdl.flow.changing.words import lettered
from urdl.flow.windows import pairs
from urdl.numerics.rounding import EPSILON, FLOOR
from urdl.problem.context import Unfinished
from urdl.problem.events import SIMULTANEOUS, check_count, repeated, tick_times
from urdl.sets.arrays import Floats, Indices, Mask

# In a fine step, a mode that is still alive turns this far.
TURN = 0.1
_DECAYED = -20.0
_FEWEST_FINE, _FINE_IN_STEP, _MOST_FOR_STEPS = 256, 4, 2048
# Halving finds no feature of a smooth coefficient that its first steps all miss.
_FEWEST_SMOOTH = 32
_MOST_WHOLE_STEPS = 2_000_000
_PROBES = 24


@dataclass(frozen=True, eq=False)
class Timeline:
    """The instant `i` comes after `marks[i]` of the `steps`. Steps with the same letter in `word` have the same map.

    `letters` has one step for each letter. Each instant has a tick of its own, if only of no blocks.
    """

    steps: Strides
    marks: Indices
    word: Indices
    letters: Strides

    @classmethod
    def of(
        cls,
        phases: PhaseMaps,
        points: Floats,
        instants: Floats,
        *,
        since: float = 0.0,
        before: Mask | bool = False,
        ticks: Sequence[Floats] | None = None,
        knots: Floats | None = None,
    ) -> "Timeline":
        """From before any tick at `since`. `ticks` has each block's times. Steps also end at the `knots`."""
        end, edges = float(instants.max()), np.nan_to_num(phases.edges(points), posinf=np.inf, neginf=-np.inf)
        early, late = edges.min(axis=0), edges.max(axis=0)
        ticks = tick_times(phases.schedule, end) if ticks is None else ticks
        ticks = [times[(since * (1 - SIMULTANEOUS) <= times) & (times <= end * (1 + SIMULTANEOUS))] for times in ticks]
        cuts = np.concatenate([[since], *_cuts(phases, early, late, since, end), [] if knots is None else knots])
        check_count(sum(map(len, ticks)), end)
        if phases.system.discrete:
            cuts = np.ceil(cuts * (1 - SIMULTANEOUS))
        times = np.concatenate([instants, *ticks, cuts[(since <= cuts) & (cuts <= end)]])
        order = np.argsort(times, kind="stable")
        fresh = np.diff(times[order], prepend=-np.inf) > SIMULTANEOUS * times[order]
        moments, moment = times[order][fresh], np.empty(len(times), dtype=np.intp)
        moment[order] = np.cumsum(fresh) - 1

        # Each moment has the blocks that are switches, then a tick, and then a flow to the next.
        due, kept = np.zeros((3 * len(moments) - 1, len(ticks)), dtype=bool), np.arange(3 * len(moments) - 1) % 3 == 2
        block = np.arange(len(ticks)).repeat(list(map(len, ticks)))
        is_tick = np.array([not each.is_switch for each in phases.schedule.blocks], dtype=bool)
        slots, asked = 3 * moment[len(instants) :][: len(block)] + is_tick[block], 3 * moment[: len(instants)] + 1
        due[slots, block] = kept[slots] = kept[asked] = True
        starts = moments.repeat(3)
        steps = Strides(starts[:-1][kept], np.diff(starts)[kept], due[kept])
        firsts, word = lettered(*_labels(phases, steps, early, late))
        # The lengths of like steps differ by the rounding of their ends, which must not add up.
        lengths = (
            np.bincount(word, steps.length - steps.length[firsts][word]) / np.bincount(word) + steps.length[firsts]
        )
        marks = np.cumsum(kept)[asked] - before
        return cls(steps, marks, word, Strides(steps.since[firsts], lengths, steps.due[firsts]))

    def slabs(self, most: int) -> Iterator[tuple[slice, Strides, Indices]]:
        """Stretches with about `most` new letters and instants at the most, each with its own letters and word."""
        weights = np.zeros(len(self.word), dtype=np.intp)
        weights[np.unique(self.word, return_index=True)[1]] = weights[np.maximum(self.marks - 1, 0)] = 1
        tops = np.flatnonzero(np.diff((np.cumsum(weights) - 1) // max(most, 1), prepend=-1))
        for slab in map(slice, tops, [*tops[1:], len(self.word)]):
            used, word = np.unique(self.word[slab], return_inverse=True)
            yield slab, self.letters[used], word

    def modes(self, phases: PhaseMaps, points: Floats) -> np.ndarray:
        """The eigenvalues of the flow in some of the steps, at a few of the points."""
        letters = self.letters[np.flatnonzero(self.letters.length > 0)]
        count = min(len(letters), max(2, _PROBES * 30**3 // max(phases.system.size, 30) ** 3))
        some, few = letters[np.linspace(0, len(letters) - 1, count).astype(np.intp)], points[:: 1 + len(points) // 4]
        cases = phases.cases(np.tile(few, (count, 1)), (some.since + some.length / 2).repeat(len(few)))
        flows = phases.flow.at(cases)[:, : phases.system.size, : phases.system.size]
        return np.linalg.eigvals(np.nan_to_num(flows, posinf=0, neginf=0)).ravel()

    def fine_knots(self, phases: PhaseMaps, points: Floats, most: int) -> tuple[Floats, bool]:
        """About `most` knots or fewer, and whether they are close enough to follow the response to an impulse.

        That response is read backwards, so fast modes ask for short steps only towards the end of each flow.
        """
        flows = self.steps[np.flatnonzero(self.steps.length > 0)]
        span = float(flows.length.sum())
        if phases.system.discrete or not span:
            return np.arange(0.0, span, max(math.ceil(span / most), 1)), span <= most
        modes, longest = self.modes(phases, points), float(flows.length.max())
        fewest = np.clip(_FINE_IN_STEP * len(flows), _FEWEST_FINE, _MOST_FOR_STEPS)
        slowest = max(TURN * fewest / span, pace(phases, points[0], span))
        halvings = min(60, math.ceil(math.log2(max(np.abs(modes).max() * longest / 16, 1))))
        ends = np.append(0.0, longest * 0.5 ** np.arange(halvings, -1, -1))
        speeds = [max(np.abs(modes[modes.real * lag > _DECAYED]).max(initial=0), slowest) for lag in ends[:-1]]
        turns = np.append(0.0, np.cumsum(np.diff(ends) * np.minimum(speeds, 1e100)))
        needs = np.interp(flows.length, ends, turns)
        turn = max(TURN, needs.sum() / most)
        counts = np.maximum(np.ceil(needs / turn - 1e-6), 1).astype(np.intp)
        flow, place = pairs(np.ones(len(flows), dtype=np.intp), counts - 1)
        lags = np.interp(needs[flow] * place / counts[flow], turns, ends)
        return flows.since[flow] + flows.length[flow] - lags, turn == TURN


def pace(phases: PhaseMaps, point: Floats, end: float) -> float:
    """About how fast the flow's smooth coefficients change, against their own size."""
    if not phases.has_time or not end:
        return 0.0
    # Multiples of the golden ratio fall in step with no period.
    times, nudge = end * (np.arange(1, 257) * 0.6180339887498949 % 1), 1e-8 * end
    cases = phases.cases(np.tile(point, (len(times), 1)), times)
    now = phases.flow.weights(cases)
    cases[:, len(point)] += nudge
    slopes = np.abs(phases.flow.weights(cases) - now).mean(axis=0) / nudge
    return float(np.nan_to_num(slopes / (np.abs(now).mean(axis=0) + FLOOR), posinf=0).max())


def _cuts(phases: PhaseMaps, early: Floats, late: Floats, since: float, end: float) -> Iterator[Floats]:
    """The switches that all members share. Where they do not share a periodic one, the ends of its periods."""
    yield early[(early == late) & np.isinf(phases.periods)[:, None]]
    for index in np.flatnonzero(np.isfinite(phases.periods)):
        pulse = phases.schedule.pulses[index]
        for edge, first, last in zip((pulse.start, pulse.end), early[index], late[index], strict=True):
            shared = Fraction(first) if first == last and math.isfinite(first) else Fraction(0)
            yield repeated(edge.constant if edge and edge.delay is None else shared, pulse.period, since, end)
    if phases.has_time and phases.system.discrete:
        if end - since > _MOST_WHOLE_STEPS:
            raise Unfinished(f"Each step has coefficients of its own, and there are more than {_MOST_WHOLE_STEPS:,}.")
        yield np.arange(since, end)
    elif phases.has_time:
        yield np.linspace(since, end, _FEWEST_SMOOTH + 1)


def _labels(phases: PhaseMaps, steps: Strides, early: Floats, late: Floats) -> Iterator[np.ndarray]:
    """Two steps that agree in all of these have the same map, for each member whose edges are `early` to `late`."""
    since, until, each = steps.since, steps.since + steps.length, np.arange(len(steps))
    noise, room = 4 * EPSILON * until[-1], 16 * SIMULTANEOUS * until[-1]
    is_tick = steps.length == 0
    yield np.where(is_tick, 0, 1 + _alike(steps.length, noise))
    yield from np.packbits(steps.due, axis=1).T
    timed = np.array([any(term.has_time for term in reset.terms) for reset in phases.schedule.resets], dtype=bool)
    yield each * np.where(is_tick, (steps.due & timed).any(axis=1), phases.has_time)

    switched = [any(term.pulses for term in reset.terms) for reset in phases.schedule.resets]
    reads, once = ~is_tick | (steps.due & np.array(switched, dtype=bool)).any(axis=1), np.isinf(phases.periods)
    begun = np.sort(early[once], axis=None).searchsorted(until + room)
    over = np.sort(late[once], axis=None).searchsorted(since - room)
    yield reads * np.where(begun > over, 2 * len(once) + 1 + each, over)
    for index in np.flatnonzero(~once):
        period, (start, end) = phases.periods[index], early[index]
        reach = (late[index] - early[index])[:, None] + steps.length + 2 * room
        near = ((until + room - early[index, :, None]) % period <= reach).any(axis=0)
        yield reads * np.where(near, 2 + _alike(since % period, noise), (since - start) % period < end - start)


def _alike(values: Floats, noise: float) -> Indices:
    """A number for each group of values that differ only by `noise`."""
    distinct, place = np.unique(values, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > noise, dtype=np.intp)[place]
