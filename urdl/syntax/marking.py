"""Marks what the place of a token decides: which words are keywords, and what white space means in a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from urdl import limits
from urdl.diagnostics import ModelError
from urdl.syntax import errors
from urdl.syntax.keywords import NAMING, STATEMENTS
from urdl.syntax.layout import CONTINUING, after_target, kind_at
from urdl.syntax.tokens import OPERAND_ENDS, OPERAND_STARTS, Token

_CLAUSES = {
    "input": ("constant", "varying"),
    "param": ("constant", "varying"),
    "every": ("from", "jitter"),
    "plot": ("to", "from"),
    "stepinfo": ("from", "within"),
    "tune": ("from",),
}


def mark_keywords(tokens: list[Token]) -> None:
    """Turns the names of one statement into keywords where they stand in a keyword's place."""
    first = tokens[0]
    if first.kind != "NAME" or first.text not in STATEMENTS or _is_equation(tokens):
        return
    first.kind = first.text
    if first.kind in ("check", "verify") and [token.text for token in tokens[1:3]] == ["lme"]:
        tokens[1].kind = "lme"
    if first.kind in ("verify", "margin") and _asks_stable(tokens):
        tokens[1].kind = "stable"
    words = _CLAUSES.get(first.kind, ())
    depth = 0
    for position, token in enumerate(tokens if words else ()):
        depth += (token.kind in ("(", "[")) - (token.kind in (")", "]"))
        if depth == 0 and token.kind == "NAME" and token.text in words and _follows_its_subject(tokens, position):
            token.kind = token.text


def _asks_stable(tokens: Sequence[Token]) -> bool:
    """Before a comparison, an operator or an index, `stable` is a name."""
    return (
        len(tokens) > 1 and tokens[1].text == "stable" and kind_at(tokens, 2) in ("END", "using", "with", "as", "for")
    )


def _is_equation(tokens: Sequence[Token]) -> bool:
    """Whether a keyword is followed by what only a name can be, as in `input' = 1` and `output = G*u`."""
    second, prime = kind_at(tokens, 1), after_target(tokens, 0)
    if kind_at(tokens, prime) == "'":
        return prime == 1 or not tokens[1].spaced or kind_at(tokens, prime + 1) == "="
    if tokens[0].text in NAMING and (second in ("+", "-") or (second == "[" and not tokens[1].spaced)):
        return any(token.kind == "=" for token in tokens)
    if tokens[0].text in ("every", "stepinfo", "tune") and second in ("+", "-", "+/-", "["):
        return next((token.kind for token in tokens if token.kind in ("=", "with", "using")), None) == "="
    return second in ("=", "*", "/", "^")


def _follows_its_subject(tokens: Sequence[Token], position: int) -> bool:
    """In `plot from a` and `plot to "a.png"` the subject is left out, while `plot from to "a.png"` plots a name."""
    if position > 1 or tokens[0].kind != "plot":
        return tokens[position - 1].kind in OPERAND_ENDS
    if tokens[1].text == "to":
        return kind_at(tokens, 2) == "STRING"
    return kind_at(tokens, 2) == "NAME" and not (
        (tokens[2].text, kind_at(tokens, 3)) == ("to", "STRING") or (tokens[2].text == "from" and len(tokens) > 3)
    )


@dataclass(slots=True)
class _Level:
    """An open bracket. `depth` counts the brackets and exponents around it, and `carets` the exponents open in it."""

    is_matrix: bool
    depth: int
    carets: int = 0
    gap: Token | None = None
    rival: Token | None = None


def mark_spacing(tokens: Sequence[Token]) -> list[Token]:
    """The tokens without NEWLINE, with GAP and ROW where white space parts a matrix. Raises `ModelError`.

    Where they are called, `step` becomes a name and `if` a keyword.
    """
    marked: list[Token] = []
    levels = [_Level(False, 0)]
    previous = "START"
    for position, token in enumerate(tokens):
        kind, level = token.kind, levels[-1]
        if kind == "NEWLINE":
            if not level.is_matrix or previous in CONTINUING or previous == "ROW":
                continue
            token, kind = replace(token, kind="ROW"), "ROW"
        is_called = token.text in ("step", "if") and _is_called(tokens, position, previous, level.is_matrix)
        if level.is_matrix:
            if token.spaced and previous in OPERAND_ENDS and (is_called or _starts_entry(tokens, position)):
                marked.append(replace(token, kind="GAP", text=" ", end=token.start))
                previous, level.gap, level.carets = "GAP", level.gap or token, 0
            _check_row(level, token)

        if is_called:
            kind = "NAME" if kind == "step" else "if"
            token = replace(token, kind=kind)
        elif kind == "^":
            level.carets += 1
        elif kind in ("(", "["):
            levels.append(_Level(kind == "[" and previous not in OPERAND_ENDS, level.depth + level.carets + 1))
        elif kind in (")", "]") and len(levels) > 1:
            levels.pop()
        elif previous in OPERAND_ENDS:
            level.carets = 0
        if levels[-1].depth + levels[-1].carets > limits.NESTING:
            raise ModelError([errors.too_deep(token.span)])
        marked.append(token)
        previous = kind
    return marked


def _is_called(tokens: Sequence[Token], position: int, previous: str, in_matrix: bool) -> bool:
    """`[if (1)]` has two entries, and `during [0, 1] step (0.1)` has no call."""
    if kind_at(tokens, position + 1) != "(":
        return False
    return not tokens[position + 1].spaced if in_matrix else previous not in OPERAND_ENDS


def _starts_entry(tokens: Sequence[Token], position: int) -> bool:
    if tokens[position].kind in ("+", "-"):
        return kind_at(tokens, position + 1) not in ("NEWLINE", "END") and not tokens[position + 1].spaced
    return tokens[position].kind in OPERAND_STARTS


def _check_row(level: _Level, token: Token) -> None:
    """Spaces may part a row's entries only where no comma or `+/-` suggests another reading."""
    if token.kind in (",", "+/-"):
        level.rival = level.rival or token
    if level.gap and level.rival:
        raise ModelError([errors.ambiguous_row(level.gap.span, level.rival.kind)])
    if token.kind in (";", "ROW"):
        level.gap = level.rival = None
