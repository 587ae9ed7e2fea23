"""Counterexamples, proved ranges and tuned values, as `with` clauses that can be pasted back onto the query."""

import re
from collections.abc import Container, Iterator, Mapping
from itertools import groupby, islice

from urdl.diagnostics import Source
from urdl.problem.queries import Query, TimedQuery
from urdl.problem.results import Counterexample, UnstableMember
from urdl.problem.runs import InputSignal
from urdl.report.layout import INDENT, paragraph
from urdl.report.text.numbers import counted, down, exact, inward, nearest
from urdl.syntax.parser import parse

_MOST_ASSIGNMENTS = 1000
_MOST_LISTED = 6
_ENTRY = re.compile(r"(.+)\[(\d+)\]('*)")


def counterexample_lines(lead: str, query: TimedQuery, run: Counterexample | UnstableMember) -> list[str]:
    """Every digit is printed, since a narrow peak may not survive rounding."""
    held = {name: signal.values[0] for name, signal in run.inputs.items() if len(set(signal.values)) == 1}
    if isinstance(run, UnstableMember):
        lead = f"{lead}: {_instability(run, query.system.discrete)}"
    else:
        values = _listed([f"{name} = {nearest(value, 9)}" for name, value in run.values.items()])
        lead += f" {'just before the tick ' * run.before_tick}at t = {exact(run.time)}"
        lead += f", where {values}" if values else ""
    lines = value_lines(lead, query, {**run.parameters, **run.initial, **held})
    switching = {name: signal for name, signal in run.inputs.items() if name not in held}
    if switching:
        kind = "an input" if switching.keys().isdisjoint(query.system.domain.names) else "a value"
        lines += paragraph(f"A `with` clause cannot carry {kind} that switches. --json gives these in full:")
        lines += [INDENT + _switches(name, signal) for name, signal in islice(switching.items(), _MOST_LISTED)]
        lines += [f"{INDENT}and {len(switching) - _MOST_LISTED:,} more"] * (len(switching) > _MOST_LISTED)
    if run.ticks is not None and len(run.ticks):
        lines += paragraph("A `with` clause cannot carry the jitter. --json gives the times of these ticks in full:")
        lines.append(f"{INDENT}t = {_listed([nearest(time, 12) for time in run.ticks], most=4)}")
    return lines


def value_lines(lead: str, query: Query, values: Mapping[str, float]) -> list[str]:
    return paragraph(f"{lead}.") + _clause(query, {name: f"= {exact(value)}" for name, value in values.items()})


def range_lines(lead: str, query: TimedQuery, ranges: Mapping[str, tuple[float, float]]) -> list[str]:
    """The ranges are rounded inward, so that what is pasted is still proved."""
    written = {name: "in [{}, {}]".format(*inward(*ends)) for name, ends in ranges.items()}
    return paragraph(f"{lead}.") + _clause(query, written)


def _instability(member: UnstableMember, discrete: bool) -> str:
    period = "" if member.period is None else nearest(member.period, 12)
    if member.eigenvalue is None:
        growth = down(member.growth or 1.0, 9)
        return f"each time that this pattern of length {period} repeats, it multiplies a free response by {growth}"
    real, imaginary = member.eigenvalue
    root = nearest(real) + (f" +/- {nearest(abs(imaginary))}i" if imaginary else "")
    size = f", of size {nearest(abs(complex(real, imaginary)), 9)}" * bool((discrete or period) and imaginary)
    return f"{f'its map over one period of {period}' if period else 'it'} has the eigenvalue {root}{size}"


def _clause(query: Query, settings: Mapping[str, str]) -> list[str]:
    """`settings` has the right side for each name. The clause stays on one line, however long."""
    barred = query.system.tied if isinstance(query, TimedQuery) else frozenset()
    merged = dict(_merged({name: setting for name, setting in settings.items() if name not in barred}))
    assignments = [*_own_overrides(query, merged), *map(" ".join, merged.items())]
    if len(assignments) > _MOST_ASSIGNMENTS:
        return paragraph(f"Its {len(settings):,} values are too many to print; --json and --out give them.")
    lines = [f"{INDENT}with {', '.join(assignments)}"] if assignments else []
    if others := [f"{name} {setting}" for name, setting in settings.items() if name in barred]:
        lines += paragraph("A `with` clause cannot set a state in a star or a joint constraint. The run starts from:")
        lines.append(INDENT + _listed(others, most=_MOST_ASSIGNMENTS))
    return lines


def _own_overrides(query: Query, replaced: Container[str]) -> Iterator[str]:
    """A query takes one `with`, so the new clause repeats the old one first. Of two settings, the later holds."""
    for statement in parse(Source("", query.span.text)).statements:
        for clause in statement.settings.overrides if hasattr(statement, "settings") else ():
            for subject in clause.subjects:
                if (name := "".join(subject.span.text.split())) not in replaced:
                    yield f"{name} {clause.operators[0]} {clause.operands[0].span.text}"


def _merged(settings: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Neighbouring entries of a vector that are set alike become one range, as in `x[3..48] = 0`."""

    def stretch(item: tuple[int, tuple[str, str]]) -> tuple[object, ...]:
        position, (name, setting) = item
        match = _ENTRY.fullmatch(name)
        return (match[1], match[3], int(match[2]) - position, setting) if match else (name,)

    for _, group in groupby(enumerate(settings.items()), stretch):
        alike = [item for _, item in group]
        (first, setting), (last, _) = alike[0], alike[-1]
        yield first if first == last else f"{first.rpartition(']')[0]}..{last.rpartition('[')[2]}", setting


def _switches(name: str, signal: InputSignal) -> str:
    steps = [
        f"{nearest(value)} from t = {nearest(time)}" for time, value in zip(signal.times, signal.values, strict=True)
    ]
    more = f", and {counted(len(steps) - 3, 'more change')}" if len(steps) > 3 else ""
    return f"{name} is {', '.join(steps[:3])}{more}"


def _listed(items: list[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
