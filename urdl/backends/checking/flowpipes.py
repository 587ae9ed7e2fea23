"""A flowpipe: sets that hold a property's quantities through time. Each method has one, and one verifier reads all."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from urdl.backends.checking import ties
from urdl.backends.falsify.regions import Region
from urdl.numerics.rounding import EPSILON
from urdl.problem.context import Context
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.queries import Verify
from urdl.problem.results import VerifyAnswer
from urdl.sets.arrays import Floats, Mask

# Hears of a point and a time at which a region seems to be met, and says whether to stop.
Suspect: TypeAlias = Callable[[Floats, float], bool]

# A limit is tied if it is this near to what is reached, as a share of their size.
TIE = 1e-6
# So many doubts are worth a look for a counterexample.
SEEDS = 4


@dataclass(frozen=True, eq=False)
class Doubt:
    """Where a region is not shown to be missed. With no `point`, only that this holds from `time` on is known.

    If the region is one `half`-space, a real run has the excess `reached`, and none has more than `bound`. The `advice`
    is a sentence for the user. It raises `Unfinished` where there is no bound to speak of.
    """

    point: Floats | None
    time: float
    advice: Callable[[], str] = str
    half: HalfSpace | None = None
    reached: float = -math.inf
    bound: float = math.inf
    tie: bool = False


@dataclass(eq=False)
class Flowpipe(ABC):
    """Making one does no work, but raises `NotApplicable` where the method cannot answer."""

    query: Verify
    options: Mapping[str, float]
    context: Context

    @property
    @abstractmethod
    def claim(self) -> VerifyAnswer:
        """The answer where no doubt is left: `proved` only if the sets are sound, and leave out no time."""

    @abstractmethod
    def doubts(self, property: Property, suspect: Suspect) -> Iterator[list[Doubt]]:
        """What is left of these regions, the most doubtful first, after each of one or more rounds of work."""


class FixedFlowpipe(Flowpipe):
    """One that answers support queries on fixed windows, and is not refined."""

    most_directions = math.inf

    @property
    @abstractmethod
    def ends(self) -> Floats: ...

    @abstractmethod
    def supports(self, half: HalfSpace) -> Floats:
        """Bounds on `sign * y[quantity]` in each window."""

    @abstractmethod
    def beyond(self, half: HalfSpace, unsure: Mask) -> Doubt:
        """On the windows in which the support is not below the limit."""

    @abstractmethod
    def separating(self, region: Region, window: int) -> tuple[Floats, Floats, Doubt]:
        """Weights `w >= 0` that suit this window, bounds in all windows on the weighted sum of the half-spaces'
        `sign * y[quantity]`, and the doubt that is left if those do not separate."""

    def doubts(self, property: Property, suspect: Suspect) -> Iterator[list[Doubt]]:
        found = list(filter(None, map(self._doubt, property.bad)))
        any(suspect(doubt.point, doubt.time) for doubt in found[:SEEDS] if doubt.point is not None)
        yield found

    def _doubt(self, region: Region) -> Doubt | None:
        """A convex set misses a region where, for some weights, the weighted sum of the excesses is negative."""
        self.context.check_time()
        unsure = (self.ends > 0) | (not any(map(ties.missed_at_first, region)))
        limits, tried = np.array([half.sign * half.limit for half in region]), 0
        for half, limit in zip(region, limits, strict=True):
            unsure &= ~(self.supports(half) < surely_below(limit))
        if len(region) == 1 and unsure.any():
            return self.beyond(region[0], unsure)
        while unsure.any():
            weights, supports, doubt = self.separating(region, first := int(unsure.argmax()))
            unsure, tried = unsure & ~(supports < surely_below(*weights * limits)), tried + 1
            if unsure[first] or (tried >= self.most_directions and unsure.any()):
                return doubt
        return None


def surely_below(*limits: Any) -> Any:
    """A bound that is less than this is less than the sum of the true limits. Each was rounded from a decimal, and
    perhaps multiplied by a weight, and then each joins the sum: four roundings for each are more than that takes."""
    return sum(limits) - 4 * len(limits) * EPSILON * sum(map(abs, limits))


def covers_all_time(query: Verify, starts: Floats, ends: Floats) -> bool:
    """Whether these ascending windows leave out none of the query's time, or of its whole steps."""
    gapless = (starts[1:] <= ends[:-1] + query.system.discrete).all()
    return bool(gapless and starts[0] <= query.when.start and ends[-1] >= query.when.end)
