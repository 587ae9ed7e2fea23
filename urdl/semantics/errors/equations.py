"""Mistakes in the equations as a system, and in a start that follows from them or from the parameters.

A `point` is where a mistake shows, or "" for everywhere. None means that it could not be ruled out.
"""

from collections.abc import Sequence

from urdl import limits
from urdl.diagnostics import Span
from urdl.semantics.errors.mistake import Mistake, place_words, shortened, with_article
from urdl.spelling import listed


def not_states(text: str, kind: str | None = None) -> Mistake:
    message = f"`{shortened(text)}` is {f'{with_article(kind)}, ' if kind else ''}not a state or a vector of states"
    return Mistake("not-a-state", message, "write a name declared with `state`, a part of one, or a list like `[x; v]`")


def duplicate_equation(name: str, first: Span, again: Span) -> Mistake:
    where = "from this same line" if first == again else f"on {place_words(first, again)}"
    hint = "each state gets exactly one equation; add the right sides together, or check the indices"
    return Mistake("duplicate-equation", f"`{name}` already has an equation, {where}", hint)


def missing_equation(names: Sequence[str], discrete: bool, is_state: bool) -> Mistake:
    still = f"next {names[0]} = {names[0]}" if discrete else f"{names[0]}' = 0"
    hint = f"each state gets one equation; for a state that does not change, write `{still}`"
    if not discrete:
        hint += ", or set it in a block"
    if not is_state:
        hint = f"each `var` needs an equation that determines it, such as `{names[0]} = 1`"
    return Mistake("missing-equation", f"there is no equation for {listed(names)}", hint)


def surplus_equation(names: Sequence[str]) -> Mistake:
    hint = "there is one equation for each state and each `var`; remove this one, or declare what it should determine"
    if not names:
        hint = "an equation determines a derivative or a `var`; to change a declared value, use `with`"
    cause = f"others already determine {listed(names)}" if names else "it has no unknown"
    return Mistake("surplus-equation", f"this equation is one too many: {cause}", hint)


def state_constraint(names: Sequence[str]) -> Mistake:
    message = f"this equation has no highest derivative and no `var`, so it only ties down {listed(names)}"
    hint = "a state follows its derivative: declare a dependent one with `var`, or give a start with `init`"
    return Mistake("state-constraint", message, hint)


def _fails(point: str | None, certain: str, doubtful: str) -> str:
    return doubtful if point is None else f"{certain} near {point}" if point else certain


def singular_equations(names: Sequence[str], point: str | None) -> Mistake:
    cause = _fails(point, "are singular", "could not be shown regular all over the domain")
    hint = "check the coefficients of these unknowns, and that no loop has a gain of exactly 1; or narrow the ranges"
    return Mistake("singular-equations", f"the equations for {listed(names)} {cause}", hint)


def loop_too_large(names: Sequence[str], uncertain: bool) -> Mistake:
    coupled = " through parameters" if uncertain else ""
    limit = limits.UNCERTAIN_BLOCK if uncertain else limits.LOOP_UNKNOWNS
    message = f"{len(names):,} unknowns are coupled{coupled}, and the limit is {limit:,}: {listed(names)}"
    return Mistake("loop-too-large", message, "solve some of them by hand, or give some of them a lag")


def mixed_time(first: Span | None, again: Span) -> Mistake:
    other = f"`{shortened(first.text)}` on {place_words(first, again)}" if first else "the model"
    message = f"this and {other} use different kinds of time"
    hint = "continuous time has `'` and `s`, and discrete time has `next` and `z`; a name of your own is declared first"
    if any(span and span.text.startswith("next") for span in (first, again)):
        hint = "for a sampled update in continuous time, put `next` in a block: `every Ts { next u = ... }`"
    return Mistake("mixed-time", message, hint)


def constant_derivative(text: str) -> Mistake:
    message = f"`'` marks a derivative, but `{shortened(text)}` does not change in time"
    return Mistake("misplaced-prime", message, f"write `transpose({shortened(text)})` to transpose")


def no_derivative(name: str, kind: str) -> Mistake:
    hint = "declare it with `state`" if kind == "var" else "an input may jump"
    hint += f"; or filter it, as in `s/(0.01*s + 1)*{name}`"
    return Mistake("misplaced-prime", f"`{name}` is {with_article(kind)}, so it has no derivative", hint)


def higher_derivative(name: str) -> Mistake:
    message = f"`{shortened(name)}` is higher than any derivative of that state in the equations"
    return Mistake("higher-derivative", message, "a quantity can use each derivative up to the highest")


def derivative_too_high() -> Mistake:
    message = f"a derivative has an order of at most {limits.FILTER_ORDER}"
    return Mistake("order-too-high", message, "write a chain of states")


def started_rate(name: str) -> Mistake:
    message = f"`{shortened(name)}` is not a state, so it has no initial value of its own"
    return Mistake("not-a-state", message, "only derivatives below the highest are states; the equations give the rest")


def crossing_ends(name: str, point: str | None) -> Mistake:
    message = f"the ends of the initial range of `{name}` " + _fails(
        point, "cross", "could not be shown never to cross"
    )
    hint = "the lower end must stay below the upper one; narrow the ranges, or write `centre +/- radius`"
    return Mistake("crossing-ends", message, hint, "warning" if point is None else "error")


def overdetermined_start(name: str) -> Mistake:
    message = f"the start of `{name}` is `steady` or depends on a parameter, so no other clause can limit it"
    hint = "give it one value, or one lower and one upper end; stars and joint constraints are constant"
    return Mistake("bad-constraint", message, hint)


def no_steady_state(names: Sequence[str], point: str | None) -> Mistake:
    cause = _fails(point, "there is no unique steady state", "a unique steady state could not be shown to exist")
    hint = "an integrator or a free mass can rest anywhere, or nowhere; give such a state a value of its own"
    return Mistake("no-steady-state", f"for {listed(names)}, {cause}", hint)
