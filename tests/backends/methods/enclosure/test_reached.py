"""Every figure called reached is the value of a real run, or is left out."""

import csv
import io
import json
import math
import re

import pytest
from scipy.special import ive

from tests.oracles import random_designs
from tests.programs import answer, outcomes
from urdl.backends.methods.enclosure.engines import choice
from urdl.report.csv import render_csv
from urdl.report.json import render_json
from urdl.report.text import render_outcome

CHAIN = """
param k = 1 +/- 10%
state x[n]
x[1]' = k*rate*(x[2] - 2*x[1])
x[2..n-1]' = k*rate*(x[1..n-2] - 2*x[2..n-1] + x[3..n])
x[n]' = k*rate*(x[n-1] - 2*x[n])
"""
DECAY = "param k in [1, 2]\nstate x\nx' = -k*x\ninit x = 1\n"


@pytest.fixture
def blurred(monkeypatch):
    """An engine with true but poor bounds, as on a system that is too stiff for it."""
    bound = choice.bound

    def poorly(*arguments):
        found = bound(*arguments)
        return type(found)(**vars(found) | {"outer": found.outer + 7, "reached": found.reached - 5, "work": 1e10})

    monkeypatch.setattr(choice, "bound", poorly)


def test_inner_bounds_that_cross_are_unknown_in_every_format(blurred):
    (outcome,) = outcomes(DECAY + "reach x at 1 using enclosure")
    assert outcome.answer.sets[0].reached is None
    assert re.search(r"unknown +unknown", render_outcome(outcome))
    (result,) = json.loads(render_json("f", 0, [], [outcome]))["results"]
    assert result["sets"][0]["reached"] is None
    (row,) = csv.DictReader(io.StringIO(render_csv(outcome)))
    assert row["reached_lower"] == row["reached_upper"] == ""


def test_no_note_or_share_rests_on_inner_bounds_that_cross(blurred):
    assert "reaches" not in answer(DECAY + "verify x <= 0.5 at 1 using enclosure").notes[0]
    assert "no run is known" in answer(DECAY + "reach x during [0, 1]").notes[0]
    assert "known only to 100%" in answer(DECAY + "sensitivity x at 1 using enclosure").notes[0]


def test_a_stiff_rod_reaches_only_what_its_sine_series_allows():
    (found,) = answer(f"const n = 1000, rate = n^2{CHAIN}init x in [0.9, 1]\nreach x[500] at 1").sets
    assert found.reached is None or 2.257e-5 <= found.reached.lower[0] <= found.reached.upper[0] <= 1.8e-4


def test_the_error_of_cutting_a_chain_short_is_not_reached():
    found = answer(f"const n = 300, rate = 1{CHAIN}init x[170] = 1000, others = 0\nreach x[150] during [0, 100]")
    for each in found.sets[:12]:
        least, most = (1000 * ive(20, 2 * k * time) for k, time in zip((0.9, 1.1), each.time, strict=True))
        assert least - 1e-12 <= each.reached.lower[0] <= each.reached.upper[0] <= most + 1e-12


@pytest.mark.parametrize(
    ("query", "true"),
    [
        ("x at 1", math.sin(1)),
        ("x at pi", 0.0),
        ("x at 0", 0.0),
        ("x at 1e5", math.sin(1e5)),
        ("x + v - total during [0, 9]", 0.0),
    ],
)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_the_one_run_of_a_certain_system_is_reached(query, true, unit):
    model = f"state x, v, total\nx' = v\nv' = -x\ntotal' = v - x\ninit x = 0\ninit v, total = {unit}\n"
    for each in answer(f"{model}reach {query} using enclosure").sets:
        assert each.reached.lower[0] == each.reached.upper[0] == pytest.approx(true * unit, abs=1e-9 * unit)


def test_a_run_that_rounding_swamps_is_not_reached():
    model = "state x, y\nx' = 0.1*x + 1.1*y\ny' = 1.1*x + 0.1*y\ninit x = 0.3, y = -0.3\n"
    (outcome,) = outcomes(model + "state z\nz' = 1\ninit z = 0\nreach x, z at 60 using enclosure")
    assert math.isnan(outcome.answer.sets[0].reached.upper[0])
    (result,) = json.loads(render_json("f", 0, [], [outcome]))["results"]
    assert result["sets"][0]["reached"]["upper"] == [None, pytest.approx(60)]


@pytest.mark.parametrize("angle", [1e-6, 1e-9, 1e-11])
def test_a_thin_initial_wedge_reaches_no_further_than_its_tip(angle):
    model = f"state x, y\nx' = 0\ny' = 0\ninit x, y in [-1, 1]\ninit y - x <= -{angle}*x\ninit y - x >= {angle}*x\n"
    (found,) = answer(model + "reach x at 1 using enclosure").sets
    assert found.upper[0] >= 0 and found.reached.upper[0] <= 1e-14 / angle


def test_runs_are_known_even_where_no_cell_is_bounded():
    design = random_designs.draw(33)
    query = f"reach y during [0, {design.horizon}] using enclosure(effort = 0.1)"
    reached, (low, high) = answer(design.model + query).sets[-1].reached, design.reached()["y"]
    assert 1.002 * low <= reached.lower[0] < 0.9 * low and 0.9 * high < reached.upper[0] <= 1.002 * high
