"""Whole programs on stiff meshes, against their modes or SciPy's exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.oracles.large import laplacian
from tests.programs import answer

CHAIN = "const T = diag(ones(n - 1, 1), 1) + diag(ones(n - 1, 1), -1) - 2*eye(n)\n"


def rod_modes(size):
    """Of the second difference with both ends held: the rates, and the modes as columns."""
    angles = np.arange(1, size + 1) * np.pi / (size + 1)
    return -4 * np.sin(angles / 2) ** 2, np.sin(np.outer(np.arange(1, size + 1), angles)) * np.sqrt(2 / (size + 1))


def is_tight(found, lower, upper):
    (last,), width = found.sets[-1:], upper - lower
    assert found.guarantee.rounding == "proved"
    assert lower - 0.01 * width <= last.lower[0] <= lower and upper <= last.upper[0] <= upper + 0.01 * width
    assert (
        lower <= last.reached.lower[0] <= lower + 0.01 * width
        and upper - 0.01 * width <= last.reached.upper[0] <= upper
    )


def test_a_stiff_rod_that_has_nearly_cooled():
    text = (
        f"const n = 700\n{CHAIN}param k = 1 +/- 10%\nstate x[n]\nx' = k*n^2*T*x\ninit x in [0.9, 1]\nreach x[300] at 2"
    )
    rates, modes = rod_modes(700)
    fast, slow = (modes[299] @ (np.exp(2 * k * 700**2 * rates) * modes.sum(axis=0)) for k in (1.1, 0.9))
    is_tight(answer(text), 0.9 * fast, slow)


def test_a_hundred_thousand_steps_of_an_explicit_scheme():
    text = f"""const n = 300\n{CHAIN}param k = 0.4 +/- 10%\ninput u in [0.5, 1]\nstate x[n]
    next x = x + k*T*x + ones(n, 1)*u\ninit x = 0\nreach x[100] at 100000"""
    rates, modes = rod_modes(300)
    sums = [((1 + k * rates) ** 100_000 - 1) / (k * rates) for k in (0.44, 0.36)]
    is_tight(
        answer(text), *(u * modes[99] @ (each * modes.sum(axis=0)) for u, each in zip((0.5, 1), sums, strict=True))
    )


def test_stiffness_over_density_in_a_bending_beam():
    text = f"""const n = 60\n{CHAIN}param E = 1 +/- 3%, rho = 1 +/- 3%\nstate q[n], v[n]\nq' = v
    v' = (ones(n, 1) - E*n^4*T*T*(q + 0.01*v))/rho\ninit others = 0\nreach q[30] at 0.2"""
    rates, modes = rod_modes(60)

    def deflection(E, rho):
        stiffness = E * 60**4 * rates**2
        flows = expm(np.array([[[0, 0.2], [-0.2 * k / rho, -0.002 * k / rho]] for k in stiffness]))
        return modes[29] @ ((1 - flows[:, 0, 0]) / stiffness * modes.sum(axis=0))

    is_tight(answer(text), deflection(1.03, 1.03), deflection(0.97, 0.97))


def test_a_closed_loop_that_only_a_lyapunov_function_bounds():
    text = f"""const n = 120\n{CHAIN}state x[n], z\nx' = n^2*(T*x + [1; zeros(n - 1, 1)]*(8*z - 3*x[60]))
    z' = 1 - x[60]\ninit z in [0, 0.1]\ninit others = 0\nreach x[60] at 0.5 using enclosure"""
    A = np.zeros((122, 122))
    A[:120, :120] = 120**2 * laplacian(120)
    A[0, [59, 120]], A[120, [59, 121]] = (-3 * 120**2, 8 * 120**2), (-1, 1)
    row = expm(A / 2)[59]
    is_tight(answer(text), *sorted([row[121], row[121] + 0.1 * row[120]]))


def test_five_conductivities_with_a_drift_and_a_signal():
    text = """const n = 100
    param k[5] = 1 +/- 5%
    input u in [0.5, 1]
    state x[n]
    const D = eye(n) - diag(ones(n - 1, 1), 1), E = eye(n) - diag(ones(n - 1, 1), -1)
    x' = -n^2*E*diag(kron(k, ones(20, 1)))*D*x - n*E*x + [n; zeros(n - 1, 1)]*u
    init x = 0
    reach x[30] at 1"""
    D, values = np.eye(100) - np.eye(100, k=1), []
    for corner in np.ndindex((2,) * 5):
        A = -1e4 * D.T * np.repeat(0.95 + 0.1 * np.array(corner), 20) @ D - 100 * D.T
        values.append(np.linalg.solve(A, 100 * (expm(A) - np.eye(100))[:, 0])[29])
    is_tight(answer(text), 0.5 * min(values), max(values))


@pytest.mark.parametrize("margin", [1e-4, -1e-4])
def test_a_plate_is_proved_or_violated_just_beside_its_peak(margin):
    rates, modes = rod_modes(50)
    times = np.linspace(0.005, 0.1, 4000)
    spot = np.exp(2500 * np.outer(times, rates)) @ (modes[24] * modes[:10].sum(axis=0))
    text = f"""const n = 50\n{CHAIN}const side = [ones(10, 1); zeros(40, 1)]\nstate x[n^2]
    x' = n^2*(kron(eye(n), T) + kron(T, eye(n)))*x\ninit x in [0.9*kron(side, side), kron(side, side)]
    verify always x[24*n + 25] <= {float((spot**2).max() * (1 + margin))!r} during [0, 1]"""
    found = answer(text)
    assert found.verdict == ("proved" if margin > 0 else "violated")
    if run := found.counterexample:
        start = np.reshape(list(run.initial.values()), (50, 50))
        row = modes @ (np.exp(2500 * run.time * rates) * modes[24])
        assert next(iter(run.values.values())) == pytest.approx(row @ start @ row, rel=1e-9)


def test_a_signal_that_breaks_a_stiff_structure_is_replayed():
    text = f"""const n = 200\n{CHAIN}input f in [-1, 1]\nstate q[n], v[n]\nq' = v
    v' = n^2*T*(q + 0.02*v) + ones(n, 1)*f\ninit others = 0\nverify always q[100] <= 0.4 during [0, 3]"""
    run, (rates, modes) = answer(text).counterexample, rod_modes(200)
    signal, states = run.inputs["f"], np.zeros((200, 3, 1))
    generators = np.array([[[0, 1, 0], [k, 0.02 * k, 1], [0, 0, 0]] for k in 200**2 * rates])
    for value, length in zip(signal.values, np.diff(signal.times, append=run.time), strict=True):
        states[:, 2] = value
        states = expm(generators * length) @ states
    assert len(signal.values) > 1
    assert 0.4 < run.values["q[100]"] == pytest.approx(modes[99] @ (states[:, 0, 0] * modes.sum(axis=0)), rel=1e-8)


@pytest.mark.parametrize("coupling", [0, 0.5])
def test_a_quantity_is_as_tight_in_company_as_alone(coupling):
    """Lightly damped modes of very different speeds, apart or in one chain."""
    count = 60 if coupling else 24
    squares = np.geomspace(1, 900, count).round(2)
    text = f"""const n = {count}\n{CHAIN}const K = diag({squares.tolist()}) - {coupling}*T\ninput f in [0, 1]
    state q[n], v[n]\nq' = v\nv' = -K*q - 0.02*v + ones(n, 1)*f\ninit q in [-0.01, 0.01]\ninit others = 0
    reach at 3"""
    found = answer(text)
    (last,) = found.sets
    assert (last.upper - last.lower <= 1.01 * (last.reached.upper - last.reached.lower)).all()
