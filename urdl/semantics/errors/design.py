"""Mistakes in `stepinfo` and `tune`."""

from collections.abc import Iterable

from urdl import limits
from urdl.diagnostics import Span
from urdl.semantics.errors.mistake import Mistake, shortened, suggestion, with_article


def bad_band(percent: str) -> Mistake:
    message = f"the band, {percent}%, must lie between 0% and 100%"
    return Mistake("bad-option", message, "it is a share of the step, as in `within 5%`")


def cannot_tune(text: str, kind: str) -> Mistake:
    hint = "`tune` chooses constants: declare it with `const`, and give it any one value"
    return Mistake("cannot-override", f"`{shortened(text)}` is {with_article(kind)}, and cannot be tuned", hint)


def no_range_to_tune(text: str) -> Mistake:
    hint = f"give the range to search, as in `{shortened(text)} in [1, 100]`; to fix a value, use `with`"
    return Mistake("missing-range", f"`{shortened(text)}` needs a range with a width", hint)


def tuned_twice(name: str) -> Mistake:
    return Mistake("duplicate-override", f"`{name}` is tuned twice", "keep one of the two")


def tuned_and_set(name: str, setting: Span) -> Mistake:
    hint = f"take it out of that `with`, or give it a tolerance there: `with {name} = {name} +/- 5%`"
    return Mistake("duplicate-override", f"`{name}` is tuned, but `with {shortened(setting.text)}` sets it", hint)


def too_many_tuned() -> Mistake:
    hint = "fix some of them, or write them in terms of fewer"
    return Mistake("too-many-parameters", f"`tune` takes at most {limits.TUNED} values", hint)


def nothing_to_meet() -> Mistake:
    hint = "state the limits first, as in `verify always x <= 1.1 during [0, 10] as overshoot`"
    return Mistake("unknown-label", "there is no `verify` above this for `tune` to meet", hint)


def no_such_claim(name: str, known: Iterable[str]) -> Mistake:
    hint = suggestion(name, known, f"end an earlier `verify` with `as {name}`")
    return Mistake("unknown-label", f"no earlier `verify` is labelled `{name}`", hint)


def tuning_has_no_plot(label: str) -> Mistake:
    hint = "plot a `reach` or a `stepinfo` that has the values found in its `with`"
    return Mistake("nothing-to-plot", f"`{label}` labels a `tune`, which has nothing to draw", hint)
