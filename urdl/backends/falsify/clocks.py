"""Regions that only touch a clock's limit, as `t <= 20 and t >= 20` does.

No run is inside such a region by more than rounding. But the times at which the clock's limits hold are known exactly,
and at those times a search needs to meet only the other limits.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from urdl.backends.falsify.regions import Region
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE
from urdl.problem.events import jumping
from urdl.problem.properties import HalfSpace
from urdl.problem.queries import Verify, When
from urdl.problem.system import System
from urdl.sets.arrays import Floats
from urdl.sets.decimals import typed

_MOST_REGIONS = 24


@dataclass(frozen=True)
class _ClockState:
    """A quantity that is `start + rate * time` where the initial set's `coordinates` have these values."""

    start: Fraction
    rate: Fraction
    coordinates: Mapping[int, float]

    def excess(self, half: HalfSpace, time: Fraction) -> Fraction:
        return half.sign * (self.start + self.rate * time - typed(half.limit))


def without_clocks(query: Verify) -> Iterator[Verify]:
    """Queries whose counterexamples are ones to `query` too."""
    predicate = query.system.initial.predicate
    for region in query.property.bad[:_MOST_REGIONS]:
        early, late = (
            {half: clock for half in region if (clock := _clock(query, half.quantity, corner))}
            for corner in (predicate.lower, predicate.upper)
        )
        for clocks in [early] if early == late else [early, late]:
            if window := _touching(query, clocks):
                narrowed = _during(query, region, window, clocks)
                if not narrowed.system.initial.predicate.is_empty:
                    yield narrowed


def _touching(query: Verify, clocks: Mapping[HalfSpace, _ClockState]) -> set[Fraction] | None:
    """The ends of the time in which all these limits hold, if one of them is only touched throughout."""
    begin, end = (typed(query.when.instants[at]) for at in (0, -1))
    for half, clock in clocks.items():
        if slope := half.sign * clock.rate:
            crossing = -clock.excess(half, Fraction(0)) / slope
            begin, end = (max(begin, crossing), end) if slope > 0 else (begin, min(end, crossing))
    if query.system.discrete:
        begin, end = Fraction(math.ceil(begin)), Fraction(math.floor(end))
    excesses = {half: [clock.excess(half, time) for time in (begin, end)] for half, clock in clocks.items()}
    hold = all(min(ends) > 0 if half.strict else min(ends) >= 0 for half, ends in excesses.items())
    return {begin, end} if begin <= end and hold and [0, 0] in excesses.values() else None


def _during(query: Verify, region: Region, window: set[Fraction], clocks: Mapping[HalfSpace, _ClockState]) -> Verify:
    initial = query.system.initial
    lower, upper = initial.predicate.lower.copy(), initial.predicate.upper.copy()
    for clock in clocks.values():
        for coordinate, value in clock.coordinates.items():
            lower[coordinate] = upper[coordinate] = value
    system = replace(
        query.system, initial=replace(initial, predicate=replace(initial.predicate, lower=lower, upper=upper))
    )
    # A search needs some limit, so a region that has no others keeps one that it is well within.
    loose = replace(region[0], limit=region[0].limit - region[0].sign * (abs(region[0].limit) or 1.0))
    others = tuple(
        replace(half, initial_excess=None) for half in [half for half in region if half not in clocks] or [loose]
    )
    property = replace(query.property, bad=(others,))
    return replace(query, system=system, property=property, when=When(np.array(sorted(window), dtype=float)))


def _clock(query: Verify, quantity: int, corner: Floats) -> _ClockState | None:
    """The quantity as a clock, if it is made of states with constant rates."""
    system, constant = query.system, query.system.dynamics.shape[1] - 1
    if (weights := _numbers(query.property.quantities.matrix, quantity)) is None:
        return None
    start, rate, coordinates = weights.pop(constant, Fraction(0)), Fraction(0), dict[int, float]()
    for state, weight in weights.items():
        if state >= len(system.states) or (speed := _rate(system, state)) is None:
            return None
        generators = system.initial.generators[[state]]
        coordinates |= {int(column): float(corner[column]) for column in generators.indices}
        start += weight * typed(system.initial.center[state] + (generators @ corner)[0])
        rate += weight * speed
    return _ClockState(start, rate, coordinates)


def _rate(system: System, state: int) -> Fraction | None:
    if (row := _numbers(system.dynamics, state)) is None or jumping(system)[state]:
        return None
    rate = row.pop(system.dynamics.shape[1] - 1, Fraction(0))
    return rate if row == ({state: 1} if system.discrete else {}) else None


def _numbers(matrix: ParametricMatrix, row: int) -> dict[int, Fraction] | None:
    """The row's entries by column, if no parameter enters it."""
    entries: dict[int, Fraction] = {}
    for at in np.flatnonzero((matrix.row == row) & (matrix.value != 0)):
        if matrix.terms[matrix.term[at]] != ONE:
            return None
        column = int(matrix.column[at])
        entries[column] = entries.get(column, 0) + typed(matrix.value[at])
    return entries
