"""`verify stable` and `margin stable`, against Routh's conditions and NumPy's eigenvalues."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import urdl
from tests.oracles import all_time, random_designs
from tests.oracles.reached import named
from tests.programs import answer, diagnostics, outcomes
from urdl.backends.methods.enclosure.stability import blocks, lyapunov, verify
from urdl.backends.methods.enclosure.stability.check import LyapunovFrame, check
from urdl.backends.methods.enclosure.stability.cover import Uncovered
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.sparse_chebyshev import constant_order
from urdl.problem.outcome import Status

# s^3 + a s^2 + b s + k is stable where 0 < k < a b.
CUBIC = "state x, v, w\nx' = v\nv' = w\nw' = -k*x - b*v - a*w\ninit others = 0\n"
TOLERANCES = "param a = 2 +/- 10%, b = 3 +/- 10%, k = 4 +/- 10%\n"
# Stable but within 0.001 of p = 0.3137, where the product of the couplings passes 1.
NOTCH = "param p in [0, 1]\nstate x, y\nx' = -x + y\ny' = (1.000001 - (p - 0.3137)^2)*x - y\ninit others = 0\n"


@pytest.fixture(params=["value sets", "Lyapunov"])
def either(request, monkeypatch):
    """Each kind of proof alone."""
    if request.param == "Lyapunov":
        monkeypatch.setattr(verify, "by_value_sets", lambda *arguments: False)
    else:
        monkeypatch.setattr(
            verify, "by_lyapunov_functions", lambda subdomains, *others: Uncovered(subdomains[0].lower, [], spent=False)
        )


def stable(text):
    return answer(f"{text}\nverify stable")


@pytest.mark.parametrize(("top", "verdict"), [("4.85", "proved"), ("4.86", "violated"), ("4.87", "violated")])
def test_routh_at_its_edge(top, verdict):
    found = answer(f"{TOLERANCES}{CUBIC}verify stable with k in [1, {top}]")
    assert found.verdict == verdict and (verdict == "violated" or found.guarantee.rounding == "proved")
    if member := found.counterexample:
        a, b, k = member.parameters.values()
        assert member.time is None and member.eigenvalue[0] >= 0
        assert abs(np.polyval([1, a, b, k], complex(*member.eigenvalue))) < 1e-9


@pytest.mark.parametrize(
    ("equations", "eigenvalue"),
    [
        ("x' = v\nv' = -k*v", (0, 0)),
        ("x' = v\nv' = -k*x", None),
        ("x' = k*(v - x)/3\nv' = sqrt(k)*(x - v)/7", (0, 0)),
        ("x' = 0\nv' = -k*v", (0, 0)),
        ("x' = (1 - k)*x\nv' = -v", (0, 0)),
        ("next x = x + v\nnext v = v/(1 + k)", (1, 0)),
        ("next x = -x\nnext v = v/(1 + k)", (-1, 0)),
        ("next x = 0.6*x - 0.8*v\nnext v = 0.8*x + 0.6*v + 0*k", (0.6, 0.8)),
    ],
)
def test_exactly_on_the_boundary_is_violated(equations, eigenvalue):
    member = stable(f"param k in [1, 2]\nstate x, v\n{equations}\ninit others = 0").counterexample
    assert member.eigenvalue == pytest.approx(eigenvalue or (0, math.sqrt(member.parameters["k"])), abs=1e-12)


@pytest.mark.parametrize(
    "equations",
    [
        *(f"x' = -sqrt({c})*x + k*v\nv' = {c}*x/k - sqrt({c})*v" for c in (2, 3, 5)),
        *(f"x' = -x + exp({c})*v\nv' = exp(-{c})*x - v" for c in (1, 2, 3)),
        *(f"next x = v\nnext v = {sign}(1 - exp({c})*exp(-{c})/2)*v + x/2" for c in (1, 2) for sign in "+-"),
    ],
)
def test_an_irrational_constant_does_not_tip_an_eigenvalue_off_the_boundary(equations):
    # An eigenvalue is exactly 0, 1 or -1. The compiler's fractions are off by 1e-77, to either side.
    assert stable(f"param k in [1, 2]\nstate x, v\n{equations}\ninit others = 0").verdict != "proved"


def test_irrational_constants_leave_value_sets_sharp(monkeypatch):
    monkeypatch.setattr(
        verify, "by_lyapunov_functions", lambda subdomains, *others: Uncovered(subdomains[0].lower, [], spent=False)
    )
    model = "param a = 2 +/- 10%, b = 3 +/- 10%, g in [1, 4.859999]\nconst w = 2e6*pi\nstate x, v, z\n"
    assert stable(model + "x' = v\nv' = z\nz' = -g*w^3*x - b*w^2*v - a*w*z\ninit others = 0").verdict == "proved"


def test_stable_by_less_than_rounding_is_not_violated(either):
    found = stable("state x, v\nx' = -x + v\nv' = x - (1 + 1e-20)*v\ninit others = 0")
    assert found.verdict == "proved" or "tie" in found.notes[0]


@pytest.mark.parametrize(
    "model",
    [
        "param k in [0, 1.99]\nstate x, v\nnext x = v\nnext v = -0.99*x + k*v*0.99",
        "state x, v\nnext x = v\nnext v = 0",
        "param k in [0, 2]\nstate x, v\nx' = v\nv' = -(1 + sqrt(k))*x - (0.1 + abs(k - 1))*v",
        "param k in [1, 2]\nstate x, v\nx' = 1e-6*v\nv' = -k*1e18*x - 1e4*v",
        "param k in [1, 2]\nstate x, v\nx' = v\nv' = -k*x - 1e-6*v",
        "param k in [1, 2]\nconst n = 20000\nstate x[n]\n"
        "x' = k*(diag(ones(n - 1, 1), 1) + diag(ones(n - 1, 1), -1) - 2*eye(n))*x",
    ],
)
def test_awkward_systems_are_proved(either, model):
    assert stable(f"{model}\ninit others = 0").verdict == "proved"


def test_a_cut_domain_counts(either):
    model = "param a in [1, 3], k in [1, 8]\nconst b = 3\n{}\n" + CUBIC
    assert stable(model.format("domain k <= 2.9*a")).verdict == "proved"
    assert stable(model.format("domain k == 2*a")).verdict == "proved"
    a, k = stable(model.format("domain k <= 3.1*a")).counterexample.parameters.values()
    assert 3 * a <= k <= 3.1 * a + 1e-12


def test_the_proof_finds_what_the_search_misses(monkeypatch):
    monkeypatch.setattr(verify, "search", lambda *arguments: (None, None))
    assert stable(NOTCH).counterexample.parameters["p"] == pytest.approx(0.3137, abs=1e-3)


@pytest.mark.parametrize("model", [NOTCH, "param a = 2, b = 3, k in [1, 6.01]\n" + CUBIC])
def test_a_corrupted_guess_proves_nothing_false(monkeypatch, model):
    """The guess solves the equation of another, stable system, so no node ever looks unstable."""
    solve = lyapunov.solve_lyapunov
    monkeypatch.setattr(lyapunov, "solve_lyapunov", lambda D, discrete: solve(D - 0.05 * np.eye(D.shape[1]), discrete))
    monkeypatch.setattr(blocks, "unstable_member", lambda *arguments: None)
    assert answer(f"{model}verify stable using enclosure(effort = 0.05)").verdict == "unknown"


@pytest.mark.parametrize("seed", range(21))
def test_no_proof_passes_where_the_search_is_blind(monkeypatch, either, seed):
    monkeypatch.setattr(verify, "search", lambda *arguments: (None, None))
    monkeypatch.setattr(blocks, "unstable_member", lambda *arguments: None)
    outcome, description = all_time.examine_stable(seed, effort=0.01)
    assert outcome != "WRONG", description


@pytest.mark.parametrize("sign", [1, -1])
def test_a_negative_definite_function_is_no_certificate(sign):
    """Both matrices have the loss `I`, the unstable one with a negative `P`."""
    A = sign * np.array([[0.0, 1.0], [-1.0, -1.0]])
    P = solve_continuous_lyapunov(A.T, -np.eye(2))
    D, P = (MatrixSeries.exactly(constant_order(0), each[None]) for each in (A, (P + P.T) / 2))
    found = check(LyapunovFrame.of(np.eye(2), D), D, P, discrete=False)
    assert found.floor == pytest.approx(np.eye(2), abs=1e-9) and found.holds == (sign == 1)


@pytest.mark.parametrize("name", ["buck", "two_carts", "inventory_chain", "disk_servo"])
def test_textbook_designs(either, name):
    assert stable(named(name)[0].model).verdict == "proved"


@pytest.mark.parametrize("seed", range(100, 107))
def test_generated_designs(either, seed):
    assert stable(random_designs.draw_model(seed).model).verdict == "proved"


@pytest.mark.parametrize("seed", range(14))
def test_random_systems_near_the_boundary(seed):
    outcome, description = all_time.examine_stable(seed, effort=0.05)
    assert outcome != "WRONG", description


def test_margin_brackets_rouths_factor():
    # 4 (1 + f/10) = 6 (1 - f/10)^2, and with only k growing 4 (1 + f/10) = 4.86.
    for clause, factor in (("", 10 * (4 - math.sqrt(13)) / 3), (" for k", 2.15)):
        found = answer(f"{TOLERANCES}{CUBIC}margin stable{clause}")
        assert 0.98 * factor <= found.holds_up_to <= factor <= found.fails_at <= 1.02 * factor
        assert found.counterexample.eigenvalue[0] >= 0


def test_json_csv_text_and_plot(cli, tmp_path):
    text = f'{TOLERANCES}{CUBIC}verify stable with k = 9 as high\nplot\nplot to "roots.svg"\nmargin stable\nplot x'
    finished = cli("run", "-", "--json", "--out", ".", stdin=text)
    result = finished.results[0]
    assert (finished.status, result["query"], result["counterexample"]["time"]) == (1, "verify", None)
    assert (
        f"eigenvalue,real,,{result['counterexample']['eigenvalue'][0]}" in (tmp_path / "stdin-1-high.csv").read_text()
    )
    assert "real part" in (tmp_path / "roots.svg").read_text() and "error" not in finished.results[-1]
    clause = next(line for line in cli("run", "-", stdin=text).out.splitlines() if line.startswith("    with"))
    assert answer(f"{TOLERANCES}{CUBIC}verify stable {clause}").verdict == "violated"


def test_python():
    model = urdl.loads(TOLERANCES + CUBIC)
    assert model.verify("stable") and model.margin("stable", parameters="k").holds_up_to > 2
    assert model.override(k=7).verify("stable").counterexample.eigenvalue[0] > 0
    with pytest.raises(urdl.ModelError, match="takes no `at`"):
        model.verify("stable", at=1)


def test_the_word_is_not_reserved():
    model = "state stable\nstable' = -stable\ninit stable = 1\n"
    assert answer(model + "verify stable <= 2 at 1 as stable").verdict == "proved"
    assert "declares `stable`" in diagnostics(model + "verify stable")[0].message
    assert answer(f"{TOLERANCES}{CUBIC}verify stable as stable").verdict == "proved"


@pytest.mark.parametrize("query", ["verify stable at 1", "verify always stable", "margin stable during [0, inf]"])
def test_it_takes_no_time(query):
    assert "about all time" in diagnostics(TOLERANCES + CUBIC + query)[0].message


@pytest.mark.parametrize("query", ["verify stable using box_bloat", "margin stable using vertices"])
def test_other_methods_refuse(query):
    (outcome,) = outcomes(TOLERANCES + CUBIC + query)
    assert outcome.status is Status.INVALID and "`stable`" in outcome.failure.message
