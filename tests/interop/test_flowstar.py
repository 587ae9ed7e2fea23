import math
import random

import pytest

from tests.interop.samples import final_ranges, flowstar, refusal_of, statements, warnings_of
from urdl.diagnostics import ModelError
from urdl.interop.convert import convert


def test_constants_parameters_and_intervals(tmp_path):
    path = flowstar(
        tmp_path,
        "x, v, k, at",
        "x' = v + [-0.1, 0.1] # a disturbance\nv' = -k*x - c*v + at\nk' = 0 at' = 0",
        "x in [1, 2] v in [0,0] k in [3, 4] at in [5, 6]",
        "unsafe { x >= 2 -v <= c }",
        par="par { c = 0.5 }",
    )
    assert statements(path) == [
        "const c = 0.5",
        "param k in [3, 4]",
        "state x, v, at_",
        "input w_x in [-0.1, 0.1]",
        "x' = v + w_x",
        "v' = -k*x - c*v + at_",
        "at_' = 0",
        "init x in [1, 2]",
        "init v = 0",
        "init at_ in [5, 6]",
        "reach during [0, 1] using enclosure",
        "verify never x >= 2 and -v <= c during [0, 1]",
    ]
    assert "`at` is now `at_`" in warnings_of(path)["renamed"]
    assert "`fixed steps`, `adaptive orders`, `output`, `print`" in convert(path).diagnostics[1].message


@pytest.mark.parametrize(
    ("kind", "ode", "init", "expected"),
    [
        ("poly ode 2", "x' = [0, 1] - [0, 1]  y' = 0", "", (-1, 1)),
        ("poly ode 1", "50 } { x' = [2, 2]*y  y' = 1", "", (1, 1)),
        ("nonpoly ode", "x' = -2^2 - 1^2 + exp(y)*[0, 1]  y' = 0", "", (3, 4)),
        ("poly ode 1", "x' = -(2^2) + -(3)^2 + -2^0  y' = 0", "", (-12, -12)),
        ("lti ode", "time-var { w } { x' = y - 0.5*w  y' = w }", "", (-0.25, 0.25)),
        ("lti ode", "time-inv { w } { x' = y - 0.5*w  y' = w }", "", (0, 0)),
        ("ltv ode", "x' = (2*t) + (1)*y  y' = (0)", "", (1, 1)),
        ("poly ode 1", "x' = y  y' = 0", "tm var a, b  x = 1 - a + [0, 0.5]  y = a + [0, 0]  a in [0, 3]", (1, 1.5)),
        ("poly ode 1", "x' = x  y' = 0", "tm var a  x = 2*a + [0, 0]  y = 0 + [0, 0]  a in [0, 1]", (0, 2 * math.e)),
        ("poly ode 1", "x' = 1  y' = 0", "{ x in [0, 1] y in [0, 0] } { x in [1, 2] y in [0, 0] }", (1, 3)),
    ],
)
def test_meaning_is_kept(tmp_path, cli, kind, ode, init, expected):
    path = flowstar(tmp_path, "x, y", ode, init or "x in [0, 0] y in [0, 0]", kind=kind)
    assert final_ranges(cli, path)["x"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("ode", "init", "expected"),
    [
        ("x' = (2*t)  t' = 1", "t in [0, 1]", {"x": (1, 1), "t": (1, 2), "t_": (1, 1)}),
        ("x' = (2*t) + (1)*t  t' = 1", "t in [3, 3]", {"x": (4.5, 4.5), "t": (4, 4), "t_": (1, 1)}),
        ("x' = (2*t) + t  t' = (2)", "t in [0, 0]", {"x": (2, 2), "t": (2, 2), "t_": (1, 1)}),
        ("x' = t  t' = 1", "t in [0, 1]", {"x": (0.5, 1.5), "t": (1, 2)}),
        ("x' = (2*t)  t' = 1", "t in [0, 0]", {"x": (1, 1), "t": (1, 1)}),
    ],
)
def test_the_time_in_a_coefficient_is_not_the_variable_t(tmp_path, cli, ode, init, expected):
    ranges = final_ranges(cli, flowstar(tmp_path, "x, t", ode, f"x in [0, 0] {init}", kind="ltv ode"))
    assert ranges == {name: pytest.approx(ends, abs=0.01) for name, ends in expected.items()}


def test_one_mode_in_hypros_dialect(tmp_path):
    path = flowstar(
        tmp_path,
        "x, z, t, u, y",
        "x' = -x + u\nz' in [1, 2]\nt' = 2",
        "x = 0\nz >= 0\nz <= 1\nt in [0, 0]",
        "unsafe set { on { y >= z + 1\n-x <= 2 } on { x in [7, 8] } }",
        kind="linear ode",
        inv="u in [0, 1]  y = 2*x  t <= 1",
    )
    lines = statements(path)
    assert {"input u in [0, 1]", "input w_z in [1, 2]", "output y = 2*x"} <= set(lines)
    assert lines[-1] == "verify never (y >= z + 1 and -x <= 2) or (x >= 7 and x <= 8) during [0, 0.5]"
    assert list(warnings_of(path)) == ["assumed-meaning"]


def test_what_flowstar_assumes_is_named(tmp_path):
    path = flowstar(tmp_path, "x, u", "x' = u", "u in [1, 2]")
    assert {"u' = 0", "init x = 0"} <= set(statements(path))
    assert "`u` has no equation" in (message := warnings_of(path)["assumed-meaning"]) and "given for `x`" in message


@pytest.mark.parametrize(
    ("parts", "code", "marked"),
    [
        ({"ode": "x' = [1, 2]*x*x"}, "nonlinear-model", "[1, 2]*x*x"),
        ({"ode": "x' = (t)*x", "kind": "ltv ode"}, "nonlinear-model", "(t)*x"),
        ({"ode": "x' = 1/x"}, "nonlinear-model", "1/x"),
        ({"after": "unsafe { x^2 >= 1 }"}, "nonlinear-model", "x^2"),
        ({"inv": "", "jumps": "on -> on guard { } reset { }"}, "hybrid-model", "on"),
        ({"ode": "x' = 1 x' = 2"}, "duplicate-equation", "x'"),
        ({"init": "x in [0, 2] x in [1, 3]"}, "duplicate-init", "x in [1, 3]"),
        ({"ode": "x' = [2, 1]"}, "empty-set", "[2, 1]"),
        ({"ode": "x' = k*x"}, "unknown-name", "k"),
        ({"ode": "x' = 4^0.5"}, "foreign-syntax", "0.5"),
        ({"ode": "x' = 4^-1"}, "foreign-syntax", "-1"),
        ({"ode": "x' = 1 +"}, "foreign-syntax", "}"),
    ],
)
def test_refusals_mark_the_cause(tmp_path, parts, code, marked):
    error = refusal_of(flowstar(tmp_path, **{"states": "x", "ode": "x' = 1", "init": "x in [1, 2]"} | parts))
    assert (error.code, error.span.text) == (code, marked)


def test_damage_ends_in_a_model_or_a_message(tmp_path):
    path = flowstar(
        tmp_path,
        "x, k, y",
        "x' = -k*x + [0, 1]*c  k' = 0",
        "x in [0, 1] k in [1, 2]",
        "unsafe { on { y >= 1 } }",
        par="par { c = 2 }",
        inv="y = x x <= 9",
    )
    sound, rng, converted = path.read_text(), random.Random(0), 0
    for _ in range(300):
        at = rng.randrange(len(sound))
        path.write_text(sound[:at] + rng.choice([*"xkyc01'(){}=-*/^[,", "", " in ", "false"]) + sound[at + 1 :])
        try:
            converted += bool(convert(path).text)
        except ModelError as error:
            assert error.diagnostics[0].line >= 1
    assert 0 < converted < 300


def test_an_interval_that_multiplies_a_state_varies(tmp_path):
    ode = "x' = -[1, 2]*k*x + k*[0, 1]\nv' = [3, 4]*[5, 6] - v/[7, 8]\nk' = 0"
    assert statements(flowstar(tmp_path, "x, v, k", ode, "x in [1, 1] v in [0, 0] k in [1, 2]"))[:9] == [
        "param k in [1, 2]",
        "param w_x in [1, 2] varying",
        "param w_v in [3, 4] varying",
        "param w_v__ in [7, 8] varying",
        "state x, v",
        "input w_x_ in [0, 1]",
        "input w_v_ in [5, 6]",
        "x' = -w_x*k*x + k*w_x_",
        "v' = w_v*w_v_ - v/w_v__",
    ]
