"""The response of a batch of fixed systems on a grid of times, with bounds on all that happens between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urdl.flow.exponential import exponential, stepped
from urdl.flow.growth.majorant import Majorant
from urdl.flow.samples import chord_bound, quadrature_bound
from urdl.flow.windows import Cell, even_runs
from urdl.numerics.chebyshev import BLOCK
from urdl.numerics.rounding import EPSILON, FLOOR, or_infinite
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices, Mask

# Signals act from time 0, so the time before a cell's first window is cut into this many windows of its own.
_LEAD_IN = 32
_DEEPEST = 48
_ROUGH = 0.3
_LEVEL_COST = 2e6
_MOST_ENTRIES = 30_000_000


@dataclass(frozen=True, eq=False)
class SampledResponse:
    """`states` is `H exp(M t) start` and `signals` is `H exp(M t) G`, each as `(system, column, time, quantity)`.

    Window `i` spans the times from `first[i]` to `last[i]`. The errors are those of the members' interpolant, as
    `(step, quantity)`: how far the support rises above its chord, and the area between a signal's response and its own.
    """

    times: Floats
    first: Indices
    last: Indices
    states: Floats
    signals: Floats
    chord_error: Floats
    quadrature_error: Floats
    work: float


def member_cost(system: Lifted, cell: Cell) -> float:
    """The least work for one system."""
    times = len(cell.starts) + (system.signals > 0) * (cell.starts[0] if system.discrete else _LEAD_IN)
    return _matrix_cost(system) * (1 + (times > 1)) + times * _time_cost(system, cell)


def cost_to_follow(system: Lifted, cell: Cell, radians: float) -> float:
    """The work of steps fine enough for a mode that turns this far, for a handful of systems."""
    return 200 * radians * _time_cost(system, cell)


def sample_response(
    system: Lifted, points: Floats, lebesgue: float, cell: Cell, slack: Floats | None, majorant: Majorant, work: float
) -> SampledResponse:
    """Of the members at `points`, whose interpolant has the Lebesgue constant `lebesgue`.

    `slack[window, quantity]` is what the grid may cost in accuracy. Without it, the grid is a rough one.
    """
    M, rows = system.M.at(points).swapaxes(1, 2), system.H.at(points).swapaxes(1, 2)
    start = np.broadcast_to(system.start.toarray(), (len(points), *system.start.shape))
    columns = np.concatenate([start, system.G.at(points)], axis=2).swapaxes(1, 2)
    if is_swept(system, cell):
        return _Sweep(system, cell, M, columns, majorant, lebesgue).run(rows, slack, work)

    begin = 0.0 if system.signals else float(cell.starts[0])
    if system.discrete:
        times = np.arange(begin, cell.ends[-1] + 1)
        marched = _march(np.linalg.matrix_power(M, int(begin)) @ rows, M, len(times))
    else:
        times = cell.starts
        marched = np.stack([exponential(M * time) @ rows for time in times], axis=2)
    values, at = _times(columns, marched), np.searchsorted(times, cell.starts)
    nothing, split = np.zeros((len(times) - 1, system.watched)), system.start.shape[1]
    spent = len(points) * member_cost(system, cell)
    return SampledResponse(times, at, at, values[:, :split], values[:, split:], nothing, nothing, spent)


def is_swept(system: Lifted, cell: Cell) -> bool:
    return not system.discrete and cell.ends[-1] > (0.0 if system.signals else cell.starts[0])


def _matrix_cost(system: Lifted) -> float:
    return 8.0 * system.size**3 + 600.0 * system.size**2 + 5000.0


def _time_cost(system: Lifted, cell: Cell) -> float:
    size, columns = system.size, system.start.shape[1] + system.signals
    if is_swept(system, cell):
        return system.watched * (2.0 * size * (size + columns) + 160.0 * size + 120.0 * columns + 400.0)
    return system.watched * (2.0 * size * (size + columns) + 10.0 * (size + columns))


def _times(matrices: Floats, rows: Floats) -> Floats:
    """Apply each system's matrix to its `(state, time, quantity)` block."""
    return (matrices @ rows.reshape(*rows.shape[:2], -1)).reshape(len(rows), matrices.shape[-2], *rows.shape[2:])


def _march(rows: Floats, step: Floats, count: int) -> Floats:
    """The transposed `rows` after 0, 1, ... steps, as `(system, state, time, quantity)`."""
    return np.moveaxis(stepped(rows.swapaxes(1, 2), step.swapaxes(1, 2), count), 3, 1)


@dataclass(frozen=True, eq=False)
class _EqualSteps:
    """Steps of one length, with the transposed rows `H exp(M t)` at their starts."""

    length: float
    times: Floats
    windows: Indices
    rows: Floats


class _ErrorLimits:
    """Shares the limits out among the steps. With none, a fraction of the largest values seen so far will do."""

    def __init__(self, limits: tuple[Floats, Floats] | None, split: int) -> None:
        self._limits, self._split = limits, split
        self._unspent: Floats | float = 1.0
        self._largest: Floats | float = 0.0
        self._settled: Floats | float = 0.0

    def too_coarse(self, level: list[_EqualSteps], values: Sequence[Floats], errors: Floats) -> Mask:
        """Which of the level's steps to halve. The others are settled, and their share is spent."""
        areas = np.zeros(errors.shape[1:])
        if self._limits is None:
            sizes = [np.abs(value).max(axis=0) for value in values]
            states = np.concatenate([size[: self._split].sum(axis=0) for size in sizes])
            areas = np.concatenate(
                [size[self._split :].sum(axis=0) * steps.length for size, steps in zip(sizes, level, strict=True)]
            )
            self._largest = np.fmax(self._largest, np.nanmax(states, axis=0, initial=0.0))
            chord_limit = quadrature_limit = _ROUGH * (self._largest + self._settled + areas.sum(axis=0))
        else:
            windows = np.concatenate([steps.windows for steps in level])
            chord_limit, quadrature_limit = (limit[windows] for limit in self._limits)
        shares = np.nan_to_num((errors[1] + errors[2]) / quadrature_limit)
        even = (shares.sum(axis=0) <= self._unspent) | (shares <= self._unspent / (1.5 * len(shares)))
        halve = (((errors[0] > chord_limit) | ~even) & np.isfinite(errors).all(axis=0)).any(axis=1)
        self._unspent = np.maximum(self._unspent - shares[~halve].sum(axis=0), 0.1)
        self._settled = self._settled + areas[~halve].sum(axis=0)
        return halve


class _Sweep:
    """Halves the steps, level by level, wherever the chord is too far off. All matrices here are transposed."""

    def __init__(
        self, system: Lifted, cell: Cell, M: Floats, columns: Floats, majorant: Majorant, lebesgue: float
    ) -> None:
        self._lebesgue = lebesgue
        self._system, self._cell, self._M, self._columns = system, cell, M, columns
        self._split = system.start.shape[1]
        edges = np.append(cell.starts, cell.ends[-1]) if cell.ends[-1] > cell.starts[0] else cell.starts
        self._lead_in = _LEAD_IN if system.signals and edges[0] > 0 else 0
        self._edges = np.append(np.linspace(0, edges[0], self._lead_in, endpoint=False), edges)

        self._square = M @ M
        second = columns @ self._square
        self._derivatives = np.concatenate([second, second @ M, columns[:, self._split :] @ M], axis=1)
        # `drift` bounds the columns throughout a step. The rest bounds the rounding in their derivatives.
        self._drift = majorant.drift(float(np.diff(self._edges).max())).T[: 1 + (system.signals > 0)]
        sizes = np.abs(M) @ np.abs(M)
        noise = 8 * (system.size + 2) * EPSILON * self._drift @ sizes
        self._scales = np.concatenate([np.broadcast_to(self._drift, noise.shape), noise, noise @ sizes], axis=1)

    def run(self, rows: Floats, slack: Floats | None, work: float) -> SampledResponse:
        active, end = self._first_level(rows)
        step_cost = len(rows) * _time_cost(self._system, self._cell)
        level_cost = len(rows) * _matrix_cost(self._system) + _LEVEL_COST
        spent = len(self._edges) * step_cost + 2 * level_cost
        allowance = _ErrorLimits(self._limits(slack), self._split)
        kept = [(self._edges[-1:], _times(self._columns, end), np.zeros((2, 1, self._system.watched)))]
        for level in range(_DEEPEST, -1, -1):
            values, errors = zip(*map(self._examine, active), strict=True)
            halve = allowance.too_coarse(active, values, np.concatenate(errors, axis=1))
            halves = 2 * int(halve.sum())
            more = halves * step_cost + len(active) * level_cost
            if not level or spent + more > work or halves * rows.size > _MOST_ENTRIES:
                halve[:] = False
            chosen = np.split(halve, np.cumsum([len(steps.times) for steps in active])[:-1])
            for steps, value, error, halving in zip(active, values, errors, chosen, strict=True):
                kept.append((steps.times[~halving], value.compress(~halving, axis=2), error[:2, ~halving]))
            active = [self._halve(steps, which) for steps, which in zip(active, chosen, strict=True) if which.any()]
            if not active:
                break
            spent += more
        return self._assemble(kept, spent)

    def _first_level(self, rows: Floats) -> tuple[list[_EqualSteps], Floats]:
        edges, level = self._edges, []
        if edges[0] > 0:
            rows = exponential(self._M * edges[0]) @ rows
        for low, high in even_runs(edges):
            length = (edges[high] - edges[low]) / (high - low)
            marched = _march(rows, exponential(self._M * length), high - low + 1)
            level.append(_EqualSteps(length, edges[low:high], np.arange(low, high), marched[:, :, :-1]))
            rows = marched[:, :, -1]
        return level, rows[:, :, None]

    def _limits(self, slack: Floats | None) -> tuple[Floats, Floats] | None:
        """For each window, the chord error allowed on any step, and the quadrature error on all steps together."""
        if slack is None:
            return None
        lead_in = np.full((self._lead_in, self._system.watched), np.inf)
        limits, count = np.vstack([lead_in, slack]), len(self._edges) - 1
        # The quadrature error counts twice, since it also lowers what is reached.
        for_chords, for_quadrature = (0.2, 0.4) if self._system.signals else (1.0, 1.0)
        return for_chords * limits[:count], for_quadrature * np.minimum.accumulate(limits[::-1])[::-1][:count]

    def _halve(self, steps: _EqualSteps, chosen: Mask) -> _EqualSteps:
        rows, length = steps.rows.compress(chosen, axis=2), steps.length / 2
        middles = _times(exponential(self._M * length), rows)
        times = np.concatenate([steps.times[chosen], steps.times[chosen] + length])
        return _EqualSteps(length, times, np.tile(steps.windows[chosen], 2), np.concatenate([rows, middles], axis=2))

    def _examine(self, steps: _EqualSteps) -> tuple[Floats, Floats]:
        """As `_measure`, in blocks that fit the cache."""
        stride = max(16, BLOCK // steps.rows[:, :, 0].size)
        blocks = (steps.rows[:, :, first : first + stride] for first in range(0, len(steps.times), stride))
        values, errors = zip(*(self._measure(steps.length, np.ascontiguousarray(b)) for b in blocks), strict=True)
        return np.concatenate(values, axis=2), np.concatenate(errors, axis=1)

    def _measure(self, h: float, rows: Floats) -> tuple[Floats, Floats]:
        """The values at the steps' starts, and the errors of each chord, of its area, and where a signal turns.

        The first two are as in `flow/samples.py`. `f''` is within `h^2 / 2 max|f''''|` of its tangent. Each
        derivative `r M^k exp(M s) z` is at most `|r M^k|` times the drift.
        """
        split, width = self._split, self._columns.shape[1]
        values, derivatives = _times(self._columns, rows), _times(self._derivatives, rows)
        second, third = derivatives[:, :width], derivatives[:, width : 2 * width]
        tangent = np.maximum(self._largest(second), self._largest(second + h * third))
        tangents = np.add.reduceat(tangent, [0, split][: len(self._drift)], axis=0)

        def crude(scales: Floats, rows: Floats) -> Floats:
            return self._lebesgue * _times(scales, np.abs(rows)).max(axis=0)

        size, noise, fourth_noise = np.split(crude(self._scales, rows), 3)
        # Powers of a very slow `M` underflow, and long steps would then multiply the zeros.
        noise, fourth_noise = (part + FLOOR * (1 + size) for part in (noise, fourth_noise))
        second_rows = _times(self._square, rows)
        fourth = crude(self._drift, _times(self._square, second_rows)) + fourth_noise
        curvature = np.fmin(tangents + h**2 / 2 * fourth, crude(self._drift, second_rows)) + noise
        chord_errors = np.fmin(chord_bound(h, curvature), 2 * size)
        errors = np.zeros((3, *values.shape[2:]))
        errors[0] = chord_errors[0]
        if self._system.signals:
            # The integral of `|g|` bends by `|g'|`, and the trapezoid overshoots where `g` changes sign.
            rise = h * derivatives[:, 2 * width :]
            errors[0] += h / 8 * np.fmin(self._largest(rise).sum(axis=0) + h**2 / 2 * curvature[1], 2 * size[1])
            errors[1] = h * np.fmin(quadrature_bound(h, curvature[1]), chord_errors[1])
            errors[2] = h / 4 * np.maximum(np.abs(rise) - np.abs(values[:, split:]), 0).sum(axis=1).max(axis=0)
        return values, or_infinite(errors)

    def _largest(self, values: Floats) -> Floats:
        """A bound on the size of their interpolant. Its weights sum to 1, so only their spread is lebesgue."""
        highest, lowest = values.max(axis=0), values.min(axis=0)
        return np.abs(highest + lowest) / 2 + self._lebesgue * (highest - lowest) / 2

    def _assemble(self, kept: list[tuple[Floats, Floats, Floats]], spent: float) -> SampledResponse:
        times = np.concatenate([part[0] for part in kept])
        order = np.argsort(times, kind="stable")
        values = np.concatenate([part[1] for part in kept], axis=2).take(order, axis=2)
        chord_error, quadrature_error = np.concatenate([part[2] for part in kept], axis=1)[:, order[:-1]]
        times = times[order]
        first, last = np.searchsorted(times, self._cell.starts), np.searchsorted(times, self._cell.ends)
        return SampledResponse(
            times, first, last, values[:, : self._split], values[:, self._split :], chord_error, quadrature_error, spent
        )
