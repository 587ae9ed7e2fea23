"""The one theorem about rounding that the checks use.

In IEEE doubles, a sum of products in which no term passes through more than `n` operations is within `gamma(n)` times
the sum of the terms' sizes, in any order and with or without fused operations (Higham 2002, section 3.1). Underflow
adds at most `2^-1075` for each product.
"""

import sys
from typing import TypeVar

import numpy as np

from urdl.sets.arrays import Floats

Sizes = TypeVar("Sizes", Floats, float)

UNIT, EPSILON = 2.0**-53, 2.0**-52
# What 2^53 underflows can lose, and more than they can take from a Euclidean length.
TINY, ROOT_OF_TINY = sys.float_info.min, 1e-150
# Keeps a divisor or a logarithm off zero. It is also the least allowance for a flow's underflow.
FLOOR = 1e-290
# A gap or a size below this counts as none. It stands well clear of that allowance.
ZERO = 1e-250
# The floor for a scale that is then squared, or inverted and multiplied.
SQUARABLE = 1e-100


def gamma(operations: float) -> float:
    """At least `n u / (1 - n u)`, for `n` up to 1e13. The spare hundredth pays for rounding in the sum of sizes."""
    return 1.01 * operations * UNIT


def above(sizes: Sizes, operations: float) -> Sizes:
    """An upper bound on a sum of non-negative products that was computed as `sizes`."""
    return sizes * (1 + gamma(operations + 4)) + TINY


def or_infinite(bounds: Floats) -> Floats:
    """NaN stands for no bound. Left as it is, it could pass a comparison."""
    return np.where(np.isnan(bounds), np.inf, bounds)


def widened(bounds: Floats, more: Floats) -> Floats:
    """The sum, rounded up."""
    return or_infinite(np.nextafter(bounds + more, np.inf))


def widened_box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """One float wider, since its ends were rounded from decimals. Zero was not."""
    return np.nextafter(lower, np.where(lower == 0, 0, -np.inf)), np.nextafter(upper, np.where(upper == 0, 0, np.inf))


def lengths(rows: Floats) -> Floats:
    """Upper bounds on Euclidean lengths, along the last axis."""
    squares = np.einsum("...i,...i->...", rows, rows)
    return np.sqrt(squares) * (1 + gamma(rows.shape[-1] + 4)) + ROOT_OF_TINY
