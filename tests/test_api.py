"""The Python API."""

import dataclasses
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from scipy.linalg import expm

import urdl

DECAY = "const c = 1\nparam k in [1, 2]\nstate x\nx' = -c*k*x\ninit x in [1, 2]\n"
SPRING = np.array([[0.0, 1.0], [-4.0, -0.2]])


@pytest.fixture(scope="module")
def decay():
    return urdl.loads(DECAY)


@pytest.fixture
def pyplot():
    import matplotlib.pyplot

    matplotlib.use("agg")
    yield matplotlib.pyplot
    matplotlib.pyplot.close("all")


def assert_bounds(result, lower, upper, share=0.02):
    found, lower, upper = result.sets[-1], np.asarray(lower), np.asarray(upper)
    slack = share * (upper - lower) + 1e-9
    assert np.all((lower - slack <= found.lower) & (found.lower <= lower + 1e-12))
    assert np.all((upper - 1e-12 <= found.upper) & (found.upper <= upper + slack))


def codes(call):
    with pytest.raises(urdl.ModelError) as caught:
        call()
    return [diagnostic.code for diagnostic in caught.value.diagnostics]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, urdl; print(sorted({'numpy', 'sympy', 'lark'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(urdl, name).__doc__ for name in urdl.__all__)
    assert not hasattr(urdl, "compile_program")


def test_reach_matches_the_closed_form(decay):
    result = decay.reach(at=1)
    assert_bounds(result, math.exp(-2), 2 * math.exp(-1))
    assert (result.query, list(result.names), result.guarantee.kind, result.error) == ("reach", ["x"], "sound", None)
    assert isinstance(result, urdl.Result)


def test_quantities_instants_and_options(decay):
    result = decay.reach("x", "2*x + 1", during=(0, 1), step=0.5, using="boxBloat", coverage=0.999, scaled=False)
    assert list(result.names) == ["x", "2*x+1"]
    assert [each.time for each in result.sets] == [(0, 0), (0.5, 0.5), (1, 1)]
    assert result.guarantee.coverage == 0.999


def test_the_seed_decides_the_samples(decay):
    first, again, other = (decay.simulate(3, at=1, seed=seed).trajectories for seed in (1, np.int64(1), 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [("x <= 0.8", "proved"), ("always x <= 0.7", "violated"), ("never x > 0.8  # why\n", "proved")],
)
def test_only_a_proof_is_true(decay, claim, verdict):
    result = decay.verify(claim, at=1)
    assert (result.verdict, bool(result)) == (verdict, verdict == "proved")


def test_margin_and_sensitivity():
    model = urdl.loads("param a in [-1, 1], b in [-3, 3]\nstate x\nx' = a + b\ninit x = 0")
    margin = model.margin("x <= 5", at=1, parameters="a", using="enclosure")
    assert 1.95 < margin.holds_up_to <= 2 <= margin.fails_at < 2.05
    shares = {share.parameter: share.share for share in model.sensitivity("x", at=1).ranking}
    assert shares == pytest.approx({"b": 0.75, "a": 0.25}, abs=0.03)


@pytest.mark.parametrize(
    ("values", "lower", "upper"),
    [
        ({"k": 1, "x": np.array([3.0])}, 3 / math.e, 3 / math.e),
        ({"k": Fraction(1, 2), "c": (2, 4), "x": 1}, math.exp(-2), math.exp(-1)),
        ({"k": "2 +/- 50%", "x": np.float32(1)}, math.exp(-3), math.exp(-1)),
    ],
)
def test_overrides_give_a_new_model(decay, values, lower, upper):
    assert_bounds(decay.override(**values).reach(at=1), lower, upper)
    assert decay.parameters == {"k": (1, 2)}


def test_a_later_override_beats_an_earlier_one():
    model = urdl.loads("const A = eye(30)\nstate x[30]\nx' = A*x\ninit x = 1")
    model = model.override(A=scipy.sparse.eye_array(30) * 5).override({"x[2]": 2}, A=-np.eye(30))
    assert model.reach("x[2]", at=1).sets[0].upper == pytest.approx(2 / math.e)


def test_a_model_is_immutable(decay):
    with pytest.raises(dataclasses.FrozenInstanceError):
        decay.states = ()
    matrix = SPRING.copy()
    model = urdl.from_matrices(scipy.sparse.csr_array(matrix), initial=[1, 0])
    matrix[:] = 0
    assert model.override(x=[2, 0]).reach(at=1).sets[0].upper == pytest.approx(2 * expm(SPRING)[:, 0])


class Sly(float):
    def __repr__(self):
        return "1 with k = 100"

    __str__ = __repr__


def test_a_number_cannot_write_its_own_text(decay):
    assert_bounds(decay.override(c=Sly(1)).reach(at=Sly(1)), math.exp(-2), 2 * math.exp(-1))


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.reach(at=1, using="box_bloat", coverge=0.9),
        lambda model: model.reach(at=1, colour="red"),
        lambda model: model.reach(at=1, using="box_blot"),
        lambda model: model.reach(at=1, using="box_bloat with k = 1"),
        lambda model: model.reach(at=1, using="box_bloat", **{"coverage = 0.5, error": 0.1}),
        lambda model: model.reach(at=1, using="box_bloat", coverage=2),
        lambda model: model.reach(at="1 with k = 1"),
        lambda model: model.reach(at=math.nan),
        lambda model: model.reach(at=10**400),
        lambda model: model.reach(at=True),
        lambda model: model.reach(at=(0, 1)),
        lambda model: model.reach(at=-1),
        lambda model: model.reach(),
        lambda model: model.reach(at=1, during=(0, 1)),
        lambda model: model.reach(during=1),
        lambda model: model.reach(during=(0, 1, 2)),
        lambda model: model.reach(20),
        lambda model: model.reach("x at 2\nreach x", at=1),
        lambda model: model.reach(at=1, seed=-1),
        lambda model: model.reach(at=1, jobs=1.5),
        lambda model: model.verify("x <= 1 at 3 #", at=1),
        lambda model: model.verify("lme", at=1),
        lambda model: model.verify("x*x <= 1", at=1),
        lambda model: model.override(k="1, c = 2"),
        lambda model: model.override({"k = 1, c": 2}),
        lambda model: model.override(k=(1, 2, 3)),
        lambda model: model.override(k=(2, 1)),
        lambda model: model.override(k=None),
        lambda model: model.override(k=1j),
        lambda model: model.override(k=["1", "2"]),
        lambda model: model.override(k=[[1], [2, 3]]),
        lambda model: model.override(kk=1),
        lambda model: model.lme().plot("x"),
        lambda model: model.reach(at=1).plot("y"),
        lambda model: model.to_scipy(kk=1),
        lambda model: urdl.load("no_such_model"),
        lambda model: urdl.load(DECAY),
        lambda model: urdl.loads(DECAY.encode()),
        lambda model: urdl.from_matrices([[1, 2]], initial=0),
        lambda model: urdl.from_matrices(SPRING, [1, 2, 3], initial=0, inputs=0),
        lambda model: urdl.from_matrices(SPRING, [1, 2], initial=0),
        lambda model: urdl.from_matrices(SPRING, initial=[1, 2, 3]),
        lambda model: urdl.from_matrices(SPRING, initial=0, tolerance=0.1),
        lambda model: urdl.from_matrices(SPRING, initial=0, tolerance={"A": -1}),
        lambda model: urdl.from_statespace(SPRING, initial=0),
    ],
)
def test_mistakes_raise_a_model_error(decay, call):
    assert codes(lambda: call(decay))


def test_an_error_reads_as_its_diagnostics_and_travels_between_processes():
    with pytest.raises(urdl.ModelError) as caught:
        urdl.loads("state x\nx' = -k*x\ninit x = 1")
    assert "<string>:2:7" in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_query_with_no_answer_raises(decay):
    assert codes(lambda: decay.override(c=-1000).reach(at=10, using="box_bloat")) == ["unfinished"]
    assert codes(lambda: decay.reach(at=1, using="vertices")) == ["cannot-answer"]


def test_warnings_are_issued_and_kept():
    with pytest.warns(UserWarning, match="unused-parameter"):
        model = urdl.loads("param idle in [0, 1]\n" + DECAY)
    assert [diagnostic.line for diagnostic in model.diagnostics] == [1]


def test_run_gives_every_result(tmp_path):
    path = tmp_path / "study.urs"
    path.write_text(
        DECAY + 'show c\nverify lme\nreach at 10 using box_bloat with c = -1000\nreach at 1 as r\nplot x to "x.svg"'
    )
    shown, gate, failed, reached, plotted = urdl.run(path, overrides={"c": 2}, out=tmp_path)
    assert (shown.text.split()[-1], gate.verdict, gate.closed) == ("2", "violated", False)
    assert "overflow" in failed.error
    assert (reached.label, reached.line) == ("r", 9)
    assert_bounds(reached, math.exp(-4), 2 * math.exp(-2))
    assert plotted.path == str(tmp_path / "x.svg")


def test_results_plot_on_shared_axes(decay, pyplot):
    axes = decay.reach(during=(0, 1)).plot("x")
    assert decay.simulate(3, during=(0, 1)).plot("x", ax=axes) is axes
    assert len(axes.collections) >= 2
    assert len(decay.sensitivity("x", at=1).plot().patches) == 1


def test_displays_are_readable_and_hold_no_markup(decay):
    assert "k in [1, 2]" in repr(decay)
    assert "x &lt;= 0.8" in decay.verify("x <= 0.8", at=1)._repr_html_()


def test_matrices_with_an_input_and_an_output():
    model = urdl.from_matrices([[-1]], [[2]], [[3]], [[1]], initial=0, inputs=(0, 1), tolerance={"B": "50%"})
    assert model.parameters == {"B": (1, 3)}
    assert_bounds(model.reach("y", at=1), 0, 9 * (1 - 1 / math.e) + 1)


def test_discrete_matrices():
    model = urdl.from_matrices(SPRING, C=[1, 1], initial=([0, 1], [1, 1]), discrete=True)
    row = np.linalg.matrix_power(SPRING, 3).sum(axis=0)
    assert_bounds(model.reach("y", at=3), row[1] + min(row[0], 0), row[1] + max(row[0], 0))


def test_a_sparse_matrix_too_large_to_be_dense():
    size = 50_000
    radii = scipy.sparse.csr_array(([0.5], ([0], [0])), shape=(size, size))
    model = urdl.from_matrices(-scipy.sparse.eye_array(size), initial=1, tolerance={"A": radii})
    assert model.parameters == {"A[1,1]": (-1.5, -0.5)}


@pytest.mark.parametrize("kind", ["zonotope", "H_polytope", "V_polytope"])
def test_a_set_of_pypolycontain_as_the_initial_set(kind):
    library = pytest.importorskip("pypolycontain")
    corners = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
    start = {
        "zonotope": lambda: library.zonotope(x=np.zeros((2, 1)), G=np.array([[0.5, 0.5], [0.5, -0.5]])),
        "H_polytope": lambda: library.H_polytope(np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]), np.ones((4, 1))),
        "V_polytope": lambda: library.V_polytope([corner[:, None] for corner in corners]),
    }[kind]()
    ends = corners @ expm(SPRING).T
    text = "state x, v\n[x; v]' = A*[x; v]\nfor i in 1..1 { init x, v = 7 }\nreach at 1 with x = 0"
    for model in urdl.from_matrices(SPRING, initial=start), urdl.loads(text, constants={"A": SPRING}, initial=start):
        assert_bounds(model.reach(at=1), ends.min(axis=0), ends.max(axis=0))


@pytest.mark.parametrize("method", ["box_bloat", "enclose_orh", "bloat_mean", "model_learn"])
def test_a_result_can_start_the_next_run(method):
    pytest.importorskip("pypolycontain")
    first = urdl.load("flight_collision").reach(at=1, using=method).sets[0]
    for start in first, urdl.from_pypolycontain(urdl.to_pypolycontain(first)):
        again = urdl.load("flight_collision", initial=start).reach(at=0).sets[0]
        unit = np.eye(4)
        assert again.upper == pytest.approx(first.shape.support(unit), rel=1e-4)
        assert again.lower == pytest.approx(-first.shape.support(-unit), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*counts from 1")
def test_state_space_systems_go_there_and_back():
    control = pytest.importorskip("control")
    model = urdl.from_statespace(
        control.ss(SPRING, [[0], [1]], [[1, 0]], 0), initial=0, inputs=1, tolerance={"A": "5%"}
    )
    fixed = model.to_control({"A[2,1]": -4.2})
    assert pytest.approx(np.array([[0, 1], [-4.2, -0.2]])) == fixed.A
    again = urdl.from_statespace(model.to_scipy(), initial=0, inputs=1)
    step = control.step_response(control.ss(SPRING, [[0], [1]], [[1, 0]], 0), [0, 1]).outputs[-1]
    assert again.reach("y", at=1).sets[0].upper == pytest.approx(step)


def test_a_shape_has_the_fields_of_its_json_form():
    model = urdl.loads("input u in [0, 2]\nstate x, v\n[x; v]' = 0\noutput y = x + u\ninit x, v in [0, 1], x + v <= 1")
    assert (model.inputs, model.outputs) == ({"u": (0, 2)}, ("y",))
    assert model.reach(at=0, using="box_bloat").sets[0].shape.type == "box"
    star = model.reach(at=0, using="vertices").sets[0].shape
    corners = np.linalg.solve(star.generators.toarray(), (np.array([[0.4, 0.4], [0.6, 0.6]]) - star.center).T)
    assert (star.type, (star.A @ corners <= star.b[:, None]).all(axis=0).tolist()) == ("star", [True, False])


@pytest.mark.parametrize("keywords", [{"method": "box_bloat"}, {"using": "box_bloat(coverage = 0.9)"}])
def test_a_guess_at_naming_the_method_is_put_right(decay, keywords):
    with pytest.raises(urdl.ModelError, match='using="box_bloat", coverage'):
        decay.reach(at=1, **keywords)


def test_a_file_used_like_a_standard_model_is_pointed_out(tmp_path):
    (tmp_path / "plant.urs").write_text(DECAY)
    (tmp_path / "study.urs").write_text("use plant")
    with pytest.raises(urdl.ModelError, match=r'use "plant\.urs"'):
        urdl.load(tmp_path / "study.urs")


def test_tuned_values_go_back_into_the_model(decay):
    result = decay.tune({"c": (0.1, 5)}, "x <= 1 at 1", "x >= 0.2 during [0, 1]")
    assert result and math.log(2) <= result.values["c"] <= math.log(5) / 2
    assert decay.override(result.values).verify("x <= 1", at=1)
    missed = decay.tune({"c": (0.1, 0.5)}, "x <= 1 at 1 as low")
    assert not missed and missed.missed == "low"


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.tune({"c": (1, 2)}),
        lambda model: model.tune({"c": 1}, "stable"),
        lambda model: model.tune({"c": (1, 2)}, "stable\nreach at 1"),
        lambda model: model.stepinfo("x", within=5),
        lambda model: model.stepinfo("x", during=(0, 1)),
    ],
)
def test_bad_arguments_of_tune_and_stepinfo(decay, call):
    with pytest.raises(urdl.ModelError) as caught:
        call(decay)
    assert caught.value.diagnostics[0].code == "bad-argument"


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("x' = -x\nevery 1 { next x = 2*x }", "blocks"),
        ("x' = -x + step(t - 1)", "switches"),
        ("x' = -sin(t)*x", "coefficients of `t`"),
        ("x' = -x\noutput y = x*step(t - 1)", "switches"),
        ("param k in [1, 2] varying\nx' = -k*x", "`k` varies"),
    ],
)
def test_a_changing_model_has_no_constant_matrices(lines, reason):
    with pytest.raises(urdl.ModelError, match=reason):
        urdl.loads(f"state x\n{lines}\ninit x = 1").to_scipy()


def test_a_value_fixes_a_varying_parameter():
    assert urdl.loads("param k in [1, 2] varying\nstate x\nx' = -k*x\ninit x = 1").to_scipy(k=2).A == -2


@pytest.mark.parametrize("within", ["5%", 0.05])
def test_step_figures_of_a_lag(within, pyplot):
    model = urdl.loads("param tau in [1, 2]\nstate x\ntau*x' = 3 - x\ninit x = 1")
    result = model.stepinfo("x", origin=1, within=within)
    settling = result.figures["settling_time"]
    assert settling.lower <= math.log(20) and 2 * math.log(20) <= settling.upper <= 1.02 * settling.reached.upper
    assert settling.worst == {"tau": 2} and "with tau = 2" in repr(result)
    assert len(result.plot().get_legend().get_texts()) == 5
