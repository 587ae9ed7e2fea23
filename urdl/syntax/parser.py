"""Text to a tree. Each statement is parsed on its own, so a mistake in one never hides a mistake in another."""

from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from itertools import takewhile
from typing import Any, cast

from lark import Lark, UnexpectedToken

from urdl import limits
from urdl.diagnostics import Diagnostic, ModelError, Source, Span
from urdl.syntax import errors, explanations, lookalikes, notations, recovery, tree
from urdl.syntax.building import Builder
from urdl.syntax.keywords import BLOCKS, OPENING
from urdl.syntax.layout import Piece, split
from urdl.syntax.marking import mark_keywords, mark_spacing
from urdl.syntax.source import encoding_warnings
from urdl.syntax.tokens import Token, scan
from urdl.threads import without_collection


@without_collection()
def parse(source: Source) -> tree.File:
    """Never raises. A statement with a mistake becomes a `tree.Broken`, and its error one of `diagnostics`."""
    reader = _Reader()
    try:
        scanned = scan(source)
        for piece in split(scanned.tokens):
            reader.read(piece)
            if len(reader.diagnostics) > limits.DIAGNOSTICS:
                break
    except ModelError as past_a_limit:
        return _abandoned(source, [*reader.diagnostics, *past_a_limit.diagnostics])
    statements = reader.finish()
    found = _in_order([*scanned.diagnostics, *reader.diagnostics])
    if len(found) > limits.DIAGNOSTICS:
        return _abandoned(
            source, [*found[: limits.DIAGNOSTICS], errors.too_many_errors(found[limits.DIAGNOSTICS].span)]
        )
    warnings = [*encoding_warnings(source), *reader.warnings[: limits.DIAGNOSTICS]]
    return tree.File(source, statements, _in_order([*found, *warnings]))


def parse_overrides(source: Source) -> tuple[tree.Clause, ...]:
    """Parses `w in [1, 2], m = 3`. Like the other parsers of fragments, it raises `ModelError`."""
    return _fragment(source, "overrides").items


def parse_expression(source: Source) -> tree.Expression:
    return _fragment(source, "expression")


def parse_property(source: Source) -> tree.Property:
    return _fragment(source, "property")


def is_incomplete(text: str) -> bool:
    """Whether the text stops inside brackets or braces, or after an operator, so that a prompt should ask for more."""
    try:
        pieces = list(split(scan(Source("", text)).tokens))
    except ModelError:
        return False
    depth = 0
    for piece in pieces:
        depth = max(0, depth + piece.opens - (piece.tokens[0].kind == "}"))
    return depth > 0 or (bool(pieces) and pieces[-1].unfinished)


def _in_order(diagnostics: list[Diagnostic]) -> tuple[Diagnostic, ...]:
    return tuple(sorted(diagnostics, key=lambda diagnostic: diagnostic.span.start))


def _abandoned(source: Source, diagnostics: list[Diagnostic]) -> tree.File:
    """Like a `use` that failed, unread text may have declared anything."""
    return tree.File(source, (tree.Broken(Span(source, 0, 0), "use", (), (), ()),), tuple(diagnostics))


@cache
def _grammar() -> tuple[Lark, dict[str, str]]:
    """The parser, and Lark's name for each kind of token."""
    lark = Lark(
        files("urdl.grammar").joinpath("urdl.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=["statement", "overrides", "expression", "property"],
        keep_all_tokens=True,
        transformer=Builder(),
    )
    declared = {kind: kind for kind in ("NAME", "NUMBER", "STRING", "GAP", "ROW", "BAD", "}")}
    return lark, {terminal.pattern.value: terminal.name for terminal in lark.terminals} | declared | {"END": "$END"}


def _parse_piece(piece: Piece, start: str) -> Any:
    """Raises `ModelError` with the one diagnostic that best explains a failure."""
    lookalikes.refuse_decimal_commas(piece.tokens)
    tokens = mark_spacing(piece.tokens) if not piece.fault else explanations.refuse_unpaired(piece)
    lark, names = _grammar()
    parser = lark.parse_interactive(start=start)
    end = Token("END", "", tokens[-1].source, tokens[-1].end, tokens[-1].end, spaced=True)
    for position, token in enumerate((*tokens, end)):
        token.type = names[token.kind]
        try:
            result = parser.feed_token(cast(Any, token))
        except UnexpectedToken:
            accepted = parser.accepts()
            expected = frozenset(kind for kind, name in names.items() if name in accepted)
            failure = explanations.Failure([*tokens, end], position, expected, start)
            raise ModelError([explanations.explain(failure)]) from None
    return result


def _fragment(source: Source, start: str) -> Any:
    scanned = scan(source)
    pieces = list(split(scanned.tokens))
    if scanned.diagnostics:
        raise ModelError(scanned.diagnostics[: limits.DIAGNOSTICS])
    if not pieces:
        raise ModelError([errors.empty_fragment(Span(source, 0, 0), start)])
    result = _parse_piece(pieces[0], start)
    if len(pieces) > 1:
        raise ModelError([errors.surplus_fragment(pieces[1].tokens[0].span)])
    return result


@dataclass
class _Body:
    """What stands so far after a header's `{`."""

    header: tree.For | tree.Tick | tree.Broken
    brace: Span
    is_block: bool
    statements: list[tree.Statement] = field(default_factory=list)

    def may_hold(self, statement: tree.Statement) -> bool:
        if self.is_block:
            return _is_next(statement) or isinstance(statement, tree.For | tree.Broken)
        return isinstance(statement, tree.Repeatable | tree.Broken)


def _is_next(statement: tree.Statement) -> bool:
    return isinstance(statement, tree.Equation) and statement.discrete


class _Reader:
    """Takes a file's pieces in order, and gathers the bodies of its loops and blocks."""

    def __init__(self) -> None:
        self.diagnostics: list[Diagnostic] = []
        self.warnings: list[Diagnostic] = []
        self._statements: list[tree.Statement] = []
        self._bodies: list[_Body] = []
        self._without_brace = 0
        # Whether the `next` lines that follow were meant for a block whose `{` is missing.
        self._stranded = False

    def read(self, piece: Piece) -> None:
        first = piece.tokens[0]
        if self._without_brace and len(piece.tokens) == 1 and first.text in ("}", "end", "endfor"):
            self._without_brace -= 1
        elif first.kind == "}":
            self._close(first.span)
        elif piece.opens:
            self._open(piece)
        else:
            statement = self._statement(piece)
            if self._stranded and _is_next(statement):
                statement = recovery.broken(piece.tokens)
            else:
                self._stranded = first.kind in BLOCKS
            self._without_brace += first.kind in OPENING
            self._add(statement)

    def finish(self) -> tuple[tree.Statement, ...]:
        """Where a `}` is missing, what the body may not hold is taken to come after it."""
        while self._bodies:
            body = self._bodies.pop()
            self.diagnostics.append(errors.unclosed_bracket(body.brace))
            held = list(takewhile(body.may_hold, body.statements))
            for statement in (recovery.broken_loop(body.header, held), *body.statements[len(held) :]):
                self._add(statement)
        return tuple(self._statements)

    def _add(self, statement: tree.Statement) -> None:
        (self._bodies[-1].statements if self._bodies else self._statements).append(statement)

    def _statement(self, piece: Piece) -> Any:
        mark_keywords(piece.tokens)
        if piece.semicolon:
            self.diagnostics.append(errors.two_statements(piece.semicolon.span))
        try:
            statement = _parse_piece(piece, "statement")
            if isinstance(statement, tree.Balance):
                statement = notations.with_slip(statement, piece.tokens)
        except ModelError as error:
            self.diagnostics.extend(error.diagnostics)
            return recovery.broken(piece.tokens)
        self.warnings.extend(lookalikes.warnings(piece.tokens))
        return statement

    def _open(self, piece: Piece) -> None:
        if len(self._bodies) == limits.NESTING:
            raise ModelError([errors.too_deep(piece.tokens[0].span)])
        self._without_brace, self._stranded = 0, False
        self._bodies.append(
            _Body(self._statement(piece), piece.tokens[-1].span, is_block=piece.tokens[0].kind != "for")
        )

    def _close(self, brace: Span) -> None:
        if not self._bodies:
            self.diagnostics.append(errors.unmatched_bracket(brace))
            return
        body = self._bodies.pop()
        if isinstance(body.header, tree.For | tree.Tick):
            self._add(replace(body.header, span=body.header.span.to(brace), body=tuple(body.statements)))
        else:
            self._add(recovery.broken_loop(body.header, body.statements))
