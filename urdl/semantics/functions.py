"""The built-in functions that take values and give a value."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from urdl.numerics.terms import Operation
from urdl.semantics import algebra, elementary, errors, matrices, numbers
from urdl.semantics.elementary import Require
from urdl.semantics.inverse import inverse
from urdl.semantics.matrices import Shape, Value
from urdl.semantics.scalars import Scalar
from urdl.semantics.terms import ONE
from urdl.semantics.transfer.filters import Filter, check_fixed
from urdl.semantics.transfer.function import pade


@dataclass(frozen=True)
class Function:
    """`apply` takes a `Require` and then the arguments. The functions that lack one need the scope."""

    usage: str
    counts: Container[int]
    apply: Callable[..., Value | Filter] | None = None


def scalar(value: Value, what: str) -> Scalar:
    if not isinstance(value, Scalar):
        raise errors.wrong_shape(what, value.shape, (1, 1))
    return value


def constant(value: Value, what: str) -> Value:
    if not algebra.is_constant(value):
        raise errors.not_constant(what, value.has_variables or value.changes)
    return value


def whole(value: Value, what: str, least: int | None = None) -> int:
    number = scalar(value, what).rational
    if number is None:
        number = scalar(constant(value, what), what).approximately()
    if number.denominator != 1 or (least is not None and number < least):
        raise errors.not_whole(what, numbers.written(number), least)
    return int(number)


def _shape(rows: Value, columns: Value) -> Shape:
    shape = whole(rows, "the number of rows", 1), whole(columns, "the number of columns", 1)
    matrices.check_size(shape, 0)
    return shape


def _elementary(name: Operation) -> Function:
    what = f"the argument of `{name}`"
    return Function(f"{name}(a)", (1,), lambda require, value: elementary.apply(name, scalar(value, what), require))


def _sqrt(require: Require, value: Value) -> Value:
    if value.has_variables:
        raise errors.nonlinear_use("sqrt")
    return elementary.power(scalar(value, "the argument of `sqrt`"), Scalar.number(Fraction(1, 2)), require)


def _abs(require: Require, value: Value) -> Value:
    if isinstance(value, Scalar):
        return elementary.apply("abs", value, require)
    if value.terms == (ONE,) and not value.has_variables:
        return replace(value, numerator=np.abs(value.numerator))
    pieces = ((row, column, elementary.apply("abs", entry, require)) for row, column, entry in value.scalars())
    return matrices.assemble(value.shape, pieces)


def _diag(require: Require, value: Value, offset: Value | None = None) -> Value:
    shift = 0 if offset is None else whole(offset, "the diagonal's offset")
    vector = matrices.as_matrix(algebra.column(value, "the argument of `diag`"))
    size = vector.shape[0] + abs(shift)
    matrices.check_size((size, size), 0)
    row, column = vector.row + max(-shift, 0), vector.row + max(shift, 0)
    return matrices.as_value(replace(vector, shape=(size, size), row=row, column=column))


def _sum(require: Require, value: Value) -> Value:
    vector = matrices.as_matrix(algebra.column(value, "the argument of `sum`"))
    return matrices.as_value(replace(vector, shape=(1, 1), row=vector.column).tidy())


def _pade(require: Require, delay: Value, order: Value) -> Filter:
    if delay.has_variables:
        raise errors.nonlinear_use("a delay")
    check_fixed(delay)
    return Filter.of(pade(scalar(delay, "the delay"), whole(order, "the order", 1), require), "s")


FUNCTIONS: Mapping[str, Function] = {
    "sqrt": Function("sqrt(a)", (1,), _sqrt),
    "exp": _elementary("exp"),
    "log": _elementary("log"),
    "sin": _elementary("sin"),
    "cos": _elementary("cos"),
    "tan": _elementary("tan"),
    "abs": Function("abs(a)", (1,), _abs),
    "eye": Function("eye(n)", (1,), lambda require, size: algebra.identity(_shape(size, size)[0])),
    "zeros": Function("zeros(m, n)", (2,), lambda require, *sizes: algebra.zeros(_shape(*sizes))),
    "ones": Function("ones(m, n)", (2,), lambda require, *sizes: algebra.ones(_shape(*sizes))),
    "diag": Function("diag(v)` or `diag(v, k)", (1, 2), _diag),
    "transpose": Function("transpose(A)", (1,), lambda require, value: algebra.transposed(value)),
    "inv": Function("inv(A)", (1,), lambda require, value: inverse(value, require)),
    "kron": Function("kron(A, B)", (2,), lambda require, left, right: algebra.kron(left, right)),
    "sum": Function("sum(v)", (1,), _sum),
    "pade": Function("pade(T, n)", (2,), _pade),
    "step": Function("step(t - T)", (1,)),
    "mod": Function("mod(t, P)", (2,)),
    "min": Function("min(a, b)` or `min(v)", range(1, 100)),
    "max": Function("max(a, b)` or `max(v)", range(1, 100)),
    "table": Function("table(times, values)", (2,)),
    "load": Function('load("file.mat", "A")` or `load("file.csv")', (1, 2)),
    "interval": Function("interval(low, high)", (2,)),
}
