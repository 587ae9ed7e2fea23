"""Upper bounds on `v' = A v + g` (or `next v`), where nothing cancels: `A` is non-negative off its diagonal."""

import math
from dataclasses import dataclass

import numpy as np

from urdl.numerics.rounding import EPSILON
from urdl.sets.arrays import Floats

# Each squaring doubles the relative rounding error. Beyond this many, a bound is given up.
_MOST_SQUARINGS = 40
_FACTORIALS = [math.factorial(order) for order in range(9)]


@dataclass(frozen=True, eq=False)
class GrowthStep:
    """A batch of `exp(A h)` and of its integral over `[0, h]`, or of `A^h` and the sum of the lower powers."""

    rates: Floats
    flow: Floats
    integral: Floats

    def end(self, values: Floats, forcing: Floats) -> Floats:
        return self.flow @ values + self.integral @ forcing

    def peak(self, values: Floats, forcing: Floats) -> Floats:
        """A bound throughout the step: `v(s) - v(0)` is the integral of `exp(A s) (A v(0) + g)`."""
        return values + self.integral @ np.maximum(self.rates @ values + forcing, 0.0)


def step(matrices: Floats, length: float, discrete: bool) -> GrowthStep:
    if discrete:
        return GrowthStep(matrices - np.eye(matrices.shape[-1]), *_power(matrices, round(length)))
    return GrowthStep(matrices, *_exponential(matrices, length))


def neumann_sum(matrices: Floats) -> Floats:
    """`I + X + X^2 + ...` for each non-negative `X`, or NaN where it does not converge quickly."""
    total, power = np.eye(matrices.shape[-1]) + matrices, matrices
    for _ in range(7):
        power = power @ power
        total = total + total @ power
        converged = np.asarray((power <= 1e-9 * total).all(axis=(1, 2)))
        if converged.all():
            break
    return np.where(converged[:, None, None], total, np.nan)


def _power(matrices: Floats, count: int) -> tuple[Floats, Floats]:
    flow, integral = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape), np.zeros_like(matrices)
    for bit in f"{count:b}":
        flow, integral = flow @ flow, integral + flow @ integral
        if bit == "1":
            flow, integral = flow @ matrices, integral + flow
    return flow, integral


def _exponential(matrices: Floats, length: float) -> tuple[Floats, Floats]:
    """Shifted Taylor steps add only non-negative numbers, so each entry, however small, keeps its relative accuracy.

    Rounding is pushed upward. Cutting off the series lowers an entry by less than 1e-4 of itself.
    """
    size = matrices.shape[-1]
    identity = np.eye(size)
    shift = np.maximum(-matrices.diagonal(axis1=1, axis2=2).min(axis=1), 0.0) * length
    first = matrices * length + shift[:, None, None] * identity
    second = first @ first
    third, fourth = second @ first, second @ second

    # A walk takes at most `size` steps beyond its loops, and the fourth root bounds the spectral radius.
    spread = size + shift + fourth.sum(axis=2).max(axis=1) ** 0.25
    needed = np.ceil(np.log2(spread) + np.maximum(np.log2(spread / 30), 0) / 8)
    feasible = needed <= _MOST_SQUARINGS
    squarings = np.where(feasible, needed, 0).astype(int)
    scale = np.where(feasible, 0.5**squarings, np.nan)[:, None, None]

    def series(offset: int) -> Floats:
        powers = enumerate((first, second, third, fourth), 1)
        return np.sum([power * (scale**order / _FACTORIALS[offset + order]) for order, power in powers], axis=0)

    taylor = (identity + series(0) + (fourth * scale**4) @ series(4)) * (1 + 2 * (size + 9) * EPSILON)
    order = np.argsort(-squarings, kind="stable")
    flow, integral = (taylor * np.exp(-shift[:, None, None] * scale))[order], (taylor * scale * length)[order]
    for done in range(squarings.max()):
        left = np.count_nonzero(squarings > done)
        integral[:left] += flow[:left] @ integral[:left]
        flow[:left] = flow[:left] @ flow[:left]
    back = np.argsort(order)
    return flow[back], integral[back]
