"""Each mistake gets one diagnostic, at the text between `«` and `»`."""

import random
import re
from pathlib import Path

import pytest

from tests.programs import diagnostics
from urdl import driver, limits
from urdl.driver.sources import standard_model, standard_models
from urdl.semantics.program import compile_program
from urdl.syntax.parser import parse
from urdl.syntax.source import from_text

DOCS = Path(__file__).parents[2] / "docs"
HEAD = "param k in [1, 2] | const m = 2 | state x, v[2] | input u in [0, 1] | v' = k*v | "
OPEN = HEAD + "x' = u | "
DONE = OPEN + "let w = 2*k | init others = 0 | "
SPARE = "0 -1 1e400 1e-400 2.5 pi others alpha x k [] [1;2] eye(2) (1+/-1) sqrt(k) abs(x) / ^ * - = in <= 1..2"

CASES = [
    ("unknown-name", HEAD + "x' = «kk»*x + kk | init others = 0 | reach at 1"),
    ("unknown-name", "const a = «b» | const b = 1 | const c = a | show c"),
    ("unknown-name", DONE + "reach «late» at 1 | let late = x"),
    ("unknown-name", DONE + "reach at 1 with «mm» = 1"),
    ("unknown-name", "const a = 1 | use platoon with «a» = 2"),
    ("duplicate-name", "const a = 1 | param «a» in [0, 1]"),
    ("unknown-function", "show «sqr»(2)"),
    ("not-a-function", DONE + "show «v(1)»"),
    ("function-not-called", "show «sqrt»"),
    ("wrong-arguments", "show «zeros(2)»"),
    ("unused-parameter", "param «q» in [0, 1] | " + DONE + "reach at 1"),
    ("misplaced-text", 'const A = «"a.mat"»'),
    ("nonlinear", HEAD + "x' = u + «2*x*v[1]» | init others = 0"),
    ("nonlinear", HEAD + "x' = «sin(x)» | init others = 0"),
    ("nonlinear", DONE + "verify «abs(x)» + 1 <= 2 at 1"),
    ("nonlinear", DONE + "show «transpose(v)*v»"),
    ("shape-mismatch", DONE + "show «v + 1» + 2"),
    ("shape-mismatch", DONE + "show «v*v»"),
    ("shape-mismatch", DONE + "show «1/v»"),
    ("shape-mismatch", HEAD + "x' = «v» | init others = 0"),
    ("shape-mismatch", "param a = «[1, 2]»"),
    ("ragged-matrix", "show [1, 2; «3»]"),
    ("empty-matrix", "show «[]»"),
    ("index-out-of-range", DONE + "show v[«0»]"),
    ("index-out-of-range", "state x[3] | for i in 1..3 { x[i]' = x[«i - 1»] } | init x = 0"),
    ("empty-index", DONE + "show v[«2..1»]"),
    ("wrong-index-count", "const A = eye(2) | show «A[1]»"),
    ("not-whole", "state x[«2.5»] | x' = 0 | reach at 1"),
    ("not-constant", OPEN + "init others = 0, «k*x <= 1»"),
    ("not-constant", "param k in [1, 2] | const a = «2*k»"),
    ("misplaced-uncertainty", OPEN + "init others = 2*(«1 +/- 1»)"),
    ("misplaced-uncertainty", "const a = «1 +/- 1»"),
    ("division-by-zero", "show «1/(0.1 + 0.2 - 0.3)»"),
    ("undefined-value", "show «sqrt(-1)»"),
    ("singular-matrix", "show «inv([1, 2; 2, 4])»"),
    ("undefined-coefficient", HEAD + "x' = «x/m» | init others = 0 | reach at 1 with m in [-1, 1]"),
    ("undefined-coefficient", DONE + "reach «x/(k - 1.5)» at 1"),
    ("out-of-range", HEAD + "«x' = 1e-200*1e-200*x» | init others = 0"),
    ("out-of-range", OPEN + "init others in «[0, 1e400]»"),
    ("unreadable-data", 'const A = «load("absent.mat", "A")» | show A*A'),
    ("not-an-interval", "param a in «3»"),
    ("ambiguous-interval", OPEN + "init x = 0, v in «[0, 1; 2, 3]»"),
    ("unknown-name", DONE + "reach at 1 with «@1:1» = 1"),
    ("unknown-name", "const «@1:1» = 1"),
    ("shape-mismatch", DONE + "reach at 1 with k = «[1, 2]»"),
    ("shape-mismatch", DONE + "reach at 1 with x = «[1, 2]»"),
    ("matrix-too-large", "param k[4000] in [0, 1] | domain «k <= sum(k[1..2])»"),
    ("ambiguous-interval", OPEN + "init x = 0, v in «[[0, 1], [2, 3]]»"),
    ("swapped-bounds", "param a in «[2, 1]»"),
    ("swapped-bounds", DONE + "reach «during [2, 1]»"),
    ("narrow-range", "param «a» = 1 +/- 1e-30"),
    ("negative-radius", "param a = «1 +/- (-1)»"),
    ("unknown-distribution", "param a in [0, 1] ~ «norml»(0, 1)"),
    ("bad-distribution", "param a in [0, 1] ~ «loguniform»"),
    ("strict-constraint", OPEN + "init «x < 1», others = 0"),
    ("bad-constraint", DONE + "domain «k^2 <= 2»"),
    ("bad-constraint", DONE + "init «u = 0»"),
    ("nonconvex-constraint", DONE + "init «abs(x) >= 1»"),
    ("misplaced-others", OPEN + "init «x + others <= 1»"),
    ("empty-domain", DONE + "domain «k >= 2.000000000001»"),
    ("empty-initial-set", OPEN + "init x = 1, «x = 2», v = 0"),
    ("empty-initial-set", OPEN + "init v in [0, 1], x + v[1] <= 0, «x - v[2] >= 1»"),
    ("unbounded-initial-set", OPEN + "init «x >= 0», v = 0"),
    ("missing-init", "state «x» | x' = 0 | reach at 1 | reach at 2"),
    ("missing-equation", "state x, «v» | x' = v | init others = 0 | check lme"),
    ("not-a-state", DONE + "«k»' = 1"),
    ("duplicate-equation", DONE + "«v[2]»' = 1"),
    ("mixed-time", HEAD + "«next x = x» | init others = 0"),
    ("no-states", "«reach at 1» | reach at 2"),
    ("misplaced-in-loop", "for i in 1..3 { «state x» } | x' = 0"),
    ("late-declaration", DONE + "reach at 1 | «const a = 1» | const b = a"),
    ("unusable-model", "use «platon» | reach x at 1"),
    ("used-twice", "use platoon | «use platoon»"),
    ("cannot-override", DONE + "reach at 1 with «w» = 1"),
    ("cannot-override", OPEN + "init x = 0, v in star(0, eye(2)) | reach at 1 with «v[1]» = 1"),
    ("duplicate-override", DONE + "reach at 1 with m = 1, «m» = 2"),
    ("unknown-method", DONE + "reach at 1 using «box_blot»"),
    ("unknown-option", DONE + "reach at 1 using auto(«coverage» = 0.9)"),
    ("bad-option", DONE + "reach at 1 using box_bloat(coverage = «1»)"),
    ("bad-option", DONE + "reach at 1 using box_bloat(samples = «1e12»)"),
    ("duplicate-option", DONE + "reach at 1 using enclosure(tolerance = 0.1, «tolerance» = 0.2)"),
    ("bad-time", DONE + "reach at «-1»"),
    ("bad-time", DONE + "reach during [0, 1] step «0»"),
    ("bad-time", "state x | next x = x | init x = 0 | reach at «1.5»"),
    ("bad-abs", DONE + "verify «abs(x) <= v[1]» at 1"),
    ("duplicate-label", DONE + "reach at 1 as a | reach at 2 as «a»"),
    ("unknown-label", DONE + "reach at 1 as wide | plot x from «wid»"),
    ("nothing-to-plot", DONE + "«plot x»"),
    ("too-many-axes", DONE + "reach at 1 | plot «x, v»"),
    ("not-a-parameter", DONE + "margin x <= 1 at 1 for «m»"),
    ("no-parameters", DONE + "«sensitivity x at 1 with k = 1»"),
    ("exponent-too-large", "show 9^«9^9^9»"),
    ("number-too-long", "show «1e99999999999999999999»"),
    ("matrix-too-large", "show «ones(1e5, 1e5)»"),
    ("too-many-states", "state «x»[10^12] | x' = 0"),
    ("too-many-parameters", "param «k»[10^9] in [0, 1]"),
    ("too-many-passes", "for i in 1..10^5 { for j in «1..10^5» { } }"),
    ("too-many-instants", DONE + "reach «during [0, 1] step 1e-9»"),
    ("too-many-runs", DONE + "«simulate 1e12 at 1»"),
    ("too-many-regions", "state x[30] | x' = 0 | init x = 0 | verify never «abs(x) >= 1» at 1"),
]


@pytest.mark.parametrize(("code", "marked"), CASES)
def test_one_mistake_gets_one_diagnostic(code, marked):
    before, inside, after = re.split("[«»]", marked.replace(" | ", "\n"))
    found = diagnostics(before + inside + after)
    assert [(each.code, each.span.start, each.span.text) for each in found] == [(code, len(before), inside)]
    assert found[0].hint


def test_all_the_mistakes_come_at_once():
    found = diagnostics("state x, v\nx' = a*x + b*v\nv' = x*v\ninit x in [1, 0]\nreach at -1 using nothing")
    codes = ["unknown-name", "unknown-name", "nonlinear", "swapped-bounds", "bad-time", "unknown-method"]
    assert [each.code for each in found] == codes


def test_a_slip_gets_a_suggestion():
    assert diagnostics("const mass = 2\nshow mas")[0].hint == "did you mean `mass`?"


def test_a_flood_of_mistakes_is_cut_short():
    found = diagnostics("const a = 1\n" * 2000)
    assert (len(found), found[-1].code) == (limits.DIAGNOSTICS + 1, "too-many-errors")


@pytest.mark.parametrize(
    ("first", "step"),
    [("3", "@*@"), ("p + 1", "@*@"), ("p", "@*@ + @"), ("[p, 2; 3, 4]", "@*@"), ("[1, 2]", "kron(@, @)")],
)
def test_a_chain_that_doubles_is_refused(first, step, monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_ENTRIES", 10_000)
    lines = [f"let a{i + 1} = {step.replace('@', f'a{i}')}" for i in range(60)]
    (found,) = diagnostics("\n".join([f"param p in [1, 2]\nlet a0 = {first}", *lines]))
    assert re.search("too-(long|large)", found.code)


def test_the_deepest_nesting_ends_in_a_diagnostic():
    found = diagnostics("param p in [1, 2]\nshow " + "1 + 2*-sin(" * 98 + "p" + ")" * 98)
    assert [each.code for each in found] == ["expression-too-large"]


def test_a_loop_cannot_repeat_large_work_without_end(monkeypatch):
    monkeypatch.setattr(limits, "COMPILE_WORK", 100_000)
    found = diagnostics("state x[1000]\nx' = 0\nfor i in 1..10^6 { init x = 0 }")
    assert [each.code for each in found] == ["too-much-work"]


def mutated(rng, texts):
    tokens = re.findall(r"\w+(?:\.\d+)?|\+/-|\.\.|[<>=]=|\s+|.", re.sub("#.*", "", rng.choice(texts)))
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(tokens))
        alike = [token for token in (*tokens, *SPARE.split() * 3) if token[0].isalnum() == tokens[at][0].isalnum()]
        tokens[at] = rng.choice(alike) if tokens[at].strip() else tokens[at]
    return "".join(tokens)


def test_a_mutated_program_ends_in_a_model_or_a_diagnostic():
    rng = random.Random(0)
    texts = [standard_model(name).text for name in standard_models()]
    texts += [re.sub("[«»]", "", marked).replace(" | ", "\n") for code, marked in CASES if "too-" not in code]
    for _ in range(400):
        text = mutated(rng, texts)
        program = compile_program(parse(from_text(text, "<fuzz>")), driver.resolve)
        assert program.failed or program.system is not None or program.missing == ("a state",), text
        assert program.summary
        assert len({symbol.name for symbol in program.symbols}) == len(program.symbols)


def test_the_manual_states_each_limit():
    page = (DOCS / "limits.md").read_text(encoding="utf-8")
    stated = {name: int(value.replace(",", "")) for value, name in re.findall(r"\| ([\d,]+) \| `(\w+)` \|", page)}
    stated |= {name: int(value.replace(",", "")) for name, value in re.findall(r"\(`([A-Z_]+)`\) \| ([\d,]+) \|", page)}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}


@pytest.mark.parametrize(
    "model",
    [
        "param k[3000] in [0, 1]\ndomain sum(k) == 1\nstate x\nx' = -sum(k)*x\ninit x = 1",
        "state x[3000]\nx' = 0\ninit x in [0, 1], sum(x) <= 1",
    ],
)
def test_thousands_of_values_tied_together_are_refused_before_any_solver_sees_them(model):
    assert [found.code for found in diagnostics(model)] == ["too-many-tied"]
