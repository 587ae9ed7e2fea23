"""`during [A, inf]`, against closed forms and long runs."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import urdl
from tests.oracles import all_time, random_designs
from tests.programs import answer, compiled, diagnostics, outcomes
from urdl.backends.methods.enclosure.tails.tails import Tails, decays
from urdl.problem.context import Context
from urdl.problem.outcome import Status

LAG = "param k in [1, 2]\nstate x\nx' = 1 - k*x\ninit x = 0\n"
DRIFTING = "param k in [1, 2]\nstate a, b\na' = 1 + k*(b - a)\nb' = k*(a - b)\ninit others = 0\noutput x = a - b\n"
SPRING = "param k in [3, 5]\nstate x, v\nx' = v\nv' = 1 - k*x - 0.8*v\ninit others = 0\n"


def overall(found):
    return min(each.lower[0] for each in found.sets), max(each.upper[0] for each in found.sets)


def assert_close_around(bounds, truth, scale=1.0):
    assert -0.02 * scale <= bounds[0] - truth[0] <= 0 <= bounds[1] - truth[1] <= 0.02 * scale


@pytest.mark.parametrize(
    ("model", "whole", "settled"),
    [
        (LAG, (0, 1), (0.5, 1)),
        ("param k in [1, 2]\ninput u in [-1, 1]\nstate x\nx' = u - k*x\ninit x = 0\n", (-1, 1), (-1, 1)),
        ("param k in [0.5, 0.75]\ninput u in [0, 0.25]\nstate x\nnext x = k*x + u\ninit x = -1\n", (-1, 1), (0, 1)),
        ("input u in [0, 1]\nstate w\nnext w = u\ninit w = 0\noutput x = w - u\n", (-1, 1), (-1, 1)),
        ("param k in [1, 2]\nstate w\nw' = 0\ninit w in [0, 0.5]\noutput x = k*w\n", (0, 1), (0, 1)),
        # An integral of what dies out, a conserved sum, and a gap between two drifting masses.
        ("param k in [1, 2]\nstate x, v\nx' = v\nv' = -k*v\ninit x = 0, v = 1\n", (0, 1), (0.5, 1)),
        ("param k in [1, 3]\nstate x, y\nx' = y - k*x\ny' = k*x - y\ninit x = 1, y = 0\n", (0.25, 1), (0.25, 0.5)),
        (DRIFTING, (0, 0.5), (0.25, 0.5)),
        ("state x, y\nnext x = x + y/2\nnext y = y/2\ninit x = 0, y = 1\n", (0, 1), (1, 1)),
        # Unstable modes that x cannot see, or that nothing excites.
        (LAG + "state y\ny' = y + x\ninit y = 1\n", (0, 1), (0.5, 1)),
        ("state x, y\nx' = y - x\ny' = y\ninit x = 1, y = 0\n", (0, 1), (0, 0)),
        ("state a, b\na' = b\nb' = a\ninit a = 1, b = 0\noutput x = a - b\n", (0, 1), (0, 0)),
    ],
)
def test_closed_forms(model, whole, settled):
    found = answer(model + "reach x during [0, inf]")
    last = found.sets[-1]
    assert (found.sets[0].time[0], last.time[1], found.guarantee.covers, found.notes) == (0, math.inf, "interval", ())
    assert_close_around(overall(found), whole)
    assert_close_around((last.lower[0], last.upper[0]), settled)


def test_long_runs_stay_inside_bounds_that_settle():
    sets = answer(SPRING + "reach x during [2, inf]").sets
    for k in (3, 4.1, 5):
        run = solve_ivp(
            lambda t, x, k=k: [x[1], 1 - k * x[0] - 0.8 * x[1]],
            (0, 300),
            [0, 0],
            rtol=1e-9,
            atol=1e-11,
            dense_output=True,
        )
        for each in sets:
            values = run.sol(np.linspace(each.time[0], min(each.time[1], 300), 50))[0]
            assert each.lower[0] - 1e-7 <= values.min() and values.max() <= each.upper[0] + 1e-7
    assert_close_around((sets[-1].lower[0], sets[-1].upper[0]), (1 / 5, 1 / 3), 0.25)


@pytest.mark.parametrize("seed", [1, 2, 6, 9, 13, 19])
def test_the_envelope_alone_holds_a_designs_runs(seed):
    design = random_designs.draw_model(seed)
    (query,) = compiled(design.text).queries
    with np.errstate(all="ignore"):
        tails = Tails.of(decays(query.system, query.quantities, np.arange(2), Context()), 2, 1, Context(), seed % 2)
    end = 10 * design.horizon
    reached = design.supports(design.at(design.corners()[:40]), end).transpose(0, 2, 1, 3)
    times, slack = np.linspace(0, end, reached.shape[2]), 1e-9 * np.abs(reached).max(axis=(0, 1, 2))
    assert (reached <= tails.outer(times, times) + slack).all()
    later = np.maximum.accumulate(reached[:, :, ::-1], axis=2)[:, :, ::-1]
    assert (later <= reached + tails.drift(times) + slack).all()


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7])
def test_random_systems(seed):
    outcome, description = all_time.examine_endless(seed, 2, effort=0.1)
    assert outcome.startswith("held"), description


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        # The largest overshoot is (1 + exp(-0.4 pi / sqrt(2.84))) / 3 = 0.49147.
        ("x <= 0.495 during [0, inf]", "proved"),
        ("x <= 0.49 during [0, inf]", "violated"),
        ("x in [0.199, 0.334] during [20, inf]", "proved"),
        ("x in [0.199, 0.334] during [10, inf]", "violated"),
        ("x <= 0.3333 during [1e4, inf]", "violated"),
        ("never x >= 0.45 and v >= 0.3 during [0, inf]", "proved"),
        ("x <= 0.3 or v >= -0.01 during [0, inf]", "violated"),
    ],
)
def test_verdicts(claim, verdict):
    assert answer(f"{SPRING}verify {claim}").verdict == verdict


def test_a_limit_that_is_passed_only_late():
    assert answer(LAG + "verify x <= 0.999999 during [0, inf]").counterexample.time > math.log(1e6)
    tie = answer(LAG + "verify x <= 1 during [0, inf]")
    assert tie.verdict == "unknown" and "tie" in tie.notes[0]


@pytest.mark.parametrize(
    "model",
    [
        "param k in [-0.001, 2]\nstate x\nx' = -k*x\ninit x = 1\n",
        "param k in [0, 1]\nstate x\nx' = 1 - k*x\ninit x = 0\n",
        "input u in [-1, 1]\nstate x\nx' = u\ninit x = 0\n",
        "input u in [-1, 1]\nstate x, v\nx' = v\nv' = u - x\ninit others = 0\n",
        "state x\nnext x = x + 0.5\ninit x = 0\n",
        "state x\nnext x = -1.01*x\ninit x = 1\n",
    ],
)
def test_unbounded_growth(model):
    reach, verify = outcomes(model + "reach x during [0, inf]\nverify x <= 50 during [0, inf]")
    assert reach.status is Status.UNDECIDED and "x grows without bound" in reach.failure.message
    assert verify.answer.counterexample.values["x"] > 50


@pytest.mark.parametrize(
    "model",
    [
        # A rotation, a state at rest, and two starts on a stable eigenvector.
        "param h in [2, 3]\nstate x, y\nnext x = cos(h)*x - sin(h)*y\nnext y = sin(h)*x + cos(h)*y\ninit x = 1, y = 0",
        "state x\nx' = x - 1/3\ninit x = 1/3",
        "state x, y\nx' = y\ny' = x/9\ninit x = 1, y = -1/3",
        "state x, y\nx' = exp(1)*exp(-1)*y\ny' = x\ninit x = 1, y = -1",
    ],
)
def test_rounding_feigns_no_growth(model):
    (outcome,) = outcomes(model + "\nreach x during [0, inf]")
    assert "no bound was proved" in outcome.failure.message


def test_what_only_nearly_cancels_is_not_bounded():
    (outcome,) = outcomes("state a, b\na' = b\nb' = (1 + 1e-20)*a\ninit a = 1, b = 0\nreach a - b during [0, inf]")
    assert outcome.status is Status.UNDECIDED


def test_a_sign_that_lasts_needs_no_decay():
    assert answer("state x\nx' = x\ninit x in [0, 1]\nverify x >= 0 during [0, inf]").verdict == "proved"


def test_margin():
    # The least k is 1.5 - f/2, and x tends to 1/k.
    found = answer(LAG + "margin x <= 2 during [0, inf]")
    assert 1.96 <= found.holds_up_to <= 2 <= found.fails_at <= 2.04


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("reach during [0, inf] step 1", "`step`"),
        ("simulate during [0, inf]", "`simulate`"),
        ("sensitivity x during [0, inf]", "`sensitivity`"),
        ("reach at inf", "end of `during`"),
        ("reach during [inf, inf]", "end of `during`"),
        ("reach during [0, 2*inf]", "not declared"),
        ("reach during [0, inf]\nlet inf = 3", "before it is declared"),
        ("state y[2]\nfor inf in 1..2 { y[inf]' = 0 }\ninit y = 0\nreach during [0, inf]", "declares that name"),
    ],
)
def test_mistakes(query, said):
    assert said in diagnostics(LAG + query)[0].message


def test_a_declared_inf_keeps_its_meaning():
    assert answer(f"const inf = 3\n{LAG}reach during [0, inf]").sets[-1].time[1] == 3
    with pytest.raises(urdl.ModelError, match="declares `inf`"):
        urdl.loads(f"const inf = 3\n{LAG}").reach(during=(0, math.inf))


@pytest.mark.parametrize("method", ["box_bloat", "model_learn", "vertices"])
def test_other_methods_refuse(method):
    (outcome,) = outcomes(f"{LAG}reach during [0, inf] using {method}")
    assert outcome.status is Status.INVALID and "`inf`" in outcome.failure.message


def test_json_csv_plots_and_python(cli, tmp_path):
    text = f'{SPRING}reach during [0, inf]\nplot x to "a.svg"\nplot x, v\nverify x <= 1 during [1, inf]\nplot x'
    finished = cli("run", "-", "--json", "--out", ".", stdin=text)
    assert finished.status == 0 and finished.results[0]["sets"][-1]["time"][1] is None
    assert (tmp_path / "stdin-1-reach.csv").read_text().splitlines()[-1].split(",")[1] == "inf"
    assert urdl.loads(LAG).verify("x <= 1.1", during=(0, np.inf))


@pytest.mark.parametrize(("cut", "rounding"), [("", "proved"), ("domain a + b <= 2.15\n", "modelled")])
def test_rounding_is_no_theorem_where_a_tail_may_rest_on_simplices(cut, rounding):
    model = "param a in [1, 1.1], b in [1, 1.1], c in [1, 1.1], d in [1, 1.1], e in [1, 1.1]\n" + cut
    model += "state x\nx' = a*c - b*d*e*x\ninit x = 0\n"
    assert answer(model + "reach x during [1, inf]").guarantee.rounding == rounding
