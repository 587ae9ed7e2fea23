"""Cuts the tokens into statements.

A statement goes on over a line break inside brackets or after an operator. Where that would swallow what is plainly
the next statement, it is cut short, so that one open bracket costs one error and the rest of the file is still read.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from urdl import limits
from urdl.diagnostics import Diagnostic
from urdl.syntax import errors
from urdl.syntax.keywords import CONTEXTUAL, NAMING, OPENING, QUERIES, STATEMENTS
from urdl.syntax.tokens import ARITHMETIC, COMPARISONS, OPERAND_ENDS, Token

CONTINUING = ARITHMETIC | COMPARISONS | {",", "in", "and", "or", "~"}
_AFTER_A_VALUE = frozenset(CONTEXTUAL) - {"lme", "stable"}
_OPENERS = {")": "(", "]": "["}
_NEVER_IN_A_MATRIX = COMPARISONS | {"in", "at", "during"}


@dataclass
class Piece:
    """One statement, the header of a loop or a block up to its `{`, or one `}`. It keeps the NEWLINE tokens inside it.

    `fault` is its first bracket that does not pair. `unfinished` says that the text ended while more was due.
    `semicolon` is the `;` that parts it from another statement on the same line. A header `opens` a body.
    """

    tokens: list[Token] = field(default_factory=list)
    fault: Diagnostic | None = None
    unfinished: bool = False
    semicolon: Token | None = None
    opens: bool = False


def split(tokens: Sequence[Token]) -> Iterator[Piece]:
    position = 0
    while position < len(tokens):
        if tokens[position].kind in ("NEWLINE", ";"):
            position += 1
        elif tokens[position].kind == "}":
            yield Piece([tokens[position]])
            position += 1
        else:
            piece = _Cutter(tokens, position).cut()
            position += len(piece.tokens)
            yield piece


def kind_at(tokens: Sequence[Token], position: int) -> str:
    return tokens[position].kind if 0 <= position < len(tokens) else "END"


def after_brackets(tokens: Sequence[Token], position: int) -> int:
    """The position past the bracket that opens at `position`."""
    depth = 0
    for index in range(position, len(tokens)):
        depth += (tokens[index].kind in ("(", "[")) - (tokens[index].kind in _OPENERS)
        if depth == 0:
            return index + 1
    return len(tokens)


def after_target(tokens: Sequence[Token], position: int) -> int:
    """The position past a name, a name with an index, or a bracketed list. An equation has its `'` there."""
    position += kind_at(tokens, position) == "NAME"
    return after_brackets(tokens, position) if kind_at(tokens, position) == "[" else position


class _Cutter:
    """Finds the end of the statement that starts at `start`."""

    def __init__(self, tokens: Sequence[Token], start: int) -> None:
        self.tokens, self.start = tokens, start
        self.open: list[Token] = []
        self.fault: Diagnostic | None = None
        self.awaits_time = tokens[start].text in QUERIES
        # Whether `x' = 0` could still be a part of this statement: a clause, or the end of an equation's left side.
        self.takes_primes = tokens[start].text not in NAMING
        # The first line in the open brackets that may be a statement, and the bracket that was open there.
        self.fallback: tuple[int, Token] | None = None

    def cut(self) -> Piece:
        tokens, last = self.tokens, self.tokens[self.start]
        for position in range(self.start, len(tokens)):
            token = tokens[position]
            kind = token.kind
            if kind == "NEWLINE":
                if self._ends_at_line_break(last, position):
                    return self._piece(position)
                continue
            if kind in ("(", "["):
                self.open.append(token)
            elif kind in _OPENERS:
                self._close(token)
            elif kind in ("at", "during"):
                self.awaits_time = False
            elif kind == "=" and tokens[self.start].text not in ("init", "use", *QUERIES):
                self.takes_primes = False
            elif kind == "{" and self._is_header(last, token):
                return replace(self._piece(position + 1), opens=True)
            elif kind == "{":
                self.open.append(token)
            elif kind == "}" and self.open and self.open[-1].kind == "{":
                self.open.pop()
            elif kind == "}" or (kind == ";" and not self.open):
                return self._piece(position)
            last = token
        piece = self._piece(len(tokens))
        piece.unfinished = not self.fault and not self.fallback and (bool(self.open) or last.kind in CONTINUING)
        return piece

    def _is_header(self, last: Token, brace: Token) -> bool:
        """One with an unknown word counts too, as in `each 0.1 {`, so that its body causes no more errors."""
        first = self.tokens[self.start]
        unknown = first.kind == "NAME" and first.text not in STATEMENTS and self.takes_primes
        return first.text in OPENING or (unknown and not self.open and brace.spaced and last.kind in OPERAND_ENDS)

    def _close(self, closer: Token) -> None:
        wanted = _OPENERS[closer.kind]
        if not self.open:
            self.fault = self.fault or errors.unmatched_bracket(closer.span)
            return
        opener = self.open.pop()
        if opener.kind != wanted and self.open and self.open[-1].kind == wanted:
            self.fault = self.fault or errors.unclosed_bracket(opener.span)
            self.open.pop()
        elif opener.kind != wanted:
            self.fault = self.fault or errors.mismatched_bracket(opener.span, closer.span)
        if not self.open:
            self.fallback = None

    def _ends_at_line_break(self, last: Token, position: int) -> bool:
        following = position + 1
        if not self.open and last.kind not in CONTINUING and last.text not in ("...", "\\"):
            return not (self.tokens[self.start].text in OPENING and kind_at(self.tokens, following) == "{")
        if following == len(self.tokens):
            return False
        if self._plainly_starts_statement(self._line_at(following)):
            return True
        if self.open and not self.fallback and self.tokens[following].text in STATEMENTS:
            self.fallback = position, self.open[-1]
        return self.fallback is not None and len(self.open) > limits.NESTING

    def _line_at(self, start: int) -> Sequence[Token]:
        end = start + 1
        while kind_at(self.tokens, end - 1) not in ("NEWLINE", "END"):
            end += 1
        return self.tokens[start:end]

    def _plainly_starts_statement(self, line: Sequence[Token]) -> bool:
        """True only of a line that cannot be the continuation of any correct statement."""
        first, second, prime = line[0], kind_at(line, 1), after_target(line, 0)
        if (kind_at(line, prime), kind_at(line, prime + 1)) == ("'", "="):
            return bool(self.open) or not self.takes_primes
        if first.kind == "for":
            return True
        if first.text not in STATEMENTS:
            return False
        if second in ("at", "during"):
            return not self.awaits_time
        if second not in ("NAME", "NUMBER", "STRING", "always", "never"):
            return False
        if self.open and self.open[-1].kind == "[":
            entries = takewhile(lambda token: token.kind != "]", line)
            return any(token.kind in _NEVER_IN_A_MATRIX for token in entries)
        return line[1].text not in _AFTER_A_VALUE

    def _piece(self, end: int) -> Piece:
        fault = self.fault
        if self.open:
            end, opener = self.fallback or (end, self.open[-1])
            fault = fault or errors.unclosed_bracket(opener.span)
        crowded = kind_at(self.tokens, end) == ";" and kind_at(self.tokens, end + 1) not in ("NEWLINE", "END", "}", ";")
        return Piece(list(self.tokens[self.start : end]), fault, semicolon=self.tokens[end] if crowded else None)
