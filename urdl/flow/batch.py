"""The responses and supports of a system at many points of its domain, in chunks of bounded memory.

Overflow gives values that are not finite, with no warning. The caller reports it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from urdl.flow.changing.propagator import Phased
from urdl.flow.propagators import Chunk, Propagator, Sparse, for_responses
from urdl.problem.lifted import Lifted
from urdl.problem.slicing import needed_states, restrict
from urdl.sets.arrays import Floats
from urdl.sets.star import extents

_CHUNK_ENTRIES = 100_000


@dataclass(frozen=True, eq=False)
class Flow:
    """A system at fixed, ascending instants. It can travel to a worker."""

    propagator: Propagator
    instants: Floats

    @classmethod
    def of(cls, lifted: Lifted, instants: Floats, typical: Floats) -> "Flow":
        """In the cheapest way for parameters like `typical`."""
        return cls(Phased(lifted) if lifted.schedule else for_responses(lifted, typical, instants), instants)

    @property
    def lifted(self) -> Lifted:
        return self.propagator.system

    @property
    def sparse(self) -> bool:
        return isinstance(self.propagator, Sparse)

    def on(self, lifted: Lifted) -> "Flow":
        return Flow(self.propagator.on(lifted), self.instants)

    def chunks(self, points: Floats) -> Iterator[Chunk]:
        """The responses, a few at a time. They may be overwritten."""
        return self.propagator.responses(points, self.instants)

    @np.errstate(all="ignore")
    def responses(self, points: Floats) -> Floats:
        """`H Phi(t, 0) start`, as `(points, instants, watched, 1 + generators)`."""
        result = np.empty((len(points), len(self.instants), self.lifted.watched, self.lifted.start.shape[1]))
        for place, responses in self.chunks(points):
            result[place] = responses
        return result

    @np.errstate(all="ignore")
    def signals(self, points: Floats, tolerance: float = 1e-9) -> tuple[Floats, Floats]:
        """What the signals add to a support, attained and at most, each as `(points, instants, watched)`.

        They aim to differ by the share `tolerance`. The signals' set is symmetric, so both serve for `-y` too.
        """
        bounds = np.zeros((2, len(points), len(self.instants), self.lifted.watched))
        if not self.lifted.signals:
            return bounds[0], bounds[1]
        # Only the states between a signal and a watched row matter, which leaves out all the held ones.
        unstarted = replace(self.lifted, start=csr_array(self.lifted.start.shape))
        driven = restrict(unstarted, needed_states(unstarted))
        step = max(1, _CHUNK_ENTRIES // (1 + driven.size * (driven.size * (not self.sparse) + 8 * driven.signals)))
        for top in range(0, len(points), step):
            chunk, out = points[top : top + step], bounds[:, top : top + step]
            if driven.size and (self.instants[-1] > 0 or driven.schedule):
                self.propagator.on(driven).add_signals(out, chunk, self.instants, tolerance)
                np.cumsum(out, axis=2, out=out)
            out += self.propagator.feedthrough(chunk, self.instants)
        return bounds[0], bounds[1]

    @np.errstate(all="ignore")
    def free_supports(self, points: Floats, directions: Floats | None = None) -> Floats:
        """The largest `+y` (side 0) and `-y` (side 1) with the signals at rest, as `(side, points, instants, watched)`.

        With one square matrix of `directions` for each instant, `directions @ y` takes the place of `y`.
        """
        result = np.empty((2, len(points), len(self.instants), self.lifted.watched))
        for (some, when), responses in self.chunks(points):
            turned = responses if directions is None else directions[when] @ responses
            result[0, some, when], result[1, some, when] = extents(turned, self.lifted.predicate, spare=turned)
        return result

    @np.errstate(all="ignore")
    def supports(self, points: Floats, tolerance: float = 1e-9) -> Floats:
        """Upper bounds on `+y` and `-y`, laid out as `free_supports`. `tolerance` is that of the signals' part."""
        result = self.free_supports(points)
        if self.lifted.signals:
            result += self.signals(points, tolerance)[1]
        return result
