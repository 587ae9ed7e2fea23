"""The matrix exponential of a batch, by a Taylor polynomial and squaring.

Only sums and products are used, never a solve. So an entry that no walk in the matrix's graph reaches is exactly zero,
and a change of the states' units changes nothing but the number of squarings: there is nothing to balance.
"""

import math
from itertools import accumulate

import numpy as np

from urdl.sets.arrays import Floats

# The polynomial of degree 16 has a backward error below the unit roundoff up to this size (Al-Mohy and Higham, 2011).
_LARGEST_NORM = 0.78
# Row j holds the coefficients of A^(4j + 1) to A^(4j + 4), for the scheme of Paterson and Stockmeyer.
_COEFFICIENTS = np.array([1 / math.factorial(power) for power in range(1, 17)]).reshape(4, 4)
# Each plain squaring can double the error of a mode that has hardly moved yet.
_PLAIN_SQUARINGS = 6
_CHUNK_ENTRIES = 12_000


def exponential(matrices: Floats) -> Floats:
    """`exp(A)` for each `A` on the last two axes. Overflow, or an entry that is not finite, gives `inf` or NaN."""
    size = matrices.shape[-1]
    result = np.empty(matrices.shape)
    if result.size:
        flat, out = matrices.reshape(-1, size, size), result.reshape(-1, size, size)
        step = math.ceil(len(flat) / math.ceil(result.size / _CHUNK_ENTRIES))
        with np.errstate(all="ignore"):
            for top in range(0, len(flat), step):
                _fill(out[top : top + step], flat[top : top + step])
    return result


def transition(matrices: Floats, time: float, discrete: bool) -> Floats:
    """`exp(M time)` or, in discrete time, `M^time`."""
    with np.errstate(all="ignore"):
        return np.linalg.matrix_power(matrices, round(time)) if discrete else exponential(matrices * time)


def transitions(matrices: Floats, times: Floats, discrete: bool) -> Floats:
    """As `transition`, with a time for each matrix."""
    if not discrete:
        return exponential(matrices * times[:, None, None])
    steps = times.astype(np.int64)
    result = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape).copy()
    while steps.any():
        odd = np.flatnonzero(steps & 1)
        result[odd], steps = result[odd] @ matrices[odd], steps >> 1
        matrices = matrices @ matrices
    return result


def doublings(matrices: Floats, step: float, count: int, discrete: bool = False) -> list[Floats]:
    """`exp(M step 2^k)`, or `M^(2^k)`, for each `k < count`.

    The distance from `I` is squared, so slow modes keep their digits.
    """
    if discrete:
        return list(accumulate(range(count - 1), lambda flow, _: flow @ flow, initial=matrices))
    size = matrices.shape[-1]
    growth, blocks = growth_of(np.abs(matrices).reshape(-1, size, size).max(axis=0) * step)
    first = math.ceil(math.log2(growth / _LARGEST_NORM)) if _LARGEST_NORM < growth < math.inf else 0
    change, found = _taylor_without_one(matrices, step * 0.5**first, blocks), []
    for squarings in range(first + count):
        if squarings:
            change = change @ change + 2 * change
        if squarings >= first:
            found.append(change + np.eye(size))
    return found


def stepped(rows: Floats, step: Floats, count: int) -> Floats:
    """`rows @ step^k` for each `k < count`, as `(batch, count, rows, columns)`. Doubling makes few, large products."""
    batch, height, width = rows.shape
    result, done = np.empty((batch, count * height, width)), 1
    result[:, :height] = rows
    while done < count:
        more = min(done, count - done)
        np.matmul(result[:, : more * height], step, out=result[:, done * height : (done + more) * height])
        done += more
        if done < count:
            step = step @ step
    return result.reshape(batch, count, height, width)


def _fill(out: Floats, matrices: Floats) -> None:
    """One number of squarings serves the whole chunk, unless its matrices differ enormously in size."""
    magnitudes = np.abs(matrices)
    growth, blocks = growth_of(magnitudes.max(axis=0))
    if not growth < 2.0**16 and len(matrices) > 1:
        sizes = magnitudes.max(axis=(1, 2))
        classes = np.where(np.isfinite(sizes), np.frexp(sizes)[1] // 8, 1000)
        if classes.min() < classes.max():
            for label in np.unique(classes):
                out[classes == label] = exponential(matrices[classes == label])
            return
    if not math.isfinite(growth):
        out[:] = np.nan
        return
    squarings = math.ceil(math.log2(growth) - math.log2(_LARGEST_NORM)) if growth > _LARGEST_NORM else 0
    power = _taylor_without_one(matrices, 0.5**squarings, blocks)
    power = _square_near_one(power, squarings - _PLAIN_SQUARINGS)
    spare = np.empty_like(power)
    for _ in range(min(squarings, _PLAIN_SQUARINGS)):
        power, spare = np.matmul(power, power, out=spare), power
    out[:] = power


def growth_of(envelope: Floats) -> tuple[float, int]:
    """A bound on `|A^k|^(1/k)` for all `k >= 12` and all `|A| <= envelope`, and the blocks of four terms to sum.

    It is far below the norm for a badly scaled matrix, and zero where the series ends by itself.
    """
    first = envelope.sum(axis=1)
    norm = float(first.max())
    if not math.isfinite(norm):
        return math.inf, 4
    fourth = envelope.dot(envelope.dot(envelope.dot(first)))
    walks = envelope.dot(fourth)
    growth = max(float(fourth.max()) ** (1 / 4), float(walks.max()) ** (1 / 5))
    if not envelope.trace():
        for blocks in range(1, 5):
            if not walks.any():
                return 0.0, blocks
            walks = envelope.dot(envelope.dot(envelope.dot(envelope.dot(walks))))
    return (growth if growth < norm else norm), 4


def _taylor_without_one(matrices: Floats, scale: float, blocks: int) -> Floats:
    """`exp(scale * A) - I`, to degree `4 * blocks`."""
    powers = np.empty((4, *matrices.shape))
    np.multiply(matrices, scale, out=powers[0])
    np.matmul(powers[0], powers[0], out=powers[1])
    np.matmul(powers[1], powers[0], out=powers[2])
    np.matmul(powers[1], powers[1], out=powers[3])
    sums = _COEFFICIENTS[:blocks].dot(powers.reshape(4, -1)).reshape(blocks, *matrices.shape)
    for block in range(blocks - 1, 0, -1):
        sums[block - 1] += np.matmul(powers[3], sums[block], out=powers[0])
    return sums[0]


def _square_near_one(change: Floats, times: int) -> Floats:
    """`(I + change)^(2^times)`, overwriting `change`.

    A diagonal entry near 1 is carried as its distance from 1, which rounding would wipe out in a stiff system.
    Any other is carried as itself, so that a mode which has decayed to 1e-100 keeps its digits.
    """
    power, diagonal = change, _diagonal(change)
    if times <= 0:
        diagonal += 1.0
        return power
    distance = diagonal.copy()
    whole, spare = distance + 1.0, np.empty_like(power)
    for _ in range(times):
        diagonal[:] = 0.0
        loops = np.einsum("bij,bji->bi", power, power)
        diagonal[:] = whole
        power, spare = np.matmul(power, power, out=spare), power
        diagonal = _diagonal(power)
        distance = distance * (whole + 1.0) + loops
        near = np.abs(distance) < 0.5
        whole = np.where(near, distance + 1.0, diagonal)
        distance = np.where(near, distance, diagonal - 1.0)
    diagonal[:] = whole
    return power


def _diagonal(matrices: Floats) -> Floats:
    """The diagonals, as a view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]
