"""Mistakes in equations, loops and `use`."""

from collections.abc import Sequence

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


def missing_equation(names: Sequence[str], discrete: bool) -> Mistake:
    still = f"next {names[0]} = {names[0]}" if discrete else f"{names[0]}' = 0"
    hint = f"each state gets one equation; for a state that does not change, write `{still}`"
    return Mistake("missing-equation", f"there is no equation for {listed(names)}", hint)


def mixed_time(first: Span, again: Span) -> Mistake:
    message = f"this equation and the one on {place_words(first, again)} use different kinds of time"
    return Mistake("mixed-time", message, "write all with `'` for continuous time, or all with `next` for discrete")


def no_states() -> Mistake:
    return Mistake("no-states", "the model has no states", "declare one with `state x`, or start from `use platoon`")


def misplaced_in_loop() -> Mistake:
    hint = "move it out of the loop; a vector is declared at once: `state x[10]`, `param k[10] in [1, 2]`"
    return Mistake("misplaced-in-loop", "a loop repeats only equations, `init` and `domain` lines, and loops", hint)


def late_declaration(query: Span) -> Mistake:
    hint = "move it above the first query; to change a value for one query, use `with`"
    return Mistake("late-declaration", f"this declaration comes after the query on line {query.line}", hint)


def unusable_model(message: str, hint: str | None) -> Mistake:
    return Mistake("unusable-model", message, hint or "the path is relative to the file that names it")


def use_cycle(chain: Sequence[str]) -> Mistake:
    message = f"these files use each other in a circle: {' -> '.join(chain)}"
    return Mistake("use-cycle", message, "move what they share into a file of its own")


def used_twice(name: str) -> Mistake:
    return Mistake("used-twice", f"{name} is already in use", "its names are declared already; remove this line")
