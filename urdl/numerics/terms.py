"""Scalar functions of the parameters, as small trees that need no SymPy and can travel to a worker."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Literal, TypeAlias

import numpy as np

from urdl.sets.arrays import Floats

Operation: TypeAlias = Literal[
    "number", "parameter", "time", "pulse", "add", "mul", "pow", "exp", "log", "sin", "cos", "tan", "abs"
]


@dataclass(frozen=True)
class Term:
    """`value` is a number's value, a parameter's or a pulse's index, or a power's exponent. `p^q` is `exp(q log p)`.

    The time and the pulses occur only in a system with a schedule. A term has no value until they are `frozen`.
    """

    op: Operation
    args: tuple["Term", ...] = ()
    value: float = 0.0

    @cached_property
    def parameters(self) -> frozenset[int]:
        if self.op == "parameter":
            return frozenset({int(self.value)})
        return frozenset().union(*(arg.parameters for arg in self.args))

    @cached_property
    def pulses(self) -> frozenset[int]:
        if self.op == "pulse":
            return frozenset({int(self.value)})
        return frozenset().union(*(arg.pulses for arg in self.args))

    @cached_property
    def has_time(self) -> bool:
        return self.op == "time" or any(arg.has_time for arg in self.args)

    @property
    def factors(self) -> list["Term"]:
        return [each for arg in self.args for each in arg.factors] if self.op == "mul" else [self] * (self != ONE)

    @property
    def nodes(self) -> list["Term"]:
        return [self, *(node for arg in self.args for node in arg.nodes)]

    def at(self, points: Floats) -> Floats:
        """The value at each row of `points`."""
        args = [arg.at(points) for arg in self.args]
        match self.op:
            case "number":
                return np.full(len(points), float(self.value))
            case "parameter":
                return points[:, int(self.value)]
            case "add":
                return reduce(np.add, args)
            case "mul":
                value = reduce(np.multiply, args)
                # A branch need not be defined while its pulse is off.
                return np.where(np.all(args, axis=0), value, 0.0) if np.isnan(value).any() else value
            case "pow":
                # A base that touches zero on the domain's edge can round to just below it.
                base = args[0] if float(self.value).is_integer() else np.maximum(args[0], 0.0)
                return base**self.value
            case function:
                return getattr(np, function)(args[0])

    def substitute(self, replacements: Mapping[int, "Term"]) -> "Term":
        """This term with the parameters of these indices replaced."""
        if self.op == "parameter":
            return replacements.get(int(self.value), self)
        return replace(self, args=tuple(arg.substitute(replacements) for arg in self.args))

    def frozen(self, time: "Term", pulse: Callable[[int], "Term"]) -> "Term":
        """With these in place of the time and of each pulse. A product with a pulse that is off is plainly zero."""
        if not (self.has_time or self.pulses):
            return self
        if self.op == "mul" and any(arg.op == "pulse" and pulse(int(arg.value)) is NOUGHT for arg in self.args):
            return NOUGHT
        if not self.args:
            return time if self.op == "time" else pulse(int(self.value))
        args = tuple(arg.frozen(time, pulse) for arg in self.args)
        if self.op == "mul":
            return NOUGHT if NOUGHT in args else product(args)
        return total(args) if self.op == "add" else replace(self, args=args)


def number(value: float) -> Term:
    return Term("number", value=float(value))


def parameter(index: int) -> Term:
    return Term("parameter", value=int(index))


def product(factors: Iterable[Term]) -> Term:
    kept = tuple(factor for factor in factors if factor != ONE) or (ONE,)
    return kept[0] if len(kept) == 1 else Term("mul", kept)


def total(addends: Iterable[Term]) -> Term:
    kept = tuple(addend for addend in addends if addend != NOUGHT) or (NOUGHT,)
    return kept[0] if len(kept) == 1 else Term("add", kept)


def difference(left: Term, right: Term) -> Term:
    return total([left, product([number(-1), right])])


NOUGHT, ONE, TIME = number(0), number(1), Term("time")
