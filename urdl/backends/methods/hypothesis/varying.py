"""In many systems the parameters affect only a few quantities. The others need be worked out only once."""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.sampling import SamplingContext
from urdl.flow.batch import Flow
from urdl.numerics.graphs import reachable
from urdl.problem.lifted import Lifted
from urdl.problem.slicing import needed_states, on_states
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

_CHUNK_ENTRIES = 60_000


def few_varying_rows(lifted: Lifted) -> Indices | None:
    """The watched rows that a parameter may affect, if there are some and they are at most half."""
    if lifted.schedule:
        return None
    M, G, H, F = (matrix.rows_with(matrix.is_uncertain) for matrix in lifted.matrices)
    states, rows = reachable(M | G, lifted.M.column, lifted.M.row), H | F
    rows[lifted.H.row[states[lifted.H.column]]] = True
    return np.flatnonzero(rows) if 0 < rows.sum() <= lifted.watched / 2 else None


@dataclass(frozen=True, eq=False)
class VaryingBlock:
    """The `rows` and `columns` of the responses that can differ between samples, where the predicate is a box.

    `flow` gives that block. `fixed` holds the other entries, and zeros in its place. Column 0 is always in the block.
    """

    flow: Flow
    rows: Indices
    columns: Indices
    fixed: Floats

    @classmethod
    def of(cls, sampling: SamplingContext) -> "VaryingBlock | None":
        """None where it would spare little."""
        lifted = sampling.flow.lifted
        rows = few_varying_rows(lifted) if lifted.predicate.is_box else None
        if rows is None:
            return None
        part = on_states(watching := lifted.watching(rows), needed_states(watching))
        if not part.size:
            return None
        columns = np.union1d([0], part.start.indices)
        part = replace(part, start=part.start[:, columns], predicate=Polytope.cube(len(columns) - 1))
        fixed = sampling.flow.responses(sampling.nominal[None])[0]
        fixed[:, rows] = 0.0
        return cls(Flow.of(part, sampling.flow.instants, sampling.nominal), rows, columns, fixed)

    def split(self, images: Floats) -> tuple[Floats, Floats]:
        """The block of each image, and the share of a sample's gaps to that image which lies outside the block."""
        block = (..., self.rows[:, None], self.columns)
        outside = np.abs(self.fixed - images)
        outside[block] = 0.0
        return np.ascontiguousarray(images[block]), outside.sum(axis=-1)

    def free_supports(self, points: Floats, directions: Floats) -> Floats:
        """As `Flow.free_supports`. The points come last, so that they make each product long."""
        (instants, watched, _), columns, count = self.fixed.shape, len(self.columns), len(points)
        turned = directions @ self.fixed
        # A row of ones under each column of the block lets the same product add the fixed rows' part.
        factors = np.empty((instants, columns, watched, len(self.rows) + 1))
        factors[..., :-1] = directions[:, None, :, self.rows]
        factors[..., -1] = turned[..., self.columns].transpose(0, 2, 1)
        outside = np.abs(np.delete(turned, self.columns, axis=2)).sum(axis=2)[:, None, :, None]
        signs = np.ones((2, columns))
        signs[1, 0] = -1.0
        step = min(instants, 1 + _CHUNK_ENTRIES // (columns * watched * count))
        responses = self.flow.responses(points).transpose(1, 3, 2, 0)
        stacked, result = np.ones((step, columns, len(self.rows) + 1, count)), np.empty((instants, 2, watched, count))
        for when in (slice(first, first + step) for first in range(0, instants, step)):
            some = stacked[: len(factors[when])]
            some[:, :, :-1] = responses[when]
            product = (factors[when] @ some).reshape(len(some), columns, -1)
            np.abs(product[:, 1:], out=product[:, 1:])
            np.matmul(signs, product, out=result[when].reshape(len(some), 2, -1))
            result[when] += outside[when]
        return result.transpose(1, 3, 0, 2)
