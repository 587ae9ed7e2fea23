import re
from pathlib import Path

import numpy as np
import pytest

from urdl import driver
from urdl.interop.convert import convert
from urdl.problem.sampling.sampler import sample
from urdl.syntax.parser import parse
from urdl.syntax.source import from_text

MODELS = sorted((Path(__file__).parents[2] / "stdlib_models").glob("*.urs"))
QUERY = re.compile(r"^(reach|check|verify) .*", re.MULTILINE)


def there_and_back(cli, text):
    Path("model.urs").write_text(text, "utf-8")
    written = cli("convert", "model.urs", "--to", "flowstar")
    assert written.status == 0, written.err
    Path("model.model").write_text(written.out, "utf-8")
    return written, convert("model.model").text


def ranges(system):
    region = system.domain.region
    return [*zip(region.lower, region.upper, strict=True), *((u.lower, u.upper, u.constant) for u in system.inputs)]


def bounds(cli, text, query):
    finished = cli("run", "-", "--json", stdin=QUERY.sub("", text) + "\n" + query)
    assert finished.status == 0, finished.out
    (final,) = finished.results[0]["sets"]
    return np.array([final["lower"], final["upper"]])


def assert_same_set(cli, first, second, query):
    """Sound bounds, each within 1% of the truth, are that close to each other."""
    before, after = bounds(cli, first, query), bounds(cli, second, query)
    assert before.shape == after.shape
    assert np.all(np.abs(after - before) <= 0.01 * (before[1] - before[0]) + 1e-7 * np.abs(before).max())


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_standard_models_keep_their_reachable_sets(cli, path):
    original = path.read_text("utf-8")
    _, back = there_and_back(cli, original)
    horizon = re.search(r"reach during \[0, (.*?)\]", back)[1]
    assert re.search(rf"(at |, ){horizon}\b", original)
    before, after = (driver.build(parse(from_text(text, "model"))).system for text in (original, back))
    rng = np.random.default_rng(0)
    points, directions = sample(before.domain, 5, rng), rng.normal(size=(5, len(before.states)))
    assert after.dynamics.at(points) == pytest.approx(before.dynamics.at(points), rel=1e-13, abs=0)
    assert after.initial.support(directions) == pytest.approx(before.initial.support(directions))
    assert ranges(after) == ranges(before)
    # With signals and many parameters an enclosure takes seconds, and the equal systems have settled the matter.
    if all(entry.constant for entry in before.inputs):
        assert_same_set(cli, original, back, f"reach at {horizon} using enclosure")


@pytest.mark.parametrize(
    "text",
    [
        "state x, y\ninput u in [1, 3]\nx' = y - 2*u + 1\ny' = u\ninit x, y = 0",
        "param p in [1, 2]\nstate x, y\nx' = y/p\ny' = 0\ninit x, y in star([1; 2], [1, 0.5; -1, 0])",
        "param p, ω in [0.5, 1]\nstate time\ninput u in [0, 1]\n"
        "time' = -sqrt(p)/(p + ω)^2*time + (tan(p) - 1/ω + p^1.5)*u + 1e-20\ninit time in [-1e20, 1e20]",
    ],
)
def test_shared_signals_stars_and_functions(cli, text):
    assert_same_set(cli, text, there_and_back(cli, text)[1], "reach at 1 using enclosure")


def test_the_text_suits_flowstars_own_parser(cli):
    text = "param k in [1, 2]\nstate x[2]\nx' = [0, 1; -k^-0.5, -2e20]*x\ninit x = 1\n"
    written, back = there_and_back(cli, text + "verify always x[1] <= 3 during [0, 5]\nsimulate at 1")
    assert "x_2' = -x_1/sqrt(k) - 2e20*x_2" in written.out
    assert "unsafe\n{\n    x_1 >= 3\n}" in written.out
    assert "`x[1]` is `x_1`" in written.err and "this query is dropped" in written.err
    assert back.endswith("verify never x_1 >= 3 during [0, 5]\n")


@pytest.mark.parametrize("size", [1e-15, 1, 1e9])
@pytest.mark.parametrize("speed", [1e-4, 1, 1e6])
def test_the_settings_let_flowstar_take_a_step_in_any_units(cli, size, speed):
    """Flow* demands that one step of Picard's operator maps its estimate of the remainders into itself."""
    written, _ = there_and_back(
        cli,
        f"param m = 3.2 +/- 20%\nstate x, v\ninput u in [0, {70 * size}]\nx' = {speed}*v\n"
        f"v' = {speed}*(u - 400*x)/m\ninit x, v = 0\nverify always x <= {size} during [0, {20 / speed}]",
    )
    step, cutoff = (float(re.search(rf"{key} (\S+)", written.out)[1]) for key in ("fixed steps", "cutoff"))
    x, v, m = map(float, re.findall(r"\w:\[\S+,\s+(\S+)\]", written.out))
    assert step * speed * v < x and step * speed * (70 * size + 400 * x) / 2.56 < v
    assert 0.05 < step * speed * (400 / 2.56) ** 0.5 < 0.5
    assert m < 1e-9 and cutoff < 1e-9 * size
    assert "Flow* prints SAFE" in written.out.partition("continuous")[0]


def test_a_hopeless_number_of_steps_is_pointed_out(cli):
    assert "unlikely to finish" in cli("convert", "spacecraft", "--to", "flowstar").err
    assert "unlikely to finish" not in cli("convert", "platoon", "--to", "flowstar").err


def test_a_star_has_a_coordinate_for_each_variable(cli):
    text = "state x, y, z\n[x; y; z]' = -[y; z; x]\ninit x, y, z in star([1; 0; 0], [0.1; 0.05; 1])"
    written, back = there_and_back(cli, text)
    assert "tm var alpha1, unused1, unused2\n" in written.out
    assert_same_set(cli, text, back, "reach at 1 using enclosure")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("state x\nnext x = x\ninit x = 1", "discrete time"),
        ("param a, b in [0, 1]\ndomain a + b <= 1\nstate x\nx' = a*x + b\ninit x = 1", "`domain`"),
        ("state x, y\n[x; y]' = 0\ninit x, y in [0, 1], x + y <= 1", "cut by constraints"),
        ("param a in [0, 1]\nstate x, y\ninput u in [0, 1]\nx' = a*u\ny' = u\ninit x, y = 0", "several equations"),
    ],
)
def test_what_flowstar_cannot_express_is_refused(cli, text, reason):
    Path("model.urs").write_text(text)
    finished = cli("convert", "model.urs", "--to", "flowstar")
    assert (finished.status, finished.out) == (2, "")
    assert reason in finished.err


def test_a_varying_parameter_is_an_interval_and_comes_back(cli):
    text = "param k in [1, 2] varying\nparam m in [3, 4]\nstate x\nx' = -k/m*x\ninit x = 1\nreach at 1"
    written, back = there_and_back(cli, text)
    assert "[1, 2]" in written.out and "k'" not in written.out
    assert "param m in [3, 4]\nparam w_x in [1, 2] varying" in back


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("x' = -x\nevery 1 { next x = 2*x }", "blocks"),
        ("x' = -x + step(t - 1)", "switches"),
        ("x' = -sin(t)*x", "coefficient of `t`"),
        ("param k in [1, 2] varying\nx' = k - k*x", "several terms"),
        ("param k in [1, 2] varying\nx' = -k^2*x", "in a function"),
    ],
)
def test_a_changing_model_is_not_written_as_a_simpler_one(cli, lines, reason):
    written = cli("convert", "-", "--to", "flowstar", stdin=f"state x\n{lines}\ninit x = 1")
    assert written.status == 2 and reason in written.err and not written.out
