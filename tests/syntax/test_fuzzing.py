"""Whatever the input, the front end ends in a model or in diagnostics that a person can read."""

import random
import re

import pytest

from tests.programs import diagnostics
from tests.syntax.mutants import CHANGING, EVERYTHING, LOOP, STEP, mutants
from urdl import limits
from urdl.diagnostics import ModelError
from urdl.report.diagnostics import render
from urdl.syntax.parser import is_incomplete, parse
from urdl.syntax.source import decode

INTERNALS = re.compile(
    r"\b(NAME|NUMBER|STRING|NEWLINE|GAP|ROW|BAD|END|[LR]PAR|[LR]SQB|None|Token)\b|ANON|Error|Traceback"
)


def assert_readable(found):
    for diagnostic in found:
        assert 0 <= diagnostic.span.start <= diagnostic.span.end <= len(diagnostic.span.source.text)
        assert not INTERNALS.search(f"{diagnostic.message} {diagnostic.hint or ''}")
        assert render(diagnostic).replace("\n", "").isprintable() or not diagnostic.span.source.text.isascii()


@pytest.mark.parametrize("text", [EVERYTHING, LOOP, CHANGING, STEP], ids=range(4))
def test_the_seed_of_the_mutants_is_a_correct_program(text):
    assert not diagnostics(text)


@pytest.mark.parametrize("seed", range(3))
def test_damaged_programs(seed):
    results = [diagnostics(text) for text in mutants(seed, count=60)]
    for found in results:
        assert_readable(found)
    assert 0 < sum(map(bool, results)) < len(results)


def test_every_beginning_of_a_program():
    for end in range(0, len(EVERYTHING), 3):
        found = parse(decode(EVERYTHING[:end].encode(), "test.urs")).diagnostics
        assert_readable(found)
        assert len(found) in ((1, 2) if is_incomplete(EVERYTHING[:end]) else (0, 1))


def test_random_bytes():
    generator = random.Random(0)
    for _ in range(300):
        mark = generator.choice([b"", b"", b"\xff\xfe", b"\xef\xbb\xbf"])
        try:
            found = parse(decode(mark + generator.randbytes(generator.randrange(60)), "test.urs")).diagnostics
        except ModelError as error:
            found = error.diagnostics
        assert_readable(found)


@pytest.mark.parametrize(
    "statement", ["x' = x*{}", "x' = 0\nshow {}", "x' = 0\nverify x <= {} at 1", "x' = 0\nreach at 1 with x = {}"]
)
@pytest.mark.parametrize(("opening", "closing"), [("(1 + 2*-", ")"), ("[1 + 2*-", "]"), ("sin(1 + 2*-", ")")])
def test_the_deepest_nesting_that_parses_does_not_crash_the_compiler(statement, opening, closing):
    nested = opening * limits.NESTING + "1" + closing * limits.NESTING
    found = diagnostics("state x\ninit x = 1\n" + statement.format(nested))
    assert {diagnostic.code for diagnostic in found} <= {"expression-too-large"}
