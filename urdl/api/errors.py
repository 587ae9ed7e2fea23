"""The one exception of the Python API."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from urdl import diagnostics
from urdl.diagnostics import Diagnostic, Source, Span
from urdl.problem.outcome import Interrupted
from urdl.report.diagnostics import render
from urdl.report.text import render_outcome


class ModelError(diagnostics.ModelError):
    """A mistake in a model or a query, or a query with no answer. `diagnostics` holds each cause with its place.

    After a timeout, `result` has what was proved by then, if anything.
    """

    __module__ = "urdl"
    result: Any = None

    def __str__(self) -> str:
        return rendered(self.diagnostics) + (f"\n\n{self.result!r}" if self.result is not None else "")


def rendered(found: Iterable[Diagnostic]) -> str:
    return "\n\n".join(map(render, found))


def warn(found: Sequence[Diagnostic]) -> None:
    if found:
        warnings.warn(rendered(found), stacklevel=1)


def bad_argument(name: str, message: str, hint: str | None = None) -> ModelError:
    return ModelError([Diagnostic("bad-argument", message, Span(Source(f"<{name}>", ""), 0, 0), hint)])


@contextmanager
def public_errors() -> Iterator[None]:
    """The inner layers cannot render a diagnostic, and their frames would only bury it."""
    try:
        yield
    except ModelError:
        raise
    except diagnostics.ModelError as error:
        raise ModelError(error.diagnostics) from None
    except Interrupted as stop:
        # Python's exit status after Ctrl-C depends on the exact type.
        plain = KeyboardInterrupt()
        if stop.outcome.answer:
            plain.add_note(render_outcome(stop.outcome))
        raise plain from None


@contextmanager
def foreign_errors(name: str) -> Iterator[None]:
    """The converters of other libraries' objects give their reasons as Python's own errors."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise bad_argument(name, str(error)) from None
