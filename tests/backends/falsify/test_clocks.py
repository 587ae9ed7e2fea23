import pytest

from tests.programs import answer

# With u = 1 throughout, x = 1 - exp(-time), which is the most that it can be.
LAG = "input u in [-1, 1]\nstate x, t\nx' = u - x\nt' = {}\ninit x = 0, t {}\n"
STEPS = "input u in [-1, 1]\nstate x, t\nnext x = x + u\nnext t = t + 0.1\ninit x, t = 0\n"


@pytest.mark.parametrize("method", ["auto", "enclosure", "vertices", "box_bloat"])
@pytest.mark.parametrize(
    ("model", "region", "time"),
    [
        (LAG.format(1, "= 0"), "x > 0.8 and t <= 2 and t >= 2", 2),
        (LAG.format(1, "= 0"), "x > 0.8 and t >= 2", 2),
        (LAG.format(1, "= 0"), "t >= 2", 2),
        (LAG.format(1, "= 0"), "x > 5 or (x > 0.6 and t in [1.03, 1.03])", 1.03),
        (LAG.format(0.1, "= 0.1"), "x > 0.8 and t in [0.3, 0.3]", 2),
        (LAG.format(-3, "= 6"), "x > 0.6 and 2*t + 1 in [7, 7]", 1),
        (LAG.format(1, "in [0, 1]"), "x > 0.8 and t in [2, 2]", 2),
        (LAG.format(1, "in [0, 1]"), "x > 0.8 and t in [3, 3]", 2),
        (LAG.format(0, "= 1"), "x > 0.864 and t in [1, 1]", pytest.approx(2, abs=0.01)),
        (LAG.format(1, "in [0, 1], x + t <= 0.5"), "x > 0.8 and t in [2, 2]", 2),
        (STEPS, "x > 1.5 and t in [0.2, 0.2]", 2),
    ],
)
def test_a_region_at_one_reading_of_a_clock_is_found(model, region, time, method):
    run = answer(f"{model}verify never {region} during [0, 2] using {method}").counterexample
    assert run.time == time
    assert "x" not in run.values or run.values["x"] > 0.6


@pytest.mark.parametrize(
    ("model", "region", "verdicts"),
    [
        (LAG.format(1, "= 0"), "x > 0.7 and t in [1, 1]", ["proved"]),
        (LAG.format(1, "= 0"), "x > 0.1 and t in [2.5, 2.5]", ["proved"]),
        (LAG.format(1, "in [0, 1]"), "x > 0.9 and t in [2, 2]", ["proved"]),
        (LAG.format(1, "= 0"), "x > 0.1 and t > 2", ["proved", "unknown"]),
        (LAG.format(1, "= 0"), "x > 0.1 and t > 1 and t <= 1", ["proved", "unknown"]),
        (LAG.format(1, "in [0, 1], x + t <= 0.5"), "t in [3, 3]", ["proved"]),
        (STEPS, "x > 0.5 and t in [0.15, 0.15]", ["proved"]),
    ],
)
def test_a_reading_that_is_safe_or_never_comes_is_not_violated(model, region, verdicts):
    assert answer(f"{model}verify never {region} during [0, 2]").verdict in verdicts
