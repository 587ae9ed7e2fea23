"""A parameter that varies, as feedback: `v(t) B C z` is a signal into `B` that is never larger than `|C z|`."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from urdl.numerics.expansions import Expander
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix, beside, stack
from urdl.numerics.rounding import above
from urdl.numerics.terms import ONE, Term, difference, number, product
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

#: A row, a column, a term and a value.
_Entry = tuple[int, int, Term, float]


def with_channels(system: Lifted, lower: Floats, upper: Floats) -> Lifted:
    """The flow with its varying factors at their middles, and with one more signal and quantity for each channel.

    Every run of `system` is a run of this one, in which each new signal is at most its quantity in size.
    """
    assert system.schedule is not None
    varying = {index for index in system.schedule.varying if lower[index] < upper[index]}
    flow = beside(system.M, system.G)
    if not varying & flow.parameters:
        return system
    terms, rows = list(flow.terms), defaultdict[tuple[Term, int], list[tuple[int, Term, float]]](list)
    for index, term in enumerate(flow.terms):
        moving = product(factor for factor in term.factors if factor.parameters & varying)
        # What is left out here goes into the remainder of the expansion.
        if moving == ONE or moving.pulses or moving.has_time:
            continue
        rest = product(factor for factor in term.factors if not factor.parameters & varying)
        middle, radius = _middle_and_radius(moving, varying, lower, upper)
        terms[index] = product([rest, middle])
        for at in np.flatnonzero((flow.term == index) & (flow.value != 0)):
            rows[moving, int(flow.row[at])].append((int(flow.column[at]), rest, float(flow.value[at] * radius)))

    # Rows that are multiples of each other share a channel.
    channels: dict[tuple[object, ...], int] = {}
    into, out_of = list[_Entry](), list[_Entry]()
    for (moving, row), entries in rows.items():
        entries.sort(key=lambda entry: entry[0])
        _, common, lead = entries[0]
        common = common if all(term == common for _, term, _ in entries) else ONE
        shape = tuple((column, ONE if term == common else term, value / lead) for column, term, value in entries)
        if (moving, shape) not in channels:
            out_of += [(len(channels), *entry) for entry in shape]
        into.append((row, channels.setdefault((moving, shape), len(channels)), common, lead))

    count, states, signals = len(channels), np.arange(system.size), system.size + np.arange(system.signals)
    flow, read = replace(flow, terms=tuple(terms)), _matrix(out_of, (count, flow.shape[1]))
    F = stack([system.F, read.take(np.arange(count), signals)])
    return replace(
        system,
        M=flow.take(states, states),
        G=beside(flow.take(states, signals), _matrix(into, (system.size, count))),
        H=stack([system.H, read.take(np.arange(count), states)]),
        F=replace(F, shape=(F.shape[0], F.shape[1] + count)),
        schedule=system.schedule.with_resets(lambda each: replace(each, shape=(system.size, each.shape[1] + count))),
    )


def _middle_and_radius(term: Term, varying: set[int], lower: Floats, upper: Floats) -> tuple[Term, float]:
    if term.parameters <= varying:
        low, high = enclose(term, lower, upper)
        return number(low / 2 + high / 2), above(high / 2 - low / 2 + 1e-15 * abs(high), 2)
    middle = term.substitute({index: number(lower[index] / 2 + upper[index] / 2) for index in varying})
    distance = Expander(lower, upper, sorted(term.parameters)).term(difference(term, middle))
    return middle, distance.size + distance.remainder


def _matrix(entries: list[_Entry], shape: tuple[int, int]) -> ParametricMatrix:
    terms = {term: place for place, term in enumerate(dict.fromkeys([ONE, *(entry[2] for entry in entries)]))}
    places = np.array([(terms[term], row, column) for row, column, term, _ in entries], dtype=np.intp).reshape(-1, 3).T
    return ParametricMatrix(
        shape, tuple(terms), places[0], places[1], places[2], np.array([entry[3] for entry in entries], dtype=float)
    )
