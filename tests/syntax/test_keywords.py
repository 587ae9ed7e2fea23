"""Every list of the language's words agrees with the grammar, or with the compiler."""

import json
import re
from pathlib import Path

import pytest
from lark import Lark
from pygments.token import Keyword, Name

from tests.programs import diagnostics
from tests.syntax.mutants import CHANGING, EVERYTHING, STEP
from urdl.semantics import functions
from urdl.shell import help as manual
from urdl.shell.completion import Vocabulary, complete
from urdl.shell.highlighting import UrdlLexer
from urdl.syntax import keywords

ROOT = Path(__file__).parents[2]
KEYWORDS = {*keywords.STATEMENTS, *keywords.RESERVED, *keywords.CONTEXTUAL}
SAMPLE = EVERYTHING + CHANGING + STEP + "use platoon\nnext x = x\nverify always x <= 1 at 1\n"


@pytest.fixture(scope="module")
def grammar():
    text = (ROOT / "grammar" / "urdl.lark").read_text(encoding="utf-8")
    return Lark(text, parser="lalr", lexer="basic", start="statement")


def test_the_lists_hold_the_words_of_the_grammar(grammar):
    words = {terminal.pattern.value for terminal in grammar.terminals if terminal.pattern.value.isalpha()}
    assert words == {*KEYWORDS, "if"}


def test_statements_are_the_words_that_may_come_first(grammar):
    first = {name.lower() for name in grammar.parse_interactive().accepts()}
    assert first - {"name", "number", "string", "lsqb", "lpar", "plus", "minus", "if"} == set(keywords.STATEMENTS)


def test_the_compiler_knows_the_listed_functions_and_distributions():
    assert set(keywords.FUNCTIONS) == {*functions.FUNCTIONS, "star", "if"}
    hint = diagnostics("param k in [1, 2] ~ unheard_of")[0].hint
    assert set(re.findall(r"`(\w+)`", hint)) == set(keywords.DISTRIBUTIONS)


def test_help_and_completion_know_the_words():
    assert {*manual.DECLARATIONS, *manual.QUERIES} - {"equation"} == set(keywords.STATEMENTS)
    assert [word for word in (*KEYWORDS, *keywords.FUNCTIONS) if not manual.describe(word)] == []
    assert {found.text for found in complete("", Vocabulary())} == set(keywords.STATEMENTS)
    assert {found.text for found in complete("param k in [1, 2] ~ ", Vocabulary())} == set(keywords.DISTRIBUTIONS)


def test_pygments_colours_the_words():
    def coloured(text, kind):
        return {word for found, word in UrdlLexer().get_tokens(text) if found is kind}

    assert coloured(SAMPLE, Keyword) == KEYWORDS
    assert coloured(" ".join(f"{name}()" for name in keywords.FUNCTIONS), Name.Builtin) == set(keywords.FUNCTIONS)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("statement", keywords.STATEMENTS),
        ("reserved", keywords.RESERVED),
        ("contextual", keywords.CONTEXTUAL),
        ("function", keywords.FUNCTIONS),
        ("distribution", keywords.DISTRIBUTIONS),
        ("constant", keywords.CONSTANTS + keywords.SPECIAL_NAMES),
    ],
)
def test_the_textmate_grammar_holds_the_words(rule, words):
    grammar = json.loads((ROOT / "editors/vscode/syntaxes/urdl.tmLanguage.json").read_bytes())
    assert {"include": f"#{rule}"} in grammar["patterns"]
    assert set(re.findall(r"[a-z]+", re.sub(r"\\.", " ", grammar["repository"][rule]["match"]))) == set(words)
