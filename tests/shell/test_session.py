from pathlib import Path

import numpy as np
import pytest

from tests.programs import answer, compiled, outcomes
from urdl.diagnostics import Diagnostic, ModelError
from urdl.driver.queries import Runner, Settings
from urdl.problem.outcome import Outcome
from urdl.shell.session import Session


@pytest.fixture
def session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Session(Runner(Settings()))


def errors(session, *texts):
    events = [event for text in texts for event in session.enter(text)]
    return [event.code for event in events if isinstance(event, Diagnostic) and event.severity == "error"]


def typed(session, text):
    """Line by line, with no mistake."""
    assert errors(session, *text.strip().split("\n")) == []


def saved(session, folder=Path()):
    return session.as_file(folder)[0]


def meaning(text):
    """The states, the parameters' ranges, the dynamics and the initial set's support, whatever the text's form."""
    system = compiled(text).system
    names, region = system.domain.names, system.domain.region
    point = np.array([[1 + sum(map(ord, name)) % 7 / 10 for name in names]])
    directions = np.random.default_rng(0).normal(size=(20, len(system.states)))
    return (
        list(system.states),
        system.inputs,
        dict(zip(names, zip(region.lower, region.upper, system.domain.distributions, strict=True), strict=True)),
        system.dynamics.at(point).round(9).tolist(),
        system.initial.support(directions).round(6).tolist(),
    )


PAIR = "state x, v\nx' = v\nv' = -x\n"
FIVE = "const n = 5\nstate x[n]\n"
ZERO = "init others = 0\n"


@pytest.mark.parametrize(
    ("first", "then", "same_as"),
    [
        # Names.
        ("const m = 1\nstate x\nx' = -x/m\n" + ZERO, "const m = 2", "state x\nx' = -x/2\n" + ZERO),
        (
            "param a, b in [1, 2] ~ loguniform\nstate x\nx' = a*x + b\n" + ZERO,
            "param a in [3, 4]",
            "param a in [3, 4], b in [1, 2] ~ loguniform\nstate x\nx' = a*x + b\n" + ZERO,
        ),
        (
            "const a = 1, b = 2*a, c = 3*b\nstate x\nx' = a + c\n" + ZERO,
            "const b = 5*a",
            "state x\nx' = 16\n" + ZERO,
        ),
        (
            "const k = 1\nstate x\nx' = k*x\n" + ZERO,
            "param m in [1, 2]\nlet w = 2/m\nlet k = w + 1",
            "param m in [1, 2]\nstate x\nx' = (2/m + 1)*x\n" + ZERO,
        ),
        (
            "input u, w in [0, 1] constant\nstate x\nx' = u + 2*w\n" + ZERO,
            "input w in [2, 3]",
            "input u in [0, 1] constant\ninput w in [2, 3]\nstate x\nx' = u + 2*w\n" + ZERO,
        ),
        (PAIR + ZERO, "state x", PAIR + ZERO),
        (PAIR + "init x, v = 1", "const v = 3", "state x\nx' = 3\ninit x = 1"),
        (
            "state x[2]\nx' = [1; 2]\ninit x = [1; 2]",
            "state x[3]\nx' = x\ninit x = 1",
            "state x[3]\nx' = x\ninit x = 1",
        ),
        # Equations.
        (PAIR + ZERO, "v' = -2*x", "state x, v\nx' = v\nv' = -2*x\n" + ZERO),
        ("state x, v\n[x; v]' = [v; -x]\n" + ZERO, "x' = 1", "state x, v\nx' = 1\nv' = -x\n" + ZERO),
        (PAIR + ZERO, "[v; x]' = [1; 2]", "state x, v\nx' = 2\nv' = 1\n" + ZERO),
        (FIVE + "x' = 0\n" + ZERO, "x[2]' = 1", FIVE + "x' = [0; 1; 0; 0; 0]\n" + ZERO),
        (
            FIVE + "next x = diag([1, 2, 3, 4, 5])*x\n" + ZERO,
            "next x[2..3] = -x[2..3]\nnext x[n] = 0",
            FIVE + "next x = diag([1, -1, -1, 4, 0])*x\n" + ZERO,
        ),
        (
            FIVE + "for i in 1..n { x[i]' = i }\n" + ZERO,
            "x[3]' = 0",
            FIVE + "x' = [1; 2; 0; 4; 5]\n" + ZERO,
        ),
        (
            FIVE + "x' = ones(n, 1)\n" + ZERO,
            "for j in 1..2 { x[2*j]' = j + 1 }",
            FIVE + "x' = [1; 2; 1; 3; 1]\n" + ZERO,
        ),
        (
            "state x[4]\nfor i in 0..1 { for j in 1..2 { x[2*i + j]' = j } }\n" + ZERO,
            "x[3]' = 7",
            "state x[4]\nx' = [1; 2; 7; 2]\n" + ZERO,
        ),
        # Initial sets.
        (PAIR + "init x, v in [0, 1]", "init x = 5", PAIR + "init x = 5, v in [0, 1]"),
        (PAIR + "init 0 <= x <= 1, v = 0", "init 2 <= x <= 3", PAIR + "init x in [2, 3], v = 0"),
        (PAIR + "init x >= 0\ninit v = 0\ninit x <= 1", "init x <= 2", PAIR + "init x in [0, 2], v = 0"),
        (PAIR + "init abs(x) <= 1, v = 0", "init x in [0, 5]", PAIR + "init x in [0, 5], v = 0"),
        (PAIR + ZERO, "init x = 1\ninit others in [2, 3]", PAIR + "init x = 1, v in [2, 3]"),
        (PAIR + "init x + v <= 1\ninit x in [0, 1]", "init v in [0, 1]", PAIR + "init x, v in [0, 1], x + v <= 1"),
        (PAIR + "init x, v in [0, 1], x + v <= 1", "init x + v <= 1.5", PAIR + "init x, v in [0, 1], x + v <= 1.5"),
        (PAIR + "init x, v in [0, 1], x + v <= 1", "init x in [2, 3]", PAIR + "init x in [2, 3], v in [0, 1]"),
        (PAIR + "init x, v in star([0; 0], [1; 1])", "init x = 3\ninit v = 4", PAIR + "init x = 3, v = 4"),
        (PAIR + "init x, v = 9", "init x, v in star([0; 0], [1; 1])", PAIR + "init x, v in star([0; 0], [1; 1])"),
        (
            "state x[3]\nx' = 0\ninit x in [[1; 2; 3], 9]",
            "init x[2] = 0",
            "state x[3]\nx' = 0\ninit x in [[1; 0; 3], [9; 0; 9]]",
        ),
        (
            "state x[3]\nx' = 0\ninit x = [10, 20, 30] +/- 10%",
            "init x[1] = 0",
            "state x[3]\nx' = 0\ninit x = [0; 20; 30] +/- [0; 2; 3]",
        ),
        (
            FIVE + "x' = 0\nfor i in 1..n { init x[i] = i }",
            "init x[2..3] = 0",
            FIVE + "x' = 0\ninit x = [1; 0; 0; 4; 5]",
        ),
        # What came from `use`.
        ("use flight_collision", "param omega in [2, 3]", "use flight_collision with omega in [2, 3]"),
        ("use flight_collision", "use flight_collision with omega = 2", "use flight_collision with omega = 2"),
        (
            "use cruise_control with mass = 1000 +/- 1%, lead = 1, v = 3",
            "init gap = 7",
            "use cruise_control with mass = 1000 +/- 1%, lead = 1, v = 3, gap = 7",
        ),
        ("param omega in [5, 6]", "use flight_collision", "use flight_collision"),
    ],
)
def test_declaring_again_replaces(session, first, then, same_as):
    typed(session, first)
    typed(session, then)
    assert meaning(saved(session)) == meaning(same_as)


@pytest.mark.parametrize(
    ("first", "then", "same_as"),
    [
        ("state x|init x = 1, x' = 0|x'' + x = 0", "2*x'' + x = 1", "state x|2*x'' + x = 1|init x = 1, x' = 0"),
        ("state x|x' = -x|init x = 1", "x'' = -x|init x' = 2", "state x|x'' = -x|init x = 1, x' = 2"),
        ("state x|x'' = -x|init x = steady", "init x = 1, x' = 0", "state x|x'' = -x|init x = 1, x' = 0"),
        ("state q[2]|q'' = -q|init q, q' = 0", "init q[1]' = 1", "state q[2]|q'' = -q|init q[1]' = 1, others = 0"),
        ("var e, y|e = 1 - y|y = e/s", "y = 2/(s + 1)*e", "var e, y|e = 1 - y|y = 2/(s + 1)*e"),
        ("state x, y|x' + y' = -x|init others = 1", "x' - y' = y", "state x, y|x' + y' = -x|x' - y' = y|init x, y = 1"),
    ],
)
def test_a_general_equation_replaces_only_one_that_it_cannot_stand_beside(session, first, then, same_as):
    for line in f"{first}|{then}".split("|"):
        assert errors(session, line) == []
    assert meaning(saved(session)) == meaning(same_as.replace("|", "\n"))


def test_one_entry_of_a_standard_models_loop(session):
    typed(session, "use platoon\nx[12]' = -x[12]")
    before, after = (np.array(meaning(text)[3])[0] for text in ("use platoon", saved(session)))
    before[11] = -np.eye(16)[11]
    assert (before == after).all()


@pytest.mark.parametrize(
    "mistake",
    ["param k in [2, 1]", "x' = x*v", "const k = k + 1", "init x in [1, 0]", "init x + v >= 99", "x' = (", "use no"],
)
def test_a_mistake_changes_nothing(session, mistake):
    typed(session, "param k in [1, 2]\nstate x, v\nx' = k*v\nv' = -x\ninit x, v in [0, 1]\nreach at 0")
    before = saved(session)
    assert errors(session, mistake)
    assert saved(session) == before


def test_a_paste_changes_statements_together_and_skips_bad_ones(session):
    typed(session, "const A = eye(2)\nstate x[2]\nx' = A*x\ninit x = 1")
    assert errors(session, "const A = eye(3)") == ["shape-mismatch"]
    assert errors(session, "const A = eye(3)\nstate x[3]") == []
    assert errors(session, "const b = 2x\nx' = 2*A*x\nx' = y") == ["missing-operator", "unknown-name"]
    assert meaning(saved(session)) == meaning("state x[3]\nx' = 2*x\ninit x = 1")


def test_the_status_says_what_is_lacking(session):
    typed(session, "state x, v\nx' = v\ninit v = 0")
    assert "2 states" in session.status()
    assert "an equation for `v` and `init` for `x`" in session.status()
    typed(session, "v' = 0\ninit x = 0")
    assert "lacks" not in session.status()


def test_undo_and_reset(session):
    typed(session, PAIR + ZERO + "reach at 1")
    whole = saved(session)
    typed(session, "x' = 1")
    session.reset()
    assert not saved(session).strip()
    session.undo()
    session.undo()
    assert saved(session) == whole
    session.undo()
    assert "reach" not in saved(session)


def test_the_saved_file_gives_the_same_answers(session):
    typed(session, "param k in [1, 2]\nstate x\nx' = -k*x\ninit x = 1\nreach at 1 as old\nparam k in [2, 3]")
    lines = [
        "reach at 1 using box_bloat as a",
        "plot x from a",
        "plot x from old, a",
        "let twice = 2*x",
        "state x",
        "reach twice at 2 as a",
        "plot twice from a",
        "reach at 1 using vertices",
    ]
    done = [event for line in lines for event in session.enter(line) if isinstance(event, Outcome)]
    assert [bool(outcome.failure) for outcome in done] == [False] * 5 + [True]
    text = saved(session)
    assert "# reach at 1 as old\n# plot x from old, a_1\n" in text
    again = outcomes(text)
    assert [outcome.query.label for outcome in again] == ["a_1", None, "a", None]
    assert again[1].query.sources == ("a_1",)
    for ours, theirs in ((done[0], again[0]), (done[3], again[2])):
        assert (ours.answer.sets[0].lower, ours.answer.sets[0].upper) == (
            theirs.answer.sets[0].lower,
            theirs.answer.sets[0].upper,
        )


def test_a_loaded_file_keeps_its_comments_and_its_paths(session, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()
    (tmp_path / "in/A.csv").write_text("-1,0\n0,-2\n")
    (tmp_path / "in/plant.urs").write_text('const A = load("A.csv")\nstate x[2]\nx\' = A*x\n')
    text = '# Title\n\nuse "plant.urs"  # the plant\ninit x = 1\n\n# Ask.\nreach at 1\n# The end.\n'
    (tmp_path / "in/study.urs").write_text(text)
    assert sum(isinstance(event, Outcome) for event in session.load("in/study.urs")) == 1
    assert saved(session, Path("in")) == text.replace("# The end", "\n# The end")

    typed(session, "x[1]' = 0\nreach at 1")
    moved = saved(session, Path("out"))
    assert "# Title" in moved and "# the plant" in moved and "# The end" in moved
    assert answer(moved, "out/copy.urs").sets[0].upper == pytest.approx([1, np.exp(-2)])


def test_a_loaded_query_with_no_answer_is_not_lost(session, tmp_path):
    (tmp_path / "a.urs").write_text("use flight_collision\nreach at 1 using vertices\nshow 1\n")
    list(session.load("a.urs"))
    assert saved(session) == "use flight_collision\n\nshow 1\n\n# Not answered:\n# reach at 1 using vertices\n"


def test_a_file_with_a_mistake_is_not_loaded(session, tmp_path):
    typed(session, PAIR)
    (tmp_path / "bad.urs").write_text("state y\ny' = z\n")
    with pytest.raises(ModelError) as raised:
        list(session.load("bad.urs"))
    assert (raised.value.diagnostics[0].file, raised.value.diagnostics[0].line) == ("bad.urs", 2)
    assert saved(session) == PAIR


def test_files_that_use_each_other(session, tmp_path):
    (tmp_path / "a.urs").write_text('use "a.urs"\nuse "a.urs"\nuse "a.urs"\n')
    assert "use-cycle" in errors(session, 'use "a.urs"')


SAMPLED = "state x, u, w\nx' = u + w\ninit others = 0\n"
BLOCK = "every 0.5 {\n    next w = w + x    # sums\n    next u = 1 - x\n}\n"


@pytest.mark.parametrize(
    ("then", "blocks"),
    [
        ("every 0.5 { next u = 2 - w }", BLOCK.replace("1 - x", "2 - w")),
        ("every 0.5 {\n  next w = u\n}", BLOCK.replace("w + x", "u")),
        ("every 0.5 { next [u; w] = [1; x] }", "every 0.5 { next [u; w] = [1; x] }\n"),
        ("every 0.5 { next x = u }", BLOCK + "every 0.5 { next x = u }\n"),
        ("at 1 { next u = 3 }", BLOCK + "at 1 { next u = 3 }\n"),
        ("at 1 { next u = 3 }\nat 1 { next u = 4 }\nat 2 { next u = 0 }\nat 2 { }", BLOCK + "at 1 { next u = 4 }\n"),
        ("u' = -u", BLOCK + "u' = -u\n"),
    ],
)
def test_a_block_replaces_the_lines_of_its_states_under_the_same_header(session, then, blocks):
    assert errors(session, SAMPLED + BLOCK, then) == []
    assert saved(session) == SAMPLED + blocks
    session.undo()
    assert saved(session) == SAMPLED + BLOCK


def test_a_block_at_other_times_is_added_with_a_way_to_remove_the_old_one(session):
    errors(session, SAMPLED + BLOCK)
    faster = BLOCK.replace("0.5", "0.1")
    (remark,) = session.enter(faster)
    assert errors(session, remark.split("`")[-2]) == []
    assert list(session.enter("every 0.5 { }")) == ["There is no block `every 0.5` to remove."]
    assert saved(session) == SAMPLED + faster


def test_a_held_state_of_another_size_loses_its_line(session):
    assert errors(session, "state x, q[2]\nx' = 1\nat 1 {\n    next q = [1; 2]\n    next x = 0\n}", "state q[3]") == []
    assert saved(session) == "state x\nstate q[3]\nx' = 1\nat 1 {\n    next x = 0\n}\n"


def test_a_tune_meets_queries_of_an_earlier_model_and_saves_them(session):
    typed(
        session, "const k = 1\nstate x\nx' = k - x\ninit x = 0\nverify x >= 1 at 1 as high\nverify x <= 0 at 1 as low"
    )
    typed(session, "x' = k - 2*x\ntune k in [1, 4] from high\nverify x >= 0 at 1 as high")
    assert "# verify x <= 0 at 1 as low" in saved(session)
    _, tuned, _ = outcomes(saved(session))
    assert tuned.answer.values["k"] * (1 - np.exp(-2)) / 2 >= 1
