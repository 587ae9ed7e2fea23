"""A model with one location, as the readers of other tools' formats deliver it."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

from urdl.diagnostics import Diagnostic, ModelError, Span
from urdl.interop.formulas import Formula, Linear


@dataclass(frozen=True)
class Variable:
    """A `constant` keeps its value during a run. A `parameter` is one that the file asks to be a `param`."""

    span: Span
    constant: bool = False
    parameter: bool = False


@dataclass(frozen=True)
class Automaton:
    """`flow` and `invariant` hold at all times. An `interval` in a flow may take another value at each instant.

    A variable that is not constant, and whose derivative no flow constrains, is free but for the invariant.
    `star` gives initial values as affine forms in coordinates that each range over [-1, 1].
    """

    origin: str
    variables: Mapping[str, Variable]
    flow: Sequence[Formula]
    invariant: Sequence[Formula]
    initial: Formula
    forbidden: Sequence[Formula]
    horizon: Formula | None
    watched: Sequence[str] = ()
    star: Mapping[str, Linear] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[Diagnostic] = ()


def refusal(code: str, message: str, span: Span, hint: str | None = None) -> ModelError:
    return ModelError([Diagnostic(code, message, span, hint)])


def warning(code: str, message: str, span: Span, hint: str | None = None) -> Diagnostic:
    return Diagnostic(code, message, span, hint, "warning")


def hybrid(reason: str, span: Span) -> ModelError:
    hint = "URDL takes one location with no jumps; convert each location as a model of its own"
    return refusal("hybrid-model", f"this model is hybrid: {reason}", span, hint)


def backquoted(names: Sequence[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def unused_name(wanted: str, *taken: Container[str]) -> str:
    while any(wanted in names for names in taken):
        wanted += "_"
    return wanted
