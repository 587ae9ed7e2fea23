"""Carry the members of a system through time. `Phi(t, s)` is a member's flow from time `s` to time `t`.

Searches, simulations and sampling know of `Phi` only what a `Propagator` tells them. Overflow gives values that are not
finite, and callers silence NumPy's warnings.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from urdl.flow import signals
from urdl.flow.exponential import stepped, transition
from urdl.flow.uniformisation import Uniformisation, block_diagonal
from urdl.flow.windows import even_runs
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import Term
from urdl.problem.context import NotApplicable
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices

Chunk: TypeAlias = tuple[tuple[slice | Indices, slice], Floats]

LARGEST_DENSE, MOST_WHOLE_STEPS = 2000, 2**17
_CHUNK_ENTRIES, _SPARSE_ENTRIES, _ADVANCED_ENTRIES = 60_000, 20_000, 2_000_000
_SMALL, _LARGEST_ARRAY = 50, 40_000_000
# A cubic follows a mode to seven digits over a step in which it turns this far.
_TURN = 0.12
_FEWEST_STEPS, _MOST_STEPS = 16, 2**14
_DECAYED = -25.0


@dataclass(frozen=True, eq=False)
class Propagator(ABC):
    system: Lifted

    @abstractmethod
    def advance(self, rows: Floats, points: Floats, since: float, instants: Floats) -> Iterator[Floats]:
        """`rows[point] @ Phi(t, since)` at ascending instants, a few at a time, as `(point, instant, row, state)`."""

    @abstractmethod
    def responses(self, points: Floats, instants: Floats) -> Iterator[Chunk]:
        """`H Phi(t, 0) start`, a few at a time, with their place among the points and instants."""

    @abstractmethod
    def add_signals(self, out: Floats, points: Floats, instants: Floats, tolerance: float) -> None:
        """Adds to `out[side, point, instant, row]` the two bounds on what signals add, less those an instant before."""

    @abstractmethod
    def lags(self, point: Floats, time: float) -> Floats:
        """From 0 to the time, close enough together to follow the response to an impulse."""

    def feedthrough(self, points: Floats, instants: Floats) -> Floats:
        """The most that the signals add directly, to be broadcast to `(point, instant, row)`."""
        return np.abs(self.system.F.at(points)).sum(axis=2)[:, None]

    def on(self, system: Lifted) -> Self:
        return replace(self, system=system)


class Constant(Propagator):
    """For a constant matrix, so that `Phi(t, s)` is `exp(M (t - s))`, or `M^(t - s)`."""

    def adjoint(self, point: Floats, time: float, lags: Floats) -> Iterator[Floats]:
        """`H Phi(time, time - lag)`, a few lags at a time, as `(lag, row, state)`."""
        return (chunk[0] for chunk in self.advance(self.system.H.at(point[None]), point[None], 0.0, lags))

    def sped_up(self, factor: Term) -> Self:
        """One that gets as far in the time 1 as this one does in the time `factor`."""
        return self.on(self.system.sped_up(factor))


@dataclass(frozen=True, eq=False)
class Dense(Constant):
    """Every `longest_run` instants it starts from an exponential of its own, so that rounding cannot pile up."""

    longest_run: int = 128

    def advance(self, rows: Floats, points: Floats, since: float, instants: Floats) -> Iterator[Floats]:
        M, times, (_, height, size) = self.system.M.at(points), np.append(since, instants), rows.shape
        for first, last in even_runs(times):
            gap = (times[last] - times[first]) / (last - first)
            length = min(last - first, _ADVANCED_ENTRIES // rows.size)
            step = transition(M, gap, self.system.discrete) if gap else np.eye(size)
            # Few rows of a large system are not worth the powers of the step.
            for part in parts(first, last, length if size <= max(_SMALL, length * height) else 1):
                yield (moved := stepped(rows @ step, step, part.stop - part.start))
                rows = moved[:, -1]

    def responses(self, points: Floats, instants: Floats) -> Iterator[Chunk]:
        system, start, runs = self.system, self._start, list(self._runs(instants))
        each = max(system.size * (system.size + system.watched), system.watched * start.shape[1])
        for some in parts(0, len(points), _CHUNK_ENTRIES // each):
            M, H = system.M.at(points[some]), system.H.at(points[some])
            for when in runs:
                time, count = instants[when.start], when.stop - when.start
                reached = transition(M, time, system.discrete) if time else None
                rows, gap = H if reached is None else H @ reached, (instants[when.stop - 1] - time) / max(count - 1, 1)
                if count == 1:
                    yield (some, when), (rows.reshape(-1, system.size) @ start).reshape(len(M), 1, system.watched, -1)
                elif reached is not None and abs(time - gap) <= math.ulp(gap):
                    yield from _run(rows, reached, start, some, when)
                else:
                    yield from _run(rows, transition(M, gap, system.discrete), start, some, when)

    def add_signals(self, out: Floats, points: Floats, instants: Floats, tolerance: float) -> None:
        M, G, H, _ = (matrix.at(points) for matrix in self.system.matrices)
        signals.add_integrals(out, M, G, H, instants, tolerance)

    def lags(self, point: Floats, time: float) -> Floats:
        """Stretches that double in length, each with steps fine enough for the modes that are still alive in it."""
        modes = np.linalg.eigvals(np.nan_to_num(self.system.M.at(point[None])[0], posinf=0, neginf=0))
        halvings = min(60, math.ceil(math.log2(max(np.abs(modes).max() * time, 1))))
        ends = np.append(0.0, time * 0.5 ** np.arange(halvings, -1, -1))
        speeds = (np.abs(modes[modes.real * since > _DECAYED]).max(initial=0) for since in ends)
        return np.unique(np.concatenate(list(map(_lags, ends, ends[1:], speeds))))

    @cached_property
    def _start(self) -> Floats:
        return self.system.start.toarray()

    def _runs(self, instants: Floats) -> Iterator[slice]:
        for block in parts(0, len(instants), self.longest_run):
            stops = [block.start + last + 1 for _, last in even_runs(instants[block])] or [block.stop]
            yield from map(slice, [block.start, *stops], stops)


class Discrete(Dense):
    def add_signals(self, out: Floats, points: Floats, instants: Floats, tolerance: float) -> None:
        M, G, H, _ = (matrix.at(points) for matrix in self.system.matrices)
        signals.add_sums(out, M, G, H, instants)

    def lags(self, point: Floats, time: float) -> Floats:
        return np.arange(min(time, MOST_WHOLE_STEPS) + 1.0)


class Sparse(Constant):
    """It takes only products with a few vectors, in continuous or discrete time."""

    def advance(self, rows: Floats, points: Floats, since: float, instants: Floats) -> Iterator[Floats]:
        series = Uniformisation.of(self.system, points, float(instants[-1] - since))
        return (chunk.transpose(0, 3, 2, 1) for chunk in series.sweep(rows, instants - since))

    def responses(self, points: Floats, instants: Floats) -> Iterator[Chunk]:
        swept = _swept(self.system)
        for some in parts(0, len(points), _SPARSE_ENTRIES // (swept.size * swept.watched)):
            series, first = Uniformisation.of(swept, points[some], float(instants[-1])), 0
            for chunk in series.sweep(swept.H.at(points[some]), instants):
                count, size, rows, length = chunk.shape
                if swept is self.system:
                    product = swept.start.T @ chunk.transpose(1, 0, 2, 3).reshape(size, -1)
                    responses = product.reshape(-1, count, rows, length).transpose(1, 3, 2, 0)
                else:
                    product = block_diagonal(self.system.H, points[some]) @ chunk.reshape(count * size, -1)
                    responses = product.reshape(count, -1, rows, length).transpose(0, 3, 1, 2)
                yield (some, slice(first, first + length)), responses.copy()
                first += length

    def add_signals(self, out: Floats, points: Floats, instants: Floats, tolerance: float) -> None:
        signals.add_by_products(out, self.system, points, instants, tolerance)

    def lags(self, point: Floats, time: float) -> Floats:
        if self.system.discrete:
            return Discrete(self.system).lags(point, time)
        return np.unique(_lags(0, time, Uniformisation.of(self.system, point[None], time).rate / 2))


def dense(system: Lifted) -> Dense:
    assert system.schedule is None
    return Discrete(system) if system.discrete else Dense(system)


def cheapest(system: Lifted, point: Floats, instants: Floats) -> Constant:
    """For the watched rows, at parameters like `point`. Stiffness counts against sparse products."""
    if system.size < 100:
        return dense(system)
    horizon = float(instants[-1])
    series = Uniformisation.of(system, point[None], horizon)
    by_exponential = 2.0 * system.size**2 * (system.size * (8 + math.log2(1 + series.rate * horizon)) + len(instants))
    return Sparse(system) if series.work(system.watched, horizon, len(instants)) < by_exponential else dense(system)


def for_responses(system: Lifted, point: Floats, instants: Floats) -> Constant:
    """The cheapest for `responses`. Raises `NotApplicable` if none fits in memory."""
    swept = _swept(system)
    if (
        max((system if system.signals else swept).watched * system.size, system.watched * len(instants))
        > _LARGEST_ARRAY
    ):
        raise NotApplicable(
            f"Following {system.watched:,} quantities of {system.size:,} states over {len(instants):,} instant(s) "
            "takes too much memory. List the quantities that matter, as in `reach x[1] at 1`."
        )
    too_large = system.size * max(system.size, system.start.shape[1]) > _LARGEST_ARRAY / 4
    return Sparse(system) if too_large else cheapest(swept, point, instants).on(system)


def carry_states(system: Lifted, z: Floats, points: Floats, since: float, instants: Floats) -> Iterator[Floats]:
    """`Phi(t, since) z[point]` at each instant. With a constant matrix, that is a row of the transposed system."""
    transposed = replace(system, M=system.M.transposed(), H=system.H.take_rows(np.arange(1)))
    chosen = Sparse(transposed) if system.size > LARGEST_DENSE else cheapest(transposed, points[0], instants - since)
    for chunk in chosen.advance(z[:, None], points, since, instants):
        yield from chunk[:, :, 0].swapaxes(0, 1)


def _swept(system: Lifted) -> Lifted:
    """The system whose rows a sweep carries. One with few generators carries those instead, transposed."""
    if system.size <= _SMALL or 2 * system.start.shape[1] > system.watched:
        return system
    return replace(system, M=system.M.transposed(), H=ParametricMatrix.constant(system.start.T))


def _lags(since: float, until: float, speed: float) -> Floats:
    steps = np.clip(np.nan_to_num((until - since) * speed / _TURN), _FEWEST_STEPS, _MOST_STEPS)
    return np.linspace(since, until, int(steps) + 1)


def _run(rows: Floats, step: Floats, start: Floats, some: slice, when: slice) -> Iterator[Chunk]:
    """`rows @ step^k @ start` for each instant. These take far more room than their factors, so few go at once."""
    height, width = rows.shape[1], start.shape[1]
    for part in parts(when.start, when.stop, 20 * _CHUNK_ENTRIES // (height * width)):
        count = part.stop - part.start
        left, right = _factors(rows, step, start, count)
        whole, rest = divmod(count * height, left.shape[1])
        for few in parts(0, len(rows), _CHUNK_ENTRIES // (count * height * width)):
            block = np.empty((few.stop - few.start, count * height, width))
            filled = block[:, : count * height - rest].reshape(len(block), whole, -1, width)
            np.matmul(left[few, None], right[few, :whole], out=filled)
            if rest:
                np.matmul(left[few, :rest], right[few, whole], out=block[:, -rest:])
            place = slice(some.start + few.start, some.start + few.stop)
            yield (place, part), block.reshape(-1, count, height, width)
        if part.stop < when.stop:
            rows = rows @ transition(step, count, discrete=True)


def _factors(rows: Floats, step: Floats, start: Floats, count: int) -> tuple[Floats, Floats]:
    """`rows @ step^i` for `i < s`, one below the other, and each `step^(s j) @ start`, until `i + s j` covers `count`.

    Both lists are short, so each instant costs one product where stepping the rows would cost two.
    """
    (batch, height, size), width = rows.shape, start.shape[1]
    # Few rows are not worth the powers that would carry the start.
    is_worth = count * height > 8 * size
    stride = min(count, math.ceil(math.sqrt(count * width / height))) if is_worth else count
    left = stepped(rows, step, stride).reshape(batch, -1, size)
    if stride == count:
        return left, np.broadcast_to(start, (batch, 1, size, width))
    leap, right = transition(step, stride, discrete=True), np.empty((batch, math.ceil(count / stride), size, width))
    right[:, 0] = start
    for index in range(1, right.shape[1]):
        np.matmul(leap, right[:, index - 1], out=right[:, index])
    return left, right


def parts(start: int, stop: int, length: int) -> Iterator[slice]:
    length = max(length, 1)
    return (slice(top, min(top + length, stop)) for top in range(start, stop, length))
