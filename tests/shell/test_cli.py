"""The commands, run in this process."""

import csv
import json
import math
import os
from pathlib import Path

import pytest

import urdl
from urdl.backends.queries import dispatch

DECAY = "const c = 1\nparam k in [1, 2]\nstate x\nx' = -c*k*x\ninit x in [1, 2]\n"
PROVED = "verify x <= 1 at 1\n"
VIOLATED = "verify x <= 0.5 at 1\n"
OVERFLOWED = "reach at 10 using box_bloat with c = -1000\n"
INAPPLICABLE = "reach at 1 using vertices\n"
FLOWSTAR = """continuous reachability { state var x
setting { fixed steps 0.01 time 1 remainder estimation 1e-4 identity precondition gnuplot interval x, x
fixed orders 4 cutoff 1e-15 precision 53 output decay print off }
poly ode 1 { x' = -x } init { x in [1, 2] } }"""


def saved(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


@pytest.mark.parametrize(
    ("queries", "status"),
    [
        ("", 0),
        (PROVED, 0),
        ("verify x <= 1 at 1 using box_bloat\n", 0),
        (VIOLATED, 1),
        ("verify lme\n", 1),
        (OVERFLOWED + "plot x\n", 3),
        (OVERFLOWED + VIOLATED + PROVED, 1),
        (VIOLATED + INAPPLICABLE + OVERFLOWED, 2),
    ],
)
def test_exit_status_and_one_result_for_each_query(cli, queries, status):
    assert cli("run", "-", stdin=DECAY + queries).status == status
    finished = cli("run", "-", "--json", stdin=DECAY + queries)
    assert finished.status == status
    assert [result["line"] for result in finished.results] == list(range(6, 6 + queries.count("\n")))


def test_a_bad_file_stops_no_other(cli):
    names = ["absent.urs", saved("bad.urs", "state x\nx' = 2x\ninit x = 0"), ".", saved("good.urs", DECAY + VIOLATED)]
    finished = cli("run", names[0], "--json", *names[1:])
    assert finished.status == 2
    assert [record["file"] for record in finished.objects] == names
    assert [len(record["results"]) for record in finished.objects] == [0, 0, 0, 1]
    assert finished.objects[1]["diagnostics"][0]["line"] == 2
    assert "bad.urs:2:" in finished.err


def test_a_fault_of_ours_is_70_and_stops_no_other_query(cli, monkeypatch):
    monkeypatch.delenv("URDL_DEBUG")
    monkeypatch.setattr(dispatch, "answer", lambda query, context: 1 / 0)
    finished = cli("run", "-", "--json", stdin=DECAY + "reach at 1\nshow c")
    assert finished.status == 70
    assert ["error" in result for result in finished.results] == [True, False]
    assert "Traceback" not in finished.err


def test_set_is_repeatable_and_a_with_beats_it(cli):
    text = DECAY + "reach at 1\nreach at 1 with k = 3"
    results = cli("run", "-", "--json", "--set", "k = 2", "--set", "x = 5", stdin=text).results
    assert [result["sets"][0]["upper"][0] for result in results] == pytest.approx([5 * math.exp(-2), 5 * math.exp(-3)])


@pytest.mark.parametrize("override", ["kk = 2", "k in [2, 1]", "k =", "", "k = 1\nreach at 1"])
def test_a_bad_override_is_a_diagnostic(cli, override):
    finished = cli("check", "-", "--json", "--set", override, stdin=DECAY)
    assert (finished.status, finished.objects[0]["diagnostics"][0]["file"]) == (2, "--set")


def test_answers_depend_on_the_seed_and_not_on_other_queries(cli):
    def last(queries, seed):
        return cli("run", "-", "--json", "--seed", seed, stdin=DECAY + queries).results[-1]["sets"]

    query = "reach at 1 using box_bloat\n"
    assert last(query, 1) == last("simulate 5 at 1\n" + query, 1) != last(query, 2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["rnu", "x"], "urdl run"),
        (["model.urs"], "urdl run model.urs"),
        (["--json"], "a command comes before"),
        (["run"], "FILE"),
        (["run", "platoon", "--seed", "-1"], "whole number"),
        (["run", "platoon", "--timeout", "nan"], "positive number"),
        (["run", "platoon", "--jobs", "0"], "whole number"),
        (["run", "platoon", "--jso"], "--jso"),
        (["run", "platon"], "`platoon`"),
        (["run", "platoon.urs"], "`platoon`"),
        (["run", "x" * 5000], "no such file"),
        (["models", "../platoon"], "no standard model"),
        (["convert", "-", "--to", "flowstar"], "no state"),
    ],
)
def test_a_wrong_command(cli, arguments, said):
    finished = cli(*arguments)
    assert (finished.status, finished.out) == (2, "")
    assert said in finished.err


def test_help_and_version(cli):
    assert "exit status" in cli("run", "--help").out
    assert cli("--version").out == f"urdl {urdl.__version__}\n"


@pytest.mark.parametrize("name", ["A b/MODEL.URS", "模型/ω.urs", "[red]*.urs", "-dash.urs", "no_suffix", "platoon"])
def test_odd_paths(cli, name):
    saved(Path(name).parent / "part s.urs", DECAY)
    finished = cli("run", "--json", "--out", "out", "--", saved(name, 'use "part s.urs"\n' + PROVED))
    assert (finished.status, finished.objects[0]["file"], finished.results[0]["verdict"]) == (0, name, "proved")


def test_a_folder_does_not_hide_a_standard_model(cli):
    Path("platoon").mkdir()
    assert cli("check", "platoon").status == 0


def test_check_runs_nothing(cli):
    text = DECAY + VIOLATED + 'plot x to "x.png"'
    finished = cli("check", "-", stdin=text)
    assert (finished.status, list(Path().iterdir())) == (0, [])
    assert "k in [1, 2]" in finished.out
    assert "vertex_exact" in finished.out
    (record,) = cli("check", "-", "--json", stdin=text).objects
    assert (record["results"], record["lme"]["linear"]) == ([], True)


def test_out_holds_json_tables_and_plots(cli):
    text = DECAY + 'reach x, -x during [0, 1] step 0.5 using box_bloat as band\nplot x to "x.svg"\nshow c'
    finished = cli("run", saved("a/m.urs", text), saved("b/M.urs", DECAY + PROVED), "--json", "--out", "deep/out")
    out = Path("deep/out")
    assert sorted(os.listdir(out)) == ["M~2-1-verify.csv", "M~2.json", "m-1-band.csv", "m.json", "x.svg"]  # noqa: PTH208
    assert json.loads((out / "m.json").read_text()) == finished.objects[0]
    rows = list(csv.DictReader((out / "m-1-band.csv").read_text().splitlines()))
    sets = finished.objects[0]["results"][0]["sets"]
    assert [float(row["lower"]) for row in rows] == [bound for each in sets for bound in each["lower"]]
    assert [row["name"] for row in rows[:2]] == ["x", "'-x"]


def test_an_output_that_cannot_be_written(cli):
    assert cli("run", "-", "--out", saved("taken", ""), stdin=DECAY + PROVED).status == 2
    Path("out/stdin.json").mkdir(parents=True)
    finished = cli("run", "-", "--out", "out", stdin=DECAY + VIOLATED)
    assert (finished.status, "violated" in finished.out) == (2, True)
    assert cli("run", "-", stdin=DECAY + 'reach at 1\nplot x to "taken/x.svg"').status == 2


def test_models_lists_and_prints_programs(cli):
    names = [line.split()[0] for line in cli("models").out.splitlines()]
    assert len(names) == 10
    assert cli("check", "-", stdin=cli("models", names[0]).out).status == 0


def test_another_tools_model_converts_runs_and_goes_back(cli):
    direct = cli("run", saved("decay.model", FLOWSTAR), "--json").results
    saved("decay.urs", cli("convert", "decay.model").out)
    saved("back.model", cli("convert", "decay.urs", "--to", "flowstar").out)
    for results in direct, cli("run", "decay.urs", "--json").results, cli("run", "back.model", "--json").results:
        assert results[0]["sets"][-1]["lower"] == pytest.approx([1 / math.e], rel=0.02)


def test_fmt(cli):
    messy, broken = Path(saved("messy.urs", "const  a=1 # why\n")), Path(saved("broken.urs", "const  a = (\n"))
    messy.chmod(0o640)
    Path("link.urs").symlink_to(messy)
    assert (cli("fmt", "--check", messy).status, messy.read_text()) == (1, "const  a=1 # why\n")
    assert cli("fmt", broken, "link.urs").status == 2
    assert broken.read_text() == "const  a = (\n"
    assert messy.read_text() == cli("fmt", "-", stdin="const  a=1 # why\n").out
    assert messy.read_text().startswith("const a = 1 ")
    assert (Path("link.urs").is_symlink(), messy.stat().st_mode & 0o777) == (True, 0o640)
    assert cli("fmt", "--check", messy).status == 0


def test_fmt_keeps_the_file_when_the_disk_is_full(cli, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    messy = Path(saved("messy.urs", "const  a=1\n"))
    monkeypatch.setattr(os, "fsync", full)
    assert cli("fmt", messy).status == 2
    assert (list(Path().iterdir()), messy.read_text()) == ([messy], "const  a=1\n")


def test_converting_a_urdl_file_points_to_the_other_direction(cli):
    assert "--to flowstar" in cli("convert", saved("decay.urs", DECAY)).err
