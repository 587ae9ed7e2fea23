"""Coordinates in which taking absolute values loses little. Any choice is sound; a good one is tight."""

from dataclasses import dataclass

import numpy as np

from urdl.sets.arrays import Floats, Indices

# Up to this size, every frame is worth trying.
SMALL = 24
_GOOD_CONDITION, _WORST_CONDITION = 30, 1e7


@dataclass(frozen=True, eq=False)
class Frame:
    """`z = basis @ w`, where either may be complex. In a `modal` frame the nominal matrix is close to diagonal."""

    basis: Floats
    inverse: Floats
    modal: bool


def own_frame(size: int) -> Frame:
    return Frame(np.eye(size), np.eye(size), modal=False)


def other_frames(matrix: Floats, blocks: list[Indices]) -> list[Frame]:
    """The modal and the Schur frame. Each acts within the blocks, so that what cannot feed back still cannot."""
    from scipy.linalg import matrix_balance, schur

    size = len(matrix)
    modal, triangular = (
        Frame(np.eye(size, dtype=complex), np.eye(size, dtype=complex), flag) for flag in (True, False)
    )
    loops = [block for block in blocks if len(block) > 1]
    worst = 0.0
    for block in loops:
        place = np.ix_(block, block)
        balanced, (scale, _) = matrix_balance(matrix[place], permute=False, separate=True)
        unitary = schur(balanced, output="complex")[1]
        triangular.basis[place], triangular.inverse[place] = scale[:, None] * unitary, unitary.conj().T / scale
        vectors = np.linalg.eig(balanced).eigenvectors
        condition = np.nan_to_num(np.linalg.cond(vectors), nan=np.inf)
        worst = max(worst, condition)
        if condition > _WORST_CONDITION:
            vectors = unitary
        modal.basis[place], modal.inverse[place] = scale[:, None] * vectors, np.linalg.inv(vectors) / scale
    return [modal, triangular] if loops and (size <= SMALL or worst > _GOOD_CONDITION) else [modal]


def speed(sizes: Floats) -> float:
    """A bound on the spectral radius of a non-negative matrix, which unlike a norm hardly depends on units."""
    exponent, power = 0.0, sizes
    for squarings in range(4):
        largest = power.sum(axis=1).max()
        if not 0 < largest < np.inf:
            return float(largest)
        exponent += np.log(largest) / 2**squarings
        power = (power / largest) @ (power / largest)
    return float(np.exp(exponent))
