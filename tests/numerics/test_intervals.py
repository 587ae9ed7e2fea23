import math

import mpmath
import numpy as np
import pytest

from urdl.numerics.intervals import enclose
from urdl.numerics.singularities import find_breach
from urdl.numerics.terms import Term, number, parameter
from urdl.sets.polytope import Polytope

P, Q = parameter(0), parameter(1)


def add(*args):
    return Term("add", args)


def mul(*args):
    return Term("mul", args)


def power(base, exponent):
    return Term("pow", (base,), exponent)


def minus(left, right):
    return add(left, mul(number(-1), right))


def random_term(rng, depth):
    if depth == 0:
        return [P, Q, number(rng.normal())][rng.integers(3)]
    op = str(rng.choice(["add", "mul", "pow", "exp", "log", "sin", "cos", "tan", "abs"]))
    args = tuple(random_term(rng, depth - 1) for _ in range(2 if op in ("add", "mul") else 1))
    return Term(op, args, float(rng.choice([-3, -2, -1, -0.3, 0.5, 1.7, 2, 3, 71])) if op == "pow" else 0.0)


def precise(term, point):
    """Raises `ArithmeticError` where the term is not real, or is too large to be worth evaluating."""
    if not term.args:
        return mpmath.mpf(term.value if term.op == "number" else float(point[int(term.value)]))
    args = [precise(arg, point) for arg in term.args]
    special = {"add": mpmath.fadd, "mul": mpmath.fmul, "pow": lambda base: base**term.value, "abs": abs}
    value = (special.get(term.op) or getattr(mpmath, term.op))(*args)
    if not isinstance(value, mpmath.mpf) or not abs(value) < 1e30:
        raise ArithmeticError
    return value


def test_every_value_is_inside():
    rng, checked = np.random.default_rng(0), 0
    for _ in range(600):
        term, lower = random_term(rng, 3), rng.normal(size=2) * 3
        upper = lower + 10.0 ** rng.uniform(-12, 1, 2)
        low, high = enclose(term, lower, upper)
        assert low <= high
        for point in (lower, upper, *rng.uniform(lower, upper, (3, 2))):
            with mpmath.workdps(80):
                try:
                    value = precise(term, point)
                except ArithmeticError:
                    continue
                assert low <= value <= high, term
                checked += 1
    assert checked > 1500


@pytest.mark.parametrize(
    ("term", "box", "expected"),
    [
        (minus(number(1), power(P, 2)), (-1, 1), (0, 1)),
        (power(P, 0.5), (0, 4), (0, 2)),
        (power(P, -1), (0, 2), (0.5, math.inf)),
        (power(P, -1), (-1, 2), (-math.inf, math.inf)),
        (mul(number(0), power(P, -1)), (-1, 1), (0, 0)),
        (Term("log", (P,)), (0, 1), (-math.inf, 0)),
        (Term("sin", (P,)), (0, 2), (0, 1)),
        (Term("exp", (P,)), (0, 1000), (1, math.inf)),
    ],
)
def test_exact_ends_stay_exact(term, box, expected):
    assert enclose(term, [box[0]], [box[1]]) == expected


def test_a_singularity_is_located():
    found = find_breach(add(P, number(-1.4)), "nonzero", Polytope.box(np.array([1.0]), np.array([2.0])))
    assert found.need == "nonzero"
    assert found.point[0] == pytest.approx(1.4)


@pytest.mark.parametrize(("gap", "defined"), [(1e-3, True), (0.0, False)])
def test_constraints_can_cut_a_singularity_out(gap, defined):
    region = Polytope(np.zeros(2), np.ones(2), np.array([[-1.0, 1.0]]), np.array([-gap]), np.zeros((0, 2)), np.zeros(0))
    assert find_breach(minus(P, Q), "nonnegative", region) is None
    assert (find_breach(minus(P, Q), "nonzero", region) is None) == defined
