"""What has been declared so far, and what has gone wrong."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from sympy import Expr, Symbol

from urdl import limits
from urdl.diagnostics import Diagnostic, Span
from urdl.numerics.singularities import Need
from urdl.semantics import errors, terms
from urdl.semantics.errors import Mistake
from urdl.semantics.matrices import Matrix, Shape, Value
from urdl.semantics.model import Parameter
from urdl.semantics.ranges import Range
from urdl.semantics.scalars import Scalar
from urdl.semantics.terms import Switch
from urdl.semantics.transfer.filters import Filter
from urdl.semantics.windows import Case, Window
from urdl.syntax import tree
from urdl.syntax.tokens import is_place

# The compiler adds the last three: a derivative, and the hidden states of filters and of the rest.
Kind: TypeAlias = Literal[
    "const", "let", "param", "state", "var", "input", "output", "loop", "coordinate", "rate", "filter", "source"
]
Explain: TypeAlias = Callable[[str | None], Mistake]
Load: TypeAlias = Callable[[Span, str, str | None], Value]


class Abandoned(Exception):
    """This part cannot be compiled, for a reason that has already been reported."""


@dataclass(frozen=True, slots=True)
class Binding:
    """`value` is None where the declaration had a mistake. `vector` marks `x[n]`, which may have just one entry.

    `variables` are the numbers of a state's or an input's entries. `statement` counts the file's statements.
    """

    kind: Kind
    span: Span
    value: Value | Filter | None
    vector: bool = False
    variables: range | None = None
    statement: int = 0


@dataclass(frozen=True)
class Condition:
    """What must hold all over the domain for the text at `span` to be defined. `subject` is a text, or the mistake.

    One that holds the time need hold only `during` these cases.
    """

    expression: Expr
    need: Need
    span: Span
    subject: str | Explain
    during: Sequence[Case] = ((),)


def _as_declared(name: str, declared: Range) -> Range:
    return declared


@dataclass
class Scope:
    """`failures` counts errors and uses of broken names. `blind` means that some declarations could not be read.

    `upcoming` holds the names that the file declares anywhere, and `counters` those of its loops. `promoted` are the
    parameters that overrides made from constants.
    `places` name the uncertain values inside expressions, and `overridden` gives the range that now holds for one.
    `time` says whether time is discrete, and what first said so. `built_in` has the first use of `t`, `s` and the like.
    `derived` numbers each derivative and function of time, and `meanings` is its inverse. `filtered` has the output of
    each filter, and `sides` the right side of each of their states.
    `switches` has the pulse of each window, and `windows` is its inverse. `timed` are the conditions on the time.
    `block` has the new values of the block that is being read, and `has_blocks` says that the model has one somewhere.
    """

    load: Load
    names: dict[str, Binding] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    promoted: set[Symbol] = field(default_factory=set)
    conditions: dict[tuple[Expr, Need], Condition] = field(default_factory=dict)
    diagnostics: dict[object, Diagnostic] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    upcoming: dict[str, Span] = field(default_factory=dict)
    counters: set[str] = field(default_factory=set)
    occurrences: Counter[str] = field(default_factory=Counter)
    places: list[str] = field(default_factory=list)
    overridden: Callable[[str, Range], Range] = _as_declared
    time: tuple[bool, Span | None] | None = None
    built_in: dict[str, Span] = field(default_factory=dict)
    derived: dict[Hashable, int] = field(default_factory=dict)
    meanings: dict[int, Any] = field(default_factory=dict)
    filtered: dict[Hashable, Scalar] = field(default_factory=dict)
    sides: dict[int, Scalar] = field(default_factory=dict)
    by_symbol: dict[Symbol, Parameter] = field(default_factory=dict)
    switches: dict[Window, Switch] = field(default_factory=dict)
    windows: dict[Switch, Window] = field(default_factory=dict)
    timed: list[Condition] = field(default_factory=list)
    block: dict[int, Scalar] | None = None
    has_blocks: bool = False
    forcing: int = 0
    statement: int = 0
    failures: int = 0
    stored: int = 0
    work: int = 0
    blind: bool = False
    is_query: bool = False

    def for_query(self, statement: int) -> "Scope":
        """A view for compiling one query, which leaves this scope as it is."""
        tables = ("variables", "kinds", "occurrences", "built_in", "derived", "meanings", "filtered", "sides")
        own = replace(self, **{name: getattr(self, name).copy() for name in (*tables, "switches", "windows", "timed")})
        return replace(
            own, conditions={}, diagnostics={}, used=set(), statement=statement, failures=0, work=0, is_query=True
        )

    @property
    def discrete(self) -> bool:
        return self.time is not None and self.time[0]

    @property
    def continuous(self) -> bool:
        """Until some line tells, time is neither."""
        return self.time is not None and not self.time[0]

    def keep_time(self, discrete: bool, span: Span) -> None:
        self.time = self.time or (discrete, span)
        if discrete != self.discrete:
            raise errors.mixed_time(self.time[1], span)

    def report(self, mistake: Mistake, span: Span) -> None:
        """A loop meets the same mistake again and again, so each place gets each code once."""
        self.failures += mistake.severity == "error"
        self.diagnostics.setdefault((mistake.code, span), mistake.at(span))

    def fail(self, mistake: Mistake, span: Span) -> Abandoned:
        self.report(mistake, span)
        return Abandoned()

    def give_up(self) -> Abandoned:
        """For what follows from an earlier mistake."""
        self.failures += 1
        return Abandoned()

    @contextmanager
    def blame(self, span: Span) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise self.fail(mistake, span) from None

    @contextmanager
    def attempt(self, span: Span) -> Iterator[None]:
        """Like `blame`, but compilation goes on after the block."""
        try:
            yield
        except Mistake as mistake:
            self.report(mistake, span)
        except MemoryError:
            self.report(errors.out_of_memory(), span)
        except RecursionError:
            self.report(errors.expression_too_large(), span)
        except Abandoned:
            pass

    def charge(self, entries: int) -> None:
        """Counts the matrix entries that are computed, since a loop can repeat a large operation without end."""
        self.work += entries
        if self.work > limits.COMPILE_WORK:
            raise errors.compile_too_long()

    def noted(self, value: Value, span: Span) -> Value:
        """Accounts for a value that has just been computed."""
        if not isinstance(value, Matrix):
            return value
        self.charge(value.size)
        if value.inexact:
            self.report(errors.inexact_result(), span)
        return replace(value, inexact=False) if value.inexact else value

    def find(self, name: str) -> Binding | None:
        binding = self.names.get(name)
        return binding if binding is not None and binding.statement <= self.statement else None

    def hides(self, name: str) -> bool:
        """Whether the model declares this name anywhere, which takes away a meaning that later releases gave it."""
        return name in self.names or name in self.upcoming or name in self.counters

    def unknown(self, name: tree.Name, also: Iterable[str] = ()) -> Abandoned:
        """An unknown name is reported where it first occurs."""
        key = ("unknown-name", name.text)
        if not self.blind and key not in self.diagnostics:
            declared = self.upcoming.get(name.text)
            if declared is not None:
                mistake = errors.used_too_early(name.text, declared, name.span)
            elif name.text in self.counters:
                mistake = errors.hidden_meaning(name.text)
            else:
                few = len(self.names) * len(self.diagnostics) < 100_000
                mistake = errors.unknown_name(name.text, [*self.names, *also] if few else ())
            self.diagnostics[key] = mistake.at(name.span)
        return self.give_up()

    def check_new(self, name: tree.Name) -> None:
        if is_place(name.text):
            raise self.fail(errors.misplaced_place(name.text), name.span)
        if name.text in self.names:
            raise self.fail(errors.already_declared(name.text, self.names[name.text].span, name.span), name.span)

    def define(self, name: str, binding: Binding) -> None:
        size = getattr(binding.value, "size", 0) if binding.variables is None else 0
        if self.stored + size > 2 * limits.MATRIX_ENTRIES:
            raise errors.matrix_too_large()
        self.stored += size
        self.names[name] = replace(binding, statement=self.statement)

    @contextmanager
    def local(self, name: str, binding: Binding) -> Iterator[None]:
        """A name that holds for one block, such as a star's `alpha`."""
        hidden = self.names.get(name)
        self.names[name] = binding
        try:
            yield
        finally:
            del self.names[name]
            if hidden is not None:
                self.names[name] = hidden

    def new_variables(self, kind: Kind, name: str, size: int, vector: bool) -> range:
        first = len(self.variables)
        if first + size > limits.STATES + 1:
            raise errors.too_many_states()
        self.variables += [f"{name}[{index}]" for index in range(1, size + 1)] if vector else [name]
        self.kinds += [kind] * size
        return range(first, first + size)

    def derive(self, meaning: Hashable, kind: Kind, name: str) -> int:
        """A new variable that stands for `meaning`."""
        (variable,) = self.new_variables(kind, name, 1, vector=False)
        self.derived[meaning], self.meanings[variable] = variable, meaning
        return variable

    def of_kind(self, kind: Kind) -> list[int]:
        return [variable for variable, own in enumerate(self.kinds) if own == kind]

    def named(self, variables: Sequence[int]) -> list[str]:
        return [self.variables[variable] for variable in variables]

    def span_of(self, entry: str) -> Span:
        """Where `x` is declared, given `x`, `x'` or `x[3]`."""
        return self.names[entry.partition("[")[0].rstrip("'")].span

    def require(self, expression: Expr, need: Need, span: Span, subject: str | Explain) -> None:
        if terms.holds(expression, terms.Clock):
            self.timed.append(Condition(expression, need, span, subject))
        else:
            self.conditions.setdefault((expression, need), Condition(expression, need, span, subject))


def entry_name(name: str, shape: Shape, row: int, column: int, vector: bool = False) -> str:
    if min(shape) > 1:
        return f"{name}[{row + 1},{column + 1}]"
    return f"{name}[{row + column + 1}]" if vector or max(shape) > 1 else name
