"""What an engine is, and what it proves about a cell."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from urdl.flow.windows import Cell
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Mask

# Work is counted in flops, about 6e9 to a second, so that answers repeat. Beyond this much for one bound, it is usually
# better to split the cell, since most halves then need only a rough look.
WORK_PER_BOUND = 2e9
# An engine whose least work is more than this is never started.
MOST_TO_START = 6e10


@dataclass(frozen=True, eq=False)
class Tiles:
    """Small boxes that cover a cell, one a row, with an outer bound for each as `(side, tile, window, quantity)`."""

    lower: Floats
    upper: Floats
    outer: Floats
    work: float


@dataclass(frozen=True, eq=False)
class CellBound:
    """Bounds on the largest `+y` (side 0) and the largest `-y` (side 1), each as `(side, window, quantity)`.

    No trajectory exceeds `outer`, which may be `inf` but is never NaN. It is an approximation plus the `errors`, which
    are given by name, each at its largest in the window. They broadcast against it.
    A trajectory with the parameters `points[side, window, quantity]` gets to `reached` or beyond at `times[...]`.
    `blame` says how much of the gap between the two each parameter causes; `work` is an estimate in flops.
    `attained` is `reached` before the allowance for rounding, as a guide to sizes where that is huge. It is `inf` where
    a trajectory overflows. `tiles` gives the same bound piece by piece, where an engine can do so cheaply.
    Unless its rounding is `modelled`, the bound on that is a theorem.
    """

    outer: Floats
    errors: Mapping[str, Floats]
    reached: Floats
    points: Floats
    times: Floats
    blame: Floats
    work: float
    attained: Floats | None = None
    tiles: Callable[[], Tiles] | None = None
    modelled: bool = True

    @classmethod
    def nothing(cls, cell: Cell, watched: int, blame: Floats | None = None) -> "CellBound":
        """What holds of any cell. By default no parameter is to blame."""
        shape, blame = (2, len(cell.starts), watched), np.zeros(len(cell.lower)) if blame is None else blame
        points, times = np.broadcast_to(cell.center, (*shape, len(blame))), np.broadcast_to(cell.starts[:, None], shape)
        return cls(np.full(shape, np.inf), {}, np.full(shape, -np.inf), points, times, blame, 1e7)

    def within(self, outer: Floats, rounding: Floats | float = 0.0) -> "CellBound":
        """With another outer bound, as `(window, quantity)`, taken where it is better."""
        errors = self._errors_unless(outer < self.outer, {"rounding": np.asarray(rounding)})
        return replace(self, outer=np.fmin(self.outer, outer), errors=errors)

    def with_runs(self, other: "CellBound") -> "CellBound":
        """With what is reached in a part of the cell, where that is further."""
        return self.joined(replace(other, outer=self.outer, blame=self.blame))

    def joined(self, other: "CellBound") -> "CellBound":
        """The better of two bounds on one cell, entry by entry. The blame is the other's."""
        tighter, further = other.outer < self.outer, other.reached > self.reached
        return CellBound(
            outer=np.where(tighter, other.outer, self.outer),
            errors=self._errors_unless(tighter, other.errors),
            reached=np.where(further, other.reached, self.reached),
            points=np.where(further[..., None], other.points, self.points),
            times=np.where(further, other.times, self.times),
            blame=other.blame,
            work=self.work + other.work,
            attained=np.maximum(self.estimate, other.estimate),
            modelled=bool(
                (self.modelled & ~tighter & np.isfinite(self.outer)).any() or (other.modelled & tighter).any()
            ),
        )

    @property
    def rounding(self) -> Floats:
        return np.broadcast_to(self.errors.get("rounding", 0.0), self.outer.shape)

    @property
    def estimate(self) -> Floats:
        return self.reached if self.attained is None else self.attained

    @property
    def peaks(self) -> Floats:
        """The points at which the estimate is furthest out in any window, as `(side, quantity, axis)`."""
        return np.take_along_axis(self.points, self.estimate.argmax(axis=1)[:, None, :, None], 1)[:, 0]

    def _errors_unless(self, chosen: Mask, others: Mapping[str, Floats]) -> dict[str, Floats]:
        names = {**self.errors, **others}
        return {name: np.where(chosen, others.get(name, 0.0), self.errors.get(name, 0.0)) for name in names}


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """One way to bound a cell, on which the coefficients are analytic. Callers silence NumPy's warnings.

    It aims for a gap of `slack`, as `(side, window, quantity)`, in about `work`. Any aim and any work are sound.
    """

    system: Lifted
    cell: Cell
    slack: Floats
    work: float

    @property
    @abstractmethod
    def cost(self) -> float:
        """About the least work of a bound. It is infinite where the engine is of no use."""

    @abstractmethod
    def bound(self) -> CellBound: ...

    @property
    def is_rough(self) -> bool:
        """An infinite slack throughout asks only for a rough look."""
        return not np.isfinite(self.slack).any()
