"""Mistakes in transfer functions and in functions of time."""

from urdl import limits
from urdl.semantics.errors.mistake import Mistake, shortened


def improper_function(text: str, excess: int, discrete: bool) -> Mistake:
    message = f"`{shortened(text)}` is improper: its numerator's degree is {excess} above its denominator's"
    hint = "a derivative needs a filter, as in `s/(0.01*s + 1)`; a state's is `x'`; a name `s` is declared first"
    if discrete:
        hint = "that would take future values; a delay is `z^-1`; a name `z` is declared first"
    return Mistake("improper-function", message, hint)


def vanishing_order(text: str, point: str | None) -> Mistake:
    cause = "could not be shown never zero" if point is None else f"is zero near {point}"
    message = f"the leading coefficient of a denominator of `{shortened(text)}` {cause}"
    return Mistake("undefined-coefficient", message, "a filter has one order all over the domain; narrow the range")


def exact_delay(discrete: bool) -> Mistake:
    hint = "write `z^-3` for three steps" if discrete else "write `pade(T, 2)`; a claim is then about that approximant"
    return Mistake("exact-delay", "`exp` of a transfer function has no finite set of states", hint)


def not_rational(what: str) -> Mistake:
    hint = "a transfer function is made with `+`, `-`, `*`, `/` and whole powers; close a loop of matrices with `var`"
    return Mistake("not-rational", f"a transfer function cannot stand in {what}", hint)


def order_too_high() -> Mistake:
    message = f"this transfer function has an order above {limits.FILTER_ORDER}, which is the limit"
    return Mistake("order-too-high", message, "write a chain of states, or several filters joined by `var`s")


def ambiguous_filter() -> Mistake:
    message = "this term multiplies a filter's output by something else that changes in time"
    return Mistake("nonlinear", message, "to filter a product, put it in brackets: `G*(t*exp(-t))`")


def too_much_forcing() -> Mistake:
    message = f"this forcing is past the limit of {limits.FORCING_STATES:,} states, or of power {limits.FORCING_POWER}"
    return Mistake("order-too-high", message, "drop the smallest terms, and cover them with an `input`")
