"""One period of a system that repeats itself, on a box, as one step of a system in discrete time.

A tick's lateness and a parameter that varies get axes of their own in each step, after those of the fixed parameters.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce

import numpy as np
from scipy.linalg import matrix_balance

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.engines.phases.channels import with_channels
from urdl.backends.methods.enclosure.engines.phases.coefficients import (
    FRESH,
    LATENESS,
    Coefficients,
    Multiplier,
    TooMuchWork,
)
from urdl.backends.methods.enclosure.engines.phases.plan import Plan
from urdl.backends.methods.enclosure.engines.phases.steps import Accuracy, Builder
from urdl.backends.methods.enclosure.engines.phases.timetable import Timetable, timetable
from urdl.backends.methods.enclosure.stability.cover import Patch, Patching
from urdl.backends.methods.enclosure.stability.motions import Motion
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.matrices import beside
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import SQUARABLE, gamma
from urdl.problem.events import typical_weights
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

_MOST_WORK, _FIXED_WORK = 6e9, 5e7
# The error of a map, against what the slowest mode loses in a period. And that of a quantity, against its row.
_FOR_MAPS, _FOR_VIEWS, _TURN = 1e-6, 1e-4, 0.5
# A switch whose order is open matters once it adds so many times that error.
_DOUBT = 1000


def patching(period: Fraction | None, rate: float, budget: ProofBudget) -> Patching:
    """For a system whose slowest mode decays at about this rate."""
    if period is None:
        return Patch.of
    slack = float(np.clip(_FOR_MAPS * rate * float(period), 1e-14, _FOR_MAPS))
    return partial(PeriodPatch.over, period, slack, budget)


@dataclass(frozen=True, eq=False)
class PeriodPatch(Patch):
    """The state is that before any tick at a period's start. `H` has rows for all the time until the next one's."""

    motion: Motion
    undecided: frozenset[int]

    @classmethod
    def over(
        cls, period: Fraction, slack: float, budget: ProofBudget, system: Lifted, lower: Floats, upper: Floats
    ) -> "PeriodPatch":
        """Where the work is too much, the remainders are infinite."""
        assert system.schedule
        states, rows = _units(system, lower / 2 + upper / 2, float(period))
        once, columns = _read_once(system, period), np.append(states, np.ones(system.signals))
        schedule = system.schedule.with_resets(lambda reset: reset.scaled(1 / states, columns))
        scaled = replace(
            system,
            M=system.M.scaled(1 / states, states),
            G=system.G.scaled(1 / states, None),
            H=system.H.scaled(1 / rows, states),
            F=system.F.scaled(1 / rows, None),
            schedule=replace(schedule, varying=tuple(sorted({*schedule.varying} - once))),
        )
        coefficients = Coefficients(with_channels(scaled, lower, upper), Cell(lower, upper, np.zeros(1), np.zeros(1)))
        axes, table = coefficients.axes, _one_period(coefficients, period)
        order = np.argsort([axis in once for axis in axes], kind="stable")
        multiply = Multiplier(_MOST_WORK if axes else 10 * _MOST_WORK)
        try:
            plan = Plan.of(table, 1)
            steps = Builder(coefficients, plan, Accuracy(slack, _FOR_VIEWS, _TURN), multiply).steps()
            parts = {kind: Motion.of(step, system, multiply, slack) for kind, step in steps.items()}
            then = partial(Motion.then, shared=len(axes), multiply=multiply, slack=slack)
            motion = reduce(then, (parts[kind] for kind in plan.steps.tolist()))
        except TooMuchWork:
            motion = Motion.unknown(system, len(axes) + len(FRESH))
        budget.spend(_FIXED_WORK + min(multiply.spent, multiply.most))
        is_undecided = table.is_doubtful and not motion.M.remainder.max() < _DOUBT * slack
        expander = Expander(lower, upper, [axes[place] for place in order])
        motion = motion.reordered(order).in_units(states, rows).with_fixed_pushes()
        return cls(system, expander, motion, table.timing if is_undecided else frozenset())

    @property
    def discrete(self) -> bool:
        return True

    @property
    def M(self) -> MatrixSeries:
        return self.motion.M

    @property
    def G(self) -> MatrixSeries:
        return self.motion.G

    @property
    def H(self) -> MatrixSeries:
        return self.motion.H

    @property
    def direct(self) -> Floats:
        return self.motion.direct

    def between(self, left: Floats, right: Floats) -> MatrixSeries:
        first, last = (self.M.constant(each, gamma(1) * np.abs(each)) for each in (left, right))
        return first @ self.M @ last

    def undecided_axes(self) -> list[int]:
        return sorted(self.undecided)


def _one_period(coefficients: Coefficients, period: Fraction) -> Timetable:
    """Without the tick that begins the next. The period goes in as a fraction, so that a tick at its end is at it."""
    table = timetable(coefficients.system, coefficients.expander, coefficients.fresh(LATENESS), period)
    kept = table.since[0] < float(period)
    return replace(table, order=table.order[kept], since=table.since[:, kept], until=table.until[:, kept])


def _read_once(system: Lifted, period: Fraction) -> set[int]:
    """The varying parameters that only one tick in a period reads. Within a period they are as good as fixed."""
    assert system.schedule
    found = {*system.schedule.varying}.difference(*(matrix.parameters for matrix in system.matrices))
    blocks = system.schedule.blocks
    return {index for index in found if [each.period for each in blocks if index in each.reset.parameters] == [period]}


def _units(system: Lifted, point: Floats, period: float) -> tuple[Floats, Floats]:
    """Powers of two for the states and the quantities, in which the entries of a period's map are alike in size."""
    assert system.schedule
    flow, *resets, views = (
        abs(matrix).weighted(np.abs(typical_weights(matrix, point, period)).max(axis=0)[None])[0]
        for matrix in (beside(system.M, system.G), *system.schedule.resets, system.H)
    )
    sizes = np.nan_to_num(flow * (1.0 if system.discrete else period) + sum(resets), posinf=0.0)
    moving, units = np.flatnonzero(~system.held), np.ones(sizes.shape[1])
    if len(moving):
        coupling = sizes[np.ix_(moving, moving)]
        units[moving] = matrix_balance(coupling, permute=False, separate=True)[1][0]
        units[moving] *= (sizes[moving, system.size :] / units[moving, None]).max(initial=0.0) or 1.0
        pushes = (sizes[moving, : system.size] / units[moving, None]).max(axis=0)
        units[: system.size] = np.where(system.held & (pushes > 0), 1 / pushes.clip(SQUARABLE), units[: system.size])
    states = units[: system.size]
    rows = np.nan_to_num(views, posinf=0.0) @ states
    return _power_of_two(states), _power_of_two(np.where(rows > 0, rows, 1.0))


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(sizes.clip(SQUARABLE, 1 / SQUARABLE))))
