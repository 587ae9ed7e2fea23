"""The flow of a matrix that is smooth in time, by Magnus's series of order six, on steps halved until they agree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance

from urdl.flow.exponential import exponential
from urdl.problem.context import Unfinished
from urdl.sets.arrays import Floats, Indices

_NODES = 0.5 + 0.15**0.5 * np.array([-1.0, 0.0, 1.0])
# Two halves are 63 times as near to the truth as they are to the whole, and extrapolation gains as much again.
_AGREEMENT = 1e-9
_DEEPEST = 36
_MOST_STEPS = 2**17
_CHUNK_ENTRIES = 100_000


def smooth_flows(matrices: Callable[[Indices, Floats], Floats], since: Floats, length: Floats) -> Floats:
    """The flow over each of these stretches of time. `matrices` takes the stretches' numbers, and a time for each."""
    each = np.arange(len(since))
    sizes = np.nan_to_num(np.abs(matrices(each[:: 1 + len(each) // 8], (since + length / 2)[:: 1 + len(each) // 8])))
    units = matrix_balance(sizes.max(axis=0).clip(max=1e150), permute=False, separate=True)[1][0]
    halving = _Halving(matrices, units[None] / units[:, None], np.zeros(len(each)))
    return halving.refined(each, since, length, halving.step(each, since, length)[0], 0)


@dataclass(frozen=True, eq=False)
class _Halving:
    """Errors are judged after a product with `evening`, so that the states' units do not matter."""

    matrices: Callable[[Indices, Floats], Floats]
    evening: Floats
    taken: Floats

    def step(self, owners: Indices, since: Floats, length: Floats) -> tuple[Floats, Floats]:
        """The flows, and the matrices in the middle."""
        first, middle, last = (self.matrices(owners, since + node * length) * length[:, None, None] for node in _NODES)
        slope, bend = 15**0.5 / 3 * (last - first), 10 / 3 * (last - 2 * middle + first)
        inner = _commutator(middle, slope)
        outer = _commutator(inner - 20 * middle - bend, slope - _commutator(middle, 2 * bend + inner) / 60)
        return exponential(middle + bend / 12 + outer / 240), middle

    def refined(self, owners: Indices, since: Floats, length: Floats, whole: Floats, depth: int) -> Floats:
        if whole.size > _CHUNK_ENTRIES and len(owners) > 1:
            parts = slice(len(owners) // 2), slice(len(owners) // 2, None)
            return np.concatenate([self.refined(owners[at], since[at], length[at], whole[at], depth) for at in parts])
        np.add.at(self.taken, owners, 1)
        if self.taken[owners].max() > _MOST_STEPS:
            raise Unfinished("The system is too fast, over so long a time, to follow coefficients that depend on time.")
        halves = np.tile(owners, 2), np.append(since, since + length / 2), np.tile(length / 2, 2)
        flows, middle = self.step(*halves)
        both = flows[len(owners) :] @ flows[: len(owners)]
        error, size = (np.abs(each * self.evening).sum(axis=1) for each in (both - whole, both))
        agree = ((error <= _AGREEMENT * (size + 1e-3)) & np.isfinite(size)).all(axis=1)
        rough = ~agree & np.isfinite(middle).reshape(2, len(owners), -1).all(axis=(0, 2))
        both += (both - whole) / 63
        if rough.any() and depth < _DEEPEST:
            again = np.tile(rough, 2)
            early, late = np.split(
                self.refined(halves[0][again], halves[1][again], halves[2][again], flows[again], depth + 1), 2
            )
            both[rough] = late @ early
        return both


def _commutator(left: Floats, right: Floats) -> Floats:
    return left @ right - right @ left
