"""An uncertain linear system, and the quantities watched on it. All matrices act on `[x; u; 1]`."""

from collections.abc import Sequence
from dataclasses import dataclass

from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.domain import Domain
from urdl.problem.features import Feature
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
    The others are `tied`, by a star or a joint constraint.
    """

    states: Sequence[str]
    inputs: tuple[Input, ...]
    domain: Domain
    dynamics: ParametricMatrix
    initial: Star
    discrete: bool
    tied: frozenset[str] = frozenset()

    @property
    def features(self) -> frozenset[Feature]:
        found = {
            Feature.DISCRETE_TIME: self.discrete,
            Feature.SIGNALS: not all(given.constant for given in self.inputs),
            Feature.CUT_DOMAIN: not self.domain.region.is_box,
            Feature.CUT_START: not self.initial.predicate.is_box,
        }
        return frozenset(feature for feature, is_present in found.items() if is_present)


@dataclass(frozen=True, eq=False)
class Quantities:
    """`y = matrix(p) @ [x; u; 1]`."""

    names: Sequence[str]
    matrix: ParametricMatrix
