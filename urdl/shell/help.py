"""Help on each statement, clause, function, method and REPL command, as plain text for the REPL and for editors."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

from urdl.problem.methods import METHODS, Method, Option, find_method
from urdl.spelling import closest
from urdl.syntax.keywords import DISTRIBUTIONS

_WIDTH = 100


@dataclass(frozen=True)
class Topic:
    """`summary` fits in a completion menu. `examples` are lines of the language."""

    summary: str
    examples: tuple[str, ...]
    details: str = ""


DECLARATIONS = {
    "const": Topic(
        "a known number, vector or matrix",
        ("const m = 1370", "const K = [1, 2; 3, 4]"),
        "A query can override a constant, or make it uncertain: see `with`.",
    ),
    "let": Topic(
        "a name for any expression",
        ("let A = [0, 1; -k/m, 0]", "let B = K +/- 5%"),
        "Every use means the same value. `+/-` on a matrix gives each entry a parameter of its own.",
    ),
    "param": Topic(
        "an uncertain parameter",
        ("param w in [1, 3]", "param k = 8 +/- 10%", "param c in [0.3, 0.5] ~ normal(0.4, 0.02)"),
        "`~` sets the distribution that sampling methods draw from: uniform (the default), normal(mean, deviation), "
        "loguniform, triangular(mode) or beta(a, b). Proofs cover the whole range, whatever the distribution. "
        "A parameter is fixed during a run, unless it is `varying`.",
    ),
    "domain": Topic(
        "a linear constraint on the parameters",
        ("domain a + 2*b <= 1.5", "domain a + b == 1"),
        "Constraints cut the box of the declared ranges to a polytope.",
    ),
    "state": Topic(
        "the states, in order",
        ("state x, v", "state z[15]"),
        "Each state needs one equation and an `init`. So does each derivative below its highest. "
        "A state that a block sets needs no equation: see `every`. Indices start at 1.",
    ),
    "var": Topic(
        "algebraic variables, which the equations determine",
        ("var e, u, y[2]", "e = 1 - y[1]"),
        "Each needs one equation, and no `init`. The equations may stand in any order, and may form loops.",
    ),
    "input": Topic(
        "a bounded signal, or an unknown constant",
        ("input u in [-1, 1]", "input load in [0.8, 1] constant"),
        "A signal may change at any time within its bounds. With `constant` it keeps one value for a whole run.",
    ),
    "equation": Topic(
        "a linear equation in states, derivatives and variables",
        ("x' = v", "m*x'' + c*x' + k*x = u", "z[1..3]' = A*z[1..3]", "[x; v]' = A*[x; v]"),
        "Each side is affine in them and in the inputs. Coefficients may be any expression of parameters.",
    ),
    "next": Topic(
        "an equation in discrete time, or a line of a block",
        ("next x = A*x + B*u", "every 0.1 { next u = -K*x }"),
        "Outside a block it makes the model discrete: times are then whole steps, and there is no `'`.",
    ),
    "output": Topic("a named quantity to watch", ("output y = C*x", "output gap = x[1] - x[4]")),
    "init": Topic(
        "the initial set",
        (
            "init x in [0.9, 1.1], v = 0",
            "init x + v <= 1",
            "init x, v in star(c, V) where alpha in [-1, 1]",
            "init x = 9.81*m/k, x' = 0",
            "init others = steady",
        ),
        "All `init` lines hold together. A star is c + V*alpha. `others` are the states that no other line mentions. "
        "`steady` solves for the equilibrium, with each input at its midpoint.",
    ),
    "for": Topic(
        "repeats equations, blocks, `init` and `domain` lines",
        ("for i in 2..n { x[i]' = x[i - 1] - x[i] }",),
        "The range includes both ends. A loop may span lines, and loops nest.",
    ),
    "every": Topic(
        "a block that sets states at regular ticks",
        ("every Ts { next u = kp*(1 - x) }", "every Ts from Ts jitter [-1e-4, 1e-4] { next u = -K*x }"),
        "It runs at 0, or at the time after `from`, and then once a period. `jitter` moves each tick by its own "
        "amount. Each `next` line reads the values from just before the block, and blocks that tick together run in "
        "their order. A state with no derivative holds its value between ticks.",
    ),
    "at": Topic(
        "a block that runs once, or the instant of a query",
        ("at 2 { next v = v + 1 }", "reach at 5"),
        "Runs start at time 0. A query sees the values after any tick at its instant. See also `every`.",
    ),
    "use": Topic(
        "the declarations of a standard model or a file",
        ("use flight_collision", 'use "plant.urs" with m = 1500'),
        "Its queries are left out. `urdl models` lists the standard models.",
    ),
}

QUERIES = {
    "show": Topic("a value, the model's summary or its matrices", ("show k/m", "show model", "show coefficients")),
    "check": Topic(
        "whether the flow is affine in the parameters",
        ("check lme",),
        "Each `no` of the report has a reason. Where `vertex_exact` holds, `using vertices` gives exact bounds.",
    ),
    "reach": Topic(
        "bounds on where the system can be",
        ("reach at 5", "reach x, x - v during [0, 10] step 0.1 using box_bloat as sampled"),
        "It covers all states, or the listed quantities, and says what is guaranteed.",
    ),
    "verify": Topic(
        "proves a property, or finds a run that breaks it",
        ("verify always x >= -1 during [0, 10]", "verify never x >= 1 and abs(v) <= 0.1 at 5", "verify lme"),
        "The verdict is `proved`, `violated` (with a replayed counterexample), `likely` (from samples) or `unknown`. "
        "A property joins affine comparisons by `and`, `or` and brackets. `verify lme` holds if the system is closed. "
        "See also `stable`.",
    ),
    "simulate": Topic(
        "the nominal trajectory, or sampled ones",
        ("simulate during [0, 10]", "simulate 50 during [0, 10] as runs"),
    ),
    "plot": Topic(
        "draws results",
        ("plot x", 'plot x, v from sampled, runs to "spring.png"'),
        "One quantity is drawn against time, and two against each other. `from` takes labels, and defaults to the "
        "last result. `to` takes a .png, .svg or .pdf file. Without it you get a window, or a drawing in the terminal.",
    ),
    "margin": Topic(
        "how far the ranges can grow before a property fails",
        ("margin always x >= -1 during [0, 10]", "margin never x >= 2 at 5 for k, c", "margin stable"),
        "The ranges grow about their midpoints, all of them or those after `for`. A factor of 1 is as declared.",
    ),
    "sensitivity": Topic(
        "ranks the parameters by their share of a quantity's range",
        ("sensitivity x at 5",),
        "A parameter's share is the part of the range that goes when it is fixed at its midpoint.",
    ),
    "stepinfo": Topic(
        "the range of each figure of a step response",
        ("stepinfo y", "stepinfo y from 20 within 5%"),
        "The figures are `final`, `peak`, `overshoot`, `rise_time` and `settling_time`. The step goes from 0, or from "
        "the value after `from`, to each member's own final value. The settling band is 2% unless `within` sets it.",
    ),
    "tune": Topic(
        "finds constants for which `verify` queries are proved",
        ("tune kp in [100, 800], kd in [5, 60]", "tune kp in [100, 800] from overshoot, settling"),
        "It meets the queries that have these labels, or else all those above it, with the most room to spare. "
        "The verdict is `proved`, or `unknown` with the best values found. The model does not change.",
    ),
}

CLAUSES = {
    "varying": Topic(
        "a parameter that may change at any time",
        ("param k = 8 +/- 10% varying",),
        "It cannot stand in an `init` or a transfer function. Sampling methods and `vertices` refuse such a model.",
    ),
    "during": Topic(
        "a span of time",
        ("reach during [0, 10]", "reach during [0, 10] step 0.5", "reach during [0, inf]"),
        "Sampling methods cover the reported instants only. A proof covers the time between them too.",
    ),
    "step": Topic(
        "a unit step in time, or the time between reported instants",
        ("x' = step(t - 2) - x", "reach during [0, 10] step 0.5"),
        "`step(t - T)` is 0 before `T`, and 1 from `T` on. "
        "After `during`, the default is a hundredth of the span, or 1 in discrete time.",
    ),
    "using": Topic(
        "the method, and its options",
        ("reach at 5 using enclosure", "reach at 5 using box_bloat(coverage = 0.999)"),
        "The default is `auto`. The methods are " + ", ".join(METHODS) + ".",
    ),
    "with": Topic(
        "overrides, for one query",
        ("reach at 5 with k in [7, 9], m = 3, x in [0, 1]",),
        "It changes a constant, a parameter, the range of an input or the initial range of a state.",
    ),
    "as": Topic("names the result, for the `from` of `plot` and `tune`", ("reach at 5 as sampled",)),
    "always": Topic("the property must hold at all the times asked for", ("verify always abs(x) <= 2 during [0, 9]",)),
    "never": Topic("no run may enter the region", ("verify never x >= 1 and v >= 0 during [0, 10]",)),
    "stable": Topic(
        "every member's free response dies out",
        ("verify stable", "margin stable for k"),
        "A counterexample is a member and its eigenvalue. One on the boundary, as an integrator's is, is not stable.",
    ),
    "inf": Topic(
        "the end of a time that has none",
        ("reach x during [0, inf]", "verify always abs(x) <= 0.02 during [5, inf]"),
        "`reach` gives windows up to a time of its own choosing, and then one for all the rest. "
        "`step`, `simulate`, `sensitivity`, `vertices` and the sampling methods need a time that ends.",
    ),
}

FUNCTIONS = {
    "pi": Topic("the circle's constant", ("const turn = 2*pi",)),
    "deg": Topic("one degree, in radians", ("const tilt = 5*deg",)),
    "t": Topic(
        "the time, or the step's number",
        ("x' = sin(w*t) - x", "output error = 0.5*t - x"),
        "A function of `t` may be a term or a coefficient. See also `step`, `if`, `min` and `table`.",
    ),
    "if": Topic(
        "one of two values, by a condition on time",
        ("x' = if(t < 2, -x, 1 - 3*x)", "x' = if(mod(t, P) < d*P, 12, 0) - x"),
        "Conditions join with `and` and `or`, and may hold parameters. A condition on a state is refused.",
    ),
    "mod": Topic("the time since the last whole period", ("x' = if(mod(t, 0.1) < 0.03, 1, 0) - x",)),
    "min": Topic("the smaller value, of constants, parameters or time", ("let ramp = min(t/2, 1)",)),
    "max": Topic("the larger value, of constants, parameters or time", ("let ramp = max(t - 2, 0)",)),
    "table": Topic(
        "a function of time through these points",
        ("let demand = table([0, 1, 4], [0, 20, 5])",),
        "It is linear between the points, and level outside them. The vectors may come from `load`.",
    ),
    "s": Topic(
        "the variable of transfer functions",
        ("let G = K/(tau*s + 1)", "y = G*u"),
        "Times a signal, a transfer function gives that signal filtered, from rest. Alone it gives its step response.",
    ),
    "z": Topic("the variable of transfer functions in discrete time", ("y = 0.1/(z - 0.9)*u", "y = z^-3*u")),
    "pade": Topic("an approximate delay, of this order", ("y = pade(0.2, 3)*u",), "Claims are about the approximant."),
    "sqrt": Topic("the square root of a scalar", ("let w = sqrt(k/m)",)),
    "exp": Topic("the exponential of a scalar", ("let decay = exp(-c)",)),
    "log": Topic("the natural logarithm of a scalar", ("let rate = log(2)/half_life",)),
    "sin": Topic("the sine of a scalar, in radians", ("let slope = sin(angle)",)),
    "cos": Topic("the cosine of a scalar, in radians", ("let load = cos(angle)",)),
    "tan": Topic("the tangent of a scalar, in radians", ("let grade = tan(angle)",)),
    "abs": Topic("the absolute value of each entry", ("verify abs(x) <= 2 at 5",)),
    "eye": Topic("the identity matrix", ("const I = eye(3)",)),
    "zeros": Topic("a matrix of zeros", ("const Z = zeros(2, 3)",)),
    "ones": Topic("a matrix of ones", ("const b = ones(3, 1)",)),
    "diag": Topic("a matrix with a vector on a diagonal", ("const D = diag([1, 2, 3])", "const U = diag([1, 1], 1)")),
    "transpose": Topic("the transpose of a matrix", ("let At = transpose(A)",)),
    "inv": Topic("the inverse of a matrix", ("let A = inv(M)*K",)),
    "kron": Topic("the Kronecker product", ("let A = kron(eye(3), B)",)),
    "sum": Topic("the sum of a vector's entries", ("output total = sum(x)",)),
    "interval": Topic("an uncertain value in place", ("x' = interval(-2, -1.8)*x",), "Each one is a new parameter."),
    "load": Topic(
        "a matrix from a .mat, .npz, .npy, .mtx or .csv file",
        ('const A = load("plant.mat", "A")',),
        "The path is relative to the model's file.",
    ),
}

COMMANDS = {
    ":help": Topic("this overview, or help on a statement, a method or a function", (":help", ":help reach")),
    ":load": Topic(
        "starts afresh from a file or a standard model, and runs its queries",
        (":load plant.urs", ":load flight_collision"),
        "`:undo` brings back what you had. To add a file's declarations to your model, see `use`.",
    ),
    ":save": Topic(
        "writes the model and your queries to a file for `urdl run`",
        (":save plant.urs",),
        "Queries asked before the model last changed are kept as comments, since their answers would differ.",
    ),
    ":undo": Topic("takes back the last statement, `:load` or `:reset`", (":undo",)),
    ":reset": Topic("starts again with an empty model", (":reset",)),
    ":quit": Topic("leaves, as does Ctrl-D", (":quit",)),
}

TOPICS = DECLARATIONS | QUERIES | CLAUSES | FUNCTIONS | COMMANDS

_SYNONYMS = {
    "'": "equation",
    "equations": "equation",
    "lme": "check",
    "star": "init",
    "others": "init",
    "steady": "init",
    "where": "init",
    "in": "param",
    "and": "verify",
    "or": "verify",
    "constant": "input",
    "from": "plot",
    "to": "plot",
    "jitter": "every",
    "within": "stepinfo",
    "methods": "using",
    "+/-": "param",
} | dict.fromkeys(DISTRIBUTIONS, "param")

_GUARANTEES = {
    "exact": "No trajectory leaves the set, and some trajectory touches each bound.",
    "sound": "Every trajectory is inside.",
    "statistical": "For a share `coverage` of the parameter distribution, every trajectory is inside. "
    "That claim is wrong with probability at most `error`.",
    "pac": "For a share `coverage` of the parameter distribution, every trajectory is inside, by scenario "
    "optimisation. That claim is wrong with probability at most `error`.",
}

_FIRST_MODEL = """\
Type a model as you would write it in a file, then ask about it:

    param k = 4 +/- 10%
    state x, v
    x' = v
    v' = -k*x - 0.3*v
    init x = 1, v = 0
    reach during [0, 10]
    plot x

Declaring something again replaces it. A statement with a mistake changes nothing."""


def describe(word: str) -> str | None:
    """The help on a word of the language, a method or a command, if there is any."""
    name = _SYNONYMS.get(word, word)
    for spelling in (name, f":{name}"):
        if spelling in TOPICS:
            return _topic(spelling, TOPICS[spelling])
    method = find_method(word)
    return _method(method) if method else None


def help_on(word: str) -> str:
    """What `:help WORD` prints. With no word, that is the overview."""
    if not word:
        return _overview()
    if text := describe(word.lower()):
        return text
    near = closest(word, [*TOPICS, *METHODS])
    advice = f"Did you mean `:help {near}`?" if near else "`:help` lists the topics."
    return f"There is no help on `{word}`. {advice}"


def _overview() -> str:
    groups: dict[str, Iterable[str]] = {
        "Declarations": DECLARATIONS,
        "Queries": QUERIES,
        "Clauses": CLAUSES,
        "Methods": METHODS,
        "Functions": FUNCTIONS,
    }
    lists = [_hanging(f"{title:<14}", " ".join(words)) for title, words in groups.items()]
    commands = [_hanging(f"{name:<14}", topic.summary) for name, topic in COMMANDS.items()]
    return "\n\n".join([_FIRST_MODEL, "\n".join(lists), "\n".join(commands)])


def _topic(name: str, topic: Topic) -> str:
    examples = textwrap.indent("\n".join(topic.examples), "    ")
    return "\n\n".join(filter(None, [f"{name}: {topic.summary}", examples, textwrap.fill(topic.details, _WIDTH)]))


def _method(method: Method) -> str:
    parts = [f"{method.name}: {method.summary}", f"    reach at 5 using {method.name}"]
    if method.guarantee:
        parts.append(textwrap.fill(f"Guarantee: {method.guarantee}. {_GUARANTEES[method.guarantee]}", _WIDTH))
    if method.options:
        options = [_hanging(f"    {_setting(option):<22}", option.summary) for option in method.options]
        parts.append("\n".join(["Options:", *options]))
    return "\n\n".join(parts)


def _setting(option: Option) -> str:
    return option.name if option.default is None else f"{option.name} = {str(option.default).lower()}"


def _hanging(head: str, text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head))
