"""When a comparison holds, for one that is affine in `t` or in `mod(t + shift, period)`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from urdl.semantics import elementary, errors, matrices
from urdl.semantics.changing import signs
from urdl.semantics.changing.cases import Cases
from urdl.semantics.hidden.forcing import Sawtooth, Wave
from urdl.semantics.scalars import NO_VARIABLE, ZERO, Scalar
from urdl.semantics.terms import Varying
from urdl.semantics.windows import Case, Edge, Window


@dataclass(frozen=True)
class Truth:
    """Disjoint cases that cover all time: those in which something holds, and the rest."""

    on: Sequence[Case]
    off: Sequence[Case]

    def __invert__(self) -> "Truth":
        return Truth(self.off, self.on)


ALWAYS = Truth([()], [])


def all_of(cases: Cases, parts: Iterable[Truth]) -> Truth:
    """Looks no further once one never holds."""
    found = ALWAYS
    for part in parts:
        found = Truth(cases.common(found.on, part.on), [*found.off, *cases.common(found.on, part.off)])
        if not found.on:
            return ~ALWAYS
    return found


def compared(cases: Cases, left: Scalar, operator: str, right: Scalar) -> Truth:
    on, off = [], []
    for case, (excess,) in cases.split([left - right if operator.startswith(">") else right - left]):
        assert isinstance(excess, Scalar)
        own = _zero(cases, excess) if operator == "==" else positive(cases, excess, not operator.endswith("="))
        if own is None:
            raise _why_not(cases, excess)
        on += cases.common([case], own.on)
        off += cases.common([case], own.off)
    return Truth(on, off)


def _zero(cases: Cases, excess: Scalar) -> Truth | None:
    """Like `z`, it makes time discrete."""
    if affine(cases, excess):
        if cases.scope.continuous:
            raise errors.instant_condition()
        cases.scope.keep_time(True, cases.span)
    above, below = (positive(cases, each, strictly=False) for each in (excess, -excess))
    return above and below and all_of(cases, (above, below))


def positive(cases: Cases, excess: Scalar, strictly: bool | None) -> Truth | None:
    """When a value without pulses is above zero, or unless `strictly` not below. None if that is no set of windows.

    Where `strictly` is None, zero may count either way.
    """
    opposite = None if strictly is None else not strictly
    is_positive = partial(signs.is_positive, cases.scope, span=cases.span)
    if not (excess.has_variables or excess.is_timed):
        if is_positive(excess, strictly=bool(strictly)):
            return ALWAYS
        return ~ALWAYS if is_positive(-excess, strictly=bool(opposite)) else None
    if (line := affine(cases, excess)) is None:
        return None
    meaning, slope, offset = line
    if not is_positive(slope, strictly=True):
        is_falling = is_positive(-slope, strictly=True)
        return ~found if is_falling and (found := positive(cases, -excess, opposite)) else None
    level = Edge(-offset * elementary.reciprocal(slope, lambda value, need: None), bool(strictly), cases.span)
    if isinstance(meaning, Sawtooth):
        return _above(cases, meaning, level)
    return Truth([(Window(level, None),)], [(Window(None, level),)])


def affine(cases: Cases, value: Scalar) -> tuple[Wave | Sawtooth, Scalar, Scalar] | None:
    """`t` or a sawtooth, its slope and the offset, if the value is no more than that."""
    parts = value.by_variable()
    offset = parts.pop(NO_VARIABLE, ZERO)
    if len(parts) != 1 or value.changes:
        return None
    ((variable, slope),) = parts.items()
    meaning = cases.scope.meanings.get(variable)
    return (meaning, slope, offset) if meaning == Wave(1) or isinstance(meaning, Sawtooth) else None


def _above(cases: Cases, sawtooth: Sawtooth, level: Edge) -> Truth:
    period = Fraction(sawtooth.period)
    if cases.precedes(level, Edge(ZERO)):
        return ALWAYS
    if cases.precedes(Edge(Scalar.number(period)), level):
        return ~ALWAYS
    for room in (level.time, Scalar.number(period) - level.time) if level.time.is_uncertain else ():
        cases.scope.require(room.expression(), "nonnegative", cases.span, errors.level_outside_period)
    start = Edge(-sawtooth.shift, span=cases.span)
    below = Window(start, Edge(level.time - sawtooth.shift, level.strict, cases.span), period)
    return Truth([tuple(below.complement)], [(below,)])


def _why_not(cases: Cases, excess: Scalar) -> errors.Mistake:
    scope = cases.scope
    if states := [variable for variable in matrices.variables(excess) if scope.kinds[variable] != "source"]:
        return errors.state_condition(scope.variables[states[0]])
    if excess.holds(Varying):
        return errors.misplaced_varying("a condition")
    return errors.unsupported_condition() if excess.has_variables or excess.is_timed else errors.parameter_condition()
