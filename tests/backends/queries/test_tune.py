import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import urdl
from tests.oracles.tuning_designs import DESIGNS, MOTOR
from tests.programs import answer, compiled, outcomes
from urdl.backends.queries.tune.search import tune
from urdl.problem.context import Context
from urdl.problem.outcome import Status

LAG = "const k = 1\nparam a = 1 +/- 1%\nstate x\nx' = -a*x + k\ninit x = 0\n"
SHARED_MOTOR = Path(__file__).parents[4] / "shared" / "engineering" / "dc_motor_pid.urs"


def proved(text, **settings):
    """The values, once each `verify` of the text is proved with them as overrides."""
    found = answer(text, **settings)
    assert (found.verdict, found.missed) == ("proved", None) and found.guarantee.kind in ("sound", "exact")
    pasted = ", ".join(f"{name} = {value!r}" for name, value in found.values.items())
    lines = (line for line in text.splitlines() if not line.startswith("tune"))
    again = "\n".join(f"{line} with {pasted}" if line.startswith("verify") else line for line in lines)
    assert {each.verdict for each in outcomes(again)} == {"proved"}
    return found.values


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_range_is_found_in_a_wide_one(seed):
    random = np.random.default_rng(seed)
    low, share = 10 ** random.uniform(-2.5, 2.5), 10 ** random.uniform(-5, -2)
    high = low * 1.01 / 0.99 * (1 + share)
    k = proved(LAG + f"verify always {low} <= x <= {high} during [40, 50]\ntune k in [0.001, 1000]")["k"]
    assert 1.01 * low < k < 0.99 * high


def test_the_damping_between_an_overshoot_and_a_rise():
    text = """
const zeta = 0.1
state x
x'' + 2*zeta*x' + x = 1
init others = 0
verify always x <= 1.1 during [0, inf]
verify always x >= 1.098 at pi/sqrt(1 - zeta^2)
tune zeta in [0.01, 0.99]
"""
    least, most = (-math.log(share) / math.hypot(math.pi, math.log(share)) for share in (0.1, 0.098))
    assert least < proved(text)["zeta"] < most


def test_where_no_value_exists_the_best_is_given_with_the_query_that_it_misses():
    text = LAG + "verify always x <= 5 at 1 as easy\nverify always 0.7 <= x <= 0.714 at 40 as band\ntune k in [0, 10]"
    outcome = outcomes(text + " using enclosure(effort = 0.2)")[-1]
    assert (outcome.kind, outcome.verdict, outcome.status) == ("tune", "unknown", Status.UNDECIDED)
    assert (outcome.answer.missed, outcome.answer.guarantee) == ("band", None)
    assert outcome.answer.values["k"] == pytest.approx(0.707, abs=2e-4)


def test_a_range_that_ends_too_soon_is_named():
    found = answer(LAG + "verify always x >= 5 at 40\ntune k in [1, 2]")
    assert found.values == {"k": 2} and "`k` is at the upper end" in found.notes[-1]


def test_the_rooms_are_balanced_whatever_their_units():
    values = proved(LAG + "verify always 1e6*x >= 1e6 at 40\nverify always x + 300 <= 303 at 40\ntune k in [0, 100]")
    assert values == {"k": 2}


def test_stability_has_the_gains_that_routh_gives():
    model = "const k = 1\nparam g = 1 +/- 3%\nstate x\nx''' + 3*x'' + x' + (k*g - 40)*x = 0\ninit others = 0\n"
    assert 40 / 0.97 < proved(model + "verify stable\ntune k in [-1e4, 1e4]")["k"] < 43 / 1.03


def test_a_member_that_the_search_cannot_see_is_never_proved_away():
    """Only a spike a millionth of the range wide breaks the limit, and it does so for every `k`."""
    model = "const k = 1\nparam a in [0, 1]\noutput y = k + 10/(1 + 1e14*(a - 0.3137)^2)\n"
    assert (
        answer(model + "verify always y <= 5 at 0\ntune k in [1, 2] using enclosure(effort = 0.1)").verdict == "unknown"
    )


def test_wrong_values_only_steer_and_an_idle_constant_stays():
    text = """
const c = 1, x0 = 0, idle = 2.5
param a in [1, 2]
state x
x' = -a*x + sqrt(c - 0.5)/(c - 3)
init x = x0
verify always -0.51 <= x <= -0.24 during [0, 10]
tune c in [-5, 5], x0 in [-1, 1], idle in [1, 9]
"""
    values = proved(text)
    assert 0.48 < math.sqrt(values["c"] - 0.5) / (3 - values["c"]) < 0.51 and values["idle"] == 2.5
    failure = outcomes(text.rpartition("tune")[0] + "tune c in [-5, 0] using enclosure(effort = 0.1)")[-1].failure
    assert failure.status is Status.INVALID and "On line 4" in failure.message


def test_a_delay_takes_whole_numbers():
    text = """
const N = 1, k = 1
output y = k*z^-N
verify always y <= 0.1 during [0, 6]
verify always 2 <= y <= 2.1 during [7, 20]
tune N in [5, 9], k in [0.1, 10]
"""
    assert proved(text)["N"] == 7


def test_a_path_goes_round_an_obstacle():
    text = """
const a = 1, b = 1
param d = 1 +/- 5%
state x, y
x' = d*a*(1 - x)
y' = b*(1 - y)
init x, y in [-0.02, 0.02]
verify never 0.3 <= x <= 0.7 and 0.3 <= y <= 0.7 during [0, 10]
verify always x >= 0.9 and y >= 0.9 at 3
verify always x >= -0.02 and x' <= 4 and y' <= 4 during [0, 10]
tune a, b in [0.1, 10]
"""
    slow, fast = sorted(proved(text).values())
    assert fast / slow > math.log(0.3) / math.log(0.7) and slow > math.log(10) / 3


def test_a_discrete_loop_meets_its_limits_in_scipy():
    values = proved(DESIGNS["Discrete PI with a delay"])
    kp, ki = values["kp"], values["ki"]
    for a, g in itertools.product((0.882, 0.918), (0.085, 0.115)):
        top = g * np.array([kp, ki - kp])
        y = signal.dstep((top, np.polyadd(np.poly([1, a, 0, 0, 0]), top), 1), n=300)[1][0].ravel()
        assert y.max() <= 1.1 and np.abs(y[38:] - 1).max() <= 0.03


def test_a_sampled_loop_and_its_period_lie_in_the_range_of_the_closed_form():
    """Each period multiplies `x` by `1 - k g Ts`, and between ticks it moves in a straight line."""
    text = """
const k = 1, Ts = 0.1
param g = 1 +/- 5%
state x, u
x' = g*u
every Ts {
next u = -k*x
}
init x = 1, u = 0
verify always x >= -0.01 during [0, 5*Ts]
verify always x <= 0.095 at Ts
verify always -4 <= u and Ts <= 0.25 during [0, 1]
tune k in [0.1, 100], Ts in [0.01, 1]
"""
    values = proved(text)
    assert 0.905 / 0.95 < values["k"] * values["Ts"] < 1.01 / 1.05 and values["k"] <= 4 and values["Ts"] <= 0.25


def test_a_window_may_be_tuned():
    assert (
        0.683 < proved("const T = 1\n" + LAG + "verify always 0.4935 <= x <= 0.5 at T\ntune T in [0, 100]")["T"] < 0.691
    )


def test_a_sampled_loop_is_stable_for_all_time_below_the_gain_of_the_closed_form():
    model = "const k = 99\nparam g = 1 +/- 5%\nstate x, u\nx' = g*u\nevery 0.1 {\nnext u = -k*x\n}\ninit x = 1, u = 0\n"
    claims = "verify stable\nverify always u <= -18.9 at 0\nverify always abs(x) <= 1.1 during [0, inf]\n"
    assert 18.9 < proved(model + claims + "tune k in [-1000, 1000]")["k"] < 20 / 1.05


def test_an_unstable_plant_is_steadied():
    proved(DESIGNS["State feedback of a pendulum"])


@pytest.mark.skipif(not SHARED_MOTOR.exists(), reason="the shared models are absent")
def test_the_motors_gains_are_mended():
    text = f'use "{SHARED_MOTOR}"{MOTOR}'
    assert [each.verdict for each in outcomes(text)] == ["violated"] * 3 + ["proved"]


def test_the_answer_depends_on_neither_the_workers_nor_the_process():
    text = LAG + "verify always 0.7 <= x <= 0.72 during [20, inf]\ntune k in [0.01, 100]"
    assert proved(text) == answer(text, jobs=2).values == answer(text, timeout=100).values == {"k": 0.71}


def test_progress_is_shown_and_nothing_unproved_is_offered_as_proved():
    offers, tasks = [], set()
    context = Context(progress=lambda task, *_: tasks.add(task), offer=lambda make: offers.append(make()))
    found = tune(compiled(LAG + "verify always 7 <= x <= 7.2 at 40 as band\ntune k in [0, 100]").queries[-1], context)
    assert "tune" in tasks and {each.verdict for each in offers} == {"unknown"}
    assert (offers[0].missed, offers[-1].missed, offers[-1].values) == ("band", None, found.values)


def test_a_timeout_keeps_the_best_values():
    outcome = outcomes(
        LAG + "verify always 1 <= x <= 1.01 at 40\ntune k in [0, 9] using enclosure(effort = 1e6)", timeout=2
    )[-1]
    assert outcome.status is Status.UNDECIDED and outcome.answer.values["k"] == pytest.approx(1.005, abs=1e-3)


def test_a_sampling_method_is_refused_unless_tune_names_another():
    text = LAG + "verify always x <= 0.5 at 1 using box_bloat\ntune k in [0, 1]"
    assert "only samples" in outcomes(text)[-1].failure.message
    assert answer(text + " using auto").verdict == "proved"


def test_earlier_overrides_apply_once():
    model = urdl.loads("const k = 1, m = 1\nstate y\ny' = k*m\ninit y = 0").override(m="2*m")
    assert model.tune({"k": (0, 10)}, "5.9 <= y <= 6.1 at 1").values == {"k": 3}
