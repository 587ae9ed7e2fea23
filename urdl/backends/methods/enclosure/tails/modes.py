"""The modes that some quantities can see, without those that only stand still.

Let `D` be `M`, or in discrete time `M - I`. A quantity's rate of change is `H D z`, and `D z` obeys the same equation
as `z`, but has no constant left in it. So the rate is `C v` with `v' = A v` (or `next v`), for `A = left M right` and

    v(0) = left D z(0),  C = H right,    or, where the quantity is an `integral`,  v(0) = left z(0),  C = H D right.

In the first form a signal's impulse response is `C exp(A t) left G`. The second has no signals.

Over a period, `D` is the period's map less `I`. Each flow and each tick then adds its own changes to those of `D`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from urdl.numerics import rational
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE
from urdl.problem.cycles import Cycle
from urdl.problem.events import jumping
from urdl.problem.lifted import Lifted, lift
from urdl.problem.slicing import needed_states, upstream
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices

LARGEST_EXACT = 30


@dataclass(frozen=True, eq=False)
class Modes:
    """`left` and `right` are rounded from exact matrices."""

    left: Floats
    right: Floats
    integral: bool = False

    @classmethod
    def of_states(cls, chosen: Indices, size: int) -> "Modes":
        selection = np.eye(size)[chosen]
        return cls(selection, selection.T)

    def matrix(self, system: Lifted) -> ParametricMatrix:
        return system.M.mix_rows(self.left).mix_columns(self.right)


@dataclass(frozen=True, eq=False)
class View:
    """Some `rows` of the `watched` matrix, and the slice of the normal form that has these of its `states`.

    All that is of the `cycle`, from whose start on it counts the time. `given` is the whole normal form from time 0.
    """

    system: System
    watched: ParametricMatrix
    rows: Indices
    lifted: Lifted
    states: Indices
    cycle: Cycle
    given: Lifted

    @classmethod
    def of(cls, system: System, watched: ParametricMatrix, rows: Indices) -> "View":
        cycle = Cycle.seen_by(system, watched, rows)
        whole, given = lift(cycle.system, cycle.watched.take_rows(rows)), lift(system, watched.take_rows(rows))
        lifted = upstream(whole, np.arange(len(rows)))
        return cls(cycle.system, cycle.watched, rows, lifted, needed_states(whole), cycle, given)

    @property
    def is_exact(self) -> bool:
        """Whether fractions are at hand, and affordable."""
        known = all(each.exact is not None for each in (self.system.dynamics, self.watched, *self._resets))
        return known and 0 < len(self.states) <= LARGEST_EXACT

    @property
    def signals(self) -> Indices:
        """Their columns in the system's matrices."""
        varying = [not given.constant and given.lower < given.upper for given in self.system.inputs]
        return len(self.system.states) + np.flatnonzero(varying)

    def modes(self) -> Iterator[Modes]:
        """The plainest form first. The others leave out what is hidden from the rows, for all values of the terms."""
        moving = self.states < len(self.system.states)
        if not self.system.discrete:
            moving &= np.isin(self.states, self.system.dynamics.row) | jumping(self.system)[self.states]
        yield Modes.of_states(np.flatnonzero(moving), self.lifted.size)
        if not self.is_exact:
            return
        size, maps, pushes = len(self.states), list[rational.Exact](), list[rational.Exact]()
        for matrix in (self.system.dynamics, *self._resets):
            changes = rational.parts(matrix, self.states, self.states)
            if self.system.discrete or matrix is not self.system.dynamics:
                changes[ONE] = changes.get(ONE, 0) - np.diag(1 * (self.states < matrix.shape[0])).astype(object)
            maps += changes.values()
            pushes += rational.parts(matrix, self.states, self.signals).values()
        rows = np.vstack(list(rational.parts(self.watched, self.rows, self.states).values()))

        # Every change lies in the span of the columns. Of that span, the rows see the least space closed under D.
        moved, places = rational.span((column for part in (*maps, *pushes) for column in part.T), size)
        seen, pivots = rational.span(rows @ moved.T, len(places), [part[places] @ moved.T for part in maps])
        yield Modes(seen.astype(float) @ np.eye(size)[places], moved[pivots].T.astype(float))
        if not (self.cycle.wanders or (self.lifted.links.column >= self.lifted.size).any()):
            seen, pivots = rational.span((row for part in maps for row in rows @ part), size, maps)
            yield Modes(seen.astype(float), np.eye(size)[:, pivots], integral=True)

    @property
    def _resets(self) -> list[ParametricMatrix]:
        return list(self.system.schedule.resets) if self.system.schedule else []
