"""Left sides in other people's notation, such as `dx/dt`, `x(0)` and `x[k+1]`. Many of them parse as equations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from urdl.diagnostics import Diagnostic, ModelError
from urdl.syntax import errors, tree
from urdl.syntax.keywords import FUNCTIONS
from urdl.syntax.recovery import differentiated
from urdl.syntax.tokens import Token


def left_side(tokens: Sequence[Token]) -> list[Token]:
    return list(takewhile(lambda token: token.kind not in ("=", "==", "END") and token.text != ":=", tokens))


def slip_in(tokens: Sequence[Token]) -> Diagnostic | None:
    """What the statement's left side probably stands for, if it is no equation's."""
    left = left_side(tokens)
    if not left or left[0].kind != "NAME":
        return None
    first, rest, span = left[0], [token.text for token in left[1:]], left[0].span.to(left[-1].span)
    if state := differentiated(tokens):
        return errors.derivative_notation(span, state)
    if not rest:
        return errors.missing_keyword(span, ranged=any(token.kind in ("in", "+/-") for token in tokens))
    if first.text in FUNCTIONS:
        return None
    if rest[0] == "(" and rest[-2:] == [")", "'"] and rest.count(")") == 1:
        return errors.round_index(span.to(left[-2].span), first.text, "".join(rest[1:-2]))
    if rest == ["(", "0", ")"]:
        return errors.initial_value_notation(span, first.text)
    if rest == ["+"] or (rest[0] in ("(", "[") and rest[2:4] == ["+", "1"] and len(rest) == 5):
        return errors.next_notation(span, first.text)
    return None


def with_slip(balance: tree.Balance, tokens: Sequence[Token]) -> tree.Balance:
    """Only the compiler knows whether the names are declared. Raises `ModelError` where that makes no difference."""
    if (slip := slip_in(tokens)) is None:
        return balance
    left = left_side(tokens)
    if any(token.kind == "(" for token in left):
        raise ModelError([slip])
    return replace(balance, slip=slip, names=tuple(token.text for token in left if token.kind == "NAME"))
