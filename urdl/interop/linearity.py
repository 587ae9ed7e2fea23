"""Finds the variables that must be parameters for a model to be linear, and refuses a model that cannot be."""

from collections.abc import Collection, Mapping, Sequence

from urdl.diagnostics import ModelError
from urdl.interop.automaton import backquoted, refusal
from urdl.interop.equations import Equations
from urdl.interop.formulas import Formula, nonlinear_parts


class Dependence:
    """The undefined variables on which a formula depends, through any definitions."""

    def __init__(self, definitions: Mapping[str, Formula]) -> None:
        self._roots: dict[str, set[str]] = {}
        for key, formula in definitions.items():
            self._roots[key] = self(formula)

    def __call__(self, formula: Formula) -> set[str]:
        return {root for key in formula.names for root in self._roots.get(key, (key,))}


def coefficients(equations: Equations, formulas: Sequence[Formula], numbers: Collection[str]) -> set[str]:
    """The fixed variables and intervals that multiply others or stand in a function. `numbers` are constants anyway."""
    roots = Dependence(equations.definitions)
    unsure = equations.variables.keys() - numbers - equations.definitions.keys()
    active = unsure | {key for key, formula in equations.definitions.items() if roots(formula) & unsure}
    parts = [part for formula in formulas for part in nonlinear_parts(formula, active)]
    steady = equations.fixed | _varying(parts, equations, roots)
    found: set[str] = set()
    undecided = []
    for part in parts:
        moving = [arg for arg in part.args if roots(arg) - steady]
        if len(moving) > (part.op == "mul"):
            raise _nonlinear(part, moving, equations, roots)
        if part.op == "mul" and not moving:
            undecided.append(part)
        else:
            found.update(*(roots(arg) for arg in part.args if arg not in moving))
    # In a product of fixed variables alone, one factor may stay what it is: the last, as in `gain*force`.
    for part in undecided:
        factors = [names for arg in part.args if (names := (roots(arg) & unsure) - found)]
        factors.sort(key=lambda names: not any(equations.variables[key].parameter for key in names))
        found.update(*factors[:-1])
    return found - set(numbers)


def _varying(parts: Sequence[Formula], equations: Equations, roots: Dependence) -> set[str]:
    """The intervals that multiply something else that changes, or stand in a function."""
    found: set[str] = set()
    for part in parts:
        changing = [names for arg in part.args if (names := roots(arg) - equations.fixed)]
        if len(changing) > (part.op == "mul"):
            found.update(*(names for names in changing if names <= equations.signals))
    return found


def _nonlinear(part: Formula, moving: Sequence[Formula], equations: Equations, roots: Dependence) -> ModelError:
    changing = [roots(arg) - equations.fixed for arg in moving]
    names = sorted(set().union(*changing) - equations.signals)
    clocks = {key for key, rate in equations.rates.items() if roots(rate) <= equations.constants.keys()}
    if any(factor <= clocks for factor in changing) and (part.op != "mul" or len(names) > 1):
        reason = f"this term varies with the clock {backquoted(sorted(set(names) & clocks))}"
        hint = "a conversion keeps a clock as a state; write the model in URDL, where a coefficient may depend on `t`"
    else:
        doing = {"mul": "multiplies", "inv": "divides by", "pow": "takes a power of"}.get(part.op)
        factors = backquoted(names) + " by itself" * (part.op == "mul" and len(names) == 1)
        reason = f"this term {doing or f'applies `{part.op}` to'} {factors}, which can change in time"
        hint = "URDL takes linear systems; a factor may be uncertain, but no state and no input"
    return refusal("nonlinear-model", f"this model is not linear: {reason}", part.span, hint)
