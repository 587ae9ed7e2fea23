"""Results as Python objects. Their fields are those of the JSON output, as NumPy arrays and typed values."""

import html
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from urdl.problem.outcome import Outcome, PlotAnswer
from urdl.problem.queries import Closure, Lme, Show
from urdl.problem.results import (
    MarginAnswer,
    ReachAnswer,
    SensitivityAnswer,
    SimulateAnswer,
    StepInfoAnswer,
    TuneAnswer,
    Verdict,
    VerifyAnswer,
)
from urdl.report.text import render_outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Painter = Callable[[Outcome, tuple[str, ...], "Axes | None"], "Axes"]


class Displayed:
    """Shows its `repr` in a notebook too, as text and never as markup."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed):
    """What one query answered. It prints as `urdl run` would print it."""

    _outcome: Outcome
    _painter: Painter

    @property
    def query(self) -> str:
        """`reach`, `verify`, `simulate`, `margin`, `sensitivity`, `stepinfo`, `tune`, `lme`, `show` or `plot`."""
        return self._outcome.kind

    @property
    def label(self) -> str | None:
        return self._outcome.query.label

    @property
    def line(self) -> int:
        return self._outcome.query.span.line

    @property
    def seconds(self) -> float:
        return self._outcome.seconds

    @property
    def error(self) -> str | None:
        """Why the query did not finish. Only `urdl.run` returns such a result; a model's methods raise."""
        return self._outcome.failure.message if self._outcome.failure else None

    def plot(self, *quantities: str, ax: "Axes | None" = None) -> "Axes":
        """One quantity against time, two against each other, or with none the bars of a `sensitivity`."""
        return self._painter(self._outcome, quantities, ax)

    def __repr__(self) -> str:
        return render_outcome(self._outcome)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReachResult(Result, ReachAnswer):
    """`method`, `guarantee`, `names`, `sets`, and from `model_learn` also `model`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VerifyResult(Result, VerifyAnswer):
    """`method`, `guarantee`, `verdict` and `counterexample`."""

    def __bool__(self) -> bool:
        """So that `assert model.verify(...)` cannot pass on a property that is not proved."""
        return self.verdict == "proved"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulateResult(Result, SimulateAnswer):
    """`names`, `times`, and `trajectories` indexed by run, time and name."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarginResult(Result, MarginAnswer):
    """`holds_up_to` with its `ranges`, and `fails_at` with its `counterexample`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SensitivityResult(Result, SensitivityAnswer):
    """`ranking`, of each `parameter` with its `share`, and the `basis` of the shares."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StepInfoResult(Result, StepInfoAnswer):
    """`figures` by name, each with proved `lower` and `upper` bounds, what is `reached`, and the `worst` member."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TuneResult(Result, TuneAnswer):
    """`verdict`, the `values` to give to `Model.override`, and the query that they `missed`, if any."""

    def __bool__(self) -> bool:
        return self.verdict == "proved"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlotResult(Result, PlotAnswer):
    """The `path` that was written, or else the `drawing` as text."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LmeResult(Result, Closure):
    """The closure report. Only `verify lme` has a `verdict`."""

    verdict: Verdict | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShowResult(Result):
    text: str


_ANSWERED = (
    ReachResult,
    VerifyResult,
    SimulateResult,
    MarginResult,
    SensitivityResult,
    StepInfoResult,
    TuneResult,
    PlotResult,
)


def result_of(outcome: Outcome, painter: Painter) -> Any:
    common: dict[str, Any] = {"_outcome": outcome, "_painter": painter}
    query, answer = outcome.query, outcome.answer
    if isinstance(query, Show):
        return ShowResult(text=query.text, **common)
    if isinstance(query, Lme):
        return LmeResult(verdict=outcome.verdict, **_values(query.closure), **common)
    if answer is None:
        return Result(**common)
    return next(kind for kind in _ANSWERED if issubclass(kind, type(answer)))(**_values(answer), **common)


def _values(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}
