"""Formatting leaves the compiled model of every `.urs` file as it was."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import issparse

from urdl import driver
from urdl.diagnostics import Source, Span
from urdl.syntax.formatter import format_source
from urdl.syntax.parser import parse
from urdl.syntax.source import read

ROOT = Path(__file__).parents[2]
FOLDERS = ("stdlib_models", "examples", "benchmarks", "docs", "tests")
# The second is only a part of two models.
BROKEN = {ROOT / "tests/release/inputs/mistakes.urs", ROOT / "tests/oracles/designs/changing/platoon_parts.urs"}
MODELS = sorted({path for folder in FOLDERS for path in (ROOT / folder).rglob("*.urs")} - BROKEN)


def contents(value):
    """All the numbers and names in a compiled value, without the places in the text."""
    if issparse(value):
        return contents(value.toarray())
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, Span):
        return None
    if dataclasses.is_dataclass(value):
        return [contents(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, tuple | list):
        return [contents(item) for item in value]
    return value


def model(name, text):
    program = driver.build(parse(Source(name, text)))
    return contents((program.system, program.outputs, program.queries))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.name)
def test_the_model_is_unchanged(path):
    source = read(path)
    untidy = Source(source.name, re.sub(r"(?m)(?<=, )|^", "\t ", source.text))
    formatted = format_source(source)
    assert model(source.name, formatted) == model(source.name, format_source(untidy)) == model(source.name, source.text)
    assert format_source(Source(source.name, formatted)) == formatted


def test_the_comparison_sees_a_changed_coefficient():
    assert model("a", "state x\nx' = 2*x\ninit x = 1") != model("a", "state x\nx' = 3*x\ninit x = 1")
