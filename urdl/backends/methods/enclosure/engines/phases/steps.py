"""What some phases in a row do, for all of a cell at once.

A short flow `E' = A E` on `[0, 1]` is solved by Picard's iteration. If the last round changed `E` by at most `d`, then
`E` is within `exp(|A|) d` of the truth. A longer flow is two halves in a row.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from urdl.backends.methods.enclosure.engines.phases.coefficients import (
    MOST_TERMS,
    TIME,
    Coefficients,
    Multiplier,
    TooMuchWork,
)
from urdl.backends.methods.enclosure.engines.phases.pieces import DEGREE, POINTS, Pieces, control_table
from urdl.backends.methods.enclosure.engines.phases.plan import Plan
from urdl.backends.methods.enclosure.engines.phases.timetable import Phase
from urdl.flow.exponential import exponential, growth_of
from urdl.numerics.intervals import enclose
from urdl.numerics.matrix_series import MatrixSeries, stacked
from urdl.numerics.rounding import FLOOR, above, gamma
from urdl.numerics.sparse_chebyshev import constant_order, distinct
from urdl.sets.arrays import Floats

_MOST_ROUNDS, _MOST_HALVINGS, _MOST_ENTRIES = 30, 50, 30_000_000
# A flow whose coefficients depend on time is halved so often to follow its modes, and so often to follow those.
_FOLLOWED, _DEEPEST, _TIMED_TURN = 4, 13, 0.4
_FEW_PUSHES, _COARSEST = 8, 1e-3
# Where a remainder is of the first order, the factor `exp(|A|)` on it must be close to 1.
_ROUGH, _ROUGH_TURN, _MOST_FOR_DOUBT = 1e-4, 0.1, 8


@dataclass(frozen=True, eq=False)
class Step:
    """From the state `z` at its start. The state at its end is `map @ z`, plus each row of `pushes` times a number that
    is at most the size of that row's signal. Meanwhile the quantities are `views @ z`, plus what is `direct`."""

    map: MatrixSeries
    views: Pieces
    pushes: Pieces


@dataclass(frozen=True)
class Accuracy:
    """For each entry of a whole step's map, and each row of its views. A flow's first piece turns through `turn`."""

    maps: float
    views: float
    turn: float


class Builder:
    """The states are scaled to sizes of about 1, and the quantities so that an error of 1 is allowed."""

    def __init__(self, coefficients: Coefficients, plan: Plan, accuracy: Accuracy, multiply: Multiplier) -> None:
        self._coefficients, self._plan, self._accuracy, self._multiply = coefficients, plan, accuracy, multiply
        size = coefficients.system.size
        self._states, self._signals = slice(size), slice(size, None)
        self._identity = MatrixSeries.exactly(constant_order(len(coefficients.expander.axes)), np.eye(size)[None])

    def steps(self) -> dict[int, Step]:
        plan, phases = self._plan, self._plan.timetable.phases
        slacks = self._accuracy.maps * (plan.sizes * len(plan.steps) / len(plan.timetable.order)).clip(max=1) / 4
        built = [
            (self._tick if phase.length is None else self._flow)(phase, slacks[at]) for at, phase in enumerate(phases)
        ]
        for first, second in plan.joins:
            built.append(self._then(built[first], built[second], plan.sizes[first], slacks[len(built)]))
        return {kind: built[kind] for kind in plan.kinds}

    def _then(self, first: Step, second: Step, offset: float, slack: float) -> Step:
        multiply, accuracy = self._multiply, self._accuracy
        # The errors of all the doublings add up, so the short ones get less.
        tolerance = accuracy.views * math.sqrt(4 * slack / accuracy.maps)
        seen = multiply(second.views.rows, first.map, tolerance / 3 / len(first.map.remainder))
        direct = second.views.direct
        pushes = second.pushes
        if len(first.pushes) and first.pushes.width:
            early = multiply.whole(second.views.rows, first.pushes.rows.T, tolerance / 4).bound
            direct = above(direct + early.reshape(*direct.shape[:3], -1, direct.shape[3]).sum(axis=3), early.shape[1])
            pushes = replace(first.pushes, rows=multiply(first.pushes.rows, second.map.T, slack)).then(pushes, 0.0)
            sizes = pushes.rows.size.reshape(-1, pushes.width, pushes.rows.remainder.shape[1]).sum(axis=(0, 2))
            # Each view meets each push of each earlier step, so many pushes are worth a coarser fit.
            for share in accuracy.turn**4 / 3000 * np.array([1, 16, 256, 4096]):
                pushes = pushes.merged(min(share, _COARSEST) * sizes + FLOOR, as_integrals=True)
                if np.count_nonzero(pushes.durations > 0) <= _FEW_PUSHES:
                    break
        views = first.views.then(replace(second.views, rows=seen, direct=direct), offset).merged(tolerance)
        multiply.spend(150.0 * (views.rows.coefficients.size + pushes.rows.coefficients.size) + 6e6)
        if views.rows.coefficients.size + pushes.rows.coefficients.size > _MOST_ENTRIES:
            raise TooMuchWork
        return Step(multiply(second.map, first.map, slack), views, pushes)

    def _tick(self, phase: Phase, slack: float) -> Step:
        """Its one view is from just before it."""
        series, states, signals = self._coefficients.series, self._states, self._signals
        moved, pushed = self._identity, self._identity.constant(np.zeros(self._coefficients.system.G.shape))
        seen, resets = series(self._coefficients.views(phase)), self._coefficients.resets(phase)
        rows, switches = seen[:, states], self._coefficients.switches(phase)
        for done, reset in enumerate(map(series, resets), 1):
            moved = self._multiply(reset[:, states], moved, slack)
            rows = self._multiply(rows, moved, 0.0) if done == switches else rows
            pushed = self._multiply(reset[:, states], pushed, slack) + reset[:, signals]
        self._multiply.spend(8e6)
        pushes = Pieces.at_instant(pushed.T.scaled(1 / POINTS))
        pushes = pushes.take(np.arange(int(any(reset.column.max(initial=0) >= states.stop for reset in resets))))
        return Step(moved, Pieces.at_instant(rows, seen[:, signals].bound), pushes)

    def _flow(self, phase: Phase, slack: float) -> Step:
        assert phase.length is not None
        expander = self._coefficients.expander
        shortest, longest = enclose(phase.length, expander.lower, expander.upper)
        step = self._stretch(phase, slack)
        length = longest if longest - shortest <= gamma(8) * longest else math.nan
        views, pushes = (replace(each, durations=each.durations * length) for each in (step.views, step.pushes))
        return Step(step.map, views, pushes)

    def _stretch(self, phase: Phase, slack: float, depth: int = 0) -> Step:
        """Its pieces' durations are shares of its length."""
        coefficients, accuracy = self._coefficients, self._accuracy
        flow, seen = (coefficients.series(each(phase)) for each in (coefficients.flow, coefficients.views))
        self._multiply.spend(1e7)
        if flow.orders[:, TIME].any() or seen.orders[:, TIME].any():
            needed = self._halvings(
                MatrixSeries.exactly(flow.orders, flow.coefficients), seen, max(accuracy.turn, _TIMED_TURN)
            )
            wavers = _beyond_cubic(seen).sum(axis=1).max() > accuracy.views or _beyond_cubic(flow).max() > 1e-3
            if not (needed or wavers):
                return self._short(flow, seen, slack)
            if depth < _DEEPEST and (wavers or needed + depth <= _FOLLOWED or depth < _FOLLOWED - 1):
                first, second = (self._stretch(phase.part(half, 2, True), slack / 2, depth + 1) for half in range(2))
                return _as_whole(self._then(first, second, 1.0, slack))
            # The modes are far faster than the coefficients change, so that change goes into the remainder.
            flow, seen = _timeless(flow), _timeless(seen)
        needed = self._halvings(flow, seen, accuracy.turn)
        step = self._short(flow.scaled(0.5**needed), seen, slack * 0.5**needed)
        for left in reversed(range(needed)):
            step = _as_whole(self._then(step, step, 1.0, slack * 0.5**left))
        return step

    def _halvings(self, flow: MatrixSeries, seen: MatrixSeries, turn: float) -> int:
        """So that Picard's iteration is quick, and a cubic follows the quantities."""
        sizes = flow[:, self._states].bound
        is_rough = (flow.remainder > _ROUGH * flow.size + 1e-12).any()
        growth = growth_of(sizes)[0] / (min(turn, _ROUGH_TURN) if is_rough else turn)
        quartic = (seen[:, self._states].size @ np.linalg.matrix_power(sizes, POINTS)).sum(axis=1).max() / 1500
        # A remainder counts in full from the start of its piece.
        doubt = (seen[:, self._states].size @ flow[:, self._states].remainder).sum(axis=1).max() / 0.3
        parts = max(growth, (quartic / self._accuracy.views) ** (1 / POINTS), min(doubt, _MOST_FOR_DOUBT), 1.0)
        if not parts + growth + quartic < 2.0**_MOST_HALVINGS:
            raise TooMuchWork
        return math.ceil(math.log2(parts))

    def _short(self, flow: MatrixSeries, seen: MatrixSeries, slack: float) -> Step:
        multiply, states, signals, fine = self._multiply, self._states, self._signals, self._accuracy.views / 8
        solved = self._solved(flow[:, states], slack)
        views = _controls(multiply(seen[:, states], solved, fine), DEGREE)
        direct, pushes = np.zeros((POINTS, *seen[:, signals].remainder.shape)), self._identity[:0, :]
        if direct.size:
            steady, back = solved, solved.T
            if flow.orders[:, TIME].any():
                steady = self._solved(_timeless(flow[:, states]), slack)
                back = self._solved(_reversed(flow[:, states].T), slack)
            pushes = _controls(multiply(flow[:, signals].T, _reversed(back), slack), DEGREE).scaled(1 / POINTS)
            # The integral of a quadratic has the running sums of its control points for its own.
            kernel = multiply(_timeless(seen[:, states]), multiply(steady, _timeless(flow[:, signals]), slack), fine)
            direct[1:] = _controls(kernel, DEGREE - 1).bound.reshape(direct[1:].shape).cumsum(axis=0) / DEGREE
            direct = above(direct + seen[:, signals].bound, POINTS)
        end = _in_time(solved, np.ones((solved.orders[:, TIME].max() + 1, 1))).shortened(slack / 2, MOST_TERMS)
        return Step(end, Pieces.single(views, 1.0, direct), Pieces.single(pushes, 1.0))

    def _solved(self, A: MatrixSeries, slack: float) -> MatrixSeries:
        """Each round is only as fine as the change that the last one made."""
        guess, change = self._identity, 1.0
        for rounds in range(1, _MOST_ROUNDS + 1):
            fine = max(slack / 2, 1e-3 * change**2)
            rate = self._multiply.whole(A, guess, fine)
            following = (self._identity + _in_time(rate, _integrals(rate.orders[:, TIME].max()))).shortened(
                fine, MOST_TERMS
            )
            changes = (following + -guess).size
            change, guess = float(changes.max()), MatrixSeries.exactly(following.orders, following.coefficients)
            if not change > 2 * slack + 1e-15 or rounds == _MOST_ROUNDS:
                break
        # The new guess is one round on, so the old one's error counts only through `A`.
        sizes = A.bound
        error = following.remainder + sizes @ exponential(sizes) @ (changes + following.remainder)
        return replace(guess, remainder=above(error * (1 + 1e-9), 1))


def _as_whole(doubled: Step) -> Step:
    views, pushes = (
        replace(each, spans=each.spans / 2, durations=each.durations / 2) for each in (doubled.views, doubled.pushes)
    )
    return Step(doubled.map, views, pushes)


def _in_time(series: MatrixSeries, table: Floats) -> MatrixSeries:
    """With `T_k` of the time replaced by `sum(table[k, l] T_l)`, for a map that makes no function larger."""
    orders = series.orders.copy()
    orders[:, TIME] = 0
    orders, places = distinct(orders)
    by_order = np.zeros((len(orders), len(table), series.remainder.size))
    by_order[places, series.orders[:, TIME]] = series.coefficients.reshape(len(series), -1)
    orders = np.repeat(orders, table.shape[1], axis=0)
    orders[:, TIME] = np.resize(np.arange(table.shape[1]), len(orders))
    remainder = series.remainder + gamma(len(table) + 2) * np.abs(table).sum(axis=1).max() * series.size
    coefficients = (table.T @ by_order).reshape(len(orders), *remainder.shape)
    kept = coefficients.any(axis=(1, 2)) | (np.arange(len(orders)) == 0)
    return MatrixSeries(orders[kept], coefficients[kept], above(remainder, 2))


@cache
def _integrals(degree: int) -> Floats:
    """From the start of the flow, whose length is 1."""
    return chebyshev.chebint(np.eye(degree + 1), lbnd=-1, scl=0.5).T.astype(float)


def _controls(series: MatrixSeries, degree: int) -> MatrixSeries:
    """The control points in time, one below the other."""
    short, table = series.keeping(series.orders[:, TIME] <= degree), control_table(degree)
    return stacked([_in_time(short, table[:, [point]]) for point in range(degree + 1)])


def _reversed(series: MatrixSeries) -> MatrixSeries:
    return replace(series, coefficients=series.coefficients * (1 - 2 * (series.orders[:, TIME, None, None] & 1)))


def _timeless(series: MatrixSeries) -> MatrixSeries:
    return series.keeping(series.orders[:, TIME] == 0)


def _beyond_cubic(series: MatrixSeries) -> Floats:
    return np.abs(series.coefficients[series.orders[:, TIME] > DEGREE]).sum(axis=0)
