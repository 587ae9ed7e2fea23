"""A proof that a term only rises or only falls with one parameter, wherever the others are in their ranges."""

import math
from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from urdl.numerics.intervals import Interval, enclose
from urdl.numerics.terms import ONE, Term, number
from urdl.semantics import terms
from urdl.semantics.errors import Mistake
from urdl.semantics.model import ExactModel
from urdl.semantics.numbers import Rational

_MOST_BOXES = 200
_MOST_OPERATIONS = 200


def is_monotone(term: Expr, symbol: Symbol, model: ExactModel) -> bool:
    """False means only that no proof was found. The compiler has shown that the term is defined on the domain."""
    if term == symbol:
        return True
    if isinstance(term, sympy.exp | sympy.log):
        return is_monotone(term.args[0], symbol, model)
    if term.is_Pow and term.exp.is_Rational:
        # A power is monotone on either side of zero, and an odd one across it too.
        odd = term.exp.is_Integer and term.exp > 0 and term.exp.is_odd
        return is_monotone(term.base, symbol, model) and (odd or _keeps_sign(term.base, model))
    if isinstance(term, sympy.Abs):
        return is_monotone(term.args[0], symbol, model) and _keeps_sign(term.args[0], model)
    if sympy.count_ops(term) > _MOST_OPERATIONS:
        return False
    try:
        lowered = terms.lower(term, model.positions)
    except Mistake:
        return False
    return _one_sign(_derivative(lowered, model.positions[symbol]), model, finite=lowered)


def _keeps_sign(term: Expr, model: ExactModel) -> bool:
    try:
        return _one_sign(terms.lower(term, model.positions), model)
    except Mistake:
        return False


def _derivative(term: Term, position: int) -> Term:
    """Where the term has a kink or a vertical tangent, this is unbounded."""
    if position not in term.parameters:
        return number(0)
    slopes = [_derivative(arg, position) for arg in term.args]
    match term.op:
        case "parameter":
            return number(1)
        case "add":
            return Term("add", tuple(slopes))
        case "mul":
            products = ((*term.args[:at], slope, *term.args[at + 1 :]) for at, slope in enumerate(slopes))
            return Term("add", tuple(Term("mul", factors) for factors in products))
    inner = term.args[0]
    outer = {
        "pow": (number(term.value), Term("pow", (inner,), term.value - 1)),
        "exp": (term,),
        "log": (Term("pow", (inner,), -1),),
        "sin": (Term("cos", (inner,)),),
        "cos": (number(-1), Term("sin", (inner,))),
        "tan": (Term("pow", (Term("cos", (inner,)),), -2),),
        "abs": (inner, Term("pow", (term,), -1)),
    }[term.op]
    return Term("mul", (*outer, slopes[0]))


def _one_sign(term: Term, model: ExactModel, finite: Term = ONE) -> bool:
    """Whether the term is never negative, or never positive, while both it and `finite` stay bounded."""
    used = term.parameters | finite.parameters
    whole = {index: _outward(model.parameters[index].lower, model.parameters[index].upper) for index in sorted(used)}
    boxes, signs = [whole], {-1, 1}
    for _ in range(_MOST_BOXES):
        box = boxes.pop()
        low, high = _over(term, box)
        if all(map(math.isfinite, (low, high, *_over(finite, box)))) and (low >= 0 or high <= 0):
            signs &= {sign for sign, holds in ((1, low >= 0), (-1, high <= 0)) if holds}
        else:
            index = max(box, key=lambda each: (box[each][1] - box[each][0]) / (whole[each][1] - whole[each][0]))
            start, end = box[index]
            boxes += [box | {index: (start, start / 2 + end / 2)}, box | {index: (start / 2 + end / 2, end)}]
        if not signs or not boxes:
            return bool(signs)
    return False


def _over(term: Term, box: Mapping[int, Interval]) -> Interval:
    return enclose(term, *({index: ends[side] for index, ends in box.items()} for side in (0, 1)))


def _outward(lower: Rational, upper: Rational) -> Interval:
    low, high = float(lower), float(upper)
    return math.nextafter(low, -math.inf) if low > lower else low, math.nextafter(
        high, math.inf
    ) if high < upper else high
