"""A query that has been run: what it answered or why it could not, and what that means for a script."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from urdl.diagnostics import Diagnostic, Span
from urdl.problem.queries import Lme, Query, Verify
from urdl.problem.results import Answer, MarginAnswer, TuneAnswer, Verdict, VerifyAnswer


class Status(Enum):
    """The values are exit statuses. Where several apply, a later member comes before an earlier one."""

    OK = 0
    UNDECIDED = 3
    VIOLATED = 1
    INVALID = 2
    FAULT = 70


def gravest(statuses: Iterable[Status]) -> Status:
    return max(statuses, key=list(Status).index, default=Status.OK)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlotAnswer(Answer):
    """`path` is the file that was written. `drawing` is the picture as text, where there was no file and no window."""

    path: str | None = None
    drawing: str | None = None


@dataclass(frozen=True)
class Failure:
    """Why a query has no answer, as a sentence for the user."""

    message: str
    status: Status

    def at(self, span: Span) -> Diagnostic:
        return Diagnostic("unfinished" if self.status is Status.UNDECIDED else "cannot-answer", self.message, span)


@dataclass(frozen=True, eq=False)
class Outcome:
    """`Show` and `Lme` need no `answer`, since the compiler put it in the query. `seconds` leaves out imports.

    Beside a `failure`, an `answer` is the best that was found before the query was stopped.
    """

    query: Query
    answer: Answer | None = None
    failure: Failure | None = None
    seconds: float = 0.0

    @property
    def kind(self) -> str:
        """`reach`, `verify`, `lme` and so on."""
        return type(self.query).__name__.lower()

    @property
    def verdict(self) -> Verdict | None:
        if isinstance(self.query, Lme) and self.query.gate:
            return "proved" if self.query.closure.closed else "violated"
        return self.answer.verdict if isinstance(self.answer, VerifyAnswer | TuneAnswer) else None

    @property
    def status(self) -> Status:
        if self.failure:
            return self.failure.status
        if self.verdict == "violated":
            return Status.VIOLATED
        if isinstance(self.answer, MarginAnswer) and self.answer.holds_up_to is None and self.answer.fails_at is None:
            return Status.UNDECIDED
        sampling_was_chosen = isinstance(self.query, Verify) and not self.query.method.is_auto
        undecided = self.verdict == "unknown" or (self.verdict == "likely" and not sampling_was_chosen)
        return Status.UNDECIDED if undecided else Status.OK


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a query, with what that had found."""

    def __init__(self, query: Query, answer: Answer | None, seconds: float) -> None:
        super().__init__()
        self.outcome = Outcome(query, answer, Failure("The query was interrupted.", Status.UNDECIDED), seconds)
