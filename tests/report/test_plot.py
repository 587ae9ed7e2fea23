import itertools
import xml.etree.ElementTree as ElementTree
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull

from tests.programs import compiled, outcomes
from urdl.driver.queries import Runner, Settings
from urdl.report.plot import PlotError, draw
from urdl.report.plot.geometry import clipped, projection, rectangle
from urdl.report.plot.scene import compose
from urdl.report.plot.terminal import sketch
from urdl.sets.polytope import Polytope
from urdl.sets.shapes import Box, Parallelotope, Zonotope
from urdl.sets.star import Star

SPRING = """
param k = 4 +/- 10%
state x, v
x' = v
v' = -k*x - 0.4*v
output force = k*x
init x in [0.9, 1.1], v in [0, 0.2]
"""


def scene(queries, model=SPRING):
    """The arguments of `compose` for the last query, a plot of all those before it."""
    *asked, plot = compiled(model + queries).queries
    runner = Runner(Settings())
    return plot, [runner.run(query) for query in asked], runner.plot_backends()


def layers(queries, model=SPRING):
    return {layer.role: layer for layer in compose(*scene(queries, model))[0].layers}


def area(polygon):
    x, y = (polygon - polygon.mean(axis=0)).T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def inside(polygon, points, slack=1e-9):
    sides = ConvexHull(polygon).equations
    return (points @ sides[:, :2].T + sides[:, 2] <= slack).all()


def true_states(k, time):
    corners = np.array(list(itertools.product((0.9, 1.1), (0, 0.2))))
    return corners @ expm(np.array([[0, 1], [-k, -0.4]]) * time).T


@pytest.mark.parametrize("seed", range(5))
def test_a_projection_is_the_hull_of_the_projected_vertices(seed):
    rng = np.random.default_rng(seed)
    signs = np.array(list(itertools.product((-1, 1), repeat=4)))
    centre, matrix = rng.normal(size=4), rng.normal(size=(4, 4))
    plane = rng.normal(size=(2, 4)) * [[1e-6], [1e5]]
    simplex = replace(Polytope.box(np.zeros(4), np.ones(4)), A=np.ones((1, 4)), b=np.ones(1))
    for shape, vertices in [
        (Box(centre - 1, centre + 1), centre + signs),
        (Zonotope(centre, matrix), centre + signs @ matrix.T),
        (Parallelotope(matrix, centre - 1, centre + 1), (centre + signs) @ np.linalg.inv(matrix).T),
        (Star(centre, csr_array(matrix), simplex), centre + np.eye(5, 4) @ matrix.T),
    ]:
        polygon, points = projection(shape, plane) / [1e-6, 1e5], vertices @ plane.T / [1e-6, 1e5]
        assert inside(polygon, points, 1e-7)
        assert area(polygon) == pytest.approx(ConvexHull(points).volume, rel=0.01)


def test_a_point_and_a_segment_project_to_themselves():
    point = projection(Box(np.array([1e9, 0.0]), np.array([1e9, 0.0])), np.eye(2))
    assert np.allclose(point, [1e9, 0], rtol=1e-9, atol=1e-200)
    segment = projection(Zonotope(np.zeros(2), np.array([[1.0], [3.0]])), np.eye(2))
    assert np.abs(3 * segment[:, 0] - segment[:, 1]).max() < 1e-2


def test_clipping():
    square = rectangle((0, 2), (0, 2))
    assert area(clipped(square, [(np.array([1.0, 1.0]), 3.0)])) == pytest.approx(0.5)
    assert len(clipped(square, [(np.array([1.0, 0.0]), 5.0)])) == 0


def test_a_set_without_parameters_is_drawn_as_it_is():
    (polygon,) = layers("reach at 1 with k = 4\nplot x, v")["sets"].paths
    assert area(polygon) == pytest.approx(0.04 * np.exp(-0.4), rel=0.005)


def test_a_proved_set_is_drawn_as_its_hull_and_not_as_its_box():
    (polygon,) = layers("reach at 1 using enclosure\nplot x, v")["sets"].paths
    points = np.concatenate([true_states(k, 1) for k in np.linspace(3.6, 4.4, 30)])
    assert inside(polygon, points)
    assert area(polygon) < 1.1 * ConvexHull(points).volume < 0.9 * np.prod(np.ptp(points, axis=0))


def test_a_band_of_a_combination_holds_the_true_range():
    (outline,) = layers("reach during [0, 2] step 1 with k = 4\nplot x - 2*v + 1")["sets"].paths
    for time in (0.5, 1.5):
        values = true_states(4, time) @ [1, -2] + 1
        heights = outline[np.abs(outline[:, 0] - time) <= 0.5, 1]
        assert heights.min() <= values.min() and values.max() <= heights.max()


def test_runs_are_mixed_from_the_held_quantities():
    (path,) = layers("simulate during [0, 1] step 0.5\nplot 2*x + 1, v - x")["runs"].paths
    x, v = true_states(4, 1).mean(axis=0)
    assert path[-1] == pytest.approx([2 * x + 1, v - x])


@pytest.mark.parametrize("query", ["reach at 0", "verify x <= 9 at 0"])
def test_an_output_follows_the_overrides_of_its_result(query):
    model = "const c = 1\nstate x\nx' = 0\noutput y = c*x\ninit x in [1, 2]\n"
    (outline,) = layers(f"{query} with c = 3\nplot y", model)["instants"].paths
    assert outline[:, 1] == pytest.approx([3, 6])


def test_a_combination_of_listed_quantities():
    (outline,) = layers("reach x + v, x - v at 1 using vertices with k = 4\nplot x")["instants"].paths
    true = true_states(4, 1)[:, 0]
    assert outline[:, 1] == pytest.approx([true.min(), true.max()])


def test_a_violation_shows_the_region_the_bounds_and_the_run():
    found = layers("verify always x >= -0.5 during [0, 3]\nplot x")
    assert found["unsafe"].paths[0][:, 1].max() == pytest.approx(-0.5)
    (run,) = found["counterexample"].paths
    assert run[0, 0] == 0 and 0.9 <= run[0, 1] <= 1.1 and run[-1, 1] < -0.5
    assert found["sets"].paths[0][:, 1].min() <= run[:, 1].min()


def test_a_slanted_region_in_the_plane():
    found = layers("verify never x + v <= -1.5 and x <= 0 during [0, 2] step 0.5\nplot x, v")
    (region,) = found["unsafe"].paths
    assert region.sum(axis=1).max() == pytest.approx(-1.5) and region[:, 0].max() == pytest.approx(0)
    assert inside(region, found["counterexample"].paths[0][-1:])


def test_a_region_that_depends_on_more_says_so():
    found = layers("verify never x <= -0.5 and v >= 1 during [0, 1]\nplot x")
    assert found["unsafe"].label == "unsafe, under further conditions"


def test_exactness_for_a_property_is_not_assumed_for_another_quantity():
    model = "param a in [-1, 1]\nstate x, y\nx' = a\ny' = 1 - a^2\ninit others = 0\n"
    (outline,) = layers("verify x <= 2 at 1 using vertices\nplot y", model)["instants"].paths
    assert outline[:, 1].max() >= 1


def test_a_margin_is_drawn_at_its_proved_ranges():
    model = "param a in [-1, 1]\nstate x\nx' = a\ninit x = 0\n"
    found = layers("margin always x <= 3 at 1\nplot x", model)
    assert found["instants"].paths[0][:, 1].max() == pytest.approx(3, rel=0.02)


def test_sensitivity_gives_bars():
    model = "param a in [0, 3], b in [0, 1]\nstate x\nx' = a + b\ninit x = 0\n"
    axes = draw(*scene("sensitivity x at 1\nplot", model), Figure().add_subplot())
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([0.75, 0.25], abs=0.03)


def test_overlays_have_a_legend_in_plain_text():
    queries = "reach at 1 as _first\nreach at 1 using box_bloat as second\nplot x, v from _first, second"
    axes = draw(*scene(queries), Figure().add_subplot())
    texts = axes.get_legend().get_texts()
    assert [text.get_text().split()[0] for text in texts] == ["_first", "second"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "v")
    assert not any(text.get_parse_math() for text in [*texts, axes.xaxis.label, axes.yaxis.label, axes.title])


def test_drawing_twice_on_the_same_axes_keeps_both():
    axes = draw(*scene("reach at 0 as start\nplot x, v"), Figure().add_subplot())
    draw(*scene("reach at 1 as end\nplot x, v"), axes)
    assert [text.get_text().split()[0] for text in axes.get_legend().get_texts()] == ["start", "end"]
    assert axes.get_xlim()[0] < -0.3 and axes.get_xlim()[1] > 1.1
    assert len({tuple(each.get_edgecolor()[0]) for each in axes.collections}) == 2


@pytest.mark.parametrize(
    ("queries", "message"),
    [
        ("reach v at 1\nplot x", "does not hold `x`"),
        ("reach x at 1\nplot force", "does not hold `force`"),
        ("reach x + v at 1\nplot x + 1.000001*v", "does not hold"),
        ("reach at 1\nplot", "one quantity"),
        ("sensitivity x at 1 as s\nreach at 1 as r\nplot x from s, r", "a plot of its own"),
    ],
)
def test_mistakes(queries, message):
    with pytest.raises(PlotError, match=message):
        compose(*scene(queries))


def test_files(tmp_path):
    plots = "".join(f'plot 位置 to "{name}"\n' for name in ("a.png", "in/b.SVG", "c.pdf", "d.gif", "a.png/e.png"))
    done = outcomes(f"state 位置\n位置' = -位置\ninit 位置 = 1\nsimulate during [0, 1]\n{plots}", out=tmp_path)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "位置" in "".join(ElementTree.parse(tmp_path / "in/b.SVG").getroot().itertext())
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")
    assert ".png, .svg or .pdf" in done[-2].failure.message and "Cannot write" in done[-1].failure.message


def test_the_terminal_drawing_puts_things_where_they_are():
    picture, _ = compose(*scene("verify x <= 0.8 during [0, 1]\nplot x", "state x\nx' = 1\ninit x = 0\n"))
    text = sketch(picture, 60, unicode=False)
    assert text.isascii() and max(map(len, text.split("\n"))) <= 60
    rows = [line for line in text.split("\n") if "|" in line or " +" in line][:-1]
    assert "/" in rows[0] and "/" not in rows[-3]
    firsts = [row.index("*") for row in rows if "*" in row]
    assert len(firsts) > 10 and firsts == sorted(firsts, reverse=True)


def test_with_no_file_and_no_display_the_answer_is_a_drawing():
    answer = outcomes(SPRING + "simulate 3 during [0, 3]\nplot x, v")[-1].answer
    assert answer.path is None and "v against x" in answer.drawing and "3 sampled runs" in answer.drawing


def test_an_output_with_a_parameter_is_drawn_from_a_result_of_the_states():
    (run,) = layers("simulate during [0, 1]\nplot force")["runs"].paths
    assert run[-1] == pytest.approx([1, 4 * true_states(4, 1)[:, 0].mean()])
    model = "param a in [0, 1]\nstate x\nx' = a\noutput y = (1 - a)*x\ninit x = 0\n"
    (band,) = layers("reach at 1 using vertices\nplot y", model)["instants"].paths
    assert 0.25 <= band[:, 1].max() <= 0.26


@pytest.mark.parametrize("query", ["reach force during [0, 1]", "verify force <= 9 during [0, 1]"])
def test_a_bare_plot_draws_the_only_quantity(query):
    assert compose(*scene(f"{query}\nplot"))[0].y_label == "force"


SWITCHED = "param T in [1, 2]\nstate x\nx' = step(t - 3)\noutput y = step(t - T)\ninit x = 1\n"


@pytest.mark.parametrize(("quantity", "rise"), [("x*step(t - 3)", 3), ("y", 1.5), ("2*y + 0*step(t - 1)", 1.5)])
def test_a_switched_quantity_keeps_its_own_switch(quantity, rise):
    (path,) = layers(f"simulate during [0, 4] step 0.5\nplot {quantity}", SWITCHED)["runs"].paths
    assert path[path[:, 1] > 0, 0].min() == rise


def test_a_switch_that_the_result_lacks_is_not_taken_for_another():
    with pytest.raises(PlotError, match="does not hold"):
        layers("reach step(t - 0.5) at 1 using box_bloat\nplot step(t - 2.5)", SWITCHED)
