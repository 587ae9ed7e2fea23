"""Step figures, tuned values, and counterexamples with ticks and patterns, in each format."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.programs import compiled
from urdl.problem.outcome import Outcome
from urdl.problem.results import (
    Counterexample,
    Guarantee,
    ReachAnswer,
    Reached,
    ReachSet,
    StepFigure,
    StepInfoAnswer,
    TuneAnswer,
    UnstableMember,
    VerifyAnswer,
)
from urdl.problem.runs import InputSignal
from urdl.report.csv import render_csv
from urdl.report.json import render_json
from urdl.report.plot.scene import compose
from urdl.report.plot.terminal import sketch
from urdl.report.text import render_outcome
from urdl.sets.shapes import Box

MODEL = "const kp = 1, g = 1\nparam k in [1, 2]\nstate x\nx' = k*(g - kp*x)\ninit x = 0\n"
SOUND = Guarantee("sound", "interval")
SWITCHING = {"k": InputSignal(np.arange(50) / 50, 1.0 + np.arange(50) % 2)}


def outcome_of(queries, answer):
    return Outcome(compiled(MODEL + queries).queries[-1], answer)


def formats(outcome):
    (record,) = json.loads(render_json("file", 0, (), [outcome]))["results"]
    return " ".join(render_outcome(outcome).split()), record, list(csv.reader(render_csv(outcome).splitlines()))


def violated(query, run):
    return formats(
        outcome_of(query, VerifyAnswer(method="enclosure", guarantee=SOUND, verdict="violated", counterexample=run))
    )


@pytest.fixture(scope="module")
def step():
    spans = [((0, 1), 0, 0.9), ((1, 4), 0.6, 1), ((4, math.inf), 0.98, 1)]
    sets = [ReachSet(time, *(ends := np.array([[low], [high]])), Box(*ends)) for time, low, high in spans]
    figures = {
        "final": StepFigure(1, 1, Reached(1, 1), {}, None),
        "peak": StepFigure(1, 1.01, Reached(1, 1), {}, None),
        "overshoot": StepFigure(0, 2 / 3, Reached(0, 1 / 6), {"k": 1.1}, 1 / 6),
        "rise_time": StepFigure(1 / 3, 2.2, Reached(1.1, 2.19), {"k": 1.1}, 2.19),
        "settling_time": StepFigure(1.9, math.inf, None, {}, None),
    }
    band = ReachAnswer(method="enclosure", guarantee=SOUND, names=["x"], sets=sets)
    answer = StepInfoAnswer(method="enclosure", guarantee=SOUND, name="x", figures=figures, band=band)
    return outcome_of("stepinfo x within 5% with g = 2", answer)


def test_step_figures_are_rounded_safely_and_name_each_worst_member_once(step):
    text, record, rows = formats(step)
    assert "overshoot 0% 0.666667% 0% 0.166666% rise_time 0.333333 2.2" in text
    assert "settling_time 1.9 inf unknown unknown" in text and "within 5%" in text
    assert text.endswith("overshoot (0.166667%), rise_time (2.19). with g = 2, k = 1.1")
    assert record["figures"]["rise_time"]["reached"] == {"lower": 1.1, "upper": 2.19}
    assert record["figures"]["settling_time"] == {
        "lower": 1.9,
        "upper": None,
        "reached": None,
        "worst": {},
        "worst_value": None,
    }
    assert rows[0][-1] == "k" and rows[4] == ["rise_time", repr(1 / 3), "2.2", "1.1", "2.19", "2.19", "1.1"]


def test_a_step_is_drawn_with_its_finite_bounds(step):
    plot, scaled = compiled(MODEL + "stepinfo x\nplot\nplot 2*x").queries[1:]
    picture, _ = compose(plot, [step], None)
    _, final, peak, rise, settling = picture.layers
    assert {path[0, 1] for path in final.paths} == {1} and peak.paths[0][0, 1] == 1.01
    assert np.ptp(rise.paths[0][:, 0]) == 2.2 and [path[0, 0] for path in settling.paths] == [1.9]
    assert "|| 5% settling time 1.9 to inf" in sketch(picture, 80, unicode=False)
    assert [layer.role for layer in compose(scaled, [step], None)[0].layers] == ["sets"]


def test_tuned_values_can_be_pasted():
    proved = TuneAnswer(verdict="proved", values={"kp": 1.2345678}, guarantee=SOUND)
    queries = "verify x <= 1 at 1 as low\ntune kp in [1, 2] with g = 2"
    text, record, rows = formats(outcome_of(queries, proved))
    assert "proved:" in text and text.endswith("with g = 2, kp = 1.2345678")
    assert (record["verdict"], record["values"], record["missed"]) == ("proved", {"kp": 1.2345678}, None)
    assert rows[-1] == ["value", "kp", "", "1.2345678"]
    text, record, rows = formats(outcome_of(queries, replace(proved, verdict="unknown", guarantee=None, missed="low")))
    assert "unknown:" in text and "`low`" in text and record["missed"] == rows[-1][-1] == "low"


def test_a_counterexample_has_ticks_only_with_jitter():
    plain = Counterexample(1.0, {"k": 1.0}, {"x": 0.0}, {}, {"x": 0.5})
    text, record, _ = violated("verify x <= 0 at 1", plain)
    assert "tick" not in text and "ticks" not in record["counterexample"]
    late = replace(plain, parameters={}, inputs=SWITCHING, ticks=np.arange(1, 101) / 100, before_tick=True)
    text, record, rows = violated("verify x <= 0 at 1", late)
    assert "just before the tick at t = 1," in text and "and 96 more" in text and "47 more changes" in text
    assert record["counterexample"]["before_tick"] and len(record["counterexample"]["ticks"]) == 100
    assert [row[0] for row in rows].count("tick") == 100


def test_an_unstable_member_has_an_eigenvalue_or_a_pattern():
    text, record, _ = violated("verify stable", UnstableMember({"k": 1.0}, (0.75, 1.0), period=0.1))
    assert "one period of 0.1 has the eigenvalue 0.75 +/- 1i, of size 1.25" in text
    assert record["counterexample"]["eigenvalue"] == [0.75, 1]
    text, record, rows = violated("verify stable", UnstableMember({}, None, inputs=SWITCHING, period=1.0, growth=1.5))
    assert "by 1.5" in text and "k is 1 from t = 0" in text and ["growth", "", "", "1.5"] in rows
    assert record["counterexample"]["eigenvalue"] is None and record["counterexample"]["inputs"]["k"]["values"][1] == 2
