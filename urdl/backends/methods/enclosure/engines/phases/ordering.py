"""The ticks and the switches of a cell, and their order.

Where the cell leaves a switch's order among other events open, its pulse is doubtful: anywhere from 0 to 1, at any time
from the earliest to the latest at which it can switch.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

import numpy as np

from urdl.numerics.expansions import Expander
from urdl.numerics.intervals import enclose
from urdl.numerics.terms import Term, difference
from urdl.problem.context import NotApplicable
from urdl.problem.events import SIMULTANEOUS, check_count
from urdl.problem.schedule import Instant, Schedule

#: A pulse, and what is added to the least and to the most that its count can be. It is on while that is positive.
Change = tuple[int, int, int]


@dataclass(frozen=True)
class Switch:
    """All that happens at the time `constant` plus a `delay`, which lies from `earliest` to `latest`."""

    earliest: int
    latest: int
    constant: int
    delay: int
    changes: list[Change] = field(compare=False)


class Events:
    """Times are whole numbers of `1 / unit`, so that ties are exact. None after the horizon is listed."""

    def __init__(
        self, schedule: Schedule, pulses: frozenset[int], expander: Expander, horizon: float | Fraction, discrete: bool
    ) -> None:
        self.schedule, self._expander, self.used = schedule, expander, set[int]()
        self.delays = [schedule.delays.entry(row, 0) for row in range(schedule.delays.shape[0])]
        self._ranges = [self._range(delay) for delay in self.delays]
        chosen = [schedule.pulses[index] for index in pulses]
        times: list[Fraction | int] = [Fraction(horizon), *(end for ends in self._ranges for end in ends)]
        times += [time for block in schedule.blocks for time in (block.first, block.period or 0, *block.jitter)]
        times += [pulse.period or 0 for pulse in chosen]
        times += [end.constant for pulse in chosen for end in (pulse.start, pulse.end) if end]
        self.unit = math.lcm(*(Fraction(time).denominator for time in times))
        self.horizon, self._count = self._whole(Fraction(horizon)), 0
        self.last = self.horizon + self._whole(Fraction(horizon)) // round(1 / SIMULTANEOUS)

        self.changes: dict[int, list[Change]] = defaultdict(list)
        self.ticks: dict[int, list[int]] = defaultdict(list)
        #: From the earliest time of a tick with jitter, to its latest time and its block.
        self.jitters: dict[int, tuple[int, int]] = {}
        self._switches: dict[tuple[int, int], Switch] = {}
        if discrete:
            self.ticks |= {time: [] for time in self._repeats(0, Fraction(1))}
        for index in range(len(schedule.blocks)):
            self._add_block(index)
        for index in sorted(pulses):
            self._add_pulse(index)
        #: From the earliest time of some switches with a certain order and no other event among them, to them.
        self.chains = dict(self._ordered())

    def _range(self, delay: Term) -> tuple[Fraction, Fraction]:
        ends = enclose(delay, self._expander.lower, self._expander.upper)
        if not np.isfinite(ends).all():
            raise NotApplicable("The time of a switch has no finite bound on the domain.")
        # A switch that is a rounding after a tick happens with it, and so before it.
        return Fraction(ends[0] - 2 * SIMULTANEOUS * abs(ends[0])), Fraction(ends[1])

    def _whole(self, time: Fraction) -> int:
        return int(time * self.unit)

    def _repeats(self, first: int, period: Fraction | None) -> range:
        stride = self._whole(period) if period else max(self.last - first, 0) + 1
        self._count += max(self.last - first + stride, 0) // stride
        check_count(self._count, self.horizon / self.unit)
        return range(first, self.last + 1, stride)

    def _add_block(self, index: int) -> None:
        block = self.schedule.blocks[index]
        early, late = map(self._whole, block.jitter)
        for time in self._repeats(self._whole(block.first) + early, block.period):
            if early == late:
                self.ticks[time].append(index)
            elif self.jitters.setdefault(time, (time + late - early, index))[1] != index:
                raise reordered()

    def _add_pulse(self, index: int) -> None:
        pulse = self.schedule.pulses[index]
        edges = [(edge, sign) for edge, sign in ((pulse.start, 1), (pulse.end, -1)) if edge]
        if pulse.start is None:
            self.changes[-1].append((index, 1, 1))
        # A periodic pulse is followed from a repeat that is over before time 0.
        back = (max(self._span(edge)[1] for edge, _ in edges) // self._whole(pulse.period) + 1) if pulse.period else 0
        for edge, sign in edges:
            (earliest, latest), constant = self._span(edge), self._whole(edge.constant)
            for time in self._repeats(earliest - back * self._whole(pulse.period or Fraction(0)), pulse.period):
                if edge.delay is None:
                    self.changes[time].append((index, sign, sign))
                    continue
                shift = time - earliest
                switch = Switch(time, latest + shift, constant + shift, edge.delay, [])
                self._switches.setdefault((switch.constant, edge.delay), switch).changes.append((index, sign, sign))
                self.used.add(edge.delay)

    def _span(self, edge: Instant) -> tuple[int, int]:
        early, late = (Fraction(0), Fraction(0)) if edge.delay is None else self._ranges[edge.delay]
        return self._whole(edge.constant + early), self._whole(edge.constant + late)

    def _ordered(self) -> Iterator[tuple[int, list[Switch]]]:
        """Switches whose ranges overlap are taken together. Those that cannot be put in order become doubtful."""
        fixed = sorted({0, self.horizon, *self.changes, *self.ticks, *self.jitters})
        opening, groups, end = sorted(self.jitters), list[list[Switch]](), -math.inf
        for switch in sorted(self._switches.values(), key=lambda switch: switch.earliest):
            if switch.earliest > end:
                groups.append([])
            groups[-1].append(switch)
            end = max(end, switch.latest)
        for group in groups:
            since, until = group[0].earliest, max(switch.latest for switch in group)
            is_alone = since > 0 and bisect_left(fixed, since) == bisect_left(fixed, max(until, since + 1))
            before = bisect_right(opening, since)
            is_alone &= not before or self.jitters[opening[before - 1]][0] < since
            group.sort(key=lambda switch: switch.earliest + switch.latest)
            if is_alone and all(self._precedes(*pair) for pair in pairwise(group)):
                yield since, group
                continue
            for switch in group:
                for pulse, sign, _ in switch.changes:
                    self.changes[switch.earliest].append((pulse, min(sign, 0), max(sign, 0)))
                    self.changes[switch.latest].append((pulse, max(sign, 0), min(sign, 0)))

    def _precedes(self, first: Switch, second: Switch) -> bool:
        if first.delay == second.delay or first.latest <= second.earliest:
            return first.latest <= second.latest
        gap = self._expander.term(difference(self.delays[second.delay], self.delays[first.delay]))
        return bool(
            gap.coefficients[0] - gap.radius > (first.constant - second.constant) / self.unit + 1e-15 * gap.size
        )


def fixed_at(time: int) -> Switch:
    return Switch(time, time, time, -1, [])


def reordered() -> NotApplicable:
    return NotApplicable("The jitter could change the order of two ticks.")
