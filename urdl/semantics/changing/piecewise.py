"""The built-in functions that have corners or jumps."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise

from urdl import limits
from urdl.semantics import algebra, elementary, errors, matrices, numbers
from urdl.semantics.changing import conditions, signs
from urdl.semantics.changing.cases import Cases
from urdl.semantics.changing.conditions import Truth
from urdl.semantics.functions import scalar
from urdl.semantics.hidden import forcing
from urdl.semantics.matrices import Value
from urdl.semantics.scalars import UNITY, ZERO, Scalar
from urdl.semantics.terms import Varying
from urdl.semantics.windows import Case, Edge, Window

_HALF = Fraction(1, 2)


def chosen(cases: Cases, truth: Truth, then: Value, otherwise: Value) -> Value:
    """A plain 0 serves for any shape."""
    if then.shape != otherwise.shape and ZERO not in (then, otherwise):
        raise errors.wrong_shape("the second value of `if`", otherwise.shape, then.shape)
    if then == otherwise:
        return then
    pieces = [(case, value) for own, value in ((truth.on, then), (truth.off, otherwise)) for case in own]
    return cases.joined([piece for piece in pieces if piece[1] != ZERO] or pieces)


def absolute(cases: Cases, value: Value) -> Value:
    """Of a function of time."""
    entries = matrices.as_matrix(value).scalars()
    pieces = ((row, column, _extreme(cases, "abs", entry, -entry)) for row, column, entry in entries)
    return matrices.as_value(matrices.assemble(value.shape, pieces))


def _step(cases: Cases, value: Value) -> Value:
    return chosen(cases, conditions.compared(cases, scalar(value, "the argument of `step`"), ">=", ZERO), UNITY, ZERO)


def _extreme(cases: Cases, name: str, *values: Value) -> Value:
    """The largest of several scalars or of a vector's entries, or the least for `min`."""

    def larger(first: Scalar, second: Scalar) -> Value:
        if (truth := conditions.positive(cases, first - second, strictly=None)) is not None:
            return chosen(cases, truth, first, second)
        gap = elementary.apply("abs", forcing.clocked(cases.scope, first - second), lambda value, need: None)
        return (first + second + gap).scaled(_HALF)

    what, sign = f"an argument of `{name}`", -1 if name == "min" else 1
    if any(value.has_variables and not forcing.is_forcing(cases.scope, value) for value in values):
        raise errors.saturation(name)
    entries = _entries(values[0], what) if len(values) == 1 else [scalar(value, what) for value in values]
    signed: list[Value] = [entry.scaled(sign) for entry in entries]
    found = reduce(lambda first, second: cases.applied((first, second), larger), signed)
    return found if sign > 0 else -found


def _mod(cases: Cases, value: Value, length: Value) -> Value:
    if not algebra.is_constant(length):
        raise errors.not_constant("the period of `mod`", length.has_variables or length.changes)
    divisor = scalar(length, "the period of `mod`")
    if (period := Fraction(divisor.approximately())) <= 0:
        raise errors.bad_period(numbers.written(period))

    def remainder(own: Scalar) -> Scalar:
        if algebra.is_constant(own):
            return own - divisor.scaled(own.approximately() // period)
        if own.holds(Varying):
            raise errors.misplaced_varying("`mod`")
        line = conditions.affine(cases, own)
        if line is None or line[0] != forcing.Wave(1) or line[1].is_uncertain or line[1].approximately() <= 0:
            raise errors.unsupported_mod()
        _, slope, offset = line
        inverse = elementary.reciprocal(slope, lambda value, need: None)
        sawtooth = forcing.Sawtooth(offset * inverse, (divisor * inverse).approximately(), cases.span)
        return slope * forcing.source(cases.scope, sawtooth)

    return cases.applied([scalar(value, "the first argument of `mod`")], remainder)


def _table(cases: Cases, when: Value, what: Value) -> Value:
    """Two equal times make a jump."""
    for given in (when, what):
        if given.has_variables or given.is_timed:
            raise errors.not_constant("each entry of a `table`", variables=True)
    if when.changes:
        raise errors.misplaced_varying("the times of a `table`")
    times, values = _entries(when, "the first argument of `table`"), _entries(what, "the second argument of `table`")
    if len(times) != len(values):
        raise errors.wrong_shape("the vector of values", (len(values), 1), (len(times), 1))
    if len(times) >= limits.PULSES:
        raise errors.too_many_pulses()
    now, edges = forcing.state_of(cases.scope, forcing.Wave(1)), [Edge(time, span=cases.span) for time in times]
    pieces: list[tuple[Case, Value]] = [((Window(None, edges[0]),), values[0])]
    for position, ((start, first), (end, last)) in enumerate(pairwise(zip(edges, values, strict=True))):
        if start == end:
            continue
        if not signs.is_positive(cases.scope, end.time - start.time, cases.span, strictly=True):
            raise errors.unordered_table(position + 1)
        slope = (last - first) * elementary.reciprocal(end.time - start.time, lambda value, need: None)
        pieces.append(((Window(start, end),), first + slope * (now - start.time)))
    return cases.joined([*pieces, ((Window(edges[-1], None),), values[-1])])


def _entries(vector: Value, what: str) -> Sequence[Scalar]:
    return matrices.flattened(algebra.column(vector, what))


FUNCTIONS: Mapping[str, Callable[..., Value]] = {
    "step": _step,
    "mod": _mod,
    "table": _table,
    "min": lambda cases, *values: _extreme(cases, "min", *values),
    "max": lambda cases, *values: _extreme(cases, "max", *values),
}
