"""Results as text: the query, a small table, one sentence on what is guaranteed, then notes."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR

from urdl.problem.methods import METHODS
from urdl.problem.outcome import Outcome, PlotAnswer, Status
from urdl.problem.properties import Stability
from urdl.problem.queries import Closure, Lme, Margin, Query, Reach, Show, StepInfo, TimedQuery, Tune, Verify
from urdl.problem.results import (
    Guarantee,
    MarginAnswer,
    ReachAnswer,
    ReachSet,
    SensitivityAnswer,
    SimulateAnswer,
    StepFigure,
    StepInfoAnswer,
    TuneAnswer,
    VerifyAnswer,
    reached_range,
)
from urdl.report.layout import INDENT, WIDTH, paragraph, printable, shown, table
from urdl.report.text.clauses import counterexample_lines, range_lines, value_lines
from urdl.report.text.numbers import counted, down, inward, nearest, outward, percent, up
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box

_MOST_ROWS_BY_TIME = 24
_IN_FULL = "--json and --out give"
_UNITS = {"overshoot": "%"}
# A figure that all members share differs by rounding, which further digits would only show.
_FIGURE_DIGITS = 9
_BOLD = "1"
_VERDICT_STYLES = {
    "proved": "1;32",
    "likely": "1;36",
    "violated": "1;31",
    "unknown": "1;33",
    "undecided": "1;33",
    "error": "1;31",
}


def render_outcome(outcome: Outcome, colour: bool = False, heading: bool = True) -> str:
    """The whole report of one query. `heading` repeats the query above it."""
    lines = printable("\n".join(_body(outcome))).split("\n")
    word, colon, rest = lines[0].partition(":")
    if colon and word in _VERDICT_STYLES and not isinstance(outcome.query, Show):
        lines[0] = _styled(word, _VERDICT_STYLES[word], colour) + colon + rest
    if not heading:
        return "\n".join(lines)
    return "\n".join([_styled(title(outcome.query), _BOLD, colour), *((INDENT + line).rstrip() for line in lines)])


def title(query: Query) -> str:
    """The query as it was written, on one line."""
    text = " ".join(query.span.text.split())
    return printable(text if len(text) <= 2 * WIDTH else text[: 2 * WIDTH] + " ...")


def render_closure(closure: Closure) -> str:
    def said(holds: bool) -> str:
        return "yes" if holds else "no"

    rows = [
        ("preserving", ", ".join(closure.preserving) or "none"),
        ("closed_by_support", said(closure.closed_by_support)),
        ("closed", said(closure.closed)),
        ("vertex_exact", said(closure.vertex_exact)),
    ]
    reasons = [line for reason in closure.reasons for line in paragraph(reason)]
    return printable("\n".join([*table(("linear", said(closure.linear)), rows, names=2), *reasons]))


def _styled(text: str, style: str, colour: bool) -> str:
    return f"\x1b[{style}m{text}\x1b[0m" if colour else text


def _body(outcome: Outcome) -> list[str]:
    if outcome.failure:
        lead = f"{'undecided' if outcome.status is Status.UNDECIDED else 'error'}: {outcome.failure.message}"
        if outcome.answer is None:
            return paragraph(lead)
        return paragraph(f"{lead} This much was known by then.") + _answer(outcome)
    notes = outcome.answer.notes if outcome.answer else ()
    return [*_answer(outcome), *(line for note in notes for line in paragraph(note))]


def _answer(outcome: Outcome) -> list[str]:
    match outcome.query, outcome.answer:
        case Show(text=text), _:
            return [text]
        case Lme(closure=closure, gate=gate), _:
            verdict = f"{outcome.verdict}: the system is {'closed' if closure.closed else 'not closed'}."
            return [verdict] * gate + [render_closure(closure)]
        case Reach() as query, ReachAnswer() as answer:
            return _sets(answer) + paragraph(_claim(query, answer))
        case Verify() as query, VerifyAnswer() as answer:
            return _verdict(query, answer)
        case Margin() as query, MarginAnswer() as answer:
            return _margin(query, answer)
        case StepInfo() as query, StepInfoAnswer() as answer:
            return _figures(query, answer) + _worst_members(query, answer.figures)
        case Tune() as query, TuneAnswer() as answer:
            return _tuned(query, answer)
        case _, SimulateAnswer() as answer:
            return _runs(answer)
        case _, SensitivityAnswer() as answer:
            return _ranking(answer)
        case _, PlotAnswer(path=path, drawing=drawing):
            return [f"Wrote {path}." if path else drawing or "Shown in a window."]
    raise TypeError(f"no report for {type(outcome.answer).__name__}")


def _sets(answer: ReachAnswer) -> list[str]:
    sets, names = answer.sets, answer.names
    reached = reached_range(sets) if METHODS[answer.method].reports_reached else None
    header = ["lower", "upper", *(["reached from", "reached to"] if reached else [])]
    if 1 < len(sets) <= _MOST_ROWS_BY_TIME // max(len(names), 1):
        rows = [
            [name, _time(each), *_bounds([each], index, reached and reached_range([each]))]
            for index, name in enumerate(names)
            for each in sets
        ]
        return table(["", "time", *header], rows, names=2)
    rows = [[names[index], *_bounds(sets, index, reached)] for index in shown(len(names))]
    lines = table(["", *header], rows, len(names))
    if len(sets) > 1:
        lines += paragraph(f"These are the extremes of {len(sets):,} sets; {_IN_FULL} each one.")
    return lines


def _bounds(sets: Sequence[ReachSet], index: int, reached: Box | None) -> list[str]:
    cells = outward(min(each.lower[index] for each in sets), max(each.upper[index] for each in sets))
    if reached is None:
        return list(cells)
    low, high = reached.lower[index], reached.upper[index]
    return [*cells, *(("unknown", "unknown") if math.isnan(low) else inward(low, high))]


def _time(reach_set: ReachSet) -> str:
    start, end = reach_set.time
    return _instant(start) if start == end else f"{_instant(start)} to {_instant(end)}"


def _instant(time: float) -> str:
    return nearest(time, 12)


def _when(query: TimedQuery, guarantee: Guarantee) -> str:
    instants = query.when.instants
    first, last = _instant(instants[0]), _instant(instants[-1])
    if query.when.endless:
        return f"at {'every step' if query.system.discrete else 'all times'} from {first} on"
    if len(instants) == 1:
        return f"at t = {first}"
    if guarantee.covers == "interval":
        return f"at {'every step' if query.system.discrete else 'all times'} from {first} to {last}"
    return f"at the {len(instants):,} reported instants from {first} to {last}"


def _claim(query: Reach, answer: ReachAnswer) -> str:
    guarantee, when = answer.guarantee, _when(query, answer.guarantee)
    lead = f"Guarantee ({guarantee.kind}, by {answer.method}):"
    if guarantee.kind == "exact":
        return f"{lead} every trajectory is inside {when}, and every bound is attained."
    if guarantee.kind == "sound":
        return f"{lead} every trajectory is inside {when}.{_rounding(guarantee)}"
    return f"{lead} {_sampled(guarantee, f'every trajectory is inside {when}')}"


def _rounding(guarantee: Guarantee) -> str:
    return " Rounding is proved too." if guarantee.rounding == "proved" else ""


def _sampled(guarantee: Guarantee, claim: str) -> str:
    coverage, error = percent(guarantee.coverage or 0, ROUND_FLOOR), percent(guarantee.error or 0, ROUND_CEILING)
    return (
        f"for {coverage} of the parameter distribution {claim}, a claim that is wrong with probability "
        f"at most {error} ({counted(guarantee.samples or 0, 'sample')})."
    )


def _verdict(query: Verify, answer: VerifyAnswer) -> list[str]:
    guarantee, when = answer.guarantee, _when(query, answer.guarantee)
    stable, basis = isinstance(query.property, Stability), f"({guarantee.kind}, by {answer.method})"
    if answer.counterexample is not None:
        lead = "a member is not stable" if stable else "a replayed run breaks the property"
        return counterexample_lines(f"violated: {lead}", query, answer.counterexample)
    if answer.verdict == "proved" and stable:
        return paragraph(f"proved: every member's free response dies out {basis}.{_rounding(guarantee)}")
    if answer.verdict == "proved":
        return paragraph(f"proved: the property holds for every trajectory {when} {basis}.{_rounding(guarantee)}")
    if answer.verdict == "likely":
        claim = _sampled(guarantee, f"the property holds {when}")
        return paragraph(f"likely: there is no proof, but {claim} No counterexample was found {basis}.")
    return paragraph(f"unknown: {answer.method} found neither a proof nor a counterexample.")


def _margin(query: Margin, answer: MarginAnswer) -> list[str]:
    stable = isinstance(query.property, Stability)
    subject, failure = (
        ("Stability", "a member is not stable") if stable else ("The property", "a replayed run breaks it")
    )
    if answer.holds_up_to is None:
        lines = [f"{subject} is not proved for any factor on the ranges."]
    else:
        lead = f"{subject} is proved with the ranges at up to {down(answer.holds_up_to, 4)} times their width"
        lines = range_lines(lead, query, answer.ranges)
    if answer.fails_at is not None and answer.counterexample is not None:
        lead = f"At {up(answer.fails_at, 4)} times their width {failure}"
        lines += counterexample_lines(lead, query, answer.counterexample)
    return lines


def _figures(query: StepInfo, answer: StepInfoAnswer) -> list[str]:
    rows = []
    for name, figure in answer.figures.items():
        cells = (*outward(figure.lower, figure.upper, _FIGURE_DIGITS), *_reached(figure))
        rows.append([name, *(cell + _UNITS.get(name, "") * cell[-1].isdigit() for cell in cells)])
    return table(["", "lower", "upper", "reached from", "reached to"], rows) + paragraph(
        f"Guarantee ({answer.guarantee.kind}, by {answer.method}): every member's figures are inside, for a step from "
        f"{nearest(query.origin, 12)} that settles within {nearest(100 * query.within)}%.{_rounding(answer.guarantee)}"
    )


def _reached(figure: StepFigure) -> tuple[str, str]:
    if figure.reached is None:
        return "unknown", "unknown"
    lower, upper = (nearest(end, _FIGURE_DIGITS) for end in figure.reached)
    return (lower, upper) if lower == upper else inward(*figure.reached)


def _worst_members(query: StepInfo, figures: Mapping[str, StepFigure]) -> list[str]:
    """A member that is the worst in several figures is printed once, and none where all members are alike."""
    members: dict[tuple[tuple[str, float], ...], list[str]] = {}
    for name, figure in figures.items():
        if figure.worst and figure.worst_value is not None and len(set(_reached(figure))) > 1:
            said = f"{name} ({nearest(figure.worst_value)}{_UNITS.get(name, '')})"
            members.setdefault(tuple(figure.worst.items()), []).append(said)
    return [
        line
        for member, worst in members.items()
        for line in value_lines(f"The worst member found for {', '.join(worst)}", query, dict(member))
    ]


def _tuned(query: Tune, answer: TuneAnswer) -> list[str]:
    if answer.verdict == "proved":
        basis = f" ({answer.guarantee.kind})" if answer.guarantee else ""
        return value_lines(f"proved: with these values each query holds{basis}", query, answer.values)
    if not answer.values:
        return ["unknown: no values were found."]
    best = f"The best found do not meet `{answer.missed}`" if answer.missed else "These are the best found"
    return value_lines(f"unknown: no values were proved to meet every query. {best}", query, answer.values)


def _runs(answer: SimulateAnswer) -> list[str]:
    runs, instants, count = answer.trajectories.shape
    last = f"at t = {_instant(answer.times[-1])}"

    def extremes(values: Floats) -> list[str]:
        return [nearest(values.min()), nearest(values.max())]

    header = ["", last] if runs == 1 else ["", f"least {last}", f"most {last}"]
    header += ["least overall", "most overall"] * (instants > 1)
    rows = []
    for index in shown(count):
        values = answer.trajectories[:, :, index]
        rows.append([answer.names[index], *extremes(values[:, -1])[:runs], *extremes(values) * (instants > 1)])
    size = f"{counted(runs, 'run')} at {counted(instants, 'instant')}"
    return table(header, rows, count) + paragraph(f"{size}, with no guarantee; {_IN_FULL} every value.")


def _ranking(answer: SensitivityAnswer) -> list[str]:
    ranking = answer.ranking
    if not ranking:
        return ["There is no parameter to rank."]
    rows = [[ranking[index].parameter, f"{ranking[index].share:.1%}"] for index in shown(len(ranking))]
    meaning = "Each share is the part of the quantity's range that goes when that parameter is fixed."
    return table(["", "share"], rows, len(ranking)) + paragraph(f"{meaning} The shares rest on {answer.basis}.")
