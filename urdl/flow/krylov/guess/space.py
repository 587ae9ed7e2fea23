"""A growing basis, orthonormal in the norm's own inner product, in which a reduced system grows as the whole does.

Held states keep vectors of their own. Positions and velocities share theirs, so a structure reduces to a structure.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.sets.arrays import Floats, Indices


@dataclass(eq=False)
class _Subspace:
    """The first `count` of `rows` are a basis on each row of `states`. `form` is their inner product, unless plain."""

    states: Indices
    rows: Floats
    form: Floats | None = None
    count: int = 0

    def weighed(self, vectors: Floats) -> Floats:
        return vectors if self.form is None else vectors @ self.form

    def fresh(self, vectors: Floats) -> Floats:
        """Their part outside the basis. Twice is enough."""
        for _ in range(2):
            vectors = vectors - self.weighed(vectors) @ self.rows[: self.count].T @ self.rows[: self.count]
        return vectors

    def length(self, vector: Floats) -> float:
        return float(np.sqrt(np.abs(self.weighed(vector) @ vector)))


class KrylovSpace:
    def __init__(self, ivp: InitialValueProblem, most: int) -> None:
        growth, held = ivp.norm.growth, ivp.norm.held
        pairs = np.zeros((2, 0), dtype=np.intp) if growth.pairs is None else growth.pairs
        others = np.setdiff1d(np.flatnonzero(~held), pairs)
        form = growth.form if growth.form is None or ivp.forward else np.linalg.inv(growth.form).astype(float)
        kinds = (pairs, None), (others[None], form), (np.flatnonzero(held)[None], None)
        self._blocks = [
            _Subspace(states, np.empty((min(most + 2, states.shape[1]), states.shape[1])), form)
            for states, form in kinds
            if states.size
        ]
        self._size, self._most, self.copies = ivp.size, most, len(self._blocks[0].states)

    @property
    def rank(self) -> int:
        return sum(len(block.states) * block.count for block in self._blocks)

    @property
    def is_full(self) -> bool:
        return self.rank >= self._most

    @property
    def vectors(self) -> Floats:
        """As rows."""
        rows, top = np.zeros((self.rank, self._size)), 0
        for block in self._blocks:
            for states in block.states:
                rows[top : top + block.count, states] = block.rows[: block.count]
                top += block.count
        return rows

    def coordinates(self, vectors: Floats) -> Floats:
        """Of the nearest vectors in the space, along the last axis."""
        parts = [
            block.weighed(vectors[..., states]) @ block.rows[: block.count].T
            for block in self._blocks
            for states in block.states
        ]
        return np.concatenate(parts, axis=-1)

    def add(self, vector: Floats, least: float = 1e-8) -> Floats | None:
        """Adds each part of which over this share is new. Returns what was new of the vector, if anything."""
        new, before = np.zeros(self._size), self.rank
        vector = vector / np.abs(vector).max()
        for block in self._blocks if np.isfinite(vector).all() and not self.is_full else ():
            parts, first = vector[block.states], block.count
            for part in parts:
                length = block.length(fresh := block.fresh(part))
                if length > least * block.length(part) and block.count < len(block.rows):
                    block.rows[block.count] = fresh / length
                    block.count += 1
            added = block.rows[first : block.count]
            new[block.states] = block.weighed(parts) @ added.T @ added
        return new if self.rank > before else None

    def sort(self, form: Callable[[Floats], Floats]) -> None:
        """Turns the basis to be orthogonal in a form that parts the slow vectors from the rounding of the fast."""
        for block in self._blocks:
            rows, whole = block.rows[: block.count], np.zeros((block.count, self._size))
            whole[:, block.states[-1]] = rows
            if block.count and np.isfinite(gram := form(whole) @ whole.T).all():
                rows[:] = np.linalg.eigh(gram)[1].T @ rows
