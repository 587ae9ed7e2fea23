"""One file and one line add a method. It then has all that the others have, and refuses what it does not list."""

import json
import math
import os
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import urdl
from tests.programs import compiled
from urdl.problem.domain import Domain
from urdl.problem.features import CHANGING, Feature
from urdl.problem.system import Input, System

LINE = """Method("comparison", "sound", "a crude bound", f"{_METHODS}.comparison:reach", covers="interval"),"""
DECAY = "param k in [-0.1, 0.3]\nstate x, y\nx' = -k*x\ny' = -y\ninit x = 1, y = 0.5\n"
FEATURED = {
    Feature.DISCRETE_TIME: "state x\nnext x = 0.5*x\ninit x = 1\nreach at 2",
    Feature.SIGNALS: "state x\ninput u in [0, 1]\nx' = u\ninit x = 0\nreach at 2",
    Feature.CUT_DOMAIN: "param a, b in [0, 1]\ndomain a + b <= 1\nstate x\nx' = -a*b*x\ninit x = 1\nreach at 2",
    Feature.CUT_START: "state x, y\nx' = y\ny' = 0\ninit x in [0, 1], y in [0, 1], x + y <= 1\nreach at 2",
    Feature.ENDLESS: "state x\nx' = -x\ninit x = 1\nreach during [0, inf]",
    Feature.STABILITY: "state x\nx' = -x\ninit x = 1\nverify stable",
    Feature.SCHEDULE: "state x\nx' = -x\nevery 1 { next x = 2*x }\ninit x = 1\nreach at 2",
    Feature.JITTER: "state x\nx' = -x\nevery 1 jitter [0, 0.1] { next x = 2*x }\ninit x = 1\nreach at 2",
    Feature.VARYING: "param k in [0, 1] varying\nstate x\nx' = -k*x\ninit x = 1\nreach at 2",
}


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python on a copy of URDL that has the method."""
    root = tmp_path_factory.mktemp("extended")
    copy = shutil.copytree(Path(urdl.__file__).parent, root / "urdl")
    shutil.copy(Path(__file__).with_name("comparison_method.py"), copy / "backends" / "methods" / "comparison.py")
    table = copy / "problem" / "methods.py"
    table.write_text(table.read_text().replace('        _tested("box_bloat"', f'{LINE}\n_tested("box_bloat"'))

    def run(*arguments, stdin=""):
        command, environment = [sys.executable, *arguments], {**os.environ, "PYTHONPATH": str(root)}
        return subprocess.run(command, input=stdin, cwd=root, env=environment, capture_output=True, text=True).stdout

    return run


def results(python, text):
    return json.loads(python("-m", "urdl", "run", "-", "--json", stdin=text))["results"]


def test_it_has_help_and_completion(python):
    assert "a crude bound" in python("-m", "urdl", stdin=":help comparison\n")
    completing = "from urdl.shell.completion import *; print(complete('reach at 1 using compar', Vocabulary()))"
    assert "comparison" in python("-c", completing)


def test_it_proves_and_has_a_margin(python):
    claims = ["x <= 1.2", "x <= 1.2 or y <= -1", "x + y <= 1.6", "x <= 1.1"]
    queries = [f"verify always {claim} during [0, 1]" for claim in claims] + ["margin always x <= 1.2 during [0, 1]"]
    *verified, margin = results(python, DECAY + "".join(f"{query} using comparison\n" for query in queries))
    assert [each["verdict"] for each in verified] == ["proved", "proved", "unknown", "violated"]
    assert {each["method"] for each in verified} == {"comparison"}
    # x(1) = exp(-k) passes 1.2 at k = -log(1.2), and the range is 0.1 +/- 0.2.
    true = (0.1 + math.log(1.2)) / 0.2
    assert 0.98 * true <= margin["holds_up_to"] <= true <= margin["fails_at"] <= 1.02 * true


@pytest.mark.parametrize("feature", Feature)
def test_it_refuses_each_feature(python, feature):
    assert compiled(FEATURED[feature]).queries[0].features == {feature} | (
        {Feature.SCHEDULE} if feature in CHANGING else set()
    )
    (refused,) = results(python, f"{FEATURED[feature]} using comparison")
    assert refused["error"] == f"`comparison` {feature.value}. Leave out `using`, or use `enclosure`."


def test_no_field_of_a_system_escapes_the_features():
    """A new field that changes the dynamics needs a `Feature`. Only then may it be listed here."""
    assert [[field.name for field in fields(kind)] for kind in (System, Input, Domain)] == [
        [
            "states",
            "inputs",
            "domain",
            "dynamics",
            "initial",
            "discrete",
            "tied",
            "filters",
            "sources",
            "sinusoids",
            "shift",
            "schedule",
        ],
        ["name", "lower", "upper", "constant"],
        ["names", "region", "distributions"],
    ]
