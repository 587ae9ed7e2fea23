"""Mistakes in `with` and `--set`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from urdl.diagnostics import Diagnostic, Span
from urdl.semantics.errors.mistake import Mistake, place_words, shape_words, shortened, suggestion, with_article
from urdl.spelling import listed


def unknown_override(name: str, known: Iterable[str]) -> Mistake:
    hint = suggestion(name, known, "an override names a constant, a parameter, an input or a state of the model")
    return Mistake("unknown-name", f"the model has no `{name}` to override", hint)


def unknown_place(name: str, known: Sequence[str]) -> Mistake:
    hint = f"the places are {listed(known)}" if known else "only a `+/-` or `interval` inside an expression has one"
    return Mistake("unknown-name", f"no uncertain value starts at `{name}`", f"{hint}; an edit can move a place")


def vector_for_scalar(name: str, found: tuple[int, int]) -> Mistake:
    hint = f"for a range, write `{name} in [low, high]`, or in Python give a tuple, `(low, high)`"
    return Mistake("shape-mismatch", f"this is {shape_words(found)}, but `{name}` is a scalar", hint)


def cannot_override(name: str, kind: str) -> Mistake:
    hint = "override the constants or parameters in it, or declare it with `const` or `param`"
    return Mistake("cannot-override", f"`{name}` is {with_article(kind)}, and cannot be overridden", hint)


def cannot_override_joint(name: str) -> Mistake:
    message = f"`{name}` is in a star or a joint constraint, so it has no range of its own to override"
    return Mistake("cannot-override", message, "write that `init` line with constants, and override those")


def under_overrides(found: Diagnostic, clauses: Span) -> Diagnostic:
    where = f"on {place_words(clauses, found.span)}"
    return replace(found, message=f"{found.message} (under `with {shortened(clauses.text)}` {where})")


def duplicate_override(text: str) -> Mistake:
    return Mistake("duplicate-override", f"`{shortened(text)}` is overridden twice", "keep one of the two")
