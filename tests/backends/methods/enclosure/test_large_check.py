"""The check holds for a spoilt guess, and no longer does without the error term that the spoiling calls on."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.oracles.cells import escape, watching, whole_cell
from tests.oracles.large import K, laplacian, misfit
from tests.systems import make_system
from urdl.backends.methods.enclosure.engines.krylov.ranges import Ranges
from urdl.backends.methods.enclosure.engines.krylov.sampling import KrylovSamples
from urdl.flow.growth import norms
from urdl.flow.krylov.check.projection import Projection, project
from urdl.flow.krylov.check.recurrence import Recurrence
from urdl.flow.krylov.check.residual import ReducedGuess, check
from urdl.flow.krylov.check.timeline import ChebyshevTimeline
from urdl.flow.krylov.guess import rational
from urdl.flow.krylov.guess.aims import Aim
from urdl.flow.krylov.guess.fitting import ReducedFit
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.expansions import Expander
from urdl.numerics.sparse_chebyshev import constant_order
from urdl.numerics.terms import ONE
from urdl.problem.slicing import upstream
from urdl.problem.system import Input

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
exact = np.vectorize(Fraction, otypes=[object])


def carrying(system, end, forward=True, row=1):
    lifted = upstream(watching(system, np.eye(1, len(system.states), k=row)), np.arange(1))
    cell = whole_cell(system, 0, end, 1)
    ivp = InitialValueProblem.of(norms.candidates(lifted, cell, 0)[0][0], forward)
    return ivp, Expander(cell.lower, cell.upper, cell.axes(lifted))


def drift(spread=0.0, discrete=False):
    """A stiff, non-symmetric diffusion."""
    A = 40 * laplacian(8) + 5 * (np.eye(8, k=1) - np.eye(8, k=-1))
    parts = {K: A / 200, ONE: np.eye(8)} if discrete else {K: A}
    return make_system(parts, [(1 - spread, 1 + spread)], [(1, 1)] + [(0, 0)] * 7, discrete=discrete)


def guessed(ivp, expander, projection, expand=None, goal=0.5):
    aim, expand = Aim(ivp, np.full((1, 1), 1e-7), 0.0), expand or expander.term
    series = {term: expand(term) for M in (ivp.A, ivp.sources, ivp.readers) for term in M.terms}
    fit = ReducedFit(ivp, projection, expander, series, aim.weights)
    fit.grow(goal, 1e10)
    return fit.guess()


def spoilt(name, ivp, expander):
    """A projection, a guess and an expansion of the terms, in which only this error is large."""
    basis, expand = rational.basis(ivp, Aim(ivp, np.full((1, 1), 1e-7), 0.0), 1e10)[0], expander.term
    true = project(ivp, basis)
    slower = project(ivp, replace(basis, actions=basis.actions * (1 - 1e-3)))
    if name == "terms":
        expand = lambda term: expander.term(term).shortened(1)  # noqa: E731
    guess = guessed(ivp, expander, slower if name in ("residual", "basis") else true, expand)
    if name == "smoothed":
        guess = guessed(ivp, expander, true, goal=1e30)
    if name in ("jumps", "start"):
        later = np.arange(len(guess.timeline)) >= (name == "jumps")
        guess = replace(guess, c=guess.c * (1 + 0.01 * later[:, None, None, None]))
    return slower if name == "basis" else true, guess, expand


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("name", ["residual", "jumps", "start", "basis", "terms"])
def test_each_error_term_is_needed(name, forward, discrete):
    ivp, expander = carrying(drift(0.01 * (name == "terms"), discrete), 200 if discrete else 1, forward)
    checked = check(ivp, *spoilt(name, ivp, expander))
    with_all, without = (misfit(ivp, checked, expander, np.random.default_rng(0), n, 30) for n in (None, name))
    assert with_all <= 1 < without


@pytest.mark.parametrize("discrete", [False, True])
def test_the_smoothed_residual_is_needed_and_is_sharp_on_one_slow_mode(discrete):
    mode = np.sin(np.arange(1, 9) * np.pi / 9)
    system = drift(0.05, discrete)
    ivp, expander = carrying(replace(system, initial=replace(system.initial, center=mode)), 200 if discrete else 1)
    projection, guess, expand = spoilt("smoothed", ivp, expander)
    # With no bound on its plain size, all of the residual counts as smoothed.
    checked = check(ivp, replace(projection, stretches=(1e3, 1e3)), guess, expand)
    with_all, without = (misfit(ivp, checked, expander, np.random.default_rng(0), n, 30) for n in (None, "smoothed"))
    assert 0.02 < with_all <= 1 < without


def test_rounding_is_needed_where_the_computed_residual_is_zero():
    ivp, expander = carrying(make_system({ONE: [[0.9]]}, [], [(1, 1)], discrete=True), 24, row=0)
    one, zero, values = np.ones((1, 1, 1)), np.zeros((1, 1)), np.cumprod([1.0] + [0.9] * 24)
    projection = Projection(0.9 * one, zero, one, zero, one, np.ones(1), (1.0, 1.0))
    guess = ReducedGuess(
        ChebyshevTimeline(np.array([0.0, 24.0]), 24, True), constant_order(0), values.reshape(1, 1, -1, 1, 1), one[0]
    )
    checked = check(ivp, projection, guess, expander.term)
    error = max(abs(Fraction(value) - Fraction(0.9) ** step) for step, value in enumerate(checked.response.ravel()))
    others = sum(each for name, each in checked.errors.items() if name != "rounding")
    assert others[0, 0, 0] < error <= checked.errors["rounding"][0, 0, 0] < 1e-11


def test_the_defects_of_a_basis_hold_in_exact_arithmetic():
    ivp, _ = carrying(drift(0.05), 1)
    basis = rational.basis(ivp, Aim(ivp, np.full((1, 1), 1e-7), 0.0), 1e10)[0]
    found, both = project(ivp, basis), exact(np.vstack([basis.V, basis.W]))
    for part, action, defects in zip(ivp.parts, basis.actions, found.defects, strict=True):
        squares = ((exact(basis.V) @ exact(part.toarray().T) - exact(action) @ both) ** 2).sum(axis=1)
        assert (squares <= exact(defects) ** 2).all() and defects.max() < 1e-11


def test_the_defects_of_a_recurrence_hold_in_exact_arithmetic():
    """Every state is read, which shows the vectors that are not stored."""
    system = drift()
    cell = whole_cell(system, 0, 1, 1)
    lifted = upstream(watching(system, np.eye(8)), np.arange(8))
    ivp = InitialValueProblem.of(norms.candidates(lifted, cell, 0)[0][0], True)
    recurrence = Recurrence(ivp, ivp.source_parts[0].toarray(), np.ones((1, 1, 1)))
    recurrence.advance(12)
    found, units = recurrence.projection(), ivp.reader_parts[0].diagonal()
    V = exact(found.readings[0]) / exact(units)
    missed = V[:-1] @ exact(ivp.parts[0].toarray().T) - exact(found.actions[0, :-1, :-1]) @ V
    assert (missed**2).sum(axis=1).min() > 0 and ((missed**2).sum(axis=1) <= exact(found.defects[0, :-1]) ** 2).all()


@pytest.mark.parametrize("name", ["chord", "quadrature"])
def test_each_bound_between_the_times_is_needed(name):
    inputs = [Input("u", -1, 1, False)] * (name == "quadrature")
    start = [(0, 0)] * 9 if inputs else [(1, 1)] + [(0, 0)] * 8
    system = make_system({ONE: np.hstack([laplacian(9), np.eye(9, len(inputs))])}, [], start, inputs)
    ivp, expander = carrying(system, 1.5)
    lifted, cell = ivp.norm.system, ivp.norm.cell
    cell = replace(cell, starts=cell.ends) if inputs else cell
    projection = project(ivp, rational.basis(ivp, Aim(ivp, np.full((1, 1), 1e-7), 0.0), 1e10)[0])
    checked = check(ivp, projection, guessed(ivp, expander, projection), expander.term)
    sampled = KrylovSamples.of(checked, 1, cell, np.ones((1, 1)), 100)

    def escaped(errors):
        found = Ranges(lifted, cell, expander, sampled, errors).bound(np.ones((2, 1, 1)), 1e9)
        return escape(lifted, cell, found, np.random.default_rng(0), 1, 0)

    assert escaped(sampled.errors) <= 0 < escaped({n: each for n, each in sampled.errors.items() if n != name})


def test_a_guess_that_stops_short_is_refused():
    ivp, expander = carrying(drift(), 1)
    projection, guess, expand = spoilt("start", ivp, expander)
    short = replace(guess, timeline=replace(guess.timeline, edges=guess.timeline.edges[:-1]), c=guess.c[:, :-1])
    with pytest.raises(ValueError, match="cover"):
        check(ivp, projection, short, expand)
