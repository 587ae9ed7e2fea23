"""Carry rows `c' = c A` of a small, stiff system through time, by steps that double. `A` may be a batch."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from numpy.polynomial import chebyshev

from urdl.flow.exponential import doublings, growth_of, stepped
from urdl.flow.krylov.check.timeline import ChebyshevTimeline
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.rounding import SQUARABLE, UNIT
from urdl.sets.arrays import Floats

# The degree of a piece, and how many doublings of its samples' spacing span it. Oscillations do better with the second.
_SHORT, _LONG = (12, 5), (24, 6)
_SURVEY_STEPS = 64
# What one piece's residual may be, where all of them together may be 1.
_PER_PIECE = 1e-3


def speed(A: Floats) -> float:
    """About the size of the fastest mode."""
    return float(np.nan_to_num(growth_of(np.abs(A).reshape(-1, *A.shape[-2:]).max(axis=0))[0], nan=0.0, posinf=0.0))


def survey(A: Floats, start: Floats, horizon: float, discrete: bool) -> tuple[Floats, Floats]:
    """Times from 0 to the horizon, closer at first, and the rows then, as `(time, source, basis vector)`."""
    levels = 1 + math.floor(math.log2(max((1.0 if discrete else 2 * speed(A)) * horizon / _SURVEY_STEPS, 1.0)))
    step = 1.0 if discrete else max(horizon, SQUARABLE) / _SURVEY_STEPS / 2 ** (levels - 1)
    ladder = doublings(A, step, levels, discrete)
    last = max(math.ceil(horizon / (step * 2 ** (levels - 1)) - 1e-9) - 2, 1) if horizon else 1
    taken = np.repeat([0, *range(levels)], [2] * levels + [last])
    states = [start]
    for level in taken:
        states.append(states[-1] @ ladder[level])
    return np.append(0.0, np.cumsum(step * 2.0**taken)), np.array(states)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Pieces of time. Each is `2^span` samples long, which are `step 2^level` apart.

    In discrete time some `stepwise` pieces come first, for as long as no polynomial fits.
    """

    degree: int
    span: int
    step: float
    stepwise: int
    levels: tuple[int, ...]
    discrete: bool

    @classmethod
    def of(cls, ivp: InitialValueProblem, A: Floats, start: Floats, most: int) -> "Mesh":
        """With at most about `most` coefficients. `A` and `start` are batches, and `start` is in units of the aim."""
        if ivp.discrete:
            end = max(ivp.horizon, 1.0)
            count, step = max(int(end).bit_length(), _LONG[1]), 1.0
        else:
            # An end with few digits makes every edge exact.
            fraction, exponent = math.frexp(ivp.horizon or 1e-9 / max(speed(A), 1.0))
            end = math.ldexp(math.ceil(fraction * 1024), exponent - 10)
            count = _LONG[1] + math.ceil(math.log2(max(speed(A) * end / 4, 2, -8 * ivp.rate * end)))
            step = end / 2**count
        planner = _Planner(A, doublings(A, step, count + 1, ivp.discrete), step, end, ivp.rate, ivp.discrete)
        patience = 2 * count + max(-4 * ivp.rate * end, 0)
        short = planner.plan(start, *_SHORT, patience, most) if ivp.norm.growth.pairs is None else None
        return short if short and len(short.levels) <= patience else planner.plan(start, *_LONG, math.inf, most)

    @cached_property
    def timeline(self) -> ChebyshevTimeline:
        widths = np.append([self.degree] * self.stepwise, self.step * 2.0 ** (np.array(self.levels) + self.span))
        return ChebyshevTimeline(np.append(0.0, np.cumsum(widths)), self.degree, self.discrete)

    @property
    def coefficients(self) -> int:
        return (self.stepwise + len(self.levels)) * (self.degree + 1)

    def work(self, rank: int, runs: int) -> float:
        """Of one march."""
        squarings = max(self.levels, default=0) + self.span + 7
        samples = runs * ((len(self.levels) << self.span) + self.stepwise * self.degree)
        return rank**2 * (squarings * (0.22 * rank + 25) + 0.4 * samples) + 30.0 * samples * rank + 3e5 * squarings

    def march(self, A: Floats, start: Floats) -> Floats:
        """What each piece holds, as `(piece, degree, run, basis vector)`."""
        ladder, found = doublings(A, self.step, max(self.levels, default=0) + self.span + 1, self.discrete), []
        if self.stepwise:
            values = stepped(start[None], A[None], self.stepwise * self.degree + 1)[0]
            found.append(values[self.degree * np.arange(self.stepwise)[:, None] + np.arange(self.degree + 1)])
            start = values[-1]
        for level, count in Counter(self.levels).items():
            firsts = [start]
            for _ in range(count):
                firsts.append(firsts[-1] @ ladder[level + self.span])
            fitted = _fitted(np.vstack(firsts[:-1]), np.vstack(firsts[1:]), ladder[level:], self.degree, self.span)
            found.append(fitted.reshape(self.degree + 1, count, *start.shape).swapaxes(0, 1))
            start = firsts[-1]
        return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class _Planner:
    A: Floats
    ladder: list[Floats]
    step: float
    end: float
    rate: float
    discrete: bool

    def plan(self, start: Floats, degree: int, span: int, patience: float, most: int) -> Mesh:
        """Pieces double wherever their residual allows, and anyway where there would be too many coefficients.

        It stops short after `patience` pieces.
        """
        shortest, stepwise = self.step * 2**span, 0
        while (
            self.discrete and stepwise * degree < self.end and not self._fits(start, 0, stepwise * degree, degree, span)
        ):
            more = min(1 + stepwise // 4, math.ceil(self.end / degree) - stepwise)
            start, stepwise = reduce(np.matmul, self._leaps(more * degree), start), stepwise + more
        levels, level, position, room = list[int](), 0, 0, max(most // (degree + 1) - stepwise, 8)
        total = math.ceil((self.end - stepwise * degree) / shortest)
        # A decay is only seen from piece to piece.
        top = math.floor(math.log2(max(total / max(-2 * self.rate * self.end, 1 + 3 * self.discrete), 1)))
        while position < total and len(levels) <= patience:
            aligned = level < top and position % (2 << level) == 0
            crowded = levels.count(level) > room / 8 and len(levels) + ((total - position) >> level) > room
            time = stepwise * degree + position * shortest
            if aligned and (crowded or self._fits(start, level + 1, time, degree, span)):
                level += 1
                continue
            left = -((position - total) >> level)
            for _ in range(min(2 + 2 * (levels.count(level) // 12) if aligned else 1, left)):
                start, position = start @ self.ladder[level + span], position + (1 << level)
                levels.append(level)
        return Mesh(degree, span, self.step, stepwise, tuple(levels), self.discrete)

    def _leaps(self, steps: int) -> list[Floats]:
        return [leap for level, leap in enumerate(self.ladder) if steps >> level & 1]

    def _fits(self, start: Floats, level: int, time: float, degree: int, span: int) -> bool:
        length = self.step * 2.0 ** (level + span)
        fitted = _fitted(start, start @ self.ladder[level + span], self.ladder[level:], degree, span)
        table = ChebyshevTimeline(np.array([0.0, length]), degree, self.discrete).changes[0]
        change = (table @ fitted.reshape(len(start), degree + 1, -1)).reshape(fitted.shape)
        residual = length * np.linalg.norm(change - fitted @ self.A, axis=-1).sum(axis=-1)
        noise = 30 * UNIT * np.linalg.norm(np.abs(start) @ self._sizes * length + 1e3 * np.abs(start), axis=-1)
        return not (residual > _PER_PIECE * np.exp(self.rate * time) + noise.sum(axis=-1)).any()

    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(self.A)


def _fitted(first: Floats, last: Floats, ladder: list[Floats], degree: int, span: int) -> Floats:
    """By least squares on even samples from the rows `first` to `last`. Each degree's rows lie below the one before."""
    *batch, height, rank = first.shape
    samples = np.empty((*batch, ((1 << span) + 1) * height, rank))
    samples[..., :height, :], samples[..., -height:, :] = first, last
    for level in range(span):
        done = height << level
        np.matmul(samples[..., :done, :], ladder[level], out=samples[..., done : 2 * done, :])
    return (_fitter(degree, span) @ samples.reshape(*batch, -1, height * rank)).reshape(*batch, -1, rank)


@cache
def _fitter(degree: int, span: int) -> Floats:
    return np.linalg.pinv(chebyshev.chebvander(np.linspace(-1, 1, (1 << span) + 1), degree)).astype(float)
