"""`seconds` leaves out imports, since a query finds all that it needs already loaded."""

import subprocess
import sys
from pathlib import Path

import pytest

from urdl.problem.methods import METHODS

# Each query runs in a copy of one fresh process, and prints what it imported while its clock ran.
WATCHER = """
import os, sys
from tests.programs import outcomes
from urdl.backends.queries import dispatch

def watched(query, context, answer=dispatch.answer):
    before = set(sys.modules)
    outcome = answer(query, context)
    if late := sorted(set(sys.modules) - before):
        print(query.span.text, late[:5], flush=True)
    return outcome

dispatch.answer = watched
for query in sys.argv[2:]:
    if not os.fork():
        assert outcomes(sys.argv[1] + query)[0].failure is None
        os._exit(0)
    assert os.wait()[1] == 0
"""
PLAIN = "param a, b in [1, 2]\nstate x, v\nx' = v\nv' = -a*x - b*v\ninit x, v in [0, 1]\n"
CUT = PLAIN.replace("[1, 2]", "[1, 2] ~ normal(1.5, 1)") + "domain a + b <= 3.5\ninit x + v <= 1.5\n"
LONG = "param a in [1, 2]\nstate x[400]\nx[1]' = -a*x[1]\nx[2..400]' = x[1..399] - x[2..400]\ninit x in [0, 1]\n"
SAMPLED = [name for name, method in METHODS.items() if method.guarantee == "statistical"]
OTHERS = ["verify x <= 0.5 during [0, 1]", "verify never x >= 0.5 and v >= 0.5 at 1", "simulate 2 at 1"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.parametrize(
    ("model", "queries"),
    [
        (PLAIN, [*(f"reach at 1 using {name}" for name in SAMPLED), "margin x <= 2 at 1", "sensitivity x at 1"]),
        (PLAIN, ["reach during [0, 1]", "verify x <= 2 at 1 using box_bloat", *OTHERS]),
        (CUT, ["reach at 1", "reach at 1 using box_bloat", *OTHERS]),
        (LONG, ["verify x[3] <= 0.5 during [0, 1]"]),
    ],
    ids=["sampling", "proofs", "cut", "long"],
)
def test_nothing_is_imported_while_the_clock_runs(model, queries):
    command = [sys.executable, "-c", WATCHER, model, *queries]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=False)
    assert (done.stdout, done.returncode) == ("", 0), done.stderr
