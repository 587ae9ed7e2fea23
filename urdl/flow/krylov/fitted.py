"""ReducedGuess a large system's response over a cell, and have it checked, until its errors meet an aim."""

import math
from dataclasses import dataclass

from urdl.flow.growth.norms import Norm
from urdl.flow.krylov.check.projection import project
from urdl.flow.krylov.check.residual import CheckedResponse, check
from urdl.flow.krylov.guess import polynomial, rational
from urdl.flow.krylov.guess.aims import Aim
from urdl.flow.krylov.guess.fitting import ReducedFit
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.expansions import Expander
from urdl.sets.arrays import Floats

_MOST_AXES, _MOST_SOURCES, _FEW_SOURCES = 24, 64, 4
# Beyond this exponent of growth, rounding swamps the answer. A Lyapunov function grows far less on a smaller cell.
_MOST_GROWTH, _MOST_GROWTH_UNSPLIT = 20.0, 6.0
# The first goal for the fit, and the error that is not worth another try, as shares of the aim.
_GOAL, _TOLERATED = 0.7, 1.6


@dataclass(frozen=True, eq=False)
class KrylovPlan:
    """`cost` is the work of a typical space, which is `streamed` or else stored."""

    ivp: InitialValueProblem
    streamed: bool
    cost: float


@dataclass(frozen=True, eq=False)
class FittedResponse:
    """`checked` is in the variables of the `expander`, and is None if it would not fit in memory.

    `pressure` says how much each of those keeps it from the aim.
    """

    checked: CheckedResponse | None
    expander: Expander
    pressure: Floats
    work: float


def plan(norm: Norm) -> KrylovPlan | None:
    """None where the engine would be of no use."""
    system, axes = norm.system, len(norm.cell.axes(norm.system))
    columns = system.start.shape[1] + system.signals
    growth = _MOST_GROWTH if norm.growth.form is None or not axes else _MOST_GROWTH_UNSPLIT
    if axes > _MOST_AXES or min(columns, system.watched) > _MOST_SOURCES or not norm.exponent <= growth:
        return None
    # A state is smoother than a row, in space and in the parameters, and its energy is known far better.
    smoother = columns <= _FEW_SOURCES and (norm.growth.pairs is not None or bool(norm.held.any()) or axes > 1)
    ivp = InitialValueProblem.of(norm, forward=smoother or columns < system.watched)
    by_products = polynomial.cost(ivp)
    least = min(by_products, rational.cost(ivp))
    return KrylovPlan(ivp, by_products == least, least) if least < math.inf else None


def response(plan: KrylovPlan, aim: Aim, work: float) -> FittedResponse:
    ivp, cell = plan.ivp, plan.ivp.norm.cell
    expander = Expander(cell.lower, cell.upper, cell.axes(ivp.norm.system))
    if plan.streamed:
        projection, spent = polynomial.space(ivp, aim, work)
    else:
        basis, spent = rational.basis(ivp, aim, work / 2)
        projection = project(ivp, basis)

    full = {term: expander.term(term) for M in (ivp.A, ivp.sources, ivp.readers) for term in M.terms}
    series = {term: each.shortened(len(each.orders), 1e-3 * aim.negligible * each.size) for term, each in full.items()}
    fit, goal, last = ReducedFit(ivp, projection, expander, series, aim.weights), _GOAL, math.inf
    if not fit.fits:
        return FittedResponse(None, expander, fit.pressure, spent + fit.spent)
    while True:
        converged = fit.grow(goal, max(work - spent, work / 2))
        checked = check(ivp, projection, fit.guess(), series.__getitem__)
        excess = aim.shortfall(checked)
        if not (converged and fit.pressure.any() and _TOLERATED < excess < last / 2 and excess < 30 * fit.seen):
            return FittedResponse(checked, expander, fit.pressure * (not converged), spent + fit.spent)
        last, goal = excess, fit.seen / excess
