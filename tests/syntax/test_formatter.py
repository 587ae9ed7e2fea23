import pytest

from tests.syntax.mutants import mutants
from tests.syntax.shapes import parsed, shape
from urdl.diagnostics import ModelError, Source
from urdl.syntax.formatter import format_bytes, format_source
from urdl.syntax.tokens import scan


def formatted(text):
    return format_source(Source("test.urs", text))


def comments(text):
    return [comment.text.rstrip() for comment in scan(Source("", text)).comments]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", ""),
        ("\n\n x ' =-k / m*x-  -v ;\n\n\n\nshow x [1 .. n-1]", "x' = -k/m*x - -v\n\nshow x[1..n - 1]\n"),
        ("param k=8±10 %~normal( 8,1 )", "param k = 8 ± 10% ~ normal(8, 1)\n"),
        ("state x # one\nstate ω,速#two\n  # three", "state x        # one\nstate ω, 速    #two\n# three\n"),
        ("let A=[0,1 # a\n-k/m,2]", "let A = [0,    1    # a\n         -k/m, 2]\n"),
        ("let A=[1 -20\n-3 4]", "let A = [ 1 -20\n         -3   4]\n"),
        ("let A=[\na - b c\nd e\n]", "let A = [\n    a-b c\n    d   e\n]\n"),
        ("let A=[[1,2],\n[30,4]]", "let A = [[1,  2],\n         [30, 4]]\n"),
        ("let A=[1\n\n\n\n2]", "let A = [1\n\n         2]\n"),
        ("x'=a+\nb", "x' = a +\n    b\n"),
        ("for i in 1..2{\n# c\nfor j in 1..2{x'=1}\n}", "for i in 1..2 {\n    # c\n    for j in 1..2 { x' = 1 }\n}\n"),
        ("every h jitter[0,a]{ # c\nnext u=x\n }", "every h jitter [0, a] {    # c\n    next u = x\n}\n"),
        ("x'=if (t<1,-x,step (t-2))", "x' = if(t < 1, -x, step(t - 2))\n"),
        ("reach during[0,1]step(h)", "reach during [0, 1] step (h)\n"),
        ("stepinfo y from -1 within 5 %", "stepinfo y from -1 within 5%\n"),
        ("show x[1. .. 2]", "show x[1. ..2]\n"),
    ],
)
def test_layout(text, expected):
    assert formatted(text) == expected
    assert formatted(expected) == expected


def test_text_that_does_not_parse_is_refused():
    with pytest.raises(ModelError):
        formatted("x' = 2x")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1251", "shift_jis"])
def test_a_file_keeps_its_encoding_and_line_ending(encoding):
    before, after = "state x,v #Масса\r\nx'=v\r\n", "state x, v    #Масса\r\nx' = v\r\n"
    assert format_bytes(before.encode(encoding), "test.urs") == after.encode(encoding)


def test_whatever_parses_keeps_its_tree_and_comments_and_settles_at_once():
    good = [text for text in mutants(seed=1, count=400) if not parsed(text).diagnostics]
    assert len(good) > 40
    for text in good:
        result = formatted(text)
        assert shape(parsed(result).statements) == shape(parsed(text).statements)
        assert comments(result) == comments(text)
        assert formatted(result) == result


def test_a_value_that_is_named_by_its_place_never_moves():
    assert formatted("x' = 1 +/- 2\nreach at 1 with @1:6=1") == "x' = 1 +/- 2\nreach at 1 with @1:6 = 1\n"
    with pytest.raises(ModelError) as caught:
        formatted("x'=1 +/- 2\nreach at 1 with @1:4 = 1")
    assert caught.value.diagnostics[0].code == "moved-place"
