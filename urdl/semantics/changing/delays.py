"""Waves that start to decay late.

As a multiple of `exp(-a*t)`, `step(t - T)*exp(-a*(t - T))` is a huge number times a tiny state, and no bound on that
state is tight enough. So it gets a state that waits until `T`.
"""

import math

import numpy as np
import sympy
from sympy import Expr

from urdl import limits
from urdl.semantics import elementary, matrices, scalars, terms
from urdl.semantics.changing import signs
from urdl.semantics.changing.cases import Cases
from urdl.semantics.hidden import forcing
from urdl.semantics.hidden.forcing import Delayed, Wave
from urdl.semantics.matrices import Matrix, V, Value
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.windows import Edge, Window

# Floating point sees no gain above `exp` of this.
_MOST_DECAY = 700


def delayed(scope: Scope, value: V) -> V:
    """The same value, with such states. It is the last step, as products and functions do not know them."""
    if not (scope.windows and scope.forcing and value.holds(terms.Switch)):
        return value
    waves = [v for v, meaning in scope.meanings.items() if isinstance(meaning, Wave) and meaning.growth.parts]
    matrix = matrices.as_matrix(value)
    if not (chosen := np.isin(matrix.variable, waves)).any():
        return value
    pieces = [(row, column, _delayed(scope, entry)) for row, column, entry in matrix.select(chosen).scalars()]
    found = matrices.assemble(value.shape, [(0, 0, matrix.select(~chosen)), *pieces])
    return found if isinstance(value, Matrix) else found.at(0, 0)  # type: ignore[return-value]


def side(scope: Scope, late: Delayed) -> Value:
    """Its derivative, or its next value."""
    cases, edge = Cases(scope, late.span), Edge(late.delay, span=late.span)
    moving = (forcing.successor if scope.discrete else forcing.derivative)(scope, late.wave)
    pieces = [((Window(edge, None),), _waiting(scope, moving, edge))]
    return cases.joined(pieces + [((Window(None, edge),), forcing.source(scope, late))] * scope.discrete)


def _delayed(scope: Scope, entry: Scalar) -> Scalar:
    parts = [(term, scope.meanings[variable], factor) for (term, variable), factor in entry.parts.items()]
    late: dict[tuple[Expr, Scalar], Edge] = {}
    for term, wave, factor in parts:
        if edge := _late_start(scope, term, factor, wave):
            late[terms.gate(term)[0], wave.growth] = edge
    addends = []
    for term, wave, factor in parts:
        own, edge = forcing.source(scope, wave), late.get((terms.gate(term)[0], wave.growth))
        if edge and 2 * scope.forcing < limits.FORCING_STATES:
            own = _waiting(scope, forcing.successor(scope, wave, edge.time), edge)
        addends.append(_with_one_exponential(Scalar({(term, NO_VARIABLE): factor}) * own))
    return scalars.total(addends)


def _late_start(scope: Scope, term: Expr, factor: Rational, wave: Wave) -> Edge | None:
    """A time before which the term is off, if the term makes up for much of the wave's decay until then."""
    pulses, rest = terms.gate(term)
    if pulses is terms.ONE or (size := Scalar.of(rest)).is_timed:
        return None
    starts = [own.start for own in map(scope.windows.__getitem__, pulses.free_symbols) if own.start and not own.period]
    if not starts:
        return None
    edge = max(starts, key=lambda start: (signs.typical(scope, start.time), str(start.time)))
    decay = -signs.typical(scope, wave.growth * edge.time)
    gain = (
        math.log(abs(factor.numerator))
        - math.log(factor.denominator)
        + math.log(abs(float(signs.typical(scope, size))) or 1)
    )
    if not 2 < min(decay, _MOST_DECAY) < 2 * gain or (scope.discrete and edge.time.is_uncertain):
        return None
    time = Scalar.number(math.floor(edge.time.approximately())) if scope.discrete else edge.time
    assert edge.span is not None
    return Edge(time, span=edge.span) if signs.is_positive(scope, time, edge.span, strictly=False) else None


def _waiting(scope: Scope, waves: Scalar, edge: Edge) -> Scalar:
    assert edge.span is not None
    late = {v: Delayed(scope.meanings[v], edge.time, edge.span) for v in matrices.variables(waves)}
    return waves.substituted({variable: forcing.source(scope, meaning) for variable, meaning in late.items()})


def _with_one_exponential(value: Scalar) -> Scalar:
    """SymPy does not cancel `exp(a + b)*exp(-a - b)`."""
    addends = []
    for (term, variable), factor in value.parts.items():
        powers = [each for each in sympy.Mul.make_args(term) if isinstance(each, sympy.exp)]
        rest = sympy.Mul(*(each for each in sympy.Mul.make_args(term) if each not in powers))
        exponent = scalars.total(map(Scalar.of, (each.args[0] for each in powers))).expanded()
        addends.append(Scalar({(rest, variable): factor}) * elementary.apply("exp", exponent, lambda value, need: None))
    return scalars.total(addends)
