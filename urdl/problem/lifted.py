"""The normal form on which flows and backends work: no offset, no constant input, and signals centred on zero."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.graphs import pattern
from urdl.numerics.matrices import ParametricMatrix, beside
from urdl.numerics.terms import Term
from urdl.problem.schedule import Schedule
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Lifted:
    """`z' = M(p) z + G(p) w` (or `next z`) and `y = H(p) z + F(p) w`, for signals `|w| <= 1`.

    `z(0) = start @ [1; alpha]` for `alpha` in `predicate`, whose box is `[-1, 1]` in each coordinate.
    From `lift`, `z` is the states, then the inputs that are held (a constant input, or a signal's midpoint), then 1.
    `alpha` is the initial star's coordinates, then one for each constant input. `w` has one entry for each signal.
    """

    M: ParametricMatrix
    G: ParametricMatrix
    H: ParametricMatrix
    F: ParametricMatrix
    start: csr_array
    predicate: Polytope
    discrete: bool
    schedule: Schedule | None = None

    @property
    def size(self) -> int:
        return self.M.shape[0]

    @property
    def signals(self) -> int:
        return self.G.shape[1]

    @property
    def watched(self) -> int:
        return self.H.shape[0]

    @property
    def matrices(self) -> tuple[ParametricMatrix, ...]:
        return self.M, self.G, self.H, self.F

    @property
    def coefficients(self) -> tuple[ParametricMatrix, ...]:
        """Every matrix in which a parameter can occur."""
        return (*self.matrices, *self.schedule.resets, self.schedule.delays) if self.schedule else self.matrices

    @property
    def parameters(self) -> list[int]:
        """The indices of the parameters that occur."""
        return sorted(frozenset().union(*(matrix.parameters for matrix in self.coefficients)))

    @property
    def links(self) -> ParametricMatrix:
        """It has an entry wherever an entry of `[z; w]` acts on one of `z`, in the flow or at a tick."""
        flow = beside(self.M, self.G)
        return sum(self.schedule.resets, flow) if self.schedule else flow

    @property
    def held(self) -> Mask:
        """The states that never change, such as the constant 1 and held inputs."""
        flow, resets = beside(self.M, self.G), self.schedule.resets if self.schedule else ()
        still = flow.identity_rows if self.discrete else np.bincount(flow.row, minlength=self.size) == 0
        return np.all([still, *(reset.identity_rows for reset in resets)], axis=0)

    def mapped(self, change: Callable[[ParametricMatrix], ParametricMatrix]) -> "Lifted":
        """For a change of the terms."""
        M, G, H, F = map(change, self.matrices)
        schedule = self.schedule and replace(self.schedule.with_resets(change), delays=change(self.schedule.delays))
        return replace(self, M=M, G=G, H=H, F=F, schedule=schedule)

    def watching(self, rows: Indices) -> "Lifted":
        return replace(self, H=self.H.take_rows(rows), F=self.F.take_rows(rows))

    def along(self, directions: Floats | csr_array) -> "Lifted":
        """The same system, watching `directions @ y`."""
        return replace(self, H=self.H.mix_rows(directions), F=self.F.mix_rows(directions))

    def sped_up(self, factor: Term) -> "Lifted":
        """The same system in continuous time, where a unit of time stands for `factor` of them."""
        assert self.schedule is None
        M, G = (replace(each, terms=tuple(Term("mul", (factor, t)) for t in each.terms)) for each in (self.M, self.G))
        return replace(self, M=M, G=G)


def lift(system: System, watched: ParametricMatrix) -> Lifted:
    """The normal form of `system`, with `y = watched @ [x; u; 1]`."""
    states, size = len(system.states), watched.shape[1]
    lower = np.array([given.lower for given in system.inputs], dtype=float)
    upper = np.array([given.upper for given in system.inputs], dtype=float)
    constant = np.array([given.constant for given in system.inputs], dtype=bool)
    middle, radius = (lower + upper) / 2, (upper - lower) / 2
    held, varying = np.flatnonzero(constant), np.flatnonzero(~constant)

    dynamics, still = replace(system.dynamics, shape=(size, size)), np.arange(states, size)
    signals = csr_array((radius[varying], (states + varying, np.arange(len(varying)))), shape=(size, len(varying)))

    star = system.initial
    box_middle = (star.predicate.lower + star.predicate.upper) / 2
    box_radius = (star.predicate.upper - star.predicate.lower) / 2
    center = np.concatenate([star.center + star.generators @ box_middle, middle, [1.0]])
    generators, placed, count = star.generators.tocoo(), np.flatnonzero(center), len(box_middle)
    values = np.concatenate([center[placed], generators.data * box_radius[generators.col], radius[held]])
    rows = np.concatenate([placed, generators.row, states + held])
    columns = np.concatenate([np.zeros_like(placed), 1 + generators.col, 1 + count + np.arange(len(held))])

    def pushes(matrix: ParametricMatrix) -> ParametricMatrix:
        return matrix.mix_columns(signals).take_rows(np.arange(matrix.shape[0]))

    def stepping(matrix: ParametricMatrix) -> ParametricMatrix:
        """In a step, an entry of `z` stays the same by a 1 on the diagonal."""
        return matrix + ParametricMatrix.constant(pattern(still, still, (size, size)))

    def reset(matrix: ParametricMatrix) -> ParametricMatrix:
        square = replace(matrix, shape=(size, size))
        return beside(stepping(square), pushes(square))

    return Lifted(
        M=stepping(dynamics) if system.discrete else dynamics,
        G=pushes(dynamics),
        H=watched,
        F=pushes(watched),
        start=csr_array((values, (rows, columns)), shape=(size, 1 + count + len(held))),
        predicate=_on_unit_box(star.predicate, box_middle, box_radius).times_cube(len(held)),
        discrete=system.discrete,
        schedule=system.schedule and system.schedule.with_resets(reset),
    )


def _on_unit_box(given: Polytope, middle: Floats, radius: Floats) -> Polytope:
    ones, b, b_eq = np.ones(len(middle)), given.b - given.A @ middle, given.b_eq - given.A_eq @ middle
    return Polytope(-ones, ones, given.A * radius, b, given.A_eq * radius, b_eq)
