"""A mistake, and the phrases that its messages share."""

from collections.abc import Iterable
from typing import Literal

from urdl.diagnostics import Diagnostic, Span
from urdl.spelling import closest


class Mistake(Exception):
    """A diagnostic that does not yet know its place. Whoever catches it does."""

    def __init__(self, code: str, message: str, hint: str, severity: Literal["error", "warning"] = "error") -> None:
        super().__init__(message)
        self.code, self.message, self.hint, self.severity = code, message, hint, severity

    def at(self, span: Span) -> Diagnostic:
        return Diagnostic(self.code, self.message, span, self.hint, self.severity)


def shape_words(shape: tuple[int, int]) -> str:
    return "a scalar" if shape == (1, 1) else f"{shape[0]} x {shape[1]}"


def place_words(span: Span, seen_from: Span) -> str:
    return f"line {span.line}" + ("" if span.source.name == seen_from.source.name else f" of {span.source.name}")


def with_article(kind: str) -> str:
    words = {"const": "constant", "param": "parameter", "let": "`let`", "loop": "loop counter", "var": "`var`"}
    return f"{'an' if kind[0] in 'aeiou' else 'a'} {words.get(kind, kind)}"


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 40 else text[:37] + "..."


def suggestion(word: str, candidates: Iterable[str], otherwise: str) -> str:
    meant = closest(word, candidates)
    return f"did you mean `{meant}`?" if meant else otherwise
