"""Mistakes in ranges, distributions and constraints."""

from collections.abc import Sequence

from urdl.semantics.errors.mistake import Mistake, shortened, suggestion
from urdl.spelling import listed


def not_an_interval() -> Mistake:
    hint = "write `in [low, high]` with a comma, or `= centre +/- radius`; vectors as ends are `[[0; 0], [1; 2]]`"
    return Mistake("not-an-interval", "after `in` comes an interval with two ends", hint)


def decimal_comma() -> Mistake:
    hint = "decimals take a point, not a comma: `[0.5, 1.5]`"
    return Mistake("not-an-interval", "this interval has more than two ends", hint)


def interval_of_vectors(lower: str, upper: str) -> Mistake:
    message = f"this is read as the lower ends `{shortened(lower)}` and the upper ends `{shortened(upper)}`"
    hint = "to leave no doubt, give each entry its own clause, or write both ends as columns: `[[a; b], [c; d]]`"
    return Mistake("ambiguous-interval", message, hint, "warning")


def swapped_bounds(lower: str, upper: str) -> Mistake:
    message = f"the lower end, {lower}, is above the upper end, {upper}"
    return Mistake("swapped-bounds", message, f"write the smaller one first: `[{upper}, {lower}]`")


def narrow_range(value: str) -> Mistake:
    message = f"this range about {value} is too narrow for floating point"
    return Mistake("narrow-range", message, "widen it, or make the deviation from that value the parameter")


def negative_radius(radius: str) -> Mistake:
    return Mistake("negative-radius", f"the radius {radius} is negative", "write it without the sign")


def unknown_distribution(name: str, known: Sequence[str]) -> Mistake:
    hint = suggestion(name, known, f"the distributions are {listed(known)}")
    return Mistake("unknown-distribution", f"there is no distribution `{name}`", hint)


def bad_distribution(name: str, needs: str) -> Mistake:
    return Mistake("bad-distribution", f"`{name}` needs {needs}", "change its arguments, or the parameter's range")


def strict_constraint(operator: str) -> Mistake:
    message = f"`{operator}` cannot bound a domain or an initial set, which hold their edges"
    return Mistake("strict-constraint", message, f"write `{operator}=`")


def bad_constraint(statement: str) -> Mistake:
    if statement == "domain":
        message = "a `domain` line must be linear in the parameters, with no states or inputs"
        return Mistake("bad-constraint", message, "write it like `domain a + 2*b <= 1.5`")
    if statement == "where":
        message = "a `where` constraint must be linear in `alpha`, with constant coefficients"
        return Mistake("bad-constraint", message, "bound the states themselves in another `init` line")
    hint = "an input's range is in its `input` line, and a parameter's in its `param` line"
    return Mistake("bad-constraint", "an `init` line must bound states", hint)


def nonconvex_constraint() -> Mistake:
    hint = "only `abs(...) <= c` is convex; ask a query for each side, using `with`"
    return Mistake("nonconvex-constraint", "this constraint leaves a set in two pieces", hint)


def misplaced_others() -> Mistake:
    hint = "write `init others = 0` or `init others in [-1, 1]`"
    return Mistake("misplaced-others", "`others` takes a range of its own, and no other state", hint)


def empty_set(what: str, name: str | None = None) -> Mistake:
    cause = f"no value of `{name}` meets all its bounds" if name else "no point meets all its constraints"
    code = "empty-domain" if what == "domain" else "empty-initial-set"
    return Mistake(code, f"the {what} is empty: {cause}", "all the lines hold together; loosen or remove one")


def unbounded_set(names: Sequence[str]) -> Mistake:
    message = f"the initial set is unbounded in {listed(names)}"
    return Mistake("unbounded-initial-set", message, f"give both ends, as in `{names[0]} in [-1, 1]`")


def missing_init(names: Sequence[str]) -> Mistake:
    hint = f"add `init {names[0]} in [-1, 1]` or `init {names[0]} = 0`; `init others = 0` covers all the rest"
    return Mistake("missing-init", f"no `init` gives {listed(names)} an initial value", hint)
