"""The compiled model in exact arithmetic, as the LME analysis and `show` read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sympy import Symbol

from urdl.problem.domain import Distribution
from urdl.semantics.matrices import Matrix
from urdl.semantics.numbers import Rational


@dataclass(frozen=True)
class Parameter:
    """`lower < upper`: a parameter of zero width has already been replaced by its value."""

    symbol: Symbol
    lower: Rational
    upper: Rational
    distribution: Distribution = field(default_factory=Distribution)

    @property
    def name(self) -> str:
        return str(self.symbol.name)


@dataclass(frozen=True)
class ExactInput:
    name: str
    lower: Rational
    upper: Rational
    constant: bool


@dataclass(frozen=True)
class Constraint:
    """`sum(weights[i] * z[i]) <= bound` or, if `equality`, `== bound`. No weight is zero."""

    weights: Mapping[int, Rational]
    bound: Rational
    equality: bool = False


@dataclass(frozen=True, eq=False)
class Watched:
    """`y = matrix @ [x; u; 1]`, with a row for each name."""

    names: Sequence[str]
    matrix: Matrix


@dataclass(frozen=True, eq=False)
class ExactModel:
    """`x' = dynamics @ [x; u; 1]`, or the same for `next x`. `dynamics` is `[A B c]`, and holds no variables.

    Its terms are as in `terms.py`: products of sums stay whole until `matrices.expanded` multiplies them out, and
    `pi` or `sqrt(2)` stays in a term until `matrices.rationalized` takes it out. `constraints` are the `domain`
    lines, over the positions of `parameters`; two opposite inequalities have become one equality.
    `outputs` are all the named quantities, and `shifts` those of the states whose start depends on the parameters.
    `resets` give every state's value after each block.
    """

    states: Sequence[str]
    inputs: tuple[ExactInput, ...]
    parameters: tuple[Parameter, ...]
    constraints: tuple[Constraint, ...]
    dynamics: Matrix
    outputs: Watched
    shifts: Watched
    discrete: bool
    resets: tuple[Matrix, ...] = ()

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        return self.dynamics, self.outputs.matrix, *self.resets

    @property
    def changes(self) -> bool:
        """Whether it is anything but one constant matrix for each value of the parameters."""
        return bool(self.resets) or any(matrix.changes for matrix in self.matrices)

    @cached_property
    def positions(self) -> dict[Symbol, int]:
        return {parameter.symbol: position for position, parameter in enumerate(self.parameters)}
