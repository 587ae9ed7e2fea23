"""An uncertain linear system, and the quantities watched on it. All matrices act on `[x; u; 1]`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.domain import Domain
from urdl.problem.features import Feature
from urdl.problem.schedule import Schedule
from urdl.sets.arrays import Floats, Indices
from urdl.sets.star import Star


@dataclass(frozen=True)
class Input:
    """One scalar input: any signal within the bounds or, if `constant`, one value for a whole run."""

    name: str
    lower: float
    upper: float
    constant: bool


@dataclass(frozen=True, eq=False)
class System:
    """`x' = dynamics(p) @ [x; u; 1]`, or the same for `next x`.

    A state with a plain range has a unit generator of its own in `initial`, and its declared bounds in the predicate.
    The others are `tied`, by a star or a joint constraint, or are hidden.

    The hidden states come last: those of `filters`, and then `sources`, which give forcing or hold a value for a start.
    Those at the places `sinusoids` are a plain sine or cosine of the time.
    Where a start depends on the parameters, the user's state is the one here plus `shift(p) @ [x; u; 1]`, which never
    changes. Quantities have that in them already, so only what reports a start needs to know.

    It has a `schedule` if anything in it, or in the quantities asked about, changes during a run.
    """

    states: Sequence[str]
    inputs: tuple[Input, ...]
    domain: Domain
    dynamics: ParametricMatrix
    initial: Star
    discrete: bool
    tied: frozenset[str] = frozenset()
    filters: int = 0
    sources: int = 0
    sinusoids: tuple[int, ...] = ()
    shift: ParametricMatrix | None = None
    schedule: Schedule | None = None

    @property
    def declared(self) -> Sequence[str]:
        return self.states[: len(self.states) - self.filters - self.sources]

    @property
    def free(self) -> Indices:
        """The states of the free response."""
        return np.arange(len(self.states) - self.sources)

    def is_whole(self, names: Sequence[str]) -> bool:
        """Whether these are all the declared states, in order. A model may have none."""
        return not self.declared or tuple(names) == tuple(self.declared)

    def declared_start(self, point: Floats, initial: Floats) -> dict[str, float]:
        start = initial[: len(self.declared)] + 0.0
        if self.shift is not None:
            start += self.shift.sparse_at(point) @ np.concatenate([initial, np.zeros(len(self.inputs)), [1.0]])
        return dict(zip(self.declared, start.tolist(), strict=True))

    @property
    def features(self) -> frozenset[Feature]:
        found = {
            Feature.DISCRETE_TIME: self.discrete,
            Feature.SIGNALS: not all(given.constant for given in self.inputs),
            Feature.CUT_DOMAIN: not self.domain.region.is_box,
            Feature.CUT_START: not self.initial.predicate.is_box,
            Feature.SCHEDULE: self.schedule is not None,
            Feature.JITTER: self.schedule is not None and self.schedule.has_jitter,
            Feature.VARYING: self.schedule is not None and bool(self.schedule.varying),
        }
        return frozenset(feature for feature, is_present in found.items() if is_present)


@dataclass(frozen=True, eq=False)
class Quantities:
    """`y = matrix(p) @ [x; u; 1]`."""

    names: Sequence[str]
    matrix: ParametricMatrix
