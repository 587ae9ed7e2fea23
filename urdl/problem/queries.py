"""Compiled queries. Each holds all that is needed to answer it, with its overrides applied."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from urdl.diagnostics import Span
from urdl.numerics.singularities import Need
from urdl.numerics.terms import Term
from urdl.problem.features import Feature
from urdl.problem.properties import Property, Stability
from urdl.problem.system import Quantities, System
from urdl.sets.arrays import Floats


@dataclass(frozen=True, eq=False)
class When:
    """The reported instants, ascending. `at T`, like `during [T, T]`, has one. `during [A, inf]` has just its ends."""

    instants: Floats

    @property
    def start(self) -> float:
        return float(self.instants[0])

    @property
    def end(self) -> float:
        return float(self.instants[-1])

    @property
    def window(self) -> tuple[float, float]:
        return self.start, self.end

    @property
    def endless(self) -> bool:
        return self.end == math.inf


@dataclass(frozen=True)
class MethodChoice:
    """A method's name in `METHODS`, and the options that the user gave, already checked."""

    name: str = "auto"
    options: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_auto(self) -> bool:
        return self.name == MethodChoice.name


@dataclass(frozen=True)
class Closure:
    """The LME report. `reasons` has a sentence for each "no"."""

    linear: bool
    preserving: tuple[str, ...]
    closed_by_support: bool
    closed: bool
    vertex_exact: bool
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Structure:
    """What exact analysis tells the backends about a system and the quantities of one query."""

    vertex_exact: bool = False
    why_not: str = ""
    preserving: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Query:
    span: Span
    label: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Show(Query):
    text: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Lme(Query):
    """`check lme` or, if `gate`, `verify lme`."""

    closure: Closure
    gate: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Plot(Query):
    """`sources` are labels, or empty for the last result. `path` is as the user wrote it.

    `quantities` are on `system`, the model without any query's overrides.
    """

    system: System
    quantities: Quantities
    sources: tuple[str, ...]
    path: str | None
    #: The quantities into which this system's equations were put, so that they fit no other.
    solved: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedQuery(Query):
    """`outputs` are the model's under this query's overrides, for a later plot."""

    system: System
    when: When
    method: MethodChoice = MethodChoice()
    structure: Structure = Structure()
    outputs: Quantities | None = None

    @property
    def features(self) -> frozenset[Feature]:
        if isinstance(self, Verify | Margin) and isinstance(self.property, Stability):
            return self.system.features | {Feature.STABILITY}
        return self.system.features | {Feature.ENDLESS} if self.when.endless else self.system.features

    def as_reach(self, quantities: Quantities, when: When) -> "Reach":
        system, method, structure = self.system, self.method, self.structure
        return Reach(
            span=self.span, system=system, when=when, method=method, structure=structure, quantities=quantities
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Reach(TimedQuery):
    quantities: Quantities


@dataclass(frozen=True, eq=False, kw_only=True)
class Verify(TimedQuery):
    property: Property


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulate(TimedQuery):
    """`runs` sampled trajectories, or the nominal one."""

    quantities: Quantities
    runs: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Margin(TimedQuery):
    """`growing` are the indices of the parameters whose ranges grow.

    `needs` make every coefficient defined as it was written, before any singularity cancelled. Inner ones come first.
    One more parameter, from 0 to 1, may stand for the time in them.
    """

    property: Property
    growing: tuple[int, ...]
    needs: tuple[tuple[Term, Need], ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity(TimedQuery):
    quantities: Quantities


@dataclass(frozen=True, eq=False, kw_only=True)
class StepInfo(TimedQuery):
    """Of one quantity, over all time. The step goes from `origin`, and settles `within` this share of its size."""

    quantities: Quantities
    origin: float = 0.0
    within: float = 0.02


@dataclass(frozen=True)
class Knob:
    """A constant, or an entry such as `K[2]`, with the range to search and the value that the model gives it."""

    name: str
    lower: float
    upper: float
    declared: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Tune(Query):
    """`claims` compiles the queries to meet for a value of each knob, which counts as the decimal that it prints as.

    It raises `NotApplicable` where those values make the model wrong. `declared` has them for the model as it stands,
    and `names` has each one's label, or its text.
    """

    knobs: tuple[Knob, ...]
    names: tuple[str, ...]
    declared: tuple[Verify, ...]
    claims: Callable[[Mapping[str, float]], Sequence[Verify]]
