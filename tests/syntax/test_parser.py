import gc

import pytest

from tests.programs import diagnostics
from tests.syntax.shapes import codes, parsed, shape, statements
from urdl import limits
from urdl.diagnostics import ModelError, Source
from urdl.syntax import keywords, tree
from urdl.syntax.parser import is_incomplete, parse_expression, parse_overrides, parse_property


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", "Signed(- Power(x 2))"),
        ("2^-1", "Power(2 Signed(- 1))"),
        ("a^b**c", "Power(a Power(b c))"),
        ("a - b + c*d/e", "Sum([a b Product([c d e] [* /])] [- +])"),
        ("- - -a", "Signed(- a)"),
        ("a +- b", "Sum([a Signed(- b)] [+])"),
        ("a + b +/- c + d", "PlusMinus(Sum([a b] [+]) Sum([c d] [+]) False)"),
        ("9.8 +/- 2%", "PlusMinus(9.8 2 True)"),
        ("9.8 +/- (a + b) %", "PlusMinus(9.8 Group(Sum([a b] [+])) True)"),
        ("9.8 +/-\n2 %", "PlusMinus(9.8 2 True)"),
        ("x[1..n - 1]", "Index(x [Range(1 Sum([n 1] [-]))])"),
        ("A[2, 1...5]", None),
        ("x[i -1]", "Index(x [Sum([i 1] [-])])"),
        ("1.*.5e-3", "Product([1. .5e-3] [*])"),
        ('load("a #b.mat", "A")', "Call(load [String(a #b.mat) String(A)])"),
        ('load("C:\\new\\a.mat")', "Call(load [String(C:\\new\\a.mat)])"),
        ("[1, 2; 3, 4]", "[[1 2] [3 4]]"),
        ("[1 -2; 3 -4]", "[[1 Signed(- 2)] [3 Signed(- 4)]]"),
        ("[1 - 2]", "[[Sum([1 2] [-])]]"),
        ("[1-2]", "[[Sum([1 2] [-])]]"),
        ("[1- 2]", "[[Sum([1 2] [-])]]"),
        ("[a (b) c(d) e [1] f[1]]", "[[a Group(b) Call(c [d]) e [[1]] Index(f [1])]]"),
        ("[(1 -2)]", "[[Group(Sum([1 2] [-]))]]"),
        ("[2 * -3 +4]", "[[Product([2 Signed(- 3)] [*]) Signed(+ 4)]]"),
        ("[\n1, 2 # row\n\n-3, 4;\n]", "[[1 2] [Signed(- 3) 4]]"),
        ("[1, 2,\n3 -\n4]", "[[1 2 Sum([3 4] [-])]]"),
        ("[1 2\n3, 4]", "[[1 2] [3 4]]"),
        ("[f(1,\n2) (3\n+ 4)]", "[[Call(f [1 2]) Group(Sum([3 4] [+]))]]"),
        ("[[1, 2],\n [3, 4],\n]", "Stack[[[[1 2]] [[3 4]]]]"),
        ("[[1, 2] [3, 4]]", "[[[[1 2]] [[3 4]]]]"),
        ("[[1; 2], [3; 4]]", "[[[[1] [2]] [[3] [4]]]]"),
        ("[a b\ninput x]", "[[a b] [input x]]"),
        ("[1 -2, 3]", None),
        ("[1 +/- 2 3]", None),
        ("[2x]", None),
        ("[1\u200b2]", None),
    ],
)
def test_expressions(text, expected):
    if expected is None:
        with pytest.raises(ModelError):
            parse_expression(Source("", text))
    else:
        assert shape(parse_expression(Source("", text))) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("const a, b = 1, c = 2;", "Const([Binding([a b] 1) Binding([c] 2)])"),
        ("state x, v[3]", "State([Variable(x None) Variable(v 3)])"),
        ("param k in [1, 2] ~ uniform", "Param([Bounded([Variable(k None)] in [[1 2]] Call(uniform []) False False)])"),
        ("input u = 1 +/- 2% constant", "Input([Bounded([Variable(u None)] = PlusMinus(1 2 True) None True False)])"),
        ("[x; v]' = 0", "Equation([[x] [v]] 0 False)"),
        ("next [x; v] = 0", "Equation([[x] [v]] 0 True)"),
        ("next[1]' = 0", "Equation(Index(next [1]) 0 False)"),
        ("init x, v in [0, 1], y == 0", "Init([Clause([x v] [in] [[[0 1]]]) Clause([y] [=] [0])])"),
        ("domain 0 <= a <= 1", "Domain([Clause([0] [<= <=] [a 1])])"),
        (
            "init y = 0, x, v in star(c, V) where alpha <= 1, alpha >= 0",
            "Init([Clause([y] [=] [0]) StarClause([x v] c V [Clause([alpha] [<=] [1]) Clause([alpha] [>=] [0])])])",
        ),
        ('use "a.urs" with m = 1', "Use(String(a.urs) [Clause([m] [=] [1])])"),
        ("for i in 1..2 { for j in 1..2 {\n} }", "For(i Range(1 2) [For(j Range(1 2) [])])"),
        ("verify lme", "Lme(True)"),
        ("verify lme <= 1 at 2", "Verify(always Comparison([lme 1] [<=]) Settings(At(2) None [] None))"),
        (
            "reach x during [0 1] step h as a with k = 1 using m(b = 2)",
            "Reach([x] Settings(During(0 1 h) Using(m [Option(b 2)]) [Clause([k] [=] [1])] a))",
        ),
        (
            "margin never x in [0, 1] at 1 with m = 1 for k, c as a",
            "Margin(never Membership(x [[0 1]]) Settings(At(1) None [Clause([m] [=] [1])] a) [k c])",
        ),
        ("simulate 50 at 1", "Simulate(50 Settings(At(1) None [] None))"),
        ('plot x, v from a, b to "p.png"', "Plot([x v] [a b] String(p.png))"),
        ('plot from a to "p.png"', "Plot([] [a] String(p.png))"),
        ('plot from to "p.png"', "Plot([from] [] String(p.png))"),
        ("plot from, to from to", "Plot([from to] [to] None)"),
        ("plot from from a", "Plot([from] [a] None)"),
        ("param k = 1 +/- 2 % varying", "Param([Bounded([Variable(k None)] = PlusMinus(1 2 True) None False True)])"),
        ("every h from 1 jitter [a, b]\n{\nnext u = x\n}", "Tick(True h 1 [[a b]] [Equation(u x True)])"),
        ("every from from jitter jitter every { }", "Tick(True from jitter every [])"),
        ("at 2 { next u = x }", "Tick(False 2 None None [Equation(u x True)])"),
        ("show [1 if(t < 1, a, b) step(t)]", "Show([[1 If(Comparison([t 1] [<]) a b) Call(step [t])]])"),
        ("show [if (1)]", "Show([[if Group(1)]])"),
        ("step(t) + x = 1", "Balance(Sum([Call(step [t]) x] [+]) 1 None [])"),
        ("reach during [0, 1] step (h)", "Reach([] Settings(During(0 1 Group(h)) None [] None))"),
        ("stepinfo -y from 1 within 5 % as a", "StepInfo(Signed(- y) 1 5 Settings(None None [] a))"),
        ("stepinfo [y] with k = 1", "StepInfo([[y]] None None Settings(None None [Clause([k] [=] [1])] None))"),
        ("tune k in [1, 2] from a, b", "Tune([Clause([k] [in] [[[1 2]]])] [a b] Settings(None None [] None))"),
    ],
)
def test_statements(text, expected):
    assert statements(text) == [expected]


def test_and_binds_tighter_than_or_unless_bracketed():
    a, b, c = "Comparison([a 1] [<])", "Comparison([Group(b) 2] [>])", "Comparison([c 3] [==])"
    assert shape(parse_property(Source("", "a < 1 or (b) > 2 and c == 3"))) == f"Or([{a} And([{b} {c}])])"
    assert shape(parse_property(Source("", "(a < 1 or (b) > 2) and c == 3"))) == f"And([Or([{a} {b}]) {c}])"


@pytest.mark.parametrize("word", sorted({*keywords.STATEMENTS, *keywords.CONTEXTUAL} - {*keywords.RESERVED}))
def test_any_word_that_is_not_reserved_is_a_name(word):
    program = """state a,
        NAME
        input NAME in [0, 1] constant
        input u = NAME constant
        NAME' = a +
            NAME
        NAME[1]' = [a NAME
                    NAME a]
        next NAME = NAME
        init a,
            NAME in [0, 1]
        reach a,
            NAME at 1 as NAME
        verify NAME <= 1 at 1
        plot NAME from NAME
        plot a,
            NAME to "a.png"
        """
    ordinary = statements(program.replace("NAME", "zeta"))
    assert statements(program.replace("NAME", word)) == [statement.replace("zeta", word) for statement in ordinary]


@pytest.mark.parametrize("word", ["every", "stepinfo", "tune", "if", "jitter", "within", "varying"])
@pytest.mark.parametrize(
    "line",
    ["NAME - x = 1", "NAME +x = 1", "NAME [1] + 1 = x", "NAME +/- 1 = x", "show [a\nNAME (1)]", "show 1 +\nNAME"],
)
def test_a_line_with_a_word_of_a_block_or_a_design_query_can_be_about_a_name(word, line):
    ordinary = statements(line.replace("NAME", "zeta"))
    written = statements(line.replace("NAME", word))
    assert written == [statement.replace("zeta", word) for statement in ordinary]


def test_pasted_symbols_mean_their_ascii():
    pasted = "x′ = −2×ω·x + 1e−3\ny’ = 0\nparam\u00a0k ∈ [1,\u202f2], c = 1 ± 2%\nverify 0 ≤ x ≥ 1 at 1\nuse “a.urs”"
    typed = "x' = -2*ω*x + 1e-3\ny' = 0\nparam k in [1, 2], c = 1 +/- 2%\nverify 0 <= x >= 1 at 1\nuse \"a.urs\""
    assert statements(pasted) == statements(typed)


def test_names_in_any_script_are_composed():
    assert statements("show e\u0301ta + गति + 速度 + x₁") == ["Show(Sum([éta गति 速度 x₁] [+ + +]))"]


@pytest.mark.parametrize("ending", [",", "=", "in", "and", "or", "<=", "+", "-", "*", "/", "^", "+/-"])
def test_a_line_goes_on_after(ending):
    text = "verify x <= 1 + 2 - 3 * 4 / 5 ^ 6 and x in [0, 1] or x > 2 at 1 with a , b = 1 +/- 2"
    assert statements(text.replace(f" {ending} ", f" {ending}  # why\n\n  ")) == statements(text)


def test_spans_cover_what_was_written():
    (equation,) = parsed("# ω\n  x' = −(a + b)*c  # note").statements
    assert (equation.span.text, equation.value.factors[0].span.text) == ("x' = −(a + b)*c", "−(a + b)")
    assert (equation.value.span.line, equation.value.span.column) == (2, 8)


@pytest.mark.parametrize(
    ("mistake", "code"),
    [
        ("const A = [1, 2; 3, 4", "unclosed-bracket"),
        ("const a = sqrt(2", "unclosed-bracket"),
        ("const a = [(1, 2]", "unclosed-bracket"),
        ("const a = 1 +", "unfinished-statement"),
        ("const a = 1,", "unfinished-statement"),
        ("% it's [open", "comment-style"),
        ('use "a', "unclosed-string"),
    ],
)
@pytest.mark.parametrize("following", ["state x", "x' = -x", "init x = 1", "reach at 1", "check lme", "show 1"])
def test_a_mistake_costs_one_error_and_spares_the_next_line(mistake, code, following):
    file = parsed(f"{mistake}\n{following}\nshow 2x")
    assert [(error.code, error.line) for error in file.diagnostics] == [(code, 1), ("missing-operator", 3)]
    assert shape(file.statements[-2]) == statements(following)[0]


@pytest.mark.parametrize(
    ("text", "keyword", "declares", "defines"),
    [
        ("param a in [0, n, b in [0, 1]", "param", "a b", ""),
        ("parm k, c in [lo, hi]", "param", "k c", ""),
        ("state x v", "state", "x v", ""),
        ("der(x) = v", "equation", "", "x"),
        ("x'' = -k x", "equation", "", "x"),
        ("init x, v in (0, 1)", "init", "", "x v"),
        ("reach at 2x as wide", "reach", "wide", ""),
    ],
)
def test_a_broken_statement_keeps_its_names(text, keyword, declares, defines):
    (broken,) = parsed(text).statements
    assert (broken.keyword, shape(broken.declares), shape(broken.defines)) == (keyword, f"[{declares}]", f"[{defines}]")


def test_an_unclosed_loop_gives_back_what_no_loop_holds():
    file = parsed("for i in 1..2 {\nx[i]' = 0\noutput y = x\nreach at 1")
    assert [(error.code, error.line, error.column) for error in file.diagnostics] == [("unclosed-bracket", 1, 15)]
    assert [type(statement) for statement in file.statements] == [tree.Broken, tree.Output, tree.Reach]


@pytest.mark.parametrize(
    ("block", "code"),
    [
        ("every 0.1\nnext u = x\nnext w = x\nend", "malformed-block"),
        ("every 0.1:\n    next u = x", "malformed-block"),
        ("every 0.1 next u = x", "malformed-block"),
        ("every 0.1 next u = x\nevery 0.2 {\nnext w = x\n}", "malformed-block"),
        ("every {\nnext u = x\n}", "malformed-block"),
        ("at 2\nnext u = x\n}", "broken-line"),
        ("every 0.1 {\nnext u = x", "unclosed-bracket"),
        ("every 10ms {\nnext u = x\n}", "missing-operator"),
        ("each 0.1 {\nnext u = x\n}", "unknown-statement"),
        ("if t > 1 {\nnext u = x\n}", "unknown-statement"),
    ],
)
def test_a_broken_block_costs_one_error(block, code):
    found = diagnostics(f"state x, u, w\n{block}\nx' = u + w\ninit others = 0\nreach at 1")
    assert [error.code for error in found] == [code]


@pytest.mark.parametrize(
    ("line", "code", "offered"),
    [
        ("x' = if(t < 1, 1)", "malformed-if", "`if(t < 2, a, b)`"),
        ("x' = if(t, 1, 0)", "malformed-if", "`if(t < 2, a, b)`"),
        ("x' = if (t < 1) then 1 else 0", "malformed-if", "`if(t < 2, a, b)`"),
        ("x' = 2 step(t - 1)", "missing-operator", "`2*step(...)`"),
        ("x' = step t", "misplaced-step", "`step(t - 2)`"),
        ("every 10ms { }", "missing-operator", "`10e-3`"),
        ("let A = B +/- 5% varying", "unknown-keyword", "`param`"),
        ("input u in [0, 1] varying", "misplaced-modifier", "remove"),
        ("stepinfo y within 5", "malformed-band", "`within 5%`"),
        ("stepinfo y during [0, 5]", "unexpected-text", "remove the time"),
        ("tune kp, kd from a", "missing-range", "`tune kp in"),
        ("tune kp = 3", "missing-range", "`tune kp in"),
    ],
)
def test_a_slip_is_told_what_to_write(line, code, offered):
    (error,) = parsed(line).diagnostics
    assert error.code == code and offered in error.hint


@pytest.mark.parametrize(
    "text",
    ["const A = [1, 2", "x' = a +", "for i in 1..2 {\n", "at 1 {\nnext x = 0\n", "init x in  # soon\n", "show (\n"],
)
def test_incomplete(text):
    assert is_incomplete(text)


@pytest.mark.parametrize("text", ["", "x' = 2x", "show 1 # (", "show (1]", "for i in 1..2 { }", "}", 'show "("'])
def test_complete(text):
    assert not is_incomplete(text)


@pytest.mark.parametrize("text", ["", "w", "w <= 1", "2*w = 1", "w = 1\nstate x", "w = 1 }", "}", "w = 1 % why"])
def test_a_bad_override_raises(text):
    with pytest.raises(ModelError):
        parse_overrides(Source("--set", text))


@pytest.mark.parametrize(
    "text",
    [
        "show " + "(" * 100_000,
        "show " + "[" * 5_000 + "]" * 5_000,
        "show " + "2^" * 5_000 + "2",
        "show " + "(2^-" * 60 + "2" + ")" * 60,
        "for i in 1..1 {" * 500 + "}" * 500,
    ],
    ids=["open", "closed", "powers", "mixed", "loops"],
)
def test_nesting_is_limited(text):
    assert codes(text) == [("too-deep", 1)]


def test_long_chains_stay_flat():
    text = f"show {'+'.join(['-a^2'] * 3000)}\nshow [{';'.join(['1 2'] * 3000)}]\nshow {'-' * 3001}1"
    chain, matrix, signs = (statement.subject for statement in parsed(text).statements)
    assert (len(chain.terms), len(matrix.rows), shape(signs)) == (3000, 3000, "Signed(- 1)")


def test_the_messages_of_one_file_are_limited():
    found = codes("show 2x\n" * 1000)
    assert (len(found), found[-1][0]) == (limits.DIAGNOSTICS + 1, "too-many-errors")


def test_the_tokens_of_one_file_are_limited(monkeypatch):
    monkeypatch.setattr(limits, "TOKENS", 10)
    assert codes("show 1 + 2 + 3 + 4 + 5 + 6") == [("file-too-large", 1)]


def test_parsing_leaves_the_collector_on():
    parsed("show 1")
    assert gc.isenabled()
