"""The residual engine's check trusts nothing about a guess, and needs each term of its error."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from tests.oracles.cells import supports, whole_cell
from tests.programs import compiled
from tests.rationals import up_to
from urdl.backends.methods.enclosure.engines.residual import trajectories
from urdl.backends.methods.enclosure.engines.residual.check.bounds import Checked, Pruned
from urdl.backends.methods.enclosure.engines.residual.check.defects import Hint
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.errors import Guess, KernelTest, Residuals
from urdl.backends.methods.enclosure.engines.residual.check.timelines import DEGREE, Steps, Ticks
from urdl.backends.methods.enclosure.engines.search.clocks import spans
from urdl.numerics import leja
from urdl.numerics.expansions import Expander
from urdl.numerics.series import Series
from urdl.problem.lifted import lift

SPRING = "param k in [3.6, 4.4], c in [0.4, 0.6]\nstate x, v\nx' = v\n"
MODELS = {
    "spring": SPRING + "v' = 1 - k*x - c*v\ninit x in [0.9, 1.1], v = 0\noutput y = x + c*v\nreach y during [0, 3]",
    "driven": SPRING + "input u in [-1, 2]\nv' = u - k*x - c*v\ninit x, v in star([1; 0], [0.1, 0; 0.2, 0.3])"
    " where alpha >= 0, sum(alpha) <= 1\noutput y = x + u/k\nreach y during [0, 3]",
    "discrete": "param a in [0.7, 0.8], b in [0.2, 0.3]\nstate x, z\ninput u in [0, 0.1]\nnext x = a*x + b*z + u\n"
    "next z = 0.9*z - b*x + 0.1\ninit x in [1, 1.2], z = 0\noutput y = x + b*z\nreach y during [0, 12]",
    "transposed": "param a in [1, 1.3], b in [0.2, 0.3]\nstate x[8]\ninput u in [-1, 1]\nx[1]' = u - a*x[1]\n"
    "x[2..8]' = b*x[1..7] - x[2..8]\ninit x in [0.5, 1]\nreach x[3] during [0, 3]",
    "swing": "state x, v\nx' = v\nv' = -4*x\ninit x = 1, v = 0\nreach x during [0, 3]",
    "long sum": "state x[400]\nnext x = x\ninit x[1] = 1, x[2..400] = 1e-16\noutput y = sum(x)\nreach y during [0, 3]",
    "pushed": "state x, v\ninput u in [-1, 1]\nx' = v\nv' = u - x\ninit x, v = 0\nreach x during [0, 3]",
}


@cache
def problem(name):
    query = compiled(MODELS[name]).queries[-1]
    return lift(query.system, query.quantities.matrix), whole_cell(query.system, 0, query.when.instants[-1], 3)


@cache
def truth(name):
    """How far the runs of a grid of members get, as `(side, window)`."""
    (lifted, cell), best = problem(name), -np.inf
    for point in product(*np.linspace(cell.lower, cell.upper, 4).T):
        times, values = supports(lifted, np.array(point), 0, cell.ends[-1], 300)
        inside = (cell.starts[:, None] - 1e-12 <= times) & (times <= cell.ends[:, None] + 1e-12)
        best = np.maximum(best, np.where(inside, values[:, None, :, 0], -np.inf).max(axis=2))
    return best


def unchanged(value, *_):
    return value


@dataclass(frozen=True)
class Attempt:
    """An honest guess for the check. Each function may spoil one part of it."""

    degree: int = 4
    samples: int = 200
    pace: Series | None = None
    expands: bool = True
    kept_degree: int = 99
    work: float = 1e8
    response: object = unchanged
    fundamental: object = unchanged
    candidate: object = unchanged
    hint: object = unchanged

    def bound(self, name, without=None):
        with np.errstate(all="ignore"):
            sampled = self.sampled(*problem(name))
            if without:
                sampled = replace(sampled, errors={**sampled.errors, without: 0 * sampled.errors[without]})
            zeros = np.zeros((2, len(problem(name)[1].starts)))
            found = sampled.search(zeros - np.inf, zeros + 1e-4).run(self.work)
            return np.nan_to_num(found.upper, nan=np.inf, posinf=np.inf)

    def sampled(self, lifted, cell):
        expander = Expander(cell.lower, cell.upper, cell.axes(lifted) if self.expands else [])
        equation = Equation.of(lifted, expander, self.pace)
        end = spans(self.pace, cell.starts, cell.ends)[1][-1]
        timeline = Ticks(int(end), 32) if lifted.discrete else Steps(np.arange(np.ceil(4 * end) + 1) / 4, 32)
        test = KernelTest(self.residuals(equation.fundamental, timeline, self.fundamental, pinned=True))
        extra = np.zeros_like(test.guessed.peak)
        for _ in range(15):
            extra = 1.1 * test.needed(extra) + 1e-6
        residuals = self.residuals(equation, timeline, self.response)
        checked = Checked.of(residuals, test.kernel(self.candidate(extra)), cell.starts, cell.ends)
        pruned = Pruned.of(checked, 0, residuals.guess.terms.orders.sum(axis=1) <= self.kept_degree)
        times = np.linspace(0, end, self.samples)
        return pruned.sampled(times, times, expander.matrix(lifted.F), lifted.predicate)

    def residuals(self, equation, timeline, spoil, pinned=False):
        terms = up_to(self.degree, len(equation.expander.axes))
        values = trajectories.solve(equation, equation.expander.parameters_at(leja.nodes(terms.orders)), timeline)
        coefficients = np.stack([leja.interpolate(terms, row) for row in values])
        hints = (
            self.hint(Hint(np.ones((rows, equation.columns * timeline.count)), 1e-9))
            for rows in (equation.moving, equation.outputs)
        )
        return Residuals.of(equation, Guess(terms, timeline, spoil(coefficients, equation)), *hints, pinned)


@cache
def honest(name):
    return Attempt().bound(name)


def holds(bound, name):
    return (bound >= truth(name) - 1e-12).all()


def scaled(factor, place=lambda equation: ...):
    """Spoils the coefficients at a place in `(rows, terms, columns, points)`."""

    def spoil(coefficients, equation):
        coefficients[place(equation)] *= factor
        return coefficients

    return spoil


def noisy(coefficients, _):
    return coefficients + 1e-3 * np.random.default_rng(0).normal(size=coefficients.shape)


WHOLE_MODELS = ("spring", "driven", "discrete", "transposed")
# Each of these makes the guess claim less than the truth, so a check that believed it would fail.
SPOILED = {
    "noise": noisy,
    "no dependence on the parameters": scaled(0, lambda _: np.s_[:, 1:]),
    "a true run from a false start": scaled(0.7),
    "nothing at all": scaled(0),
    "a jump at a joint": scaled(0.5, lambda _: np.s_[..., DEGREE + 1 :]),
    "outputs": scaled(0.7, lambda equation: np.s_[equation.size :]),
    "not a number": scaled(np.nan, lambda _: np.s_[0, 1, 0, 4]),
    "infinity": scaled(np.inf, lambda _: np.s_[-1, 0, :, 4]),
}


@pytest.mark.parametrize("name", WHOLE_MODELS)
def test_an_honest_guess_gives_a_tight_bound(name):
    bound = Attempt(work=1e9).bound(name)
    assert holds(bound, name) and (bound - truth(name)).max() < 0.01


@pytest.mark.parametrize("name", WHOLE_MODELS)
@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_response_gives_a_wider_bound(fault, name):
    bound = Attempt(response=SPOILED[fault]).bound(name)
    assert holds(bound, name) and bound.sum() > honest(name).sum()


@pytest.mark.parametrize("name", ["spring", "driven", "discrete"])
def test_false_values_for_the_states_that_never_change_are_put_right(name):
    def spoil(coefficients, equation):
        assert equation.moving < equation.size
        coefficients[equation.moving : equation.size] = 7.0
        return coefficients

    assert (Attempt(response=spoil).bound(name) == honest(name)).all()


def test_the_end_of_a_step_is_taken_from_the_next():
    spoil = scaled(-3, lambda _: np.s_[..., DEGREE : -1 : DEGREE + 1])
    assert (Attempt(response=spoil).bound("spring") == honest("spring")).all()


# The kernel multiplies the response's error, so it is tested on a response that has one.
POOR = Attempt(response=scaled(0.7))


@pytest.mark.parametrize("name", WHOLE_MODELS)
@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_fundamental_matrix_gives_no_false_bound(fault, name):
    assert holds(replace(POOR, fundamental=SPOILED[fault]).bound(name), name)


@pytest.mark.parametrize("name", WHOLE_MODELS)
@pytest.mark.parametrize("factor", [0, 0.3, -1, np.nan])
def test_a_candidate_that_is_too_small_is_no_kernel(factor, name):
    attempt = replace(POOR, fundamental=SPOILED["outputs"])
    assert np.isfinite(attempt.bound(name)).all() if factor == 0 else True
    bound = replace(attempt, candidate=lambda extra: factor * extra).bound(name)
    assert holds(bound, name) and np.isposinf(bound[:, -1]).all()


HINTS = {
    "all is negligible": lambda hint: replace(hint, negligible=1e300),
    "nothing costs": lambda hint: replace(hint, weights=0 * hint.weights),
    "only the start costs": lambda hint: Hint(hint.weights * (np.arange(hint.weights.shape[1]) == 0), 0.01),
    "not a number": lambda hint: replace(hint, weights=np.nan * hint.weights),
}


@pytest.mark.parametrize("name", ["driven", "discrete"])
@pytest.mark.parametrize("fault", HINTS)
def test_a_false_hint_gives_no_false_bound(fault, name):
    bound = Attempt(hint=HINTS[fault]).bound(name)
    assert holds(bound, name) and bound.sum() >= honest(name).sum() - 1e-3


def pace(*coefficients):
    return Series(np.array([[0, 0], [1, 0], [0, 1], [2, 0]], dtype=np.int16), np.array(coefficients, dtype=float))


@pytest.mark.parametrize("name", ["spring", "driven"])
@pytest.mark.parametrize("clock", [(1, -0.05, 0, 0), (1, 0.1, 0, 0), (0.8, 0, 0.05, 0.02), (1.5, 0, 0, 0)], ids=str)
def test_any_clock_that_runs_forward_gives_a_true_bound(clock, name):
    bound = Attempt(pace=pace(*clock), degree=5).bound(name)
    assert holds(bound, name) and (bound - truth(name)).max() < 0.2


@pytest.mark.parametrize("clock", [(1, 0.6, 0.6, 0), (-1, 0, 0, 0), (np.nan, 0, 0, 0)], ids=str)
def test_a_clock_that_may_stop_is_refused(clock):
    with pytest.raises(ValueError, match="forward"):
        spans(pace(*clock), np.zeros(1), np.ones(1))


NEEDED = {
    "terms": ("spring", Attempt(degree=1)),
    "coefficients": ("discrete", Attempt(expands=False)),
    "start": ("spring", POOR),
    "pruning": ("spring", Attempt(kept_degree=0)),
    "chord": ("swing", Attempt(samples=2)),
    "quadrature": ("pushed", Attempt(samples=2)),
}


@pytest.mark.parametrize("term", NEEDED)
def test_without_any_one_term_of_the_error_a_bound_is_false(term):
    name, attempt = NEEDED[term]
    assert holds(attempt.bound(name), name) and not holds(attempt.bound(name, without=term), name)


def test_without_the_term_for_rounding_a_sum_that_swallows_its_small_parts_is_false():
    def swallowed(coefficients, equation):
        coefficients[equation.size :] = 1.0
        return coefficients

    attempt, exact = Attempt(response=swallowed), 1 + 399 * 1e-16
    assert attempt.bound("long sum", without="rounding")[0, 0] < exact <= attempt.bound("long sum")[0, 0] < 1 + 1e-12


def test_every_term_of_the_error_is_shown_to_be_needed():
    with np.errstate(all="ignore"):
        assert set(Attempt().sampled(*problem("driven")).errors) == {*NEEDED, "rounding"}
