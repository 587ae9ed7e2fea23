"""Equations in any linear form, starts and forcing, against SciPy's solver and closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import urdl
from tests.programs import answer, compiled, diagnostics, outcomes
from urdl.report.text.clauses import counterexample_lines

SPRING = """
param m = 1 +/- 5%, c = 0.4 +/- 20%, k = 4 +/- 10%
state x
m*x'' + c*x' + k*x = 9.81*m + sin(t)
"""


def values(text):
    """The last query's quantities, where they have no uncertainty."""
    (found,) = answer(text).sets
    assert found.upper == pytest.approx(found.lower, rel=1e-5, abs=1e-7)
    return (found.lower + found.upper) / 2


def solved(rates, start, end):
    return solve_ivp(rates, (0, end), start, method="DOP853", rtol=1e-11, atol=1e-12).y[:, -1]


def written(matrix):
    return "[" + "; ".join(", ".join(map(repr, row)) for row in np.atleast_2d(matrix).tolist()) + "]"


def assert_encloses(found, runs):
    """The runs include the extreme ones."""
    low, high = np.min(runs, axis=0), np.max(runs, axis=0)
    assert (found.lower <= low + 1e-9).all()
    assert (found.upper >= high - 1e-9).all()
    assert (found.upper - found.lower <= 1.03 * (high - low) + 1e-6).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_structure_with_an_uncertain_mass_matrix_and_a_loop(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))
    M, dM, C, K, L, P = np.round(random.normal(size=(6, n, n)), 2)
    M, dM, L = M + 5 * np.eye(n), dM / 5, np.round(L / 4, 2)
    text = f"""
        param p in [-1, 1]
        state q[{n}]
        var f[{n}]
        f = {written(L)}*f + {written(P)}*q''/10 + ones({n}, 1)*t*cos(2*t)
        ({written(M)} + p*{written(dM)})*q'' + {written(C)}*q' = f - {written(K)}*q
        init q = 1 + p, q' = 0
        reach q, q', q'', f at 1
    """

    def run(p):
        def unknowns(t, y):
            block = np.block([[M + p * dM, -np.eye(n)], [-P / 10, np.eye(n) - L]])
            return np.linalg.solve(block, np.append(-C @ y[n:] - K @ y[:n], np.full(n, t * math.cos(2 * t))))

        end = solved(lambda t, y: np.append(y[n:], unknowns(t, y)[:n]), np.repeat([1 + p, 0], n), 1)
        return np.append(end, unknowns(1, end))

    assert_encloses(answer(text).sets[0], [run(p) for p in np.linspace(-1, 1, 21)])


def test_lower_derivatives_are_states_in_the_order_of_their_declarations():
    text = "state q[2], x\nq'' = -q\nx''' = q[1]'\ninit others = 0\nreach at 1\nreach q', q'[2], x''' at 1"
    states, listed = (each.answer.names for each in outcomes(text))
    assert states == ("q[1]", "q[2]", "q[1]'", "q[2]'", "x", "x'", "x''")
    assert listed == ("q[1]'", "q[2]'", "q[2]'", "x'''")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var a, b\na + b = 3\na - b = 1\nreach at 2", [2, 1]),
        ("output y = 2*t\nreach at 2", [4]),
        ("state x\nvar u\nx' = u\nx' = -x\ninit x = 1\nreach u at 1", [-math.exp(-1)]),
        ("state x, v\nx' = v\nv' = -x' \ninit x = 0, v = 1\nreach v at 1", [math.exp(-1)]),
        ("state x\n0 = x'' +\n  x' \ninit x = 0,\n  x' = 1\nreach x' at 1", [math.exp(-1)]),
        ("state x\nx'' +\n  x' = 0\ninit x = 0, x' = 1\nreach x' at 1", [math.exp(-1)]),
        ("state x\nvar u\nnext x = u\n2*u = x + u\ninit x = 3\nreach at 4", [3]),
        ("var output, var\noutput = 2*var\nvar + 1 = 3\nreach at 0", [4, 2]),
        ("state x[3]\nfor i in 1..3 { i*x'[i] + x[i] = 0 }\ninit x = 1\nreach x[2] at 2", [math.exp(-1)]),
        ("state x\nx' = 0\ninit x = sin(30*deg)\nreach at 1", [0.5]),
        ("const t = 2, s = 3, z = 4, deg = 5, steady = 6\nstate x\nx' = t*s*z*deg\ninit x = steady\nreach at 1", [126]),
    ],
)
def test_small_models(text, expected):
    assert values(text) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", ["x' = -x", "next x = x"])
@pytest.mark.parametrize(
    "formula",
    [
        "t^3 - 2*t",
        "sin(2*t + 1)*cos(0.5 - 3*t)",
        "sin(t)*sin(2*t) + cos(t)*sin(3*t)",
        "(t*exp(-t/2) + sin(-t))^2",
        "0.9^t*cos(t)^3/exp(0.1*t - 1)",
    ],
)
def test_a_function_of_time_has_its_value(kind, formula):
    expected = eval(formula.replace("^", "**"), {**vars(math), "t": 3})
    assert values(f"state x\n{kind}\ninit x = 0\nreach {formula} at 3") == pytest.approx([expected], rel=1e-5)


def test_forcing_with_an_uncertain_frequency_and_phase():
    text = "param w in [1, 1.2], b in [0, 0.1]\nstate x\nx' = sin(w*t + b)\ninit x = 0\nreach at 2"
    grid = [(w, b) for w in np.linspace(1, 1.2, 21) for b in np.linspace(0, 0.1, 21)]
    assert_encloses(answer(text).sets[0], [[(math.cos(b) - math.cos(2 * w + b)) / w] for w, b in grid])


def test_forcing_does_not_count_for_stability_but_a_filter_does():
    assert answer(SPRING + "init x = steady\nverify stable").verdict == "proved"
    assert answer("output y = exp(t)\nverify stable").verdict == "proved"
    assert answer(SPRING + "output y = x/s\ninit others = 0\nverify stable").verdict == "violated"
    assert answer(SPRING + "let unused = x/s\ninit others = 0\nverify stable").verdict == "proved"


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("start", "ends"),
    [
        ("x = 1/a", lambda a: [1 / a]),
        ("x = a +/- 0.1", lambda a: [a - 0.1, a + 0.1]),
        ("x = -a +/- 10%", lambda a: [-1.1 * a, -0.9 * a]),
        ("x in [0, a^2]", lambda a: [0, a * a]),
        ("-a <= 2*x <= 1", lambda a: [-a / 2, 0.5]),
        ("abs(x - a) <= 1", lambda a: [a - 1, a + 1]),
        ("others = a", lambda a: [a]),
    ],
)
def test_a_start_with_a_parameter(discrete, start, ends):
    equation = "next x = a*x + 1" if discrete else "x' = 1 - a*x"

    def run(a, x):
        return [a * (a * x + 1) + 1 if discrete else 1 / a + (x - 1 / a) * math.exp(-2 * a)]

    runs = [run(a, x) for a in np.linspace(0.5, 0.8, 61) for x in ends(a)]
    assert_encloses(answer(f"param a in [0.5, 0.8]\nstate x\n{equation}\ninit {start}\nreach at 2").sets[0], runs)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_steady_state_that_depends_on_another_start_and_on_an_input(discrete):
    equations = "next x = a*x + y + u\nnext y = y/2" if discrete else "x' = y + u - a*x\ny' = -y"
    text = f"param a in [0.5, 0.6]\ninput u in [1, 3] constant\nstate x, y\n{equations}\ninit x = steady, y in [1, 2]\n"

    def run(a, y, u):
        if discrete:
            return [a * (a * (y + 2) / (1 - a) + y + u) + y / 2 + u, y / 4]
        return solved(lambda t, v: [v[1] + u - a * v[0], -v[1]], [(y + 2) / a, y], 2)

    runs = [run(a, y, u) for a in (0.5, 0.55, 0.6) for y in (1, 2) for u in (1, 3)]
    assert_encloses(answer(text + "reach at 2").sets[0], runs)


def test_a_hanging_chain_stays_at_rest():
    text = """
        param k[5] = 100 +/- 20%, m[5] = 1 +/- 10%
        const D = eye(5) - diag(ones(4, 1), -1)
        state x[5]
        diag(m)*x'' + x' + transpose(D)*diag(k)*D*x = 9.81*m
        init x = steady
        reach x[1], x[5]' at 3
    """
    assert_encloses(answer(text).sets[0], [[9.81 * 4.5 / 120, 0], [9.81 * 5.5 / 80, 0]])


def test_the_vertices_are_not_trusted_where_the_start_is_curved():
    text = "param a in [-1, 1]\nstate x\nx' = 0\ninit x = a^2\n"
    assert answer(text + "verify x >= 0.5 at 1").verdict == "violated"
    closure = compiled(text).closure()
    assert not (closure.closed or closure.vertex_exact)
    assert compiled(text.replace("a^2", "2*a")).closure().vertex_exact


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (SPRING + "init x = steady\n", "x <= 3"),
        ("param k in [1, 2]\nstate q[3]\nq'' + k*q = ones(3, 1)/(s + 1)\ninit q in [0, k], q' = 0\n", "sum(q) <= 5.9"),
    ],
)
def test_a_counterexample_has_no_hidden_state_and_pastes_back(model, claim):
    (found,) = outcomes(f"{model}verify {claim} during [0, 8]")
    run = found.answer.counterexample
    assert tuple(run.initial) == urdl.loads(model).states
    clause = counterexample_lines("", found.query, run)[-1]
    pasted = values(f"{model}reach {claim.split()[0]} at {run.time!r} {clause}")
    assert pasted == pytest.approx(list(run.values.values()), rel=1e-6)


@pytest.mark.parametrize("method", ["box_bloat", "bloat_mean", "max_sv", "enclose_orh", "uniform_orh", "model_learn"])
def test_sampling_methods_follow_the_start(method):
    (found,) = answer(f"param a in [1, 2]\nstate x\nx' = sin(t) - x\ninit x = a\nreach at 1 using {method}").sets
    forced = (math.sin(1) - math.cos(1) + math.exp(-1)) / 2
    assert forced < found.lower[0] <= forced + 1.01 / math.e
    assert forced + 1.99 / math.e <= found.upper[0] < forced + 4 / math.e


def test_a_margin_widens_the_start_and_stops_where_its_ends_cross():
    model = "param a = 1 +/- 10%\nstate x\nx' = -x\ninit x in [0, a]\n"
    assert answer(model + "margin x <= 1.3 during [0, 1]").holds_up_to == pytest.approx(3, rel=0.03)
    assert answer(model + "margin x <= 9 during [0, 1]").holds_up_to <= 10


@pytest.mark.parametrize("subject", ["x", "others"])
def test_an_override_replaces_one_start_and_leaves_the_rest(subject):
    model = f"param k in [1, 2]\nstate x\nx'' + x'/1e9 + k*x = 1\ninit {subject} = steady\n"
    assert values(model + "reach x' at 0 with x = 1e9") == pytest.approx([0], abs=1e-3)
    assert_encloses(answer(model + "reach x' at 0.5 with x' = 1").sets[0], [[math.cos(k**0.5 / 2)] for k in (1, 2)])
    assert values(model + "reach at 1 with k = 1, x = 0") == pytest.approx([1 - math.cos(1), math.sin(1)])


def test_a_name_that_a_later_file_declares_has_no_meaning_of_its_own(tmp_path):
    (tmp_path / "late.urs").write_text("const t = 1\n")
    found = diagnostics('output y = t\nuse "late.urs"', str(tmp_path / "model.urs"))
    assert [each.code for each in found] == ["unknown-name"]


def test_python_sees_the_model_as_it_was_written():
    model = urdl.loads("param k in [1, 3]\nstate x\nx'' + x' + k*x = 0\ninit x = 1/k, x' = 0")
    assert model.to_scipy().A.tolist() == [[0, 1], [-2, -1]]
    assert not model.to_scipy().B.any()
    assert model.override({"x'": 2}).reach("x'", at=0).sets[0].upper == pytest.approx([2])
    assert urdl.loads("state x\nx'' = 0", initial=[1, 2]).reach(at=1).sets[0].upper == pytest.approx([3, 2])


def test_plots_show_the_declared_states():
    model = urdl.loads("param a in [1, 2]\nstate x\nvar y\nx' = -x\ny = 2*x + t\ninit x = a")
    for result, quantity, start in (
        (model.simulate(during=(0, 1)), "y", 3),
        (model.verify("y <= 3.5", at=0.01), "x", 2),
    ):
        axes = result.plot(quantity)
        paths = [line.get_xydata() for line in axes.lines] + [
            p.vertices for c in axes.collections for p in c.get_paths()
        ]
        assert any(path[0] == pytest.approx([0, start]) for path in paths)
        axes.clear()


def test_the_derivative_of_a_steady_state_is_exactly_zero():
    (query,) = compiled("param k in [1, 2]\nstate x\nx' = 2*(1 - x) - k*x\ninit x = steady\nreach x' at 1").queries
    assert query.quantities.matrix.at(np.array([[1.3]]))[0].tolist() == [[-3.3, 0]]
    assert set(query.quantities.matrix.column) == {0}


def test_a_lasting_sine_is_covered_for_all_time():
    """The runs swing by `1/sqrt(1 + w^2)`, and those of any signal within 1 by 1."""
    model = "param w in [1, 2]\nstate x\nx' = sin(w*t) - x\ninit x = 0\n"
    verdicts = [answer(f"{model}verify x <= {limit} during [0, inf]").verdict for limit in (1.1, 0.9, 0.7)]
    assert verdicts == ["proved", "unknown", "violated"]
    last = answer(model + "reach during [0, inf]").sets[-1]
    assert (last.reached, last.upper[0]) == (None, pytest.approx(1, abs=0.02))


def test_a_covering_signal_does_not_make_a_bounded_run_unbounded():
    (found,) = outcomes("state x\nx' = cos(t)\ninit x = 0\nreach during [0, inf]")
    assert "does not die out" in found.failure.message


@pytest.mark.parametrize("quantity", ["x'", "2*f", "f", "x"])
def test_a_plot_never_puts_one_models_equations_on_another_models_result(quantity, tmp_path):
    model = "const k = 1\nstate x\nvar f\nx' = 1 - f\nf = k*x\ninit x = 0\nsimulate during [0, 2] with k = 10\n"
    drawn = outcomes(f'{model}plot {quantity} to "a.png"', out=tmp_path)[-1]
    assert (drawn.failure is None) == (quantity in ("f", "x"))


@pytest.mark.parametrize(
    "model", ["output y = 2*sin(t)", "input u in [-1, 1]\noutput y = 2*u\nstate x\nnext x = 0\ninit x = 0"]
)
def test_a_quantity_of_signals_alone_is_bounded_for_all_time(model):
    assert answer(f"{model}\nreach y during [0, inf]").sets[-1].upper == pytest.approx([2])


def test_a_tightly_coupled_transformer():
    text = """
        param a = 1 +/- 10%, b = 4 +/- 10%, k in [0.95, 0.999]
        state i, j
        a*i' + k*sqrt(a*b)*j' = 1
        k*sqrt(a*b)*i' + b*j' = 0
        init others = 0
        reach i at 1
    """
    assert_encloses(answer(text).sets[0], [[1 / (a * (1 - k * k))] for a in (0.9, 1.1) for k in (0.95, 0.999)])
