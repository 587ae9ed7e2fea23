import pytest

from tests.programs import answer

TRANSFER = "param k in [1, 2]\nstate x, y\nx' = -k*x\ny' = {}\ninit x in [0, 1], y = 0\n"
STEPS = "param k in [0.1, 0.5]\nstate x, y\nnext x = {}\nnext y = {}\ninit x in [1, 2], y in [0, 1]\n"
LAG = "input u in [0, 1]\nstate x\nx' = {}\ninit x in [0, 1]\n"


@pytest.mark.parametrize("method", ["auto", "enclosure"])
@pytest.mark.parametrize(
    ("model", "claim", "verdict"),
    [
        (TRANSFER.format("k*x"), "x + y <= 1 during [0, 5]", "proved"),
        (TRANSFER.format("k*x"), "0 <= x + y <= 1 at 5", "proved"),
        (TRANSFER.format("k*x - y"), "x + y <= 1 during [0, 5]", "proved"),
        (TRANSFER.format("2*k*x"), "2*x + y <= 2 during [1, 5]", "proved"),
        (TRANSFER.format("1.001*k*x"), "x + y <= 1 during [0, 5]", "violated"),
        (TRANSFER.format("1.001*x"), "x + y <= 1 during [0, 5]", "violated"),
        (TRANSFER.format("k*x"), "x + y < 1 during [0, 5]", "violated"),
        (STEPS.format("k*x", "y"), "0 <= y <= 1 during [0, 5]", "proved"),
        (STEPS.format("(1 - k)*x", "y + k*x"), "1 <= x + y <= 3 during [0, 5]", "proved"),
        (STEPS.format("(1 - k)*x", "y + 1.001*k*x"), "x + y <= 3 during [0, 5]", "violated"),
        (STEPS.format("k*x", "y"), "x >= 1 during [0, 5]", "violated"),
        (STEPS.format("k*x", "y"), "x > 0 during [0, 50]", "proved"),
        (STEPS.format("(k - 0.2)*x", "y"), "x > 0 during [0, 50]", "violated"),
        (STEPS.format("k*x - y", "y"), "x > 0 during [0, 50]", "violated"),
        (LAG.format("u - x"), "u <= 1 during [0, 5]", "proved"),
        (LAG.format("-x"), "x + u <= 2 during [0, 5]", "proved"),
        (LAG.format("u"), "x + u <= 2 during [0, 5]", "violated"),
        (TRANSFER.format("k*x"), "x <= 0.2 or (x > 0.2 and y <= 0.9) during [0, 5]", "proved"),
        (TRANSFER.format("k*x"), "x <= 0.2 or (x >= 0.2 and y <= 0.9) at 1", "proved"),
        (TRANSFER.format("k*x"), "x <= 0.2 or (x > 0.2 and y <= 0.7) during [0, 5]", "violated"),
        (TRANSFER.format("k*x"), "x <= 0.2 or x > 0.3 at 1", "violated"),
    ],
)
def test_a_limit_that_is_touched_is_settled_exactly(model, claim, verdict, method):
    assert answer(f"{model}verify {claim} using {method}").verdict == verdict


def test_a_region_that_is_one_plane_is_not_empty():
    assert answer(TRANSFER.format("k*x") + "verify x < 0.2 or x > 0.2 at 0").verdict != "proved"
