"""Scalar functions of the parameters, as small trees that need no SymPy and can travel to a worker."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Literal, TypeAlias

import numpy as np

from urdl.sets.arrays import Floats

Operation: TypeAlias = Literal["number", "parameter", "add", "mul", "pow", "exp", "log", "sin", "cos", "tan", "abs"]


@dataclass(frozen=True)
class Term:
    """`value` is a number's value, a parameter's index or a power's constant exponent. `p^q` is `exp(q log p)`."""

    op: Operation
    args: tuple["Term", ...] = ()
    value: float = 0.0

    @cached_property
    def parameters(self) -> frozenset[int]:
        if self.op == "parameter":
            return frozenset({int(self.value)})
        return frozenset().union(*(arg.parameters for arg in self.args))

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
                return reduce(np.multiply, args)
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


def number(value: float) -> Term:
    return Term("number", value=float(value))


def parameter(index: int) -> Term:
    return Term("parameter", value=int(index))


def product(factors: Iterable[Term]) -> Term:
    kept = tuple(factor for factor in factors if factor != ONE) or (ONE,)
    return kept[0] if len(kept) == 1 else Term("mul", kept)


ONE = number(1)
