"""Polynomials in several variables on `[-1, 1]`, held as their values or coefficients along an array's first axes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from urdl.sets.arrays import Floats

# Arrays of this many entries stay in the cache.
BLOCK = 200_000
# Beyond this many entries, a cosine transform beats a matrix of cosines.
_LARGEST_TABLE = 40_000


def nodes(degree: int) -> Floats:
    """The extrema of `T_degree`, from 1 down to -1."""
    return np.sin(np.pi * np.arange(degree, -degree - 1, -2) / (2 * degree))


def grid(degrees: Sequence[int]) -> Floats:
    """All combinations of nodes, as rows, with the last axis varying fastest."""
    if not len(degrees):
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*map(nodes, degrees), indexing="ij"), axis=-1).reshape(-1, len(degrees))


def convenient(count: float) -> int:
    """A whole number a little above `count`, for which the Fourier transform is fast."""
    unit = 2 ** max(math.ceil(count).bit_length() - 4, 0) if count > 100 else 1
    return unit * math.ceil(count / unit)


def lebesgue(degree: int) -> float:
    """A bound on how far interpolation at `nodes(degree)` magnifies errors."""
    return 1 + 2 / math.pi * math.log(degree)


def interpolation_error(bounds: Floats, sizes: Floats, degree: int | Floats) -> Floats:
    """`4 M rho^-n / (rho - 1)`, for a function bounded by `M` on the Bernstein ellipse `rho`."""
    return np.exp(np.log(4 * bounds / (sizes - 1)) - degree * np.log(sizes))


def coefficients(values: Floats, degrees: Sequence[int]) -> Floats:
    """From values at `grid(degrees)` along the first axis, to coefficients along one axis for each variable."""
    result = values.reshape(*(degree + 1 for degree in degrees), *values.shape[1:])
    for axis, degree in enumerate(degrees):
        halved = np.ones(degree + 1)
        halved[[0, -1]] = 0.5
        result = _cosine_sums(result, axis, degree, before=halved, after=halved * 2 / degree)
    return result


def resample(series: Floats, counts: Sequence[int]) -> Iterator[tuple[np.ndarray, Floats]]:
    """The values at `grid(counts)` in blocks of bounded size, each with its row numbers in that grid."""
    rank, rest = len(counts), series.shape[len(counts) :]
    finest = int(np.argmax(counts))
    numbers = np.arange(math.prod(count + 1 for count in counts)).reshape([count + 1 for count in counts])
    others = [count for axis, count in enumerate(counts) if axis != finest]
    partial = _cosine_sums(np.moveaxis(series, finest, 0), 0, counts[finest])
    numbers = np.moveaxis(numbers, finest, 0)
    stride = max(1, BLOCK // (numbers[0].size * math.prod(rest)))
    for first in range(0, len(partial), stride):
        block = partial[first : first + stride]
        for axis in range(rank - 1, 0, -1):
            block = _cosine_sums(block, axis, others[axis - 1])
        yield numbers[first : first + stride].ravel(), block.reshape(-1, *rest)


def curvatures(sizes: Floats, rank: int) -> Floats:
    """From the sizes of coefficients, bounds on each variable's second derivative: `(2, variable, ...)`.

    The first bound is in the angle `arccos(x)`, where it is best at high degrees. The second is in `x`.
    """
    bounds = []
    for axis in range(rank):
        by_order = sizes.sum(axis=tuple(other for other in range(rank) if other != axis))
        squares = np.arange(len(by_order), dtype=float) ** 2
        bounds.append(np.tensordot(np.stack([squares, squares * (squares - 1) / 3]), by_order, axes=1))
    return np.stack(bounds, axis=1)


def overshoot(curvature: Floats, counts: Sequence[int]) -> Floats:
    """How far a polynomial can rise above its values on `grid(counts)`, for each variable: that of a chord."""
    angle = np.pi / np.array(counts, dtype=float)
    spacing = np.stack([angle, 2 * np.sin(angle / 2)]).reshape(2, len(counts), *[1] * (curvature.ndim - 2))
    return np.min(spacing**2 / 8 * curvature, axis=0)


def _cosine_sums(
    array: Floats, axis: int, count: int, before: Floats | float = 1.0, after: Floats | float = 1.0
) -> Floats:
    """`after[i] * sum(before[k] * array[k] * cos(pi i k / count))` along an axis, for `i` from 0 to `count`."""
    shape, length = array.shape, array.shape[axis]
    flat = array.reshape(math.prod(shape[:axis]), length, -1)
    if length * count <= _LARGEST_TABLE or count < length - 1:
        phases = np.outer(np.arange(count + 1), np.arange(length)) % (2 * count)
        sums = (np.cos(np.pi / count * phases) * before * np.reshape(after, (-1, 1))) @ flat
    else:
        weighted = np.moveaxis(flat, 1, -1) * before
        sums = np.moveaxis(np.fft.rfft(weighted, n=2 * count).real * after, -1, 1)
    return sums.reshape(*shape[:axis], count + 1, *shape[axis + 1 :])
