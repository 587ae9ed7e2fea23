"""Transfer functions, against python-control, SciPy and closed forms."""

import math
from functools import reduce

import numpy as np
import pytest
from scipy import signal

import urdl
from tests.programs import answer, compiled
from tests.semantics.test_whiteboard import assert_encloses, values

control = pytest.importorskip("control")


def polynomial(coefficients, letter):
    return "(" + " + ".join(f"{c!r}*{letter}^{k}" for k, c in enumerate(reversed(coefficients))) + ")"


def step_at(system, time):
    times = np.arange(time + 1) if system.dt else np.linspace(0, time, 11)
    return np.array(control.step_response(system, times).outputs)[..., -1].tolist()


def order(text):
    return compiled(text).system.filters


@pytest.mark.parametrize("letter", "sz")
@pytest.mark.parametrize("seed", range(10))
def test_a_generated_loop_in_both_forms(letter, seed):
    random = np.random.default_rng(seed)

    def factors(degrees):
        return [np.round(random.uniform(0.2, 1, degree + 1) + np.eye(degree + 1)[0], 2).tolist() for degree in degrees]

    degrees = random.integers(1, 4, random.integers(1, 4))
    tops, bottoms = factors(random.permutation(degrees)[int(seed % 2) :]), factors(degrees)
    text = "*".join(["0.5", *(polynomial(top, letter) for top in tops)])
    text += "".join(f"/{polynomial(bottom, letter)}" for bottom in bottoms)
    G = control.tf(reduce(np.polymul, tops, [0.5]), reduce(np.polymul, bottoms), letter == "z")
    found = values(f"let G = {text}\nvar e, y\ne = 1 - y\ny = G*e\nreach y, G/(1 + G), G at 5")
    assert found == pytest.approx([step_at(each, 5) for each in (G.feedback(), G.feedback(), G)], rel=1e-5, abs=1e-7)


def test_an_uncertain_plant_under_a_pid():
    text = """
        param K = 2 +/- 10%, tau = 0.5 +/- 20%
        let plant = K/((tau*s + 1)*(0.1*s + 1)), pid = 3 + 4/s + 0.2*s
        output y = pid*plant/(1 + pid*plant)
        reach y at 0.5
    """
    s = control.tf("s")
    loops = [
        (3 + 4 / s + 0.2 * s) * K / (tau * s + 1) / (0.1 * s + 1)
        for K in (1.8, 2.2)
        for tau in np.linspace(0.4, 0.6, 9)
    ]
    assert_encloses(answer(text).sets[0], [[step_at(loop.feedback(), 0.5)] for loop in loops])


@pytest.mark.parametrize(
    ("function", "states"),
    [
        ("G/(1 + G)", 2),
        ("1 - 1/(1 + G)", 2),
        ("G - G", 0),
        ("(s^2 - a^2)/(s - a)/(s + b)^2", 2),
        ("(a*s + 1)/(s + 1/a)", 0),
        ("(s + a + b)/(s^2 + 2*(a + b)*s + a^2 + 2*a*b + b^2)", 1),
        ("1/(s + 1) + 1/(2*s + 2)", 1),
        ("(s + a)/(s + b)", 1),
        ("((a + b)^2*s^2 - (a^2 + 2*a*b + b^2)*s^2 + 1)/s", 1),
    ],
)
def test_lowest_terms(function, states):
    model = f"param a, b in [1, 2]\nlet G = a/((s - 1)*(b*s + 1))\noutput y = {function}\n"
    assert order(model) == states
    s = control.tf("s")
    names = {"a": 1.5, "b": 1.25, "s": s, "G": 1.5 / ((s - 1) * (1.25 * s + 1))}
    expected = step_at(control.minreal(eval(function.replace("^", "**"), names) + 1 / (s + 9), verbose=False), 1)
    found = urdl.loads(model + "output w = y + 1/(s + 9)").to_control(a=1.5, b=1.25)
    assert step_at(found, 1)[1][0] == pytest.approx(expected, rel=1e-6)


def test_a_loop_through_variables_keeps_every_mode():
    plant, controller = "1/(s - 1)", "(s - 1)/(s + 1)"
    assert answer(f"var y\ny = {plant}*{controller}*(1 - y)\nverify stable").verdict == "proved"
    assert answer(f"var y, u\nu = {controller}*(1 - y)\ny = {plant}*u\nverify stable").verdict == "violated"


@pytest.mark.parametrize("hertz", [1e-3, 1, 1e4, 1e9])
def test_an_eighth_order_filter_is_as_accurate_at_any_speed(hertz):
    sections = "*".join(f"w^2/(s^2 + 2*cos({2 * k + 1}*pi/16)*w*s + w^2)" for k in range(4))
    text = f"param w = 2*pi*{hertz} +/- 2%\noutput y = {sections}\nreach y at 1/{hertz}"
    _, runs = signal.step(signal.butter(8, 2 * math.pi, analog=True), T=np.linspace(0, 1.02, 103))
    assert_encloses(answer(text).sets[0], runs[98:, None])


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("(s*t)/(s + 1)", 1 - math.exp(-2)),
        ("t/s*1", 2),
        ("1/s*t*t", 8 / 3),
        ("-(1/s)*(1/s*t + 1)", -4 / 3 - 2),
        ("(1/(s + 1))'", math.exp(-2)),
        ("([1/s, 2; 0, 1/s]*[t; 1])[1]", 4),
        ("[1, t]*transpose([1/s, 1/s^2])", 2 + 4 / 3),
        ("([1, 2]*[1/s; 1/s])*t", 6),
    ],
)
def test_terms(quantity, expected):
    assert values(f"output y = {quantity}\nreach y at 2") == pytest.approx([expected], rel=1e-6)


def test_delays():
    assert values("output y = z^-3*t^2\nreach y at 7") == pytest.approx([16])
    for count in (1, 2, 5):
        expected = step_at(control.tf(*control.pade(0.5, count)), 0.7)
        assert values(f"output y = pade(0.5, {count})\nreach y at 0.7") == pytest.approx([expected], rel=1e-6)


def test_show_reads_back():
    model = "param a in [1, 2]\nlet G = (2 + a)*(s + 1)/(s*(a*s^2 + 3))^2\n"
    shown = compiled(model + "show G").queries[0].text
    assert order(f"{model}output y = G - {shown}") == 0


@pytest.mark.filterwarnings("ignore:warning.renamed")
@pytest.mark.parametrize(
    ("system", "same"),
    [
        (control.tf([1, 2], [1, 3, 5]), None),
        (control.tf([1], [1, -0.5], 0.1), None),
        (control.tf([[[1], [2, 0]], [[0], [1]]], [[[1, 1], [1, 2]], [[1], [1, 3]]]), None),
        (signal.lti([1, 2], [1, 3, 5]), control.tf([1, 2], [1, 3, 5])),
        (signal.lti([-2], [-1 + 1j, -1 - 1j, -3], 4), control.zpk([-2], [-1 + 1j, -1 - 1j, -3], 4)),
        (signal.dlti([1], [1, -0.5]), control.tf([1], [1, -0.5], True)),
    ],
)
def test_other_libraries_functions(system, same):
    same = same or system
    rows = [
        [control.tf(same[i, j].num[0][0], same[i, j].den[0][0], bool(same.dt)) for j in range(same.ninputs)]
        for i in range(same.noutputs)
    ]
    expected = [sum(step_at(entry, 3) for entry in row) for row in rows]
    assert urdl.from_statespace(system, inputs=1).reach("y", at=3).sets[0].upper == pytest.approx(expected, rel=1e-5)


def test_a_function_takes_no_start_and_a_state_space_needs_one():
    with pytest.raises(urdl.ModelError, match="takes no `initial`"):
        urdl.from_statespace(control.tf([1], [1, 1]), initial=0, inputs=1)
    with pytest.raises(urdl.ModelError, match="needs `initial`"):
        urdl.from_statespace(control.ss(-1, 1, 1, 0), inputs=1)


@pytest.mark.parametrize(
    "equations",
    [
        "y[1] = G*u\ny[2] = G*u",
        "y = [G; G]*u",
        "y = G*[u; u]",
        "for i in 1..2 { y[i] = G*u }",
    ],
)
def test_two_copies_of_an_unstable_filter_drift_apart(equations):
    found = answer(f"let G = 1/(s - 1)\nvar u, y[2]\n{equations}\nu = 1 - 3*y[1]\nverify stable")
    assert found.counterexample.eigenvalue == pytest.approx((1, 0))


def test_an_unstable_member_is_not_the_one_at_which_its_pole_cancels():
    model = "param a in [0.5, 1.5]\noutput y = (s - a)/((s - 1)*(s + 2))\nverify stable"
    assert answer(f"{model} with a = {answer(model).counterexample.parameters['a']}").verdict == "violated"


def test_a_coefficient_that_is_zero_at_the_midpoint_does_not_spoil_the_scale():
    (query,) = compiled("param k = 1 +/- 15%\noutput y = 1/s^2 - k/(s^2 + s + 4)\nreach y at 1").queries
    sizes = np.abs(np.append(query.system.dynamics.value, query.quantities.matrix.value))
    assert 1e-2 < sizes.min() < sizes.max() < 1e2
