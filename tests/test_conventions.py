"""Rules of the code's shape that no import contract can state."""

import ast
import re
from collections import Counter
from pathlib import Path

from urdl.problem.methods import METHODS

ROOT = Path(__file__).parents[1]
NUMERIC = [
    path for layer in ("backends", "flow", "problem", "numerics") for path in (ROOT / "urdl" / layer).rglob("*.py")
]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_no_two_classes_of_the_numeric_layers_share_a_name():
    names = Counter(node.name.lstrip("_") for path in NUMERIC for node in nodes(path) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_a_method_and_the_table_spell_its_name():
    naming = {
        path.relative_to(ROOT / "urdl").as_posix()
        for path in (ROOT / "urdl").rglob("*.py")
        for node in nodes(path)
        if isinstance(node, ast.Constant) and node.value in set(METHODS) - {"auto", "vertices"}
    }
    assert {path for path in naming if not path.startswith("backends/methods/")} == {"problem/methods.py"}


def test_tests_patch_nothing_private_and_take_no_oracle_from_the_benchmarks():
    for path in (ROOT / "tests").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not re.search(r'setattr\((\w+, "|"[\w.]+\.)_[^_]', text), path
        assert path.parent.name == "benchmarks" or not re.search(r"(?m)^from benchmarks", text), path
