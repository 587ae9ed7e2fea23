"""What the backends answer. Fields are named as in the JSON output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from urdl.problem.runs import InputSignal
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box, Shape

PROOFS = ("exact", "sound")
Verdict: TypeAlias = Literal["proved", "likely", "violated", "unknown"]


@dataclass(frozen=True)
class Guarantee:
    """A proof's `rounding` is `proved` where its bound is a theorem, and else `modelled`. Sampling has neither."""

    kind: Literal["exact", "sound", "statistical", "pac"]
    covers: Literal["instants", "interval"]
    coverage: float | None = None
    error: float | None = None
    samples: int | None = None
    rounds: int | None = None
    rounding: Literal["proved", "modelled"] | None = None

    def __post_init__(self) -> None:
        if self.rounding is None and self.kind in PROOFS:
            object.__setattr__(self, "rounding", "modelled")


@dataclass(frozen=True, eq=False)
class ReachSet:
    """Where the quantities are during `time`. `reached` has values of real runs, with NaN for one not known."""

    time: tuple[float, float]
    lower: Floats
    upper: Floats
    shape: Shape
    reached: Box | None = None


def reached_range(sets: Sequence[ReachSet]) -> Box:
    """The least and the largest value reached in any of the sets, or NaN."""
    boxes, unknown = [each.reached for each in sets if each.reached], np.full(len(sets[0].lower), np.nan)
    lower, upper = [unknown, *(box.lower for box in boxes)], [unknown, *(box.upper for box in boxes)]
    return Box(np.fmin.reduce(lower), np.fmax.reduce(upper))


@dataclass(frozen=True, eq=False)
class LearnedModel:
    C: Floats
    kappa: Floats


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A replayed run that breaks the property at `time`. `values` are the property's quantities then.

    `start` is `initial` as the system has it: with the hidden states, and without any shift. A parameter that varies
    is among the `inputs`. `ticks` has the time of each run of a block with jitter, ascending. If `before_tick`, the
    values are those just before a tick at `time`.
    """

    time: float
    parameters: Mapping[str, float]
    initial: Mapping[str, float]
    inputs: Mapping[str, InputSignal]
    values: Mapping[str, float]
    start: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    ticks: Floats | None = None
    before_tick: bool = False


@dataclass(frozen=True, eq=False)
class UnstableMember:
    """A counterexample to `stable`. `eigenvalue` is `(real, imaginary)`, that of one `period`'s map if there is one.

    With varying parameters or jitter it is None, and `inputs` and `ticks` give one `period` of a pattern. Each
    time that it is repeated, it multiplies a free response by `growth`. A run's other fields are empty.
    """

    parameters: Mapping[str, float]
    eigenvalue: tuple[float, float] | None
    time: None = None
    initial: Mapping[str, float] = field(default_factory=dict)
    inputs: Mapping[str, InputSignal] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    ticks: Floats | None = None
    period: float | None = None
    growth: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """`notes` are whole sentences for the user: what `auto` took and why, a gap that remains, what to try."""

    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ReachAnswer(Answer):
    method: str
    guarantee: Guarantee
    names: Sequence[str]
    sets: Sequence[ReachSet]
    model: LearnedModel | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class VerifyAnswer(Answer):
    """With `tie`, the verdict is `unknown` because a limit is met to within rounding."""

    method: str
    guarantee: Guarantee
    verdict: Verdict
    counterexample: Counterexample | UnstableMember | None = None
    tie: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulateAnswer(Answer):
    """`trajectories` is indexed by run, time and name."""

    names: Sequence[str]
    times: Floats
    trajectories: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginAnswer(Answer):
    """`ranges` are the parameters' ranges at the factor `holds_up_to`."""

    holds_up_to: float | None
    fails_at: float | None
    counterexample: Counterexample | UnstableMember | None
    ranges: Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Share:
    parameter: str
    share: float


@dataclass(frozen=True, eq=False, kw_only=True)
class SensitivityAnswer(Answer):
    ranking: Sequence[Share]
    basis: Literal["proofs", "samples"]


class Reached(NamedTuple):
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class StepFigure:
    """Proved bounds, which may be infinite, and the least and the largest value that members are known to have.

    `worst` has the parameters of the member whose value, `worst_value`, is the least welcome.
    """

    lower: float
    upper: float
    reached: Reached | None
    worst: Mapping[str, float]
    worst_value: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class StepInfoAnswer(Answer):
    """`figures` has `final`, `peak`, `overshoot`, `rise_time` and `settling_time`. `band` holds the responses."""

    method: str
    guarantee: Guarantee
    name: str
    figures: Mapping[str, StepFigure]
    band: ReachAnswer


@dataclass(frozen=True, eq=False, kw_only=True)
class TuneAnswer(Answer):
    """Unless the verdict is `proved`, `values` are the best found, and `missed` names a query that they miss."""

    verdict: Literal["proved", "unknown"]
    values: Mapping[str, float]
    guarantee: Guarantee | None = None
    missed: str | None = None
