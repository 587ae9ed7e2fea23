import numpy as np
import pytest

from tests.oracles.adversary import Adversary
from tests.oracles.random_systems import draw
from tests.programs import answer, outcomes

SPRING = """
param k = 8 +/- 10%
param c in [0.3, 0.5]
state x, v
x' = v
v' = -k/2*x - c/2*v
init x in [0.9, 1.1], v = 0
"""
CIRCLE = """
param w in [1, 3]
state x, y
x' = -w*y
y' = w*x
init x in [0.99, 1.01], y = 0
"""


def verdict(text):
    return answer(text + " using enclosure").verdict


def near_the_peak(seed):
    """A program that lacks only its limit, and the peak that an optimiser finds."""
    system = draw(seed)
    adversary = Adversary(system, np.array([[0, system.horizon]]), 1000, seed)
    adversary.climb(0, rounds=12)
    return system.text() + f"verify x[1] <= {{!r}} during [0, {system.horizon}]", float(adversary.best[0, 0, 0])


@pytest.mark.parametrize("seed", range(2000, 2014))
def test_half_a_percent_either_side_of_the_peak_decides(seed):
    program, peak = near_the_peak(seed)
    assert verdict(program.format(peak - 0.005 * abs(peak))) == "violated"
    # The optimiser can stop short of the peak. A counterexample, which is replayed, then shows a higher one.
    while (found := answer(program.format(peak + 0.005 * abs(peak)) + " using enclosure")).verdict == "violated":
        assert found.counterexample.values["x[1]"] > peak
        peak = found.counterexample.values["x[1]"]
    assert found.verdict == "proved"


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        ("abs(x) <= 0.69 and abs(y) <= 0.69", "proved"),
        ("abs(x) <= 0.71 and abs(y) <= 0.71", "violated"),
        ("x >= 0.72 and y >= 0.72", "proved"),
        ("x >= 0.71 and y >= 0.71", "violated"),
        ("x >= 1.02 or x <= -0.72 and y >= 0.72", "proved"),
        ("x in [0.5, 0.501] and y in [0.8, 0.85]", "proved"),
        ("x in [0.5, 0.501] and y in [0.8, 0.86]", "violated"),
    ],
)
@pytest.mark.parametrize("when", ["at 4", "during [0, 4]"])
def test_regions_around_a_ring(region, expected, when):
    assert verdict(f"{CIRCLE}verify never {region} {when}") == expected


@pytest.mark.parametrize(("corner", "expected"), [(0.51, "proved"), (0.49, "violated")])
def test_a_region_that_only_a_mixture_of_its_sides_separates(corner, expected):
    program = "param a in [0, 0.2]\nstate x, y\ninput u in [-1, 1]\nx' = u - a*x\ny' = -u - a*y\ninit x, y = 0.5\n"
    assert verdict(f"{program}verify never x >= {corner} and y >= {corner} during [0.01, 3]") == expected


@pytest.mark.parametrize(
    "program",
    [
        SPRING + "verify x <= 1.1 during [0, 10]",
        SPRING + "verify x >= 0.9 at 0",
        "param a in [1, 2]\nstate x\nx' = -a*x\ninit x in [-1, 1]\nverify abs(x) <= 1 during [0, 5]",
        "param a in [1, 2]\nstate x, y\nx' = -a*x\ny' = x - y\ninit x in [0, 1], y = 0\nverify y >= 0 during [0, 900]",
        "state x\nx' = -x\ninit x in [0.1, 1]\nverify x > 0 during [0, 2000]",
        "state x\nx' = 0\ninit x in [0.1, 0.3]\nverify x <= 0.1 + 0.2 during [0, 5]",
        "state x\nnext x = -0.5*x\ninit x in [0, 1]\nverify x <= 1 during [0, 9]",
    ],
)
def test_a_limit_that_is_touched_is_settled_exactly(program):
    assert verdict(program) == "proved"


@pytest.mark.parametrize(
    "program",
    [
        SPRING + "verify x < 1.1 during [0, 10]",
        "state x, v\nx' = v\nv' = -x\ninit x = 1, v in [0, 0.01]\nverify x <= 1 during [0, 1]",
        "state x, y\nx' = -x\ny' = -x - y\ninit x in [0, 1], y = 0\nverify y >= 0 during [0, 1]",
        "state x\nnext x = -0.5*x\ninit x in [0, 1]\nverify x >= 0 during [0, 9]",
    ],
)
def test_a_limit_that_is_touched_and_then_passed_is_violated(program):
    assert verdict(program) == "violated"


@pytest.mark.parametrize(
    "model",
    [
        "state x, v\nx' = v\nv' = -x\ninit x = 0, v = 1",
        "param k in [1, 2]\ninput u in [0, 1]\nstate x\nx' = k*(u - x)\ninit x in [0, 1]",
    ],
)
def test_any_other_tie_is_unknown_and_says_so(model):
    found = answer(model + "\nverify x <= 1 during [0, 3] using enclosure")
    assert (found.verdict, found.tie) == ("unknown", True)
    assert "tie" in found.notes[0]


def test_a_proof_in_discrete_time_covers_the_steps_that_are_not_reported():
    assert verdict("state x\nnext x = -x\ninit x = 1\nverify x >= 0.5 during [0, 10] step 2") == "violated"


def test_an_overflow_is_never_a_verdict_of_safety():
    (outcome,) = outcomes(
        "param a in [1, 2]\nstate x\nx' = a*x\ninit x in [-1, 1]\nverify x <= 5 at 900 using enclosure"
    )
    assert outcome.failure is not None or outcome.answer.verdict == "violated"


def test_a_narrow_resonance_is_found():
    program = "param w in [1, 3]\nstate x, v, c, s\nx' = v\nv' = -w^2*x + c\nc' = -2.2*s\ns' = 2.2*c\n"
    found = answer(program + "init c = 1, others = 0\nverify x <= 200 during [0, 1000] using enclosure")
    assert found.verdict == "violated"
    assert np.isclose(found.counterexample.parameters["w"], 2.2, atol=0.003)


def test_a_flow_that_underflows_before_the_start_multiplies_it_proves_nothing_false():
    assert verdict("state x\nx' = -800*x\ninit x = 1e100\nverify x <= 1e-260 at 1") != "proved"
