"""Compiled schedules, run by a plain interpreter, against the same models written directly in Python."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from tests.programs import compiled, diagnostics
from urdl.numerics.terms import number
from urdl.problem.schedule import Instant, Pulse


class Member:
    """One run of a query's system, from the centre of its initial set, with each input at its midpoint."""

    def __init__(self, query, **values):
        self.query, self.system, self.schedule = query, query.system, query.system.schedule
        self.point = np.array([values[name] for name in self.system.domain.names], dtype=float)
        self.rest = [*((u.lower + u.upper) / 2 for u in self.system.inputs), 1.0]

    def time(self, instant):
        delay = 0 if instant.delay is None else self.schedule.delays.sparse_at(self.point).toarray()[instant.delay, 0]
        return instant.constant + Fraction(delay)

    def is_on(self, pulse, t):
        start = self.time(pulse.start) if pulse.start else -math.inf
        end = self.time(pulse.end) if pulse.end else math.inf
        return (Fraction(t) - start) % pulse.period < end - start if pulse.period else start <= t < end

    def apply(self, matrix, x, t, within=None):
        def level(index):
            return number(self.is_on(self.schedule.pulses[index], t if within is None else within))

        frozen = replace(matrix, terms=tuple(term.frozen(number(t), level) for term in matrix.terms))
        return frozen.sparse_at(self.point) @ np.concatenate([x, self.rest])

    def events(self, end):
        def repeated(first, period):
            return [first + k * period for k in range(-20, 200)] if period else [first]

        pulses, blocks = (self.schedule.pulses, self.schedule.blocks) if self.schedule else ((), ())
        edges = [(self.time(edge), each.period) for each in pulses for edge in (each.start, each.end) if edge]
        found = {time: [] for edge in [*edges, (Fraction(0), None)] for time in repeated(*edge)}
        for block in blocks:
            for time in repeated(block.first, block.period):
                found.setdefault(time, []).extend([block] * (time >= block.first))
        return {time: due for time, due in found.items() if 0 <= time <= end}

    def at(self, *times):
        """The query's quantities, after any tick."""
        star, dynamics, found, now = self.system.initial, self.system.dynamics, [], 0
        x = star.center + star.generators @ ((star.predicate.lower + star.predicate.upper) / 2)
        events = dict.fromkeys(range(max(times) + 1), ()) if self.system.discrete else self.events(max(times))
        for time in sorted({*events, *map(Fraction, times)}):
            if self.system.discrete and time:
                x = self.apply(dynamics, x, now)
            elif time:
                middle = (now + time) / 2
                x = flow(lambda t, y, middle=middle: self.apply(dynamics, y, t, middle), now, time, x)
            for block in events.get(now := time, ()):
                x = self.apply(block.reset, x, now)
            found += [self.apply(self.query.quantities.matrix, x, now)] * (time in times)
        return np.array(found)


def flow(rate, start, end, x):
    return solve_ivp(rate, (float(start), float(end)), x, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def query(text):
    return compiled(text).queries[-1]


def schedule(side, declared=""):
    return query(f"{declared}\nstate x\nx' = {side}\ninit x = 0\nreach at 1").system.schedule


def codes(text):
    return [found.code for found in diagnostics(text) if found.severity == "error"]


class Formulas:
    """Random functions of time, in a text that is URDL, and Python once `if(` is renamed."""

    def __init__(self, seed, discrete):
        self.random, self.discrete = random.Random(seed), discrete

    def number(self, low=-2, high=6):
        return str(self.random.randint(2 * low, 2 * high) / 2)

    def comparison(self):
        pick, sign = self.random.choice, self.random.choice(["<", "<=", ">", ">="] + ["=="] * self.discrete)
        plain = pick(["<", ">="]) if self.discrete else sign
        return pick(
            [
                f"t {sign} {self.number()}",
                f"{self.number()} - 2*t {sign} {self.number()}",
                f"{self.number(0, 2)} <= t < {self.number()}",
                f"t {plain} {pick(['p', 'q', 'p + 1', 'p*q'])}",
                f"mod(t + {self.number()}, {pick([2, 2.5, 3])}) {sign} {self.number(0, 3)}",
                f"{self.number(0, 1)} < mod(2*t, 6) <= {self.number(1, 5)}",
                f"mod(t, 3) {plain} p",
                f"mod(t - q, 3) {plain} 1",
                f"abs(t - {self.number()}) {sign} {self.number(0, 2)}",
            ]
        )

    def condition(self):
        a, b, c = (self.comparison() for _ in range(3))
        return self.random.choice([a, a, f"{a} and {b}", f"{a} or {b}", f"{a} or {b} and {c}"])

    def value(self, depth):
        if not depth:
            return self.random.choice(
                [
                    self.number(),
                    "p",
                    "t",
                    "sin(p*t)",
                    "exp(-t/4)",
                    f"step(t - {self.number()})",
                    "step(t - q)",
                    "max(t - p, 0)",
                    "min(max(3 - t, 0), 2)",
                    "table([0.5, 2, 5], [1, p, -1])",
                ]
            )
        a, b = self.value(depth - 1), self.value(depth - 1)
        choice = f"if({self.condition()}, {a}, {b})"
        return self.random.choice(
            [choice, choice, choice, f"({a} - {b})", f"{a}*{b}", f"max({a}, {b})", f"abs({a})", f"1/(2 + cos({a}))"]
        )


def evaluate(text, **values):
    functions = {
        "choose": lambda holds, a, b: a if holds else b,
        "step": lambda a: float(a >= 0),
        "mod": lambda a, b: a % b,
        "table": lambda times, levels: np.interp(values["t"], times, levels),
    }
    return eval(text.replace("if(", "choose("), {**vars(math), **functions, **values})


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_random_function_of_time_has_its_values(seed, discrete):
    text = Formulas(seed, discrete).value(2)
    equation = "next x = x" if discrete else "x' = 0"
    model = f"param p in [1, 2], q in [1.5, 4]\nstate x\n{equation}\ninit x = 1\nreach {text}, ({text})*x at 8"
    found = [each for each in diagnostics(model) if each.severity == "error"]
    if found:
        # Only the strict edge of an uncertain time is beyond discrete time.
        assert discrete and {each.code for each in found} == {"unsupported-condition"}, text
        return
    times, values = list(range(9)) if discrete else [0.13, 1.21, 2.37, 3.41, 4.93, 7.71], {"p": 1.25, "q": 2 + seed % 3}
    expected = [[evaluate(text, t=t, **values)] * 2 for t in times]
    assert Member(query(model), **values).at(*times) == pytest.approx(np.array(expected), rel=1e-6, abs=1e-7), text


@pytest.mark.parametrize("seed", range(8))
def test_random_blocks_run_in_order_from_a_start_that_holds_parameters(seed):
    generator = np.random.default_rng(seed)
    A, R, S = (generator.integers(-4, 5, (3, 3)) / 8 for _ in range(3))
    a, r, s = (str(each.tolist()) for each in (A[:2], R[1:], S[:1]))
    asked = query(f"""
        param m in [1, 2]
        state x[2], h
        var y
        let all = [x; h]
        if(t < 1.25, m, 3)*x' = {a}*all
        2*y = x[1] + step(t - 1)
        every 0.5 {{ next [x[2]; h] = {r}*all + [y; t] }}
        every 1 from 1 {{ next x[1] = m*{s}*all }}
        at 1.5 {{ next h = h + x[1]' }}
        init x[1] = m, x[2] = 1/m, h in [0, 2*m]
        reach all at 2
        """)
    m, expected = 1.5, []
    x = np.array([m, 1 / m, m])
    for t in np.arange(9) / 4:
        if t:
            x = flow(lambda _, y, mass=m if t <= 1.25 else 3: np.append(A[:2] @ y / mass, 0), t - 0.25, t, x)
        if t % 0.5 == 0:
            x[1:] = R[1:] @ x + [(x[0] + (t >= 1)) / 2, t]
        if t in (1, 2):
            x[0] = m * S[0] @ x
        if t == 1.5:
            x[2] += A[0] @ x / 3
        expected.append(x.copy())
    assert Member(asked, m=m).at(*np.arange(9) / 4) == pytest.approx(np.array(expected), abs=1e-8)


def test_a_filter_in_a_block_takes_one_step_at_each_tick():
    asked = query("""
        param k in [1, 2]
        let C = k*(z - 0.5)*(z + 0.25)/((z - 1)*(z - 0.3))
        output y = 1/(s + 1)
        state u, w
        every 0.5 {
            next u = C*cos(t)
            next w = z^-2*y
        }
        init others = 0
        reach u, w at 4
        """)
    ticks = np.arange(8) / 2
    u = lfilter(1.5 * np.poly([0.5, -0.25]), np.poly([1, 0.3]), np.cos(ticks))
    w = lfilter([0, 0, 1], [1], 1 - np.exp(-ticks))
    assert Member(asked, k=1.5).at(*ticks + 0.25) == pytest.approx(np.column_stack([u, w]), abs=1e-8)
    assert len(asked.system.free) == 7


@pytest.mark.parametrize("time", ["x' = 0", "next x = x"])
@pytest.mark.parametrize("text", ["mod(t, 3)", "mod(2*t + 1, 5)", "abs(mod(t - 1, 4) - 2)", "mod(t, 0.75)*sin(t)"])
def test_a_sawtooth(text, time):
    times = list(range(8))
    found = Member(query(f"state x\n{time}\ninit x = 0\nreach {text} at 7")).at(*times)
    assert found.ravel() == pytest.approx([evaluate(text, t=t) for t in times], abs=1e-8)


def test_filters_and_switches_do_not_commute():
    asked = query("output a = 1/(s + 1)*step(t - 1), b = step(t - 1)*(1/(s + 1)*t)\nreach a, b at 2")
    assert Member(asked).at(0.5, 2) == pytest.approx(np.array([[0, 0], [1 - math.exp(-1), 1 + math.exp(-2)]]))


def test_a_loop_is_solved_in_each_case():
    asked = query("param k in [2, 3]\nvar a, b\na = if(t < 1, k, 0)*b + 1\nif(t < 2, 1, 4)*b = a + t\nreach a, b at 3")
    expected = [np.linalg.solve([[1, -2.5 * (t < 1)], [-1, 1 if t < 2 else 4]], [1, t]) for t in (0.5, 1.5, 2.5)]
    assert Member(asked, k=2.5).at(0.5, 1.5, 2.5) == pytest.approx(np.array(expected))


def test_a_sampled_loop_rests_until_its_step():
    asked = query("""
        param a in [1, 2]
        state x, u, total
        x' = -a*x + u
        let e = 3 + step(t - 1) - x
        every 0.25 {
            next total = total + 0.25*e
            next u = 2*e + 5*total
        }
        at 9 { next u = 0 }
        init others = steady
        reach at 1
        """)
    assert Member(asked, a=1.5).at(0, 0.9, 1) == pytest.approx(np.array([[3, 4.5, 0.9]] * 2 + [[3, 6.5, 1.15]]))


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("x' = -a*x + 1 + step(t)", lambda t: (2 - math.exp(-1.5 * t)) / 1.5),
        ("x' = -if(t < 0, a, 2)*x + 2", lambda t: 1 + math.exp(-2 * t) / 3),
        ("x' = -a*x + if(mod(t, 8) < 2*a + 1, 1, 2)", lambda t: (1 + math.exp(-1.5 * t)) / 1.5),
        ("next x = x/2 + a + step(t)", lambda t: 5 - 2 * 0.5**t),
    ],
)
def test_steady_is_just_before_time_zero(equation, expected):
    asked = query(f"param a in [1, 2]\nstate x\n{equation}\ninit x = steady\nreach x at 3")
    assert Member(asked, a=1.5).at(0, 1, 3).ravel() == pytest.approx([expected(t) for t in (0, 1, 3)])


@pytest.mark.parametrize("side", ["step(t)", "max(t, 0)", "if(2 > 1, sin(t), t*x)", "min(p, 3)*x", "mod(7, 4)*p"])
def test_what_never_changes_needs_no_schedule(side):
    assert schedule(side, "param p in [1, 2]") is None


@pytest.mark.parametrize(
    "side", ["step(t - 1)*sin(p*t)", "(t - p)*step(t - p)", "exp(-max(t - 1, 0))", "table([0, 1], [0, p])^2"]
)
def test_switched_waves_stay_hidden_states(side):
    system = query(f"param p in [1, 2]\nstate x\nx' = {side}\ninit x = 0\nreach at 1").system
    assert system.schedule.pulses
    assert not any(term.has_time for term in system.dynamics.terms)


@pytest.mark.parametrize("time", ["x' = 0", "next x = x"])
@pytest.mark.parametrize(
    "text",
    [
        "step(t - 5)*exp(-300*(t - 5))",
        "if(4.5 < t < 7, (t - 4.5)**2*exp(-4*(t - 4.5))*sin(p*(t - 4.5)), 1)",
        "step(t - 4)*(1 - exp(-8*p*(t - 4))) + exp(-p*t)",
        "exp(-3*max(t - p - 3, 0))",
    ],
)
def test_a_wave_that_decays_late_is_well_scaled(text, time):
    asked = query(f"param p in [1, 2]\nstate x\n{time}\ninit x = 0\nreach {text.replace('**', '^')} at 7")
    times = [5, 6, 7] if asked.system.discrete else [5, 5.01, 6, 7]
    assert Member(asked, p=1.5).at(*times).ravel() == pytest.approx(
        [evaluate(text, t=t, p=1.5) for t in times], abs=1e-7
    )
    assert np.abs(asked.quantities.matrix.value).max() < 1e3 or (asked.system.discrete and "max" in text)


def test_long_tables_multiply_piece_by_piece():
    times, levels = list(range(400)), [k % 6 for k in range(400)]
    asked = query(f"param p in [1, 2]\nlet a = table({times}, {levels})\noutput y = (p + 1)*a*a\nreach y at 1")
    assert len(asked.system.schedule.pulses) == 400
    assert Member(asked, p=1.5).at(1.5)[0, 0] == pytest.approx(2.5 * 1.5**2)


def test_a_pulse_and_its_complement_share_their_instant():
    found = schedule("if(t < T + 1, 1, x) + step(t - T - 2)", "param T in [1, 2]")
    first, second = Instant(Fraction(1), 0), Instant(Fraction(2), 0)
    assert set(found.pulses) == {Pulse(None, first), Pulse(first, None), Pulse(second, None)}
    assert found.delays.shape == (1, 1)


def test_each_piece_is_one_pulse():
    one, three = Instant(Fraction(1)), Instant(Fraction(3))
    assert set(schedule("min(max(t - 1, 0), 2)").pulses) == {Pulse(one, three), Pulse(three, None)}


def test_irrational_times_keep_their_ties():
    found = schedule("step(t - 3*pi/100)\nevery pi/100 { next x = 0 }")
    assert found.pulses[0].start.constant == 3 * found.blocks[0].period


def test_only_a_query_that_holds_a_switch_has_it():
    program = compiled("state x\nx' = -x\ninit x = 1\nverify always x <= if(t < 1, 2, abs(t - 3)) at 2\nreach at 2")
    assert [each.system.schedule is None for each in program.queries] == [False, True]


def test_an_override_keeps_a_parameter_varying_or_fixes_it():
    model = "param a in [1, 2], k in [1, 2] varying\nstate x\nx' = -k*x + a\ninit x = 1\n"
    ranged, fixed = compiled(model + "reach at 1 with k in [0, 3]\nreach at 1 with k = 1").queries
    assert (ranged.system.schedule.varying, fixed.system.schedule) == ((1,), None)


@pytest.mark.parametrize("rest", ["x' = k", "x' = step(t - k)", "x' = k\nevery 1 { next x = -x }"])
def test_no_exactness_is_claimed(rest):
    modifier = "varying" * (rest == "x' = k")
    program = compiled(f"param k in [1, 2] {modifier}\nstate x\n{rest}\ninit x = 0\nreach at 3")
    assert not (program.queries[0].structure.vertex_exact or program.closure().closed or program.closure().preserving)


@pytest.mark.parametrize(("first", "excess"), [(0, None), (1, -1)])
def test_a_tick_at_zero_hides_the_first_sign(first, excess):
    asked = query(f"state x\nevery 1 from {first} {{ next x = 5 }}\ninit x = 0\nverify always x <= 1 at 0")
    assert asked.property.bad[0][0].initial_excess == excess


@pytest.mark.parametrize(
    ("side", "end", "is_defined"),
    [
        ("1/(10 - t)", 9.9, True),
        ("1/(10 - t)", 10, False),
        ("log(1 + t) + sqrt(t)", "inf", True),
        ("sqrt(1e12 - t)", "inf", False),
        ("log(t)", 1, False),
        ("tan(t)", 1.5, True),
        ("tan(t)", 1.6, False),
        ("1/(3*p - t)", 3, False),
        ("if(t < 9, 1/(10 - t), 1)", 20, True),
        ("if(t < 10, 1/(10 - t), 1)", 20, False),
        ("if(t > p, sqrt(t - p), 0)", 20, True),
        ("sqrt(max(t - 1, 0))", 20, True),
        ("if(t > 1, 1/(s + 1)*sqrt(t - 1), 0)", 20, False),
    ],
)
def test_a_coefficient_is_defined_as_long_as_the_query_looks(side, end, is_defined):
    found = codes(f"param p in [1, 2]\nstate x\nx' = {side}\ninit x = 0\nreach during [0, {end}]")
    assert found == ["undefined-coefficient"] * (not is_defined)


@pytest.mark.parametrize("seed", range(25))
def test_jitter_is_refused_just_where_ticks_can_meet(seed):
    pick = random.Random(seed)
    blocks = [(pick.randint(2, 12), pick.choice([0, 6, 8, 12]), -pick.randint(0, 1), pick.randint(0, 1)) for _ in "ab"]
    blocks = [(first, period, *((low, high) if period else (0, 0))) for first, period, low, high in blocks]
    heads = [f"every {p} from {f} jitter [{low}, {high}]" if p else f"at {f}" for f, p, low, high in blocks]
    own, theirs = ({f + k * p + late for k in range(30) for late in range(a, b + 1)} for f, p, a, b in blocks)
    meet = bool(own & theirs) and any(low < high for _, _, low, high in blocks)
    text = "state x\n" + "".join(f"{head} {{ next x = 1 }}\n" for head in heads) + "init x = 0"
    assert codes(text) == ["bad-jitter"] * meet


def test_a_margin_stops_where_a_decision_from_the_ranges_would_change():
    asked = query("param k in [1, 2]\nstate x\nx' = -max(k, 0.5)*x\ninit x = 1\nmargin always x <= 2 at 1")
    ((term, need),) = asked.needs
    assert (need, term.at(np.array([[0.5]]))[0]) == ("nonnegative", 0)
