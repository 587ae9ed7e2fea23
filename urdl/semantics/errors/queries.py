"""Mistakes in queries."""

from collections.abc import Iterable, Sequence

from urdl.diagnostics import Span
from urdl.semantics.errors.mistake import Mistake, shortened, suggestion
from urdl.spelling import listed


def unknown_method(name: str, known: Sequence[str]) -> Mistake:
    hint = suggestion(name, known, f"the methods are {listed(known, len(known))}")
    return Mistake("unknown-method", f"there is no method `{name}`", hint)


def unknown_option(name: str, method: str, known: Sequence[str], elsewhere: Sequence[str]) -> Mistake:
    hint = f"its options are {listed(known, len(known))}" if known else "it takes no options"
    if elsewhere:
        hint += f"; for this one, name its method: `using {elsewhere[0]}({name} = ...)`"
    return Mistake("unknown-option", f"`{method}` has no option `{name}`", suggestion(name, known, hint))


def bad_option(name: str, allowed: str, summary: str) -> Mistake:
    return Mistake("bad-option", f"`{name}` must be {allowed}", f"it sets this: {summary}")


def duplicate_option(name: str) -> Mistake:
    return Mistake("duplicate-option", f"the option `{name}` is given twice", "keep one of the two")


def negative_time(time: str) -> Mistake:
    return Mistake("bad-time", f"the time {time} is negative", "runs start at time 0")


def fractional_time(time: str) -> Mistake:
    return Mistake("bad-time", f"the time {time} is not a whole number", "with `next`, times count whole steps")


def bad_step(step: str) -> Mistake:
    return Mistake("bad-time", f"the step {step} is not positive", "write a positive step, or leave `step` out")


def endless_time(word: str) -> Mistake:
    hint = "leave out `step`, and URDL chooses the windows" if word == "step" else "write a number for the end"
    return Mistake("bad-time", f"`{word}` needs a time that ends, and cannot take `inf`", hint)


def infinite_instant() -> Mistake:
    return Mistake(
        "bad-time", "`inf` can only be the end of `during`", "for all time from 5 on, write `during [5, inf]`"
    )


def hidden_stable() -> Mistake:
    message = "this model declares `stable`, so here that name needs a comparison"
    return Mistake("missing-comparison", message, "to ask whether the system is stable, rename the model's `stable`")


def crowded_instants() -> Mistake:
    hint = "widen the interval or the step, or ask `at` one time"
    return Mistake("bad-time", "these instants are too close together for floating point", hint)


def abs_against_variable() -> Mistake:
    hint = "write the two sides out: `abs(a) <= b` is `-b <= a <= b`"
    return Mistake("bad-abs", "`abs` can be compared only with a constant", hint)


def duplicate_label(name: str, first: Span) -> Mistake:
    message = f"the label `{name}` already names the query on line {first.line}"
    return Mistake("duplicate-label", message, "choose another label")


def unknown_label(name: str, known: Iterable[str]) -> Mistake:
    hint = suggestion(name, known, f"end an earlier query with `as {name}`")
    return Mistake("unknown-label", f"no earlier result is labelled `{name}`", hint)


def nothing_to_plot() -> Mistake:
    hint = "ask for one first, as in `reach during [0, 10]` or `simulate during [0, 10]`"
    return Mistake("nothing-to-plot", "there is no result to plot yet", hint)


def too_many_axes(count: int) -> Mistake:
    hint = "plot one quantity against time, or two against each other, as in `plot x[1], x[2]`"
    return Mistake("too-many-axes", f"a plot takes one or two quantities, but this lists {count}", hint)


def not_a_parameter(text: str) -> Mistake:
    hint = "list parameters whose ranges have a width, or leave `for` out to grow them all"
    return Mistake("not-a-parameter", f"`{shortened(text)}` is not an uncertain parameter", hint)


def no_parameters(query: str) -> Mistake:
    hint = "declare one with `param`, or make a constant uncertain: `with m = 2 +/- 10%`"
    return Mistake("no-parameters", f"`{query}` needs an uncertain parameter, and the model has none", hint)
