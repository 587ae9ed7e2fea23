"""How fast the members' free responses die out. These are estimates that steer a search, and prove nothing."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from urdl.backends.falsify.objective import Objective
from urdl.problem.context import NotApplicable
from urdl.problem.lifted import Lifted, lift
from urdl.problem.properties import Stability
from urdl.problem.queries import Verify
from urdl.problem.schedule import Schedule
from urdl.problem.slicing import restrict, upstream
from urdl.sets.arrays import Floats

# A step that leaves less than this of a mode has ended it.
_GONE = 1e-12
# A rate below this share of the fastest mode's size is that of a constant, a ramp or a sine.
_LASTING = 1e-8
# Periods with no common one up to this multiple of the longest are judged over that many.
_MOST_PERIODS = 64
_LARGEST = 1000
_TIME_CONSTANTS, _MOST_STEPS = 6, 4096


@dataclass(frozen=True, eq=False)
class Modes:
    """`roots` has a row for each member: eigenvalues or, with a `period`, its map's logarithms per unit of time.

    They hold from the time `since`, when the last switch that does not repeat is over.
    """

    roots: np.ndarray
    since: float = 0.0
    period: float | None = None

    @classmethod
    def of(cls, query: Verify, points: Floats) -> "Modes":
        """All the modes that `stable` is about, or else those that the property can see."""
        lifted = lift(query.system, query.property.quantities.matrix)
        whole = isinstance(query.property, Stability) and len(query.system.free)
        system = restrict(lifted, query.system.free) if whole else upstream(lifted, query.property.rows)
        if system.size > _LARGEST:
            raise NotApplicable(
                f"For all time, `tune` follows up to {_LARGEST:,} states, and this has {system.size:,}."
            )
        if system.schedule:
            return cls._of_period(system, system.schedule, points)
        roots = _eigenvalues(system.M.at(points))
        return cls(_logarithms(roots), period=1.0) if system.discrete else cls(roots)

    @classmethod
    def _of_period(cls, system: Lifted, schedule: Schedule, points: Floats) -> "Modes":
        since = _last_change(schedule, points)
        objective = Objective.of(system, (), (since, since + 1), points[:1])
        period = _common_period(schedule) or (1.0 if system.discrete else 1 / (objective.speed or 1.0))
        # Away from any tick, since one that stood at both ends of the period might count twice.
        start = math.ceil(since) if system.discrete else since + period / math.pi
        rows = np.tile(np.eye(system.size), (len(points), 1, 1))
        (maps,) = objective.propagator.advance(rows, points, start, np.array([start + period]))
        return cls(_logarithms(_eigenvalues(maps[:, 0])) / period, since, period)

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
        return max(start, math.ceil(self.since) if self.period == 1 else self.since) + 2.0 ** math.ceil(
            math.log2(length)
        )


def _eigenvalues(matrices: Floats) -> np.ndarray:
    finite = np.isfinite(matrices).all(axis=(1, 2)).reshape(-1, 1)
    return np.where(finite, np.linalg.eigvals(np.where(finite[..., None], matrices, 0.0)), np.inf).astype(complex)


def _logarithms(roots: np.ndarray) -> np.ndarray:
    return np.log(np.where(np.abs(roots) < _GONE, _GONE, roots))


def _last_change(schedule: Schedule, points: Floats) -> float:
    delays = schedule.delays.at(points).max(axis=(0, 2))
    ends = [end for pulse in schedule.pulses if not pulse.period for end in (pulse.start, pulse.end) if end]
    times = [float(end.constant) + (0.0 if end.delay is None else delays[end.delay]) for end in ends]
    return max([0.0, *times, *(float(block.first) for block in schedule.blocks)])


def _common_period(schedule: Schedule) -> float | None:
    periods = [block.period for block in schedule.blocks if block.period]
    periods += [pulse.period for pulse in schedule.pulses if pulse.period]
    if not periods:
        return None
    common = Fraction(
        math.lcm(*(each.numerator for each in periods)), math.gcd(*(each.denominator for each in periods))
    )
    return float(min(common, _MOST_PERIODS * max(periods)))
