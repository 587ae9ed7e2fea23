"""A phase's matrices on a cell, as Chebyshev models or at one point, and the count of the work that is done on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.timetable import Phase
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.matrices import ParametricMatrix, beside
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.sparse_chebyshev import Orders
from urdl.numerics.terms import NOUGHT, ONE, Term, number, parameter, product, total
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Mask

#: The last axes of every series: a tick's lateness, the value of a doubtful pulse, and the time within a flow.
LATENESS, DOUBT, TIME = FRESH = -3, -2, -1
MOST_TERMS = 6000
_MOST_AXES, _CALL_COST = 40, 6e5


class TooMuchWork(Exception):
    """The cell is too large, or its time too long, for the work allowed."""


@dataclass
class Multiplier:
    """Multiplies series, and counts the work. Past the `most`, it raises `TooMuchWork`."""

    most: float
    spent: float = 0.0

    def spend(self, work: float) -> None:
        self.spent += work
        if self.spent > self.most:
            raise TooMuchWork

    def whole(self, left: MatrixSeries, right: MatrixSeries, slack: float) -> MatrixSeries:
        """With all the terms that its products give."""
        (rows, inner), columns = left.remainder.shape, right.remainder.shape[1]
        # For each pair of terms: the product, gathering its factors, and sorting its orders.
        each = rows * columns * (8.0 + 0.6 * inner) + 4.0 * inner * (rows + columns)
        each += 2500 * (min(len(left), len(right)) > 1)
        once = 25.0 * (left.coefficients.size + right.coefficients.size) + _CALL_COST
        return left.times(right, slack, lambda pairs: self.spend(pairs * each + once + 3 * _CALL_COST * (pairs > 1)))

    def __call__(self, left: MatrixSeries, right: MatrixSeries, slack: float) -> MatrixSeries:
        """To within about `slack` in each entry."""
        return self.whole(left, right, slack).shortened(slack / 2, MOST_TERMS)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The axes are the cell's fixed parameters, and then the `FRESH` ones, which are chosen anew in every step."""

    system: Lifted
    cell: Cell

    @cached_property
    def axes(self) -> list[int]:
        assert self.system.schedule is not None
        return [axis for axis in self.cell.axes(self.system) if axis not in self.system.schedule.varying][:_MOST_AXES]

    @cached_property
    def expander(self) -> Expander:
        """After the fresh parameters comes one from 0 to 1, whose width goes into the remainder."""
        count, lower, upper = len(self.cell.lower), self.cell.lower, self.cell.upper
        fresh = count + np.arange(len(FRESH))
        return Expander(np.append(lower, [-1, -1, -1, 0]), np.append(upper, [1, 1, 1, 1]), [*self.axes, *fresh])

    def fresh(self, axis: int) -> Term:
        return parameter(len(self.cell.lower) + len(FRESH) + axis)

    def views(self, phase: Phase) -> ParametricMatrix:
        """`[H F]`."""
        return self._frozen(self._views, phase)

    def flow(self, phase: Phase) -> ParametricMatrix:
        """`[M G]`, for a unit of time that is the phase's length."""
        assert phase.length is not None
        matrix = self._frozen(self._flow, phase)
        return replace(matrix, terms=tuple(product([phase.length, term]) for term in matrix.terms))

    def resets(self, phase: Phase) -> list[ParametricMatrix]:
        """Of a tick, in order. In discrete time each step is one."""
        assert self.system.schedule is not None
        blocks = self.system.schedule.blocks
        chosen = [self._flow] if self.system.discrete else [blocks[index].reset for index in phase.blocks]
        return [self._frozen(each, phase) for each in chosen]

    def switches(self, phase: Phase) -> int:
        """How many of those belong to the switches."""
        assert self.system.schedule is not None
        return sum(self.system.schedule.blocks[index].is_switch for index in phase.blocks)

    def series(self, matrix: ParametricMatrix) -> MatrixSeries:
        """A doubt may be settled anew at any time, so it goes into the remainder."""
        found = MatrixSeries.of(self.expander.matrix(matrix))
        return found.keeping(found.orders[:, DOUBT] == 0)

    def at(self, matrix: ParametricMatrix, point: Floats) -> Floats:
        """At a point of the fixed axes."""
        return matrix.at(self.expander.parameters_at(np.append(point, np.zeros(len(FRESH)))[None]))[0]

    @cached_property
    def _views(self) -> ParametricMatrix:
        return beside(self.system.H, self.system.F)

    @cached_property
    def _flow(self) -> ParametricMatrix:
        return beside(self.system.M, self.system.G)

    def _frozen(self, matrix: ParametricMatrix, phase: Phase) -> ParametricMatrix:
        share = total([number(0.5), product([number(0.5), self.fresh(TIME)])])
        time = phase.since if phase.length is None else total([phase.since, product([phase.length, share])])
        doubts = self._doubts(phase.mode.doubtful)
        return matrix.frozen(time, lambda pulse: ONE if pulse in phase.mode.on else doubts.get(pulse, NOUGHT))

    def _doubts(self, doubtful: frozenset[int]) -> dict[int, Term]:
        """Of a step and its opposite just one is on, so they share an axis. Any other pulse is on its own."""
        assert self.system.schedule is not None
        pulses = {self.system.schedule.pulses[index]: index for index in sorted(doubtful)}
        doubts = dict.fromkeys(doubtful, parameter(len(self.cell.lower) + len(FRESH)))
        for pulse, index in pulses.items():
            if pulse.opposite and (other := pulses.get(pulse.opposite)) is not None:
                halves = (total([number(0.5), product([number(sign), self.fresh(DOUBT)])]) for sign in (0.5, -0.5))
                return doubts | dict(zip((index, other), halves, strict=True))
        return doubts


def is_fixed(orders: Orders) -> Mask:
    """The terms in which no fresh axis occurs."""
    return np.count_nonzero(orders[:, FRESH[0] :], axis=1) == 0


def without_fresh(series: MatrixSeries) -> MatrixSeries:
    return series.keeping(is_fixed(series.orders))
