"""Mistakes in switches, in blocks and in parameters that vary."""

from urdl import limits
from urdl.diagnostics import Span
from urdl.semantics.errors.mistake import Mistake, place_words, shortened
from urdl.syntax import advice


def state_condition(name: str) -> Mistake:
    return Mistake("state-condition", f"this condition depends on `{shortened(name)}`", advice.CONDITION)


def unsupported_condition() -> Mistake:
    hint = "compare `a*t + b`, where `a` has one sign, or `mod(t + shift, P)`; a square wave is `mod(t, P) < P/2`"
    return Mistake("unsupported-condition", "the times at which this holds cannot be worked out", hint)


def parameter_condition() -> Mistake:
    message = "this condition may hold for some values of the parameters, and fail for others"
    return Mistake("unsupported-condition", message, "ask about each part of the range, using `with`")


def instant_condition() -> Mistake:
    message = "in continuous time `==` holds only for an instant"
    return Mistake("unsupported-condition", message, "write a range of times, or act once with `at T { ... }`")


def uncertain_step() -> Mistake:
    message = "in discrete time, an uncertain time can only be compared as in `t < T` or `t >= T`"
    return Mistake("unsupported-condition", message, "for a whole `T`, `t <= T` is `t < T + 1`")


def level_outside_period(point: str | None) -> Mistake:
    cause = "could not be shown to lie in" if point is None else f"leaves, near {point},"
    message = f"the value that `mod` is compared with {cause} the range from 0 to its period"
    return Mistake("unsupported-condition", message, "keep a duty cycle between 0 and 1")


def unsettled_switch(text: str) -> Mistake:
    message = f"there is no unique steady state, since `{shortened(text)}` may switch before time 0 or after"
    return Mistake("no-steady-state", message, "narrow the range of its time, or give the states values of their own")


def unsupported_mod() -> Mistake:
    hint = "write `mod(t + shift, P)`; only `shift` may hold parameters"
    return Mistake("unsupported-forcing", "`mod` takes a constant, or `a*t + b` for a constant `a` above 0", hint)


def unsupported_sawtooth(use: str) -> Mistake:
    hint = "it can be compared in a condition; with a constant shift it can also be added, as forcing"
    return Mistake("unsupported-forcing", f"the value of `mod` cannot be used {use}", hint)


def bad_period(value: str) -> Mistake:
    return Mistake("bad-period", f"the period is {value}, but must be above 0", "check the constants in it")


def unordered_table(position: int) -> Mistake:
    message = f"time {position + 1} of this `table` can come before time {position}"
    return Mistake("unordered-table", message, "list the times in order; write one twice for a jump")


def too_many_pulses() -> Mistake:
    message = f"the model has more than {limits.PULSES:,} pieces in time, or blocks, which is the limit"
    return Mistake("too-many-switches", message, "use fewer points, or repeat a pattern with `mod` or `every`")


def undefined_in_time(text: str, subject: str, need: str, point: str | None) -> Mistake:
    state = "zero" if need == "nonzero" else "negative"
    cause = f"is {state} near {point}" if point else f"could not be shown never {state}"
    verb = "is" if point else "may be"
    message = f"`{shortened(text)}` {verb} undefined before a query's time ends: `{shortened(subject)}` {cause}"
    hint = "ask about an earlier time, or keep it to the times at which it is defined, with `if`"
    return Mistake("undefined-coefficient" if point else "doubtful-coefficient", message, hint)


def timed_margin(text: str) -> Mistake:
    message = f"`margin` cannot tell how far the ranges can widen before `{shortened(text)}` is undefined at some time"
    return Mistake("doubtful-coefficient", message, "widen other parameters, or `verify` wider ranges using `with`")


def misplaced_varying(where: str) -> Mistake:
    hint = "use a fixed parameter here"
    if "transfer" in where:
        hint = "it can scale a filter's input, `G*(k*u)`, or its output, `k*(G*u)`"
    return Mistake("misplaced-varying", f"a parameter that varies cannot stand in {where}", hint)


def changing_derivative() -> Mistake:
    message = "this has a coefficient that changes in time, so its derivative is not taken"
    return Mistake("misplaced-prime", message, "put the `'` on the states, and write the product rule out")


def discrete_block() -> Mistake:
    hint = "blocks are for continuous time; to act at some steps, write `next x = if(mod(t, 5) == 0, a, b)`"
    return Mistake("mixed-time", "a model in discrete time has no blocks", hint)


def misplaced_in_block() -> Mistake:
    hint = "write `next x = ...` here, and move the rest out of the block"
    return Mistake("misplaced-in-block", "a block holds only `next` lines, and loops of them", hint)


def assigned_rate(name: str) -> Mistake:
    hint = "to reset a velocity, declare it as a state of its own"
    return Mistake("misplaced-in-block", f"a block cannot assign the derivative `{name}`", hint)


def assigned_twice(name: str, first: Span, again: Span) -> Mistake:
    where = "from this same line" if first == again else f"on {place_words(first, again)}"
    hint = "the lines of a block act at once; for one after the other, write a second block"
    return Mistake("duplicate-equation", f"`{name}` already gets a value in this block, {where}", hint)


_HOLD = "hold a sampled output in a state, as in `every Ts { next u = C*e }`, and pass that state on"


def unsampled_filter() -> Mistake:
    return Mistake("mixed-time", "in a model with blocks, a function of `z` acts only inside a block", _HOLD)


def mixed_filters() -> Mistake:
    return Mistake("mixed-time", "this joins a function of `s` and one of `z`", _HOLD)


def early_jitter(time: str) -> Mistake:
    hint = "start the block later, as in `every Ts from Ts`"
    return Mistake("bad-jitter", f"this jitter can move the first tick to {time}, which is before time 0", hint)


def wide_jitter(width: str, period: str) -> Mistake:
    message = f"this jitter is {width} wide and the period is {period}, so ticks could change their order"
    return Mistake("bad-jitter", message, "keep its width below the period")


def crossing_ticks(other: Span, own: Span) -> Mistake:
    message = f"with this jitter, a tick can come before or after one of `{shortened(other.text)}`"
    hint = "join the two blocks, or move one with `from`, so that their ticks stay apart"
    return Mistake("bad-jitter", f"{message} on {place_words(other, own)}", hint)


def switched_filter() -> Mistake:
    hint = "give each its signal, as in `if(t < 1, G*u, H*u)`; both filters then run all the time"
    return Mistake("not-rational", "a transfer function cannot be switched", hint)


def saturation(name: str) -> Mistake:
    return Mistake("nonlinear", f"this term is nonlinear: it has a state or an input in `{name}`", advice.SATURATION)


def jitter_without_range(text: str) -> Mistake:
    hint = f"write `jitter [-{shortened(text)}, {shortened(text)}]`, or `jitter [0, {shortened(text)}]` for late ticks"
    return Mistake("not-an-interval", "after `jitter` comes an interval", hint)
