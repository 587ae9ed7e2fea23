"""What a basis proves about a system: small matrices that act as the large ones do, within a known defect.

All sizes are Euclidean.
"""

from dataclasses import dataclass, replace

import numpy as np

from urdl.flow.krylov.ivp import InitialValueProblem, Smoothing
from urdl.numerics.interval_matrices import spectral
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import above, gamma, lengths
from urdl.sets.arrays import Floats

# The roundings that an entry may have met before it is used: in the normal form, and in being scaled.
EARLIER = 14


@dataclass(frozen=True, eq=False)
class Basis:
    """A guess, as rows: vectors `V`, further vectors `W`, and small matrices, with one for each term.

    It hopes that `V A' = actions [V; W]` and `sources = starts V`. Where the system has a smoothing `B`, it may
    hope too that `smoothed B = [V; W]`, and that `V` and `W` are each orthogonal in `inv(B)`.
    """

    V: Floats
    W: Floats
    actions: Floats
    starts: Floats
    smoothed: Floats | None = None


@dataclass(frozen=True, eq=False)
class Projection:
    """For each term, row `j` of `V A' - actions [V; W]` is within `defects[term, j]` of zero.

    Likewise each row of `sources - starts V` is within `start_defects[term, source]`. `readings` is `V readers'` as
    rounded. `lengths` bound the rows of `[V; W]`, and `stretches` the norms of `V` and of `W` as matrices.
    For `r = x V` or `r = x W`, `r inv(B) r` is at most the sum of the squares of `x dual_weights`.
    """

    actions: Floats
    defects: Floats
    starts: Floats
    start_defects: Floats
    readings: Floats
    lengths: Floats
    stretches: tuple[float, float]
    dual_weights: Floats | None = None

    @property
    def rank(self) -> int:
        return self.actions.shape[1]

    def sizes(self, rows: Floats) -> Floats:
        """Bounds on `|x V|` or `|x [V; W]|`, for each `x` along the last axis."""
        near, far = lengths(rows[..., : self.rank]), lengths(rows[..., self.rank :])
        return self.stretches[0] * near + self.stretches[1] * far

    def dual_sizes(self, rows: Floats) -> Floats:
        """Bounds on the root of `r inv(B) r`, for `r = x [V; W]`."""
        if self.dual_weights is None:
            return np.full(rows.shape[:-1], np.inf)
        softened = rows * self.dual_weights
        return lengths(softened[..., : self.rank]) + lengths(softened[..., self.rank :])


def project(ivp: InitialValueProblem, basis: Basis) -> Projection:
    """By computing each defect. Its own rounding is that of a sum over a row of `A`, and of one over the basis."""
    V, both = basis.V, np.vstack([basis.V, basis.W])
    sizes, columns = lengths(both), np.ascontiguousarray(V.T)

    def defect(true: Floats, true_sizes: Floats, operations: int, weights: Floats) -> Floats:
        count = weights.shape[1]
        rounding = gamma(operations) * true_sizes + gamma(count + 1) * (np.abs(weights) @ sizes[:count])
        return above(lengths(true - weights @ both[:count]) + rounding, 4)

    defects = [
        defect((part @ columns).T, lengths((size @ np.abs(columns)).T), longest_sum(ivp.A), action)
        for part, size, action in zip(ivp.parts, abs(ivp.A).parts(), basis.actions, strict=True)
    ]
    start_defects = [
        defect(part.toarray(), lengths(size.toarray()), ivp.size + EARLIER, start)
        for part, size, start in zip(ivp.source_parts, abs(ivp.sources).parts(), basis.starts, strict=True)
    ]
    readings = np.array([(part @ columns).T for part in ivp.reader_parts])
    stretches = _stretch(V), _stretch(basis.W)
    found = Projection(
        basis.actions, np.array(defects), basis.starts, np.array(start_defects), readings, sizes, stretches
    )
    if ivp.smoothing is None or basis.smoothed is None:
        return found
    blocks = zip((V, basis.W), np.split(basis.smoothed, [len(V)]), strict=True)
    return replace(found, dual_weights=np.concatenate([_dual_weights(ivp.smoothing, *block) for block in blocks]))


def longest_sum(matrix: ParametricMatrix) -> int:
    """The most operations behind an entry of a product with the matrix."""
    return int(np.bincount(matrix.row).max(initial=0)) + EARLIER


def _dual_weights(smoothing: Smoothing, rows: Floats, smoothed: Floats) -> Floats:
    """With `rows = X B + D`, the root of `r inv(B) r` for `r = c rows` is at most that of `c X B X' c`, plus
    `|c D| / sqrt(floor)`. The Gram matrix is at most its diagonal times the norm that it has when scaled by that."""
    B, sizes = smoothing.B, lengths(smoothed)
    images = (B @ smoothed.T).T
    roundings = gamma(int(np.diff(B.indptr).max()) + 2) * spectral(abs(B)) * sizes
    gram = np.abs(images @ smoothed.T) + np.outer(roundings + gamma(rows.shape[1]) * lengths(images), sizes)
    roots = np.sqrt(gram.diagonal())
    stretch, defect = spectral(gram / np.outer(roots, roots)), float(lengths(lengths(rows - images) + roundings))
    # (a + b)^2 <= 1.1 a^2 + 11 b^2
    return np.sqrt(above(1.1 * stretch * roots**2 + 11 * defect**2 / smoothing.floor, 32))


def _stretch(rows: Floats) -> float:
    """The root of the norm of the Gram matrix, whose rounding is at most `gamma(n)` times the sum of all squares."""
    rounding = gamma(rows.shape[1]) * float((lengths(rows) ** 2).sum())
    return float(np.sqrt(above(spectral(np.abs(rows @ rows.T)) + rounding, 4)))
