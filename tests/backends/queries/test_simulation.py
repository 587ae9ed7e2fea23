import numpy as np
import pytest

from tests.programs import answer, outcomes
from urdl.problem.outcome import Status

LAG = "param a in [1, 3]\ninput u in [0, 4]\nstate x\nx' = u - a*x\noutput y = x + u\ninit x in [2, 4]\n"


def test_the_nominal_run_takes_every_midpoint():
    result = answer(LAG + "simulate during [0.5, 2] step 0.4")
    assert result.times.tolist() == pytest.approx([0.5, 0.9, 1.3, 1.7, 2])
    assert result.trajectories[0, :, 0] == pytest.approx(1 + 2 * np.exp(-2 * result.times))


def test_discrete_time():
    result = answer("state x\nnext x = 2*x + 1\ninit x = 0\nsimulate during [1, 8] step 3")
    assert result.trajectories[0, :, 0].tolist() == [1, 15, 127, 255]


@pytest.mark.parametrize("dynamics", ["x' = u - a*x", "next x = u - a*x/4"])
def test_sampled_runs_differ_and_stay_in_the_proved_set(dynamics):
    text = LAG.replace("x' = u - a*x", dynamics)
    runs, (bound,) = answer(text + "simulate 200 during [0, 4]").trajectories, answer(text + "reach at 4").sets
    assert bound.lower[0] <= runs[:, -1, 0].min() and runs[:, -1, 0].max() <= bound.upper[0]
    assert np.ptp(runs[:, -1, 0]) > 0.4 * (bound.upper - bound.lower)[0]
    assert runs[:, 0, 0].min() >= 2 and runs[:, 0, 0].max() <= 4 and np.ptp(runs[:, 0, 0]) > 1.8


def test_a_signal_varies_and_a_constant_input_does_not():
    text = "input u in [1, 2]\ninput c in [1, 2] constant\nstate x, y\nx' = u\ny' = c\ninit x, y = 0\n"
    slopes = np.diff(answer(text + "simulate 5 during [0, 30] step 1").trajectories[:, :, :2], axis=1)
    assert slopes.min() >= 1 and slopes.max() <= 2
    assert (np.ptp(slopes[..., 0], axis=1) > 0.1).all()
    assert (np.ptp(slopes[..., 1], axis=1) < 1e-12).all()


def test_draws_keep_to_the_distribution_and_to_both_kinds_of_cut():
    text = """
        param a in [0, 1] ~ normal(0.2, 0.01)
        param b, c in [0, 1]
        domain b + c == 0.5
        state x, y, v, w
        [x; y; v; w]' = [a; b + c; 0; 0]
        init x, y = 0, v, w in [0, 1]
        init v + w <= 0.5
        simulate 300 at 1
    """
    x, y, v, w = answer(text).trajectories[:, 0].T
    assert (x.mean(), x.std()) == pytest.approx((0.2, 0.01), abs=0.003)
    assert y == pytest.approx(0.5)
    assert (v + w).max() <= 0.5


def test_the_result_says_when_the_midpoint_is_excluded():
    result = answer("state x, y\nx' = 0\ny' = 0\ninit x, y in [0, 1]\ninit x + y <= 0.5\nsimulate at 1")
    assert result.trajectories.sum() < 0.5
    assert "excludes the midpoint" in result.notes[0]


def test_the_seed_fixes_the_runs():
    first, again, other = (answer(LAG + "simulate 3 at 1", seed=seed).trajectories for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_large_model_stays_sparse():
    result = answer("state x[5000]\nx' = -x\ninit x = 1\nsimulate during [0, 2] step 1")
    assert result.trajectories[0, :, 4999] == pytest.approx(np.exp(-result.times))


def test_an_overflow_is_reported_with_its_time():
    (outcome,) = outcomes("state x\nx' = 100*x\ninit x = 1\nsimulate during [0, 10] step 1")
    assert outcome.status is Status.UNDECIDED
    assert "overflowed by time 8" in outcome.failure.message
