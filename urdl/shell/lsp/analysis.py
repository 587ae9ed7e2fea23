"""What the front end knows about one text, by character offset. It compiles the queries but never runs one."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from urdl import driver
from urdl.diagnostics import Diagnostic, ModelError, Source, Span
from urdl.driver import sources
from urdl.problem.methods import find_method
from urdl.semantics.program import Symbol, compile_program
from urdl.shell.completion import Vocabulary
from urdl.shell.help import describe
from urdl.syntax import tree
from urdl.syntax.keywords import STATEMENTS
from urdl.syntax.layout import split
from urdl.syntax.marking import mark_keywords
from urdl.syntax.parser import parse
from urdl.syntax.tokens import Token, scan

_KINDS = {"const": "constant", "param": "parameter", "let": "named expression", "var": "algebraic variable"}


@dataclass(frozen=True)
class _Used:
    """A file that `use` read, and the words in the analysed text that led to it."""

    source: Source
    origin: Span


class Analysis:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._used: dict[str, _Used] = {}
        self._file = parse(source)
        self._program = compile_program(self._file, self._resolve)
        self._symbols = {symbol.name: symbol for symbol in self._program.symbols}

    def diagnostics(self) -> Iterator[tuple[Diagnostic, Span]]:
        """Each with its place in this text. For a mistake in a used file, that is the `use`."""
        for diagnostic in self._program.diagnostics:
            yield diagnostic, self._origin(diagnostic.span)

    def vocabulary(self) -> Vocabulary:
        names = {name: _summary(symbol) for name, symbol in self._symbols.items()}
        return Vocabulary(names, list(self._labels), sources.standard_models())

    def hover(self, offset: int) -> tuple[str, Span] | None:
        """The text to show, and the word that it is about."""
        word = self._word_at(offset)
        text = self._explain(word) if word else None
        return (text, word.span) if word and text else None

    def definition(self, offset: int) -> Span | None:
        word = self._word_at(offset)
        if word is None or word.kind not in ("NAME", "STRING"):
            return None
        for used in self._used.values():
            if used.origin == word.span:
                return Span(used.source, 0, 0)
        if self._is_label(word):
            return self._labels.get(word.text)
        symbol = None if self._method_of(word) else self._symbols.get(word.text)
        return self._counter(word) or (symbol.span if symbol else None)

    def _resolve(self, named: tree.Name | tree.String) -> tree.File:
        file = driver.resolve(named)
        self._used.setdefault(file.source.name, _Used(file.source, self._origin(named.span)))
        return file

    def _origin(self, span: Span) -> Span:
        if span.source is self.source:
            return span
        used = self._used.get(span.source.name)
        return used.origin if used else Span(self.source, 0, 0)

    def _explain(self, word: Token) -> str | None:
        if word.kind == "from":
            before = (each.kind for each in reversed(self._words) if each.start < word.start)
            return describe(next(kind for kind in before if kind in STATEMENTS))
        if word.kind != "NAME":
            return describe(word.kind) if word.kind.islower() else None
        if using := self._method_of(word):
            return _explain_method(using, word)
        if self._is_label(word):
            return f"{word.text}: the label of a result"
        if self._counter(word):
            return f"{word.text}: loop counter"
        if symbol := self._symbols.get(word.text):
            return f"{word.text}: {_summary(symbol)}"
        return describe(word.text)

    @cached_property
    def _words(self) -> Sequence[Token]:
        try:
            pieces = list(split(scan(self.source).tokens))
        except ModelError:
            return []
        for piece in pieces:
            mark_keywords(piece.tokens)
        return [token for piece in pieces for token in piece.tokens if token.kind.isalpha() and token.kind != "NEWLINE"]

    def _word_at(self, offset: int) -> Token | None:
        position = bisect_right(self._words, offset, key=lambda token: token.start) - 1
        return self._words[position] if position >= 0 and offset <= self._words[position].end else None

    @cached_property
    def _settings(self) -> Sequence[tree.Settings]:
        return [settings for statement in self._file.statements if (settings := getattr(statement, "settings", None))]

    @cached_property
    def _labels(self) -> dict[str, Span]:
        return {settings.label.text: settings.label.span for settings in self._settings if settings.label}

    def _is_label(self, word: Token) -> bool:
        users = (each for each in self._file.statements if isinstance(each, tree.Plot | tree.Tune))
        return word.span in [*self._labels.values(), *(label.span for each in users for label in each.labels)]

    def _method_of(self, word: Token) -> tree.Using | None:
        """The `using` in which the word names the method or an option."""
        for using in filter(None, (settings.using for settings in self._settings)):
            if word.span in (using.method.span, *(option.name.span for option in using.options)):
                return using
        return None

    def _counter(self, word: Token) -> Span | None:
        """Where a loop around the word declares it."""
        around = _around(word, self._file.statements)
        while isinstance(around, tree.For | tree.Tick):
            if isinstance(around, tree.For) and around.variable.text == word.text:
                return around.variable.span
            around = _around(word, around.body)
        return None


def _around(word: Token, statements: Sequence[tree.Statement]) -> tree.Statement | None:
    return next((each for each in statements if each.span.start <= word.start < each.span.end), None)


def _explain_method(using: tree.Using, word: Token) -> str | None:
    method = find_method(using.method.text)
    if method is None or word.span == using.method.span:
        return describe(method.name) if method else None
    options = (option for option in method.options if option.name == word.text)
    return next((f"{option.name}: {option.summary} ({option.allowed})" for option in options), None)


def _summary(symbol: Symbol) -> str:
    """Such as `state, 3 x 1, initially in [-1, 1]`."""
    parts = [_KINDS.get(symbol.kind, symbol.kind)]
    if symbol.shape:
        parts.append("scalar" if symbol.shape == (1, 1) else "{} x {}".format(*symbol.shape))
    if symbol.range:
        lower, upper = symbol.range
        extent = f"equal to {lower:.10g}" if lower == upper else f"in [{lower:.10g}, {upper:.10g}]"
        parts.append(f"initially {extent}" if symbol.kind == "state" else extent)
    return ", ".join(parts)
