"""Mistakes in the use of names."""

import re
from collections.abc import Iterable, Sequence

from urdl.diagnostics import Span
from urdl.semantics.errors.mistake import Mistake, place_words, shortened, suggestion, with_article
from urdl.spelling import listed
from urdl.syntax import advice
from urdl.syntax.tokens import is_place


def unknown_name(name: str, known: Iterable[str]) -> Mistake:
    usual = {
        "time": advice.TIME,
        "steady": "`steady` is a whole initial value, as in `init x = steady`",
        "bode": advice.FREQUENCY,
        "nyquist": advice.FREQUENCY,
        "e": "for Euler's number write `exp(1)`; any other name is declared before its use",
        "inf": "every range is finite; `inf` can only end a query's time, as in `during [0, inf]`",
        "Inf": "every range is finite; a query's time can end in `inf`, as in `during [0, inf]`",
        "end": "write the last index itself, as in `x[2..n]`",
        "π": "write `pi`",
    }
    if is_place(name):
        return misplaced_place(name)
    hint = usual.get(name) or suggestion(name, known, "declare it first, with `const`, `param`, `state` or `input`")
    return Mistake("unknown-name", f"`{name}` is not declared", hint)


def misplaced_place(name: str) -> Mistake:
    message = f"`{name}` names an uncertain value by its place, and can stand only in an override"
    return Mistake("unknown-name", message, "to use that value elsewhere, declare it with `param`")


def used_too_early(name: str, declared: Span, used: Span) -> Mistake:
    message = f"`{name}` is used before it is declared, on {place_words(declared, used)}"
    return Mistake("unknown-name", message, "a name is declared before its first use; move the declaration up")


def hidden_meaning(name: str) -> Mistake:
    message = f"`{name}` has no meaning here, since the model declares that name elsewhere"
    return Mistake("unknown-name", message, f"declare it above this line, or give the other `{name}` a new name")


def already_declared(name: str, first: Span, again: Span) -> Mistake:
    hint = "a name is declared once; choose another name, or change a value with `with`"
    return Mistake("duplicate-name", f"`{name}` is already declared, on {place_words(first, again)}", hint)


def unknown_function(name: str, known: Sequence[str]) -> Mistake:
    hint = advice.for_word(name) or suggestion(name, known, f"the functions are {listed(known, len(known))}")
    if name == "star":
        hint = "a star is a whole initial set: `init x in star(centre, generators)`"
    return Mistake("unknown-function", f"there is no function `{name}`", hint)


def not_a_function(name: str, kind: str, arguments: str, vector: bool) -> Mistake:
    signal = kind in ("state", "input", "output", "let")
    if arguments == "t":
        hint = f"time is implied; write `{name}` alone"
        hint += "" if signal else ", and declare it with `param ... varying` if it changes during a run"
    elif signal and re.fullmatch(r"t\s*[-−+].*", arguments):
        hint = advice.DELAY
    elif signal and not vector and re.fullmatch(r"[kn]\s*[-−]\s*[0-9]+", arguments):
        hint = f"for an earlier step, add a state with `next z = {name}`; a product takes `*`"
    elif arguments == "0" and kind == "state":
        hint = f"an initial value is written `init {name} = 1`, and indices start at 1: `{name}[1]`"
    elif kind == "state" and not vector and re.fullmatch(r"[0-9.]+", arguments):
        hint = f"for the value at that time, end the query with `at {shortened(arguments)}`; a product takes `*`"
    elif vector:
        hint = f"an index takes square brackets, `{name}[{shortened(arguments)}]`, and a product takes `*`"
    else:
        hint = f"for a product write `{name}*({shortened(arguments)})`; an index takes square brackets: `{name}[1]`"
    return Mistake("not-a-function", f"`{name}` is {with_article(kind)}, not a function", hint)


def function_not_called(name: str, usage: str) -> Mistake:
    return Mistake("function-not-called", f"`{name}` is a function, and needs its arguments", f"write `{usage}`")


def wrong_arguments(name: str, usage: str) -> Mistake:
    return Mistake("wrong-arguments", f"these are not the arguments that `{name}` takes", f"write `{usage}`")


def unused_parameter(name: str) -> Mistake:
    hint = "it has no effect on any result; use it in an equation, or remove it"
    return Mistake("unused-parameter", f"the parameter `{name}` is never used", hint, "warning")
