"""The syntax tree.

It records what was written and judges nothing that needs names or shapes. Operators are in their ASCII form and
names in Unicode's composed form, whatever was pasted. Chains of one precedence are flat, so a tree is only as deep
as its brackets and exponents, which `limits.NESTING` bounds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from urdl.diagnostics import Diagnostic, Source, Span


@dataclass(frozen=True, slots=True)
class Node:
    span: Span


# Expressions


@dataclass(frozen=True, slots=True)
class Number(Node):
    """An unsigned decimal such as `1.`, `.5` or `1e-3`. Neither its length nor its exponent is bounded."""

    text: str


@dataclass(frozen=True, slots=True)
class String(Node):
    """Quoted text, without its quotes. There are no escapes, so Windows paths work."""

    text: str


@dataclass(frozen=True, slots=True)
class Name(Node):
    text: str


@dataclass(frozen=True, slots=True)
class Range(Node):
    """`first..last`, in an index or a `for`."""

    first: Expression
    last: Expression


@dataclass(frozen=True, slots=True)
class Index(Node):
    """`base[i]` or `base[i, j]`."""

    base: Expression
    indices: tuple[Expression | Range, ...]


@dataclass(frozen=True, slots=True)
class Call(Node):
    """`function(arguments)`. The slip `x(1)` parses as one too."""

    function: Name
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Derivative(Node):
    """`operand'`, with `order` primes."""

    operand: Expression
    order: int


@dataclass(frozen=True, slots=True)
class Group(Node):
    """`(inner)`."""

    inner: Expression


@dataclass(frozen=True, slots=True)
class Matrix(Node):
    """`[a, b; c, d]` as written, without its empty rows. Rows may differ in length, and `[]` has none.

    `commas` is false where spaces alone part the entries. After `in`, one row of two entries is an interval.
    """

    rows: tuple[tuple[Expression, ...], ...]
    commas: bool

    @property
    def stacks_rows(self) -> bool:
        """Whether this is NumPy's `[[1, 2], [3, 4]]`, whose entries are rows rather than blocks side by side."""
        return (
            self.commas
            and len(self.rows) == 1
            and all(isinstance(entry, Matrix) and len(entry.rows) == 1 for entry in self.rows[0])
        )


@dataclass(frozen=True, slots=True)
class Signed(Node):
    """`-operand` or `+operand`. A run of signs is folded into one."""

    sign: Literal["+", "-"]
    operand: Expression


@dataclass(frozen=True, slots=True)
class Power(Node):
    base: Expression
    exponent: Expression


@dataclass(frozen=True, slots=True)
class Product(Node):
    """Two or more factors, from the left. `operators[i]`, `*` or `/`, stands before `factors[i + 1]`."""

    factors: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Sum(Node):
    """Two or more terms. `operators[i]`, `+` or `-`, stands before `terms[i + 1]`."""

    terms: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class PlusMinus(Node):
    """`centre +/- radius`, or `centre +/- radius%`. A `%` can stand nowhere else."""

    centre: Expression
    radius: Expression
    percent: bool


@dataclass(frozen=True, slots=True)
class If(Node):
    """`if(condition, then, otherwise)`."""

    condition: Property
    then: Expression
    otherwise: Expression


Operand = Number | String | Name | Index | Call | Derivative | Group | Matrix | If
Expression = Operand | Signed | Power | Product | Sum | PlusMinus


def root(node: Expression) -> Expression:
    """The `q` of `q[2]'`."""
    while isinstance(node, Index | Derivative):
        node = node.base if isinstance(node, Index) else node.operand
    return node


def is_primed(node: Expression) -> bool:
    return isinstance(node.base if isinstance(node, Index) else node, Derivative)


# Properties. Brackets around one leave no node.


@dataclass(frozen=True, slots=True)
class Comparison(Node):
    """`a <= b < c`. `operators[i]`, one of `< <= > >= ==`, stands before `operands[i + 1]`. `=` is read as `==`."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Membership(Node):
    """`subject in region`. The region is any expression; it should be `[lo, hi]`."""

    subject: Expression
    region: Expression


@dataclass(frozen=True, slots=True)
class And(Node):
    parts: tuple[Property, ...]


@dataclass(frozen=True, slots=True)
class Or(Node):
    parts: tuple[Property, ...]


Property = Comparison | Membership | And | Or


# Parts of declarations


@dataclass(frozen=True, slots=True)
class Clause(Node):
    """`x, v in [0, 1]`, `v = 0` or `0 <= x + v <= 1`, in `init`, `domain`, `where` and overrides.

    The rest applies to each of `subjects` separately. `operators[i]` stands before `operands[i]`. It is one of
    `in = < <= > >=`, with `==` read as `=`. Only comparisons chain. In an override, each subject has a `Name` for its
    `root`, and the one operator is `in` or `=`. `others` is an ordinary `Name`.
    """

    subjects: tuple[Expression, ...]
    operators: tuple[str, ...]
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class StarClause(Node):
    """`x, v in star(centre, generators) where constraints`. With no `where`, `constraints` is empty."""

    subjects: tuple[Expression, ...]
    centre: Expression
    generators: Expression
    constraints: tuple[Clause, ...]


@dataclass(frozen=True, slots=True)
class Binding(Node):
    """`a, b = value`, for each name separately."""

    names: tuple[Name, ...]
    value: Expression


@dataclass(frozen=True, slots=True)
class Variable(Node):
    """A name being declared: `x`, or `x[size]`."""

    name: Name
    size: Expression | None


@dataclass(frozen=True, slots=True)
class Bounded(Node):
    """`p, q[3] in value` or `p = value`. Only a `param` has a `distribution`, and only an `input` is `constant`.

    A bare `~ uniform` is a `Call` with no arguments.
    """

    variables: tuple[Variable, ...]
    operator: Literal["in", "="]
    value: Expression
    distribution: Call | None
    constant: bool
    varying: bool = False


# Declarations


@dataclass(frozen=True, slots=True)
class Const(Node):
    bindings: tuple[Binding, ...]


@dataclass(frozen=True, slots=True)
class Let(Node):
    bindings: tuple[Binding, ...]


@dataclass(frozen=True, slots=True)
class Output(Node):
    bindings: tuple[Binding, ...]


@dataclass(frozen=True, slots=True)
class Param(Node):
    clauses: tuple[Bounded, ...]


@dataclass(frozen=True, slots=True)
class Input(Node):
    clauses: tuple[Bounded, ...]


@dataclass(frozen=True, slots=True)
class State(Node):
    variables: tuple[Variable, ...]


@dataclass(frozen=True, slots=True)
class Var(Node):
    variables: tuple[Variable, ...]


@dataclass(frozen=True, slots=True)
class Equation(Node):
    """`target' = value`, or `next target = value` where `discrete`. The target is a `Name`, `Index` or `Matrix`."""

    target: Expression
    value: Expression
    discrete: bool


@dataclass(frozen=True, slots=True)
class Balance(Node):
    """Any other `left = right`. `slip` is the error that it is, such as `m = 2`, unless its `names` are declared."""

    left: Expression
    right: Expression
    slip: Diagnostic | None = None
    names: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Init(Node):
    clauses: tuple[Clause | StarClause, ...]


@dataclass(frozen=True, slots=True)
class Domain(Node):
    clauses: tuple[Clause, ...]


@dataclass(frozen=True, slots=True)
class For(Node):
    """The body holds whatever statements were written there, `Broken` ones too."""

    variable: Name
    range: Range
    body: tuple[Statement, ...]


@dataclass(frozen=True, slots=True)
class Tick(Node):
    """`every time from first jitter [a, b] { ... }` if it `repeats`, and else `at time { ... }`."""

    repeats: bool
    time: Expression
    first: Expression | None
    jitter: Expression | None
    body: tuple[Statement, ...]


@dataclass(frozen=True, slots=True)
class Use(Node):
    """A standard model by `Name`, or a file by `String`."""

    model: Name | String
    overrides: tuple[Clause, ...]


Declaration = Const | Let | Output | Param | Input | State | Var | Equation | Balance | Init | Domain | For | Tick | Use
Repeatable = Equation | Balance | Init | Domain | For


# Queries


@dataclass(frozen=True, slots=True)
class At(Node):
    time: Expression


@dataclass(frozen=True, slots=True)
class During(Node):
    start: Expression
    end: Expression
    step: Expression | None


@dataclass(frozen=True, slots=True)
class Option(Node):
    """`name = value`. `true` and `false` are ordinary `Name`s."""

    name: Name
    value: Expression


@dataclass(frozen=True, slots=True)
class Using(Node):
    method: Name
    options: tuple[Option, ...]


@dataclass(frozen=True, slots=True)
class Settings(Node):
    """A query's time, and the `using`, `with` and `as` after it. A claim of `Stable` has no time."""

    when: At | During | None
    using: Using | None
    overrides: tuple[Clause, ...]
    label: Name | None


@dataclass(frozen=True, slots=True)
class Show(Node):
    """`model` and `coefficients` are ordinary `Name`s."""

    subject: Expression


@dataclass(frozen=True, slots=True)
class Lme(Node):
    """`check lme`, or `verify lme` where `gate`."""

    gate: bool


@dataclass(frozen=True, slots=True)
class Reach(Node):
    quantities: tuple[Expression, ...]
    settings: Settings


@dataclass(frozen=True, slots=True)
class Stable(Node):
    """The word in `verify stable` and `margin stable`."""


@dataclass(frozen=True, slots=True)
class Verify(Node):
    mode: Literal["always", "never"]
    property: Property | Stable
    settings: Settings


@dataclass(frozen=True, slots=True)
class Simulate(Node):
    count: Expression | None
    settings: Settings


@dataclass(frozen=True, slots=True)
class Plot(Node):
    """Any number of quantities parses. None suits a `sensitivity` result."""

    quantities: tuple[Expression, ...]
    labels: tuple[Name, ...]
    path: String | None


@dataclass(frozen=True, slots=True)
class Margin(Node):
    """`parameters` is the list after `for`, of `Name`s and `Index`es, or empty."""

    mode: Literal["always", "never"]
    property: Property | Stable
    settings: Settings
    parameters: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Sensitivity(Node):
    quantity: Expression
    settings: Settings


@dataclass(frozen=True, slots=True)
class StepInfo(Node):
    """`stepinfo quantity from origin within band%`. Its settings have no time."""

    quantity: Expression
    origin: Expression | None
    band: Expression | None
    settings: Settings


@dataclass(frozen=True, slots=True)
class Tune(Node):
    """`tune kp in [1, 2], kd in [3, 4] from labels`. Its settings have no time."""

    ranges: tuple[Clause, ...]
    labels: tuple[Name, ...]
    settings: Settings


Query = Show | Lme | Reach | Verify | Simulate | Plot | Margin | Sensitivity | StepInfo | Tune


@dataclass(frozen=True, slots=True)
class Broken(Node):
    """A statement that did not parse. Its error is in `File.diagnostics`; the fields help to avoid a second one.

    `keyword` is the statement that was probably meant (`param`, `init`, `use`, ..., or `equation`), if that is known.
    `declares` holds the names and labels that it probably declares, `defines` the states that it probably gives an
    equation or an `init`, and `mentions` every name in it.
    """

    keyword: str | None
    declares: tuple[Name, ...]
    defines: tuple[Name, ...]
    mentions: tuple[Name, ...]


Statement = Declaration | Query | Broken


def declared(statement: Statement) -> list[Name]:
    """The names that the statement itself declares. Those of a `use` are in another file."""
    match statement:
        case Const() | Let() | Output():
            return [name for binding in statement.bindings for name in binding.names]
        case Param() | Input():
            return [variable.name for clause in statement.clauses for variable in clause.variables]
        case State() | Var():
            return [variable.name for variable in statement.variables]
    return []


@dataclass(frozen=True, slots=True)
class File:
    source: Source
    statements: tuple[Statement, ...]
    diagnostics: tuple[Diagnostic, ...]
