"""Mistakes in the order of statements, in loops and in `use`."""

from collections.abc import Sequence

from urdl.diagnostics import Span
from urdl.semantics.errors.mistake import Mistake


def no_states() -> Mistake:
    return Mistake(
        "no-states", "the model has no state, variable or output", "declare `state x`, or start from `use platoon`"
    )


def misplaced_in_loop() -> Mistake:
    hint = "move it out of the loop; a vector is declared at once: `state x[10]`, `param k[10] in [1, 2]`"
    return Mistake(
        "misplaced-in-loop", "a loop repeats only equations, `init` and `domain` lines, blocks and loops", hint
    )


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
