"""Hints for what URDL does not do: each says so, and what it offers instead works."""

import math
import re

import numpy as np
import pytest

from tests.programs import answer, compiled, diagnostics

MODEL = "param c in [1, 2]\nstate x, v\ninput w in [-1, 1]\nv' = -c*x\ninit x, v = 0\n"


def hint(line):
    text = MODEL + (line if line.startswith("x'") else f"x' = v\n{line}")
    return next(found for found in diagnostics(text) if found.severity == "error").hint


def final(text):
    return answer(text).trajectories[0, -1]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (["x' = min(x, 1)", "x' = MAX(w, 0)", "x' = sat(w)", "x' = tanh(v)", "x' = dead_zone(v)"], "no saturation"),
        (["x' = sign(v)", "x' = sgn(v)"], "no switching on a state"),
        (["x' = x(t - 0.1)", "x' = w(t-c)", "x' = delay(x, 0.1)", "output y = v(t - 1)"], "no exact delay"),
        (["x' = if t < 1 then 1 else 0", "x' = 1 if v < 1 else 0", "x' = ifelse(t, 1, 0)"], "`if(t < 2, a, b)`"),
        (["x' = v > 0 ? 1 : 0", "x' = (v > 0)*w", "if t < 1", "when x > 1: v = -v"], "no conditions"),
        (["verify x > 1 -> v < 0 at 1", "verify if x > 1 then v < 0 at 1", "verify x > 1 => v < 0 at 1"], "or v < 0"),
        (["verify x <= 1 after 2", "verify x <= 1 until 2"], "during [2, 5]"),
        (["x' = time", "x' = ramp(2)"], "time is `t`"),
        (["x' = step t", "x' = heaviside(t)", "step x", "step(x)", "impulse x"], "`step(t - 2)`"),
        (["x' = zoh(x)", "let G = c2d(1, 0.1)"], "`every 0.1 { next u = x }`"),
        (["let G = tf(1, [1, 1])"], "a transfer function in `s`"),
        (["bode x", "bode(x)", "nyquist", "show freqresp(x)"], "no frequency response"),
        (["const g = 9.81 m/s^2", "const m = 2 kg", "const L = 2 [m]", "const T = 300K"], "convert all to one system"),
        (["reach during [0, 5 ms]", "reach at 5ms"], "write `5e-3`"),
        (["x' = ^[[31mv", "x' = [0;32mv"], "without colours"),
    ],
)
def test_what_urdl_does_not_do_is_said(lines, said):
    for line in lines:
        assert said in hint(line) and "did you mean" not in hint(line), line


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("10k", 1e4),
        ("4k7", 4700),
        ("4.7uF", 4.7e-6),
        ("10 kΩ", 1e4),
        ("2 MHz", 2e6),
        ("30 deg", math.pi / 6),
        ("20dB", 10),
    ],
)
def test_a_unit_gets_its_value(written, value):
    offered = re.search(r"write `(.*?)`", hint(f"const a = {written}"))[1]
    assert final(f"state x\nx' = 0\ninit x = {offered}\nsimulate at 1") == pytest.approx([value])


def test_a_declared_name_is_taken_for_a_factor_first():
    assert hint("const a = 1, k = 2\nlet b = 10k").startswith("write a product with `*`, as in `10*k`")
    assert hint("x' = 2v") == "write a product with `*`, as in `2*v`"
    assert hint("const if = 2\nlet b = 3 if") == "write a product with `*`, as in `3*if`"
    assert hint("x' = sqr(c)") == "did you mean `sqrt`?"


@pytest.mark.parametrize("name", ["log10", "log2", "sinh", "cosh", "tanh"])
def test_a_function_that_is_lacking_gets_a_formula(name):
    offered = re.search(r"write `(.*?)`", hint(f"const b = {name}(2)"))[1]
    assert final(f"const a = 2\nstate x\nx' = 0\ninit x = {offered}\nsimulate at 1") == pytest.approx(
        [getattr(math, name)(2)]
    )


def test_the_advice_for_a_delay_gives_a_delayed_sine():
    delayed = re.search(r"`(pade.*?)`", hint("x' = x(t - 0.1)"))[1]
    (reached,) = answer(f"const T = 0.05\nlet x = sin(2*t)\noutput y = {delayed}\nreach y at 3").sets
    assert reached.upper == pytest.approx([math.sin(2 * 2.95)], abs=1e-3)


@pytest.mark.parametrize(
    ("line", "position", "integral"),
    [("x' = heaviside(t)", 0, 1), ("x' = square(t)", 1, 2), ("x' = ramp(t)", 1, 4), ("x' = sawtooth(t)", 2, 2.5)],
)
def test_the_advice_for_a_signal_gives_that_signal(line, position, integral):
    offered = re.findall(r"`(.*?)`", hint(line))[position]
    assert final(f"const P = 2\nstate x\nx' = {offered}\ninit x = 0\nsimulate at 3")[0] == pytest.approx(integral)


def test_colours_from_a_terminal_are_dropped():
    coloured = re.sub(r"\w+|\d", lambda word: f"\x1b[38;5;31m{word[0]}\x1b(B\x1b[m\x1b[K", MODEL + "x' = 1.25*v")
    point = np.array([[1.5]])
    assert np.array_equal(*(compiled(text).system.dynamics.at(point) for text in (coloured, MODEL + "x' = 1.25*v")))
