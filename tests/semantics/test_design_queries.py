import pickle

import numpy as np
import pytest

from tests.programs import compiled, diagnostics
from urdl.problem.context import NotApplicable
from urdl.problem.queries import Knob

MODEL = """
const k = 2, K = [1, 2; 3, 4], v = [1; 2], g = 2*k
param a = 1 +/- 10%
let lag = 1/(s + 1), b = 2*a
state x
x' = -(a + g)*x + K[1, 2] + sqrt(v[2])
init x = 0
verify always x <= 1 during [0, 1] as top
verify stable with a = 2
"""


def last(text):
    return compiled(MODEL + text).queries[-1]


def row(claim):
    return claim.system.dynamics.at(claim.system.domain.region.upper[None])[0, 0]


def test_stepinfo_is_about_all_time():
    plain, full = last("stepinfo 2*x"), last("stepinfo x from k within 5% with k = 3 as figures")
    assert (plain.when.window, plain.origin, plain.within) == ((0, np.inf), 0, 0.02)
    assert (full.origin, full.within, full.label, list(full.quantities.names)) == (3, 0.05, "figures", ["x"])
    assert last("stepinfo x as figures\nplot x from figures").sources == ("figures",)


def test_each_entry_is_a_knob():
    query = last("tune k in [1, 2*k], K[1, 2] in [-1, 1], v in [0, 4]")
    assert query.knobs == (Knob("k", 1, 4, 2), Knob("K[1,2]", -1, 1, 2), Knob("v[1]", 0, 4, 1), Knob("v[2]", 0, 4, 2))
    assert query.names == ("top", "verify stable with a = 2")
    assert last("tune k in [1, 2] from top, top").names == ("top",)


@pytest.mark.parametrize("sent", [lambda claims: claims, lambda claims: pickle.loads(pickle.dumps(claims))])
def test_the_queries_compile_again_with_the_values_and_the_overrides(sent):
    claims = sent(last("tune k in [1, 3], K[1, 2] in [-1, 1], v[2] in [0, 9] with a in [k, 2*k]").claims)
    top, stable = claims({"k": 1.5, "K[1,2]": -1e-7, "v[2]": 9.0})
    assert row(top) == pytest.approx([-6, 3 - 1e-7], rel=1e-15)
    assert row(stable)[0] == -5
    with pytest.raises(NotApplicable, match="On line 5"):
        claims({"v[2]": -1.0})


def test_a_tolerance_follows_the_tuned_value():
    top, _ = last("tune k in [1, 3] with k = k +/- 10%").claims({"k": 3.0})
    assert top.system.domain.region.upper[list(top.system.domain.names).index("k")] == pytest.approx(3.3)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("stepinfo [x; x]", "shape-mismatch"),
        ("stepinfo x within 0%", "bad-option"),
        ("stepinfo x within 100%", "bad-option"),
        ("stepinfo x from a", "not-constant"),
        ("stepinfo x as top", "duplicate-label"),
        *((f"tune {name} in [1, 2]", "cannot-override") for name in ("a", "b", "x", "lag", "pi")),
        ("tune q in [1, 2]", "unknown-name"),
        ("tune K[3, 1] in [1, 2]", "index-out-of-range"),
        ("tune k in [2, 1]", "swapped-bounds"),
        ("tune k in [1, 1]", "missing-range"),
        ("tune k in [a, 2]", "not-constant"),
        ("tune v in [1, 2], v[1] in [1, 2]", "duplicate-override"),
        ("tune k in [1, 2] with k = 3", "duplicate-override"),
        ("verify stable with v = [1; 1]\ntune v[1] in [1, 2]", "duplicate-override"),
        ("tune k in [1, 2] with q = 3", "unknown-name"),
        ("tune k in [1, 2] using nothing", "unknown-method"),
        ("tune k in [1, 2] from tpo", "unknown-label"),
        ("reach at 1 as sets\ntune k in [1, 2] from sets", "unknown-label"),
        ("tune k in [1, 2] as top", "duplicate-label"),
        ("tune k in [1, 2] as gains\nreach at 1 as gains", "duplicate-label"),
        ("tune k in [1, 2] as gains\nplot x from gains", "nothing-to-plot"),
        ("verify always q <= 1 at 1\ntune k in [1, 2]", "unknown-name"),
    ],
)
def test_a_mistake_is_reported_once(text, code):
    assert [each.code for each in diagnostics(MODEL + text)] == [code]


def test_tune_needs_a_verify_and_few_constants():
    model = "const K = ones(13, 1)\nstate x\nx' = K[1]\ninit x = 0\n"
    assert [each.code for each in diagnostics(model + "tune K[1] in [0, 1]")] == ["unknown-label"]
    assert [each.code for each in diagnostics(model + "verify stable\ntune K in [0, 1]")] == ["too-many-parameters"]
