"""How fast the members' free responses die out. These are estimates that steer a search, and prove nothing."""

import math
from dataclasses import dataclass

import numpy as np

from urdl.backends.falsify.periods import PeriodMap
from urdl.numerics.eigenvalues import eigenvalues_or
from urdl.problem.context import NotApplicable
from urdl.problem.cycles import Cycle, free_part
from urdl.problem.lifted import lift
from urdl.problem.properties import Stability
from urdl.problem.queries import Verify
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats

# A step that leaves less than this of a mode has ended it.
_GONE = 1e-12
# A rate below this share of the fastest mode's size is that of a constant, a ramp or a sine.
_LASTING = 1e-8
_LARGEST = 1000
_TIME_CONSTANTS, _MOST_STEPS = 6, 4096


@dataclass(frozen=True, eq=False)
class Spectra:
    """`roots` has a row for each member: eigenvalues or, with a `period`, its map's logarithms per unit of time.

    They hold from the time `since`, when the last switch that does not repeat is over.
    """

    roots: np.ndarray
    since: float = 0.0
    period: float | None = None

    @classmethod
    def of(cls, query: Verify, points: Floats) -> "Spectra":
        """All the modes that `stable` is about, or else those that the property can see."""
        system, watched, rows = query.system, query.property.quantities.matrix, query.property.rows
        if isinstance(query.property, Stability) and len(system.free):
            cycle = Cycle.of(system, watched, system.free)
            cycle.check()
            part = free_part(cycle.system, system.free)
        else:
            cycle = Cycle.seen_by(system, watched, rows)
            part = upstream(lift(cycle.system, cycle.watched), rows)
        if part.size > _LARGEST:
            raise NotApplicable(f"For all time, `tune` follows up to {_LARGEST:,} states, and this has {part.size:,}.")
        since, period = float(cycle.since), float(cycle.period or system.discrete)
        roots = eigenvalues_or((PeriodMap(part, period) if cycle.period else part.M).at(points), np.inf)
        return cls(_logarithms(roots) / period, since, period) if period else cls(roots, since)

    @property
    def lasting(self) -> np.ndarray:
        speed = 1 / self.period if self.period else np.abs(self.roots).max(axis=1, keepdims=True)
        return np.abs(self.roots.real) <= _LASTING * speed

    @property
    def pace(self) -> float:
        """A typical rate."""
        sizes = np.abs(self.roots[np.isfinite(self.roots) & ~self.lasting])
        return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0

    def settled(self, start: float) -> float:
        """A time by which the runs have settled or grown, and any sine has turned. Small changes leave it as it is."""
        rates = np.where(self.lasting, np.abs(self.roots.imag) / 2, np.abs(self.roots.real))
        slowest = rates[rates > _LASTING * self.pace].min(initial=self.pace)
        length = min(_TIME_CONSTANTS / slowest, _MOST_STEPS * self.period if self.period else math.inf)
        return max(start, self.since) + 2.0 ** math.ceil(math.log2(length))


def _logarithms(roots: np.ndarray) -> np.ndarray:
    return np.log(np.where(np.abs(roots) < _GONE, _GONE, roots))
