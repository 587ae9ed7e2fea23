import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from tests.programs import compiled


def report(text):
    return compiled(text + "\ninit others = 0").closure()


def fields(closure):
    return closure.linear, closure.preserving, closure.closed_by_support, closure.closed, closure.vertex_exact


def exact_for(text, query):
    return compiled(f"{text}\ninit others = 0\n{query}").queries[0].structure.vertex_exact


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("param a in [0, 1]\nstate x, y\nx' = x + a*y\ny' = -2*y", (True, ("a",), True, True, True)),
        ("param w in [1, 3]\nstate x, y\nx' = -w*y\ny' = w*x", (True, ("w",), False, False, False)),
        (
            "param a in [0, 1]\nstate x, y\nx' = -x + a*(x - y)\ny' = -y + a*(x - y)",
            (True, ("a",), False, True, True),
        ),
        ("param a, b in [0, 1]\nstate x, y, z\nx' = a*y\ny' = b*z\nz' = 0", (True, ("a", "b"), False, False, True)),
        ("use cruise_control", (True, (), False, True, True)),
        ("use two_wheeled_robot", (True, (), False, True, True)),
        ("use quadrotor", (True, (), False, True, True)),
        ("use flight_collision", (True, (), False, False, False)),
        ("use platoon", (True, (), False, False, False)),
        ("use motor_transmission", (False, (), False, False, True)),
        ("state x\nx' = -x + 1", (True, (), True, True, True)),
    ],
)
def test_the_table(text, expected):
    closure = compiled(text).closure() if text.startswith("use") else report(text)
    assert fields(closure) == expected
    said = " ".join(closure.reasons)
    assert ("Not linear:" in said) != closure.linear
    assert ("Not closed by support:" in said) != closure.closed_by_support
    assert ("Not closed:" in said) != closure.closed
    assert ("Not exact at the vertices:" in said) != closure.vertex_exact


def test_reasons_use_the_models_names():
    reasons = compiled("use flight_collision").closure().reasons
    assert "Not closed: omega feeds back on itself through d1 -> d2 -> d1." in reasons
    assert any(reason.startswith("Not preserving (omega):") for reason in reasons)
    chain = report("param a, b in [0, 1]\nstate x, y, z\nx' = a*y\ny' = b*z\nz' = 0")
    assert "Not closed: b and a multiply along z -> y -> x." in chain.reasons


ONE_STEP = "state x, y, z\nz' = 0\n"


@pytest.mark.parametrize(
    ("text", "closed", "vertex_exact"),
    [
        # Inputs, offsets and outputs.
        ("param a in [0, 1]\ninput u in [0, 1]\nstate x, y\nx' = a*y\ny' = (1 - a)*u", True, False),
        ("param a in [0, 1]\ninput u in [0, 1] constant\nstate x, y\nx' = a*y\ny' = (1 - a)*u", False, False),
        ("param a in [0, 1]\nstate x, y\nx' = a*y\ny' = 1 - a", False, False),
        ("param a in [0, 1]\nstate x\nx' = a\noutput y = (1 - a)*x", True, False),
        ("param a in [-1, 1]\nstate x\nx' = 1\noutput y = x + a^2", True, False),
        ("param m in [1, 2]\ninput u in [0, 1]\nstate x\nx' = -x + u/m", True, True),
        # One monotone factor.
        ("param k, m in [1, 2]\nstate x\nx' = k/m", False, True),
        ("param k, m in [1, 2]\nstate x\nx' = sqrt(k/m)", False, True),
        ("param m, M in [1, 2]\nstate x\nx' = 1/(m + M)", False, True),
        ("param m in [1, 2]\nstate x\nx' = m/(m + 1)", False, True),
        ("param k in [0, 2]\nstate x\nx' = sqrt(k)", False, True),
        ("param a in [0, 1]\nstate x\nx' = (a + 1)^2", False, True),
        ("param a in [-1, 1]\nstate x\nx' = a^3", False, True),
        ("param a in [-1, 1]\nstate x\nx' = sin(a)", False, True),
        ("param a in [0, 1]\nstate x\nx' = abs(a)", False, True),
        ("param a in [-1, 1]\nstate x\nx' = a^2", False, False),
        ("param a in [-1, 1]\nstate x\nx' = abs(a)", False, False),
        ("param a in [0, 1.6]\nstate x\nx' = sin(a)", False, False),
        ("param a in [0, 7]\nstate x\nx' = cos(a)", False, False),
        ("param a in [0, 2]\nstate x\nx' = a*exp(-a)", False, False),
        ("param a in [0, 1]\nstate x\nx' = a*(1 - a)", False, False),
        ("param a in [-1, 1]\nstate x\nx' = 1/(1 + a^2)", False, False),
        ("param a, b in [0, 1]\nstate x\nx' = (a - b)^2", False, False),
        ("param a, b in [0, 1]\nstate x\nx' = exp(-(a - b)^2)", False, False),
        ("param m in [0.5, 2]\nstate x\nx' = m + 1/m", False, False),
        ("param m in [0.5, 2]\nstate x, y\nx' = m\ny' = 1/m", False, False),
        ("param a, b in [1, 2]\nstate x, y\nx' = a\ny' = 1/(a + b)", False, False),
        # Products.
        ("param a, b in [-1, 1]\nstate x\nx' = a*b + a - b", False, True),
        ("param a, b in [-1, 1]\n" + ONE_STEP + "x' = a*b*y\ny' = a*z", False, False),
        ("param m in [1, 2]\n" + ONE_STEP + "x' = y/m\ny' = z/m", False, False),
        # Domains.
        ("param a, b in [0, 1]\ndomain a + b <= 1\n" + ONE_STEP + "x' = a*y\ny' = b*z", False, False),
        ("param a, b in [0, 1]\ndomain a + b <= 1\nstate x\nx' = a*b", False, False),
        ("param a, b in [1, 2]\ndomain a + b <= 3\nstate x\nx' = 1/a + 1/b", False, False),
        ("param a, b in [0, 1]\ndomain a + b <= 1\nstate x\nx' = a - b", True, True),
        ("param a, b, c in [0, 1]\ndomain a + b <= 1\ndomain b - c <= 0.5\nstate x\nx' = a*c + b", False, False),
        ("param a, b in [0, 1]\ndomain a + b == 1\nstate x\nx' = -(a + b)*x + a", True, True),
        ("param a, b in [0, 1]\ndomain a + b <= 1, a + b >= 1\nstate x\nx' = -(a + b)*x + a", True, True),
        ("param a, b in [0, 1]\ndomain a == b\n" + ONE_STEP + "x' = a*y\ny' = b*z", False, False),
        ("param a, b in [0, 1]\ndomain a == 0.5\nstate x\nx' = -a*x + a*b", True, True),
        ("param a in [1, 1]\nparam b in [0, 1]\nstate x\nx' = -a*x + b", True, True),
        # Discrete time.
        ("param a in [0, 1]\nstate x\nnext x = a*x", False, False),
        ("param a in [0, 1]\nstate x, y\nnext x = x + a*y\nnext y = y", True, True),
        ("param a in [0, 1]\nstate x, y\nnext x = a*y\nnext y = x", False, False),
        ("param a in [0, 1]\ninput u in [0, 1] constant\nstate x\nnext x = x + a*u", True, True),
        # Exact numbers.
        ("param a in [0, 1]\nstate x\nx' = (0.1 + 0.2 - 0.3)*a*x + a", True, True),
        ("param a in [0, 1]\nstate x[2]\nx' = a*[0.3, -0.9; 0.1, -0.3]*x", True, True),
        ("param a in [0, 1]\nstate x[2]\nx' = a*[0.3, -0.9; 0.1 + 1e-30, -0.3]*x", False, False),
        ("param a in [0, 1]\nstate x[2]\nx' = a*[sqrt(2), -2; 1, -sqrt(2)]*x - pi*x", True, True),
        ("param a in [0, 1]\nstate x, y, z, w\nx' = a*(y - z)\ny' = a*w - y\nz' = a*w - z\nw' = 0", True, True),
        ("param a in [0, 1]\nstate x, y, z, w\nx' = a*(y - z)\ny' = a*w - y\nz' = a*w - 2*z\nw' = 0", False, False),
        ("param a, b in [0, 1]\nstate x, y, z, w\nx' = a*y - b*z\ny' = b*w\nz' = a*w\nw' = 0", True, True),
    ],
)
def test_what_is_closed_and_what_is_exact(text, closed, vertex_exact):
    closure = report(text)
    assert (closure.closed, closure.vertex_exact) == (closed, vertex_exact), closure.reasons


def test_a_query_is_judged_on_what_it_watches():
    model = "param a in [0, 1]\nparam w in [1, 2]\nstate x, y\nx' = a\ny' = -w*y + x"
    assert exact_for(model, "reach x at 1")
    assert not exact_for(model, "reach y at 1")
    assert not exact_for(model, "reach at 1")
    assert not exact_for(model, "verify (1 - a)*x <= 1 at 1")


def test_overrides_change_the_answer():
    model = "param a in [1, 2]\nstate x\nx' = a^2"
    assert exact_for(model, "reach at 1")
    assert not exact_for(model, "reach at 1 with a in [-1, 2]")


def test_large_models():
    cells = "const n = 3000\nparam k in [1, 2]\nstate x[n]\nx[n]' = x[n - 1] - x[n]\n"
    inside = "x[2..n - 1]' = {}*(x[1..n - 2] - 2*x[2..n - 1] + x[3..n])\n"
    assert fields(report(cells + inside.format("k") + "x[1]' = 0"))[3:] == (False, False)
    assert fields(report(cells + inside.format("1") + "x[1]' = k - x[1]"))[3:] == (True, True)
    blocks = "param a in [0, 1]\nstate x[1000]\nx' = a*kron(eye(500), [1, -1; 1, -1])*x - x"
    assert report(blocks).closed


def literal(matrix):
    return "[" + "; ".join(", ".join(map(str, row)) for row in matrix) + "]"


def sparse_integers(rng, shape, density):
    return rng.integers(-2, 3, shape) * (rng.random(shape) < density)


def random_family(rng):
    """Half are triangular, and half are then seen in other coordinates, where only cancellation shows closure."""
    size = int(rng.integers(2, 5))
    matrices = [sparse_integers(rng, (size, size), density) for density in (0.4, 0.25, 0.25)]
    if rng.random() < 0.7:
        matrices = [np.triu(matrices[0]), np.triu(matrices[1], 1), np.triu(matrices[2], 1)]
    if rng.random() < 0.5:
        change = np.eye(size, dtype=int) + np.tril(rng.integers(-1, 2, (size, size)), -1)
        matrices = [np.rint(change @ each @ np.linalg.inv(change)).astype(int) for each in matrices]
    return matrices


def test_closed_agrees_with_the_flow():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(150):
        m0, m1, m2 = random_family(rng)
        discrete = rng.random() < 0.3
        right = f"({literal(m0)} + a*{literal(m1)} + b*{literal(m2)})*x"
        equation = f"next x = {right}" if discrete else f"x' = {right}"
        closure = report(f"param a, b in [-1, 1]\nstate x[{len(m0)}]\n{equation}")

        ends = rng.uniform(-1, 1, (4, 2, 2))
        points = np.concatenate([ends, ends.mean(axis=1, keepdims=True)], axis=1)
        systems = m0 + points[..., 0, None, None] * m1 + points[..., 1, None, None] * m2
        flows = np.array([np.linalg.matrix_power(systems, k) for k in range(7)]) if discrete else expm(0.7 * systems)
        bend = flows[..., 0, :, :] + flows[..., 1, :, :] - 2 * flows[..., 2, :, :]
        assert closure.closed == (np.abs(bend).max() < 1e-10 * np.abs(flows).max()), right
        assert closure.closed or not closure.closed_by_support
        assert closure.vertex_exact or not closure.closed
        seen.add((closure.closed, closure.closed_by_support))
    assert seen == {(True, True), (True, False), (False, False)}


COEFFICIENTS = [
    "a",
    "b",
    "1 - a",
    "a*b",
    "a/b",
    "1/b",
    "a^2",
    "a^3",
    "sqrt(b)",
    "sin(2*b)",
    "1/(b + a + 2)",
    "b*(3 - b)",
]


def test_no_response_leaves_the_hull_of_the_vertices():
    rng, exact = np.random.default_rng(2), 0
    for _ in range(200):
        discrete, cut = rng.random(2) < 0.3
        # The rows are three states and an output. The columns are the states, an input and 1.
        cells = (np.triu(sparse_integers(rng, (4, 5), 0.6)) + sparse_integers(rng, (4, 5), 0.1)).astype(str).tolist()
        for _ in range(rng.integers(1, 4)):
            cells[rng.integers(4)][rng.integers(5)] = str(rng.choice(COEFFICIENTS))
        right = f"{literal(cells[:3])}*[x; u; 1]"
        lines = [
            "param a in [-1, 1], b in [0.5, 2]\nstate x[3]\ninput u in [-1, 1]\ninit x = 0",
            "domain a + b <= 2" * bool(cut),
            f"next x = {right}" if discrete else f"x' = {right}",
            f"output y = {literal(cells[3:])}*[x; u; 1]\nreach y at 3",
        ]
        (query,) = compiled("\n".join(lines)).queries
        if not query.structure.vertex_exact:
            continue
        exact += 1
        corners = [(-1, 0.5), (-1, 2), (1, 0.5), *([(0, 2), (1, 1)] if cut else [(1, 2)])]
        grid = [p for p in itertools.product(np.linspace(-1, 1, 9), np.linspace(0.5, 2, 7)) if sum(p) <= 2 or not cut]
        responses = response_of(query, np.array(corners + grid), discrete)
        heights = responses @ rng.normal(size=(responses.shape[1], 60))
        slack = 1e-9 * (1 + np.abs(heights).max())
        assert (heights.max(axis=0) <= heights[: len(corners)].max(axis=0) + slack).all(), lines
    assert exact > 40


def response_of(query, points, discrete):
    """The output's dependence on each initial state, on the input and on 1, at several times."""
    dynamics = np.pad(query.system.dynamics.at(points), ((0, 0), (0, 2), (0, 0)))
    step = dynamics + np.diag([0, 0, 0, 1, 1]) if discrete else expm(0.4 * dynamics)
    watched = query.quantities.matrix.at(points)
    return np.hstack([(watched @ np.linalg.matrix_power(step, k))[:, 0] for k in range(5)])


def test_a_dense_block_is_compared_once(monkeypatch):
    monkeypatch.setattr("urdl.semantics.closure.support.MOST_COMPARED", 4 * 50**2)
    assert report("param a in [0, 1]\nstate x[50]\nx' = (1 + a)*ones(50, 50)*x").preserving == ("a",)


def test_supports_past_their_budget_say_so(monkeypatch):
    text = "param a in [0, 1]\nstate x[20]\nfor i in 1..20 { x[i]' = sum(x[1..i]) + a }"
    assert report(text).preserving == ("a",)
    monkeypatch.setattr("urdl.semantics.closure.support.MOST_COMPARED", 100)
    closure = report(text)
    assert (closure.preserving, closure.closed, "too large" in closure.reasons[0]) == ((), True, True)


def test_equalities_past_their_budget_only_lose_a_yes(monkeypatch):
    text = "param a, b, c in [0, 1]\ndomain a == b, b == c\nstate x\nx' = (a - c)*x"
    assert report(text).closed
    monkeypatch.setattr("urdl.semantics.closure.MOST_ELIMINATED", 0)
    assert fields(report(text))[2:] == (False, False, False)


def test_a_long_coefficient_is_cut_short():
    reasons = report("param k[300] in [1, 2]\nstate x\nx' = 1/sum(k)").reasons
    assert 80 < max(map(len, reasons)) < 250
