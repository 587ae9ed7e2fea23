"""Models that pass one of the limits on size and work."""

from urdl import limits
from urdl.semantics.errors.mistake import Mistake


def _too_many(code: str, template: str, limit: int, hint: str) -> Mistake:
    return Mistake(code, f"{template.format(f'more than {limit:,}')}, which is the limit", hint)


def number_too_long() -> Mistake:
    hint = "numbers are kept exactly; check the exponents, or write a power as `exp(n*log(a))`"
    return _too_many("number-too-long", "this number has {} digits", limits.NUMBER_DIGITS, hint)


def exponent_too_large() -> Mistake:
    return _too_many("exponent-too-large", "this exponent is {}", limits.EXPONENT, "`^` groups to the right: check it")


def expression_too_large() -> Mistake:
    message = f"this is past the limit of {limits.EXPRESSION_SIZE:,} operations, or of {limits.NESTING} nested ones"
    return Mistake("expression-too-large", message, "declare a part of it as a parameter of its own")


def matrix_too_large() -> Mistake:
    hint = "keep large matrices sparse: build them from slices, `eye`, `diag` and `kron`"
    return _too_many("matrix-too-large", "this needs {} matrix entries", limits.MATRIX_ENTRIES, hint)


def out_of_memory() -> Mistake:
    return Mistake("matrix-too-large", "there is not enough memory to compile this", matrix_too_large().hint)


def too_much_work(what: str) -> Mistake:
    hint = "compute its constant parts beforehand and `load` them, or use fewer parameters in it"
    return Mistake("too-much-work", f"{what} is too large for exact arithmetic", hint)


def compile_too_long() -> Mistake:
    hint = "move large matrix operations out of loops, and name them with `let`"
    return _too_many("too-much-work", "compiling this far has computed {} matrix entries", limits.COMPILE_WORK, hint)


def too_many_errors() -> Mistake:
    message = f"only the first {limits.DIAGNOSTICS} errors are shown"
    return Mistake("too-many-errors", message, "correct these, and compile again")


def too_many_states() -> Mistake:
    return _too_many("too-many-states", "the model has {} states and inputs", limits.STATES, "check the size")


def too_many_parameters() -> Mistake:
    hint = "let entries that vary together share one parameter"
    return _too_many("too-many-parameters", "the model has {} parameters", limits.PARAMETERS, hint)


def too_many_tied() -> Mistake:
    hint = "constrain smaller groups, or give each its own range"
    return _too_many("too-many-tied", "the constraints tie {} values together", limits.TIED, hint)


def too_many_passes() -> Mistake:
    hint = "check the ranges; slices such as `x[2..n]' = x[1..n - 1]` need no loop"
    return _too_many("too-many-passes", "the loops make {} passes", limits.LOOP_PASSES, hint)


def use_too_deep() -> Mistake:
    return _too_many("use-too-deep", "`use` nests {} deep", limits.USE_DEPTH, "merge some")


def too_many_instants() -> Mistake:
    hint = "choose a larger `step`; a proof covers the time between instants too"
    return _too_many("too-many-instants", "this asks for {} steps", limits.INSTANTS, hint)


def too_many_runs() -> Mistake:
    hint = "ask for fewer runs or instants"
    return _too_many("too-many-runs", "these runs hold {} values", limits.SIMULATED_VALUES, hint)


def too_many_regions() -> Mistake:
    hint = "split it into several queries"
    return _too_many("too-many-regions", "multiplied out, this property can fail in {} ways", limits.REGIONS, hint)
