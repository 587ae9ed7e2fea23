"""The modes that some quantities can see, without those that only stand still.

Let `D` be `M`, or in discrete time `M - I`. A quantity's rate of change is `H D z`, and `D z` obeys the same equation
as `z`, but has no constant left in it. So the rate is `C v` with `v' = A v` (or `next v`), for `A = left M right` and

    v(0) = left D z(0),  C = H right,    or, where the quantity is an `integral`,  v(0) = left z(0),  C = H D right.

In the first form a signal's impulse response is `C exp(A t) left G`. The second has no signals.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from urdl.numerics import rational
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE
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
    """Some `rows` of the `watched` matrix, and the slice of the normal form that has these of its `states`."""

    system: System
    watched: ParametricMatrix
    rows: Indices
    lifted: Lifted
    states: Indices

    @classmethod
    def of(cls, system: System, watched: ParametricMatrix, rows: Indices) -> "View":
        whole = lift(system, watched.take_rows(rows))
        return cls(system, watched, rows, upstream(whole, np.arange(len(rows))), needed_states(whole))

    @property
    def is_exact(self) -> bool:
        """Whether fractions are at hand, and affordable."""
        known = self.system.dynamics.exact is not None and self.watched.exact is not None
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
            moving &= np.isin(self.states, self.system.dynamics.row)
        yield Modes.of_states(np.flatnonzero(moving), self.lifted.size)
        if not self.is_exact:
            return
        size, changes = len(self.states), rational.parts(self.system.dynamics, self.states, self.states)
        if self.system.discrete:
            changes[ONE] = changes.get(ONE, 0) - np.diag(moving.astype(int)).astype(object)
        maps = list(changes.values())
        rows = np.vstack(list(rational.parts(self.watched, self.rows, self.states).values()))
        pushes = rational.parts(self.system.dynamics, self.states, self.signals).values()

        # Every change lies in the span of the columns. Of that span, the rows see the least space closed under D.
        moved, places = rational.span((column for part in (*maps, *pushes) for column in part.T), size)
        seen, pivots = rational.span(rows @ moved.T, len(places), [part[places] @ moved.T for part in maps])
        yield Modes(seen.astype(float) @ np.eye(size)[places], moved[pivots].T.astype(float))
        if not self.lifted.G.row.size:
            seen, pivots = rational.span((row for part in maps for row in rows @ part), size, maps)
            yield Modes(seen.astype(float), np.eye(size)[:, pivots], integral=True)
