from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Keyword, Number

from tests.syntax.mutants import CHANGING, EVERYTHING, STEP, mutants
from urdl.diagnostics import Source
from urdl.shell.highlighting import UrdlLexer
from urdl.syntax.layout import split
from urdl.syntax.marking import mark_keywords, mark_spacing
from urdl.syntax.tokens import scan


def coloured(text, kind):
    return [word for _, found, word in UrdlLexer().get_tokens_unprocessed(text) if found is kind]


def test_the_lexer_is_a_registered_plugin():
    assert isinstance(get_lexer_by_name("urdl"), UrdlLexer)
    assert isinstance(get_lexer_for_filename("plant.urs"), UrdlLexer)


def test_keywords_are_those_that_the_parser_sees():
    text = EVERYTHING + CHANGING + STEP + "x' = jitter - within - varying\n"
    text += "state input, margin\ninput' = margin\nmargin[1]' = from + to  # reach\n"
    pieces = list(split(scan(Source("", text)).tokens))
    for piece in pieces:
        mark_keywords(piece.tokens)
    marked = [token for piece in pieces for token in mark_spacing(piece.tokens)]
    assert coloured(text, Keyword) == [token.text for token in marked if token.kind.islower() and token.kind != "if"]


def test_a_range_is_not_a_number():
    assert coloured("x1[1..20] + .5e-3", Number) == ["1", "20", ".5e-3"]


def test_no_text_is_lost():
    for text in mutants(seed=2, count=30):
        assert "".join(word for _, _, word in UrdlLexer().get_tokens_unprocessed(text)) == text
