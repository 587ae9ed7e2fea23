"""A large system as a few vectors that are carried through time, and the rows that read them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from urdl.flow.growth.norms import Norm, dual
from urdl.flow.windows import Cell
from urdl.numerics.interval_matrices import IntervalMatrix, spectral
from urdl.numerics.matrices import ParametricMatrix, stack
from urdl.numerics.rounding import SQUARABLE, gamma
from urdl.numerics.terms import ONE
from urdl.sets.arrays import Floats

_SMOOTHING, _MOST_DECAY = 0.5, 250.0


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A run with the forcing `r` has `E E' <= rate E^2 - z B z + z r`, which is at most `rate E^2 + r inv(B) r / 4`.

    No eigenvalue of `B` is below `floor`. With uncertain masses `f`, that holds of the forcing `f r`. The rest of `r`
    is at most the share `unsmoothed` of it.
    """

    rate: float
    B: csr_array
    floor: float
    unsmoothed: float


@dataclass(frozen=True, eq=False)
class InitialValueProblem:
    """`z' = A z` (or `next z`) from each row of `sources`, read by each row of `readers`.

    `forward`, the sources are the columns of `[start, G]` and the readers are the watched rows. Otherwise the two
    trade places, and `A` is the transpose. The units are those in which the norm measures a residual.
    """

    norm: Norm
    forward: bool
    A: ParametricMatrix
    sources: ParametricMatrix
    readers: ParametricMatrix

    @classmethod
    def of(cls, norm: Norm, forward: bool) -> "InitialValueProblem":
        system, start = norm.system, norm.system.start.T
        columns = stack([ParametricMatrix.constant(start), system.G.transposed()])
        A, sources, readers = (system.M, columns, system.H) if forward else (system.M.transposed(), system.H, columns)
        units = norm.growth.least if forward else 1 / norm.growth.largest
        sources, readers = sources.scaled(None, 1 / units), readers.scaled(None, units)
        return cls(norm, forward, _settled(A.scaled(1 / units, units), norm.cell), sources, readers)

    @property
    def size(self) -> int:
        return self.A.shape[0]

    @property
    def discrete(self) -> bool:
        return self.norm.system.discrete

    @property
    def horizon(self) -> float:
        return float(self.norm.cell.ends[-1])

    @property
    def rate(self) -> float:
        """A growth that holds, and whose exponential stays within the floats."""
        return max(self.norm.growth.rate, self._least_rate)

    @cached_property
    def smoothing(self) -> Smoothing | None:
        """The dissipation with `s` more on its diagonal, at the price of `s` more growth."""
        growth, extra = self.norm.growth, _SMOOTHING / (self.horizon + 4 * self.discrete + SQUARABLE)
        if (dissipation := growth.dissipation) is None:
            return None
        # Only a plain sum of squares in continuous time is the same for the transpose.
        if not self.forward and (growth.pairs is not None or dissipation.masses or self.discrete):
            return None
        # Rounding may take a little off the diagonal, or add it.
        rounding = gamma(2) * (extra + dissipation.matrix.diagonal().max())
        rate = max(dissipation.rate, self._least_rate) + (extra + rounding) * (1 + dissipation.masses)
        if self.discrete:
            # With `c = 1 + rate >= 1`, `(2 - c - 2 s) y y <= c z z + r inv(B) r / 2`.
            rate = (np.log1p(dissipation.rate) - np.log1p(-(rate + extra + rounding))) / 2 + gamma(8)
        B = csr_array(dissipation.matrix + extra * eye_array(self.size))
        return (
            Smoothing(rate, B, extra - rounding, dissipation.masses)
            if extra > 2 * rounding and rate < math.inf
            else None
        )

    @property
    def unsmoothed(self) -> float:
        return 1.0 if self.smoothing is None else self.smoothing.unsmoothed

    @property
    def _least_rate(self) -> float:
        """A decay is worth its shorter pieces only where a free response is asked for late."""
        decays = self.norm.cell.starts[0] > self.horizon / 4 and not self.norm.system.signals
        return -_MOST_DECAY * decays / (self.horizon + 2 * self.discrete + SQUARABLE)

    @cached_property
    def parts(self) -> list[csr_array]:
        return [self.intervals.center] if self.A.terms == (ONE,) else self.A.parts()

    @cached_property
    def source_parts(self) -> list[csr_array]:
        return self.sources.parts()

    @cached_property
    def reader_parts(self) -> list[csr_array]:
        return self.readers.parts()

    @cached_property
    def intervals(self) -> IntervalMatrix:
        return IntervalMatrix.of(self.A, self.norm.cell)

    @cached_property
    def pace(self) -> float:
        """A bound on the Euclidean norm of `|A|`."""
        return spectral(self.intervals.sizes)

    @cached_property
    def skew(self) -> float:
        """About the size of `A - A'` on the moving states, as one vector shows it."""
        A, moving = self.intervals.center, ~self.norm.held
        probe = (np.random.default_rng(0).random(self.size) - 0.5) * moving
        return float(np.linalg.norm((A @ probe - probe @ A)[moving]) / np.linalg.norm(probe))

    @cached_property
    def groups(self) -> Floats:
        """Which columns of `[start, G]` are the initial set's, and which the signals', as `(column, 2)`."""
        system = self.norm.system
        return np.repeat(np.eye(2), [system.start.shape[1], system.signals], axis=0)

    @cached_property
    def gains(self) -> Floats:
        """From the Euclidean size of an error to that of its readings: by quantity if `forward`, and else by group."""
        order = self.norm.growth.order if self.forward else dual(self.norm.growth.order)
        # `|x|_inf <= |x|_2`, and `|x|_1 <= sqrt(n) |x|_2`.
        converted = math.sqrt(self.size + 1) if order == 1 else 1.0
        return converted * (self.norm.watch if self.forward else self.norm.sources)

    def read(self, errors: Floats, gains: Floats) -> Floats:
        """From `(time, source)` to the sum over each group's columns, as `(time, group, quantity)`."""
        return (errors @ self.groups)[..., None] * gains if self.forward else gains[:, None] * errors[:, None]

    def by_column(self, readings: Floats) -> Floats:
        """From `(..., source, reader)` to `(..., column, quantity)`."""
        return readings if self.forward else readings.swapaxes(-1, -2)


def _settled(matrix: ParametricMatrix, cell: Cell) -> ParametricMatrix:
    """With one term, if each is known to within a few roundings, as at a single point."""
    intervals = IntervalMatrix.of(matrix, cell)
    if not matrix.parameters or not (intervals.radius <= gamma(4) * np.abs(intervals.middle)).all():
        return matrix
    return replace(
        matrix, terms=(ONE,), term=np.zeros_like(matrix.term), value=matrix.value * intervals.middle[matrix.term]
    )
