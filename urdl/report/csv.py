"""Results as CSV: one table for each query, with every digit."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence

from urdl.problem.methods import METHODS
from urdl.problem.outcome import Outcome
from urdl.problem.results import (
    Counterexample,
    MarginAnswer,
    ReachAnswer,
    SensitivityAnswer,
    SimulateAnswer,
    StepFigure,
    StepInfoAnswer,
    TuneAnswer,
    UnstableMember,
    VerifyAnswer,
    reached_range,
)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FACTS = ("field", "name", "time", "value")
_PARTS = ("real", "imaginary")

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
        case StepInfoAnswer(figures=figures):
            yield from _figures(figures)
        case TuneAnswer() as answer:
            yield from (_FACTS, ("verdict", "", "", answer.verdict))
            yield from (("value", name, "", value) for name, value in answer.values.items())
            if answer.missed:
                yield ("missed", "", "", answer.missed)


def _sets(answer: ReachAnswer) -> Iterator[Row]:
    inner = METHODS[answer.method].reports_reached
    yield ("start", "end", "name", "lower", "upper", *("reached_lower", "reached_upper") * inner)
    for each in answer.sets:
        box = reached_range([each])
        reached = (box.lower, box.upper) * inner
        yield from ((*each.time, *row) for row in zip(answer.names, each.lower, each.upper, *reached, strict=True))


def _figures(figures: Mapping[str, StepFigure]) -> Iterator[Row]:
    parameters = list(dict.fromkeys(name for figure in figures.values() for name in figure.worst))
    yield ("figure", "lower", "upper", "reached_lower", "reached_upper", "worst_value", *parameters)
    for name, figure in figures.items():
        reached = figure.reached or (None, None)
        yield (name, figure.lower, figure.upper, *reached, figure.worst_value, *map(figure.worst.get, parameters))


def _counterexample(run: Counterexample | UnstableMember | None) -> Iterator[Row]:
    if run is None:
        return
    if isinstance(run, UnstableMember):
        yield from (("eigenvalue", part, "", value) for part, value in zip(_PARTS, run.eigenvalue or (), strict=False))
        pattern = {"period": run.period, "growth": run.growth}
        yield from ((field, "", "", value) for field, value in pattern.items() if value is not None)
    elif run.before_tick:
        yield ("before_tick", "", run.time, "true")
    yield from (("value", name, run.time, value) for name, value in run.values.items())
    yield from (("parameter", name, "", value) for name, value in run.parameters.items())
    yield from (("initial", name, 0.0, value) for name, value in run.initial.items())
    for name, signal in run.inputs.items():
        yield from (("input", name, time, value) for time, value in zip(signal.times, signal.values, strict=True))
    if run.ticks is not None:
        yield from (("tick", "", time, "") for time in run.ticks)
