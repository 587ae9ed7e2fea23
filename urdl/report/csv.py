"""Results as CSV: one table for each query, with every digit."""

import csv
import io
import math
from collections.abc import Iterator, Sequence

from urdl.problem.methods import METHODS
from urdl.problem.outcome import Outcome
from urdl.problem.results import (
    Counterexample,
    MarginAnswer,
    ReachAnswer,
    SensitivityAnswer,
    SimulateAnswer,
    UnstableMember,
    VerifyAnswer,
    reached_range,
)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FACTS = ("field", "name", "time", "value")

Row = Sequence[object]


def render_csv(outcome: Outcome) -> str | None:
    """None where the query has nothing to tabulate."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in _rows(outcome))
    return text.getvalue() or None


def _cell(value: object) -> object:
    """A spreadsheet would run a name such as `-x+v` as a formula. The apostrophe marks it as text."""
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    return value


def _rows(outcome: Outcome) -> Iterator[Row]:
    match outcome.answer:
        case ReachAnswer() as answer:
            yield from _sets(answer)
        case SimulateAnswer(names=names, times=times, trajectories=trajectories):
            yield ("run", "time", *names)
            for run, trajectory in enumerate(trajectories, 1):
                yield from ((run, time, *values) for time, values in zip(times, trajectory.tolist(), strict=True))
        case VerifyAnswer() as answer:
            yield from (_FACTS, ("verdict", "", "", answer.verdict), ("method", "", "", answer.method))
            yield from _counterexample(answer.counterexample)
        case MarginAnswer() as answer:
            yield from (_FACTS, ("holds_up_to", "", "", answer.holds_up_to), ("fails_at", "", "", answer.fails_at))
            for name, (lower, upper) in answer.ranges.items():
                yield from (("lower", name, "", lower), ("upper", name, "", upper))
            yield from _counterexample(answer.counterexample)
        case SensitivityAnswer(ranking=ranking):
            yield ("parameter", "share")
            yield from ((share.parameter, share.share) for share in ranking)


def _sets(answer: ReachAnswer) -> Iterator[Row]:
    inner = METHODS[answer.method].reports_reached
    yield ("start", "end", "name", "lower", "upper", *("reached_lower", "reached_upper") * inner)
    for each in answer.sets:
        box = reached_range([each])
        reached = (box.lower, box.upper) * inner
        yield from ((*each.time, *row) for row in zip(answer.names, each.lower, each.upper, *reached, strict=True))


def _counterexample(run: Counterexample | UnstableMember | None) -> Iterator[Row]:
    if run is None:
        return
    if isinstance(run, UnstableMember):
        yield from (("eigenvalue", part, "", run.eigenvalue[at]) for at, part in enumerate(("real", "imaginary")))
    yield from (("value", name, run.time, value) for name, value in run.values.items())
    yield from (("parameter", name, "", value) for name, value in run.parameters.items())
    yield from (("initial", name, 0.0, value) for name, value in run.initial.items())
    for name, signal in run.inputs.items():
        yield from (("input", name, time, value) for time, value in zip(signal.times, signal.values, strict=True))
