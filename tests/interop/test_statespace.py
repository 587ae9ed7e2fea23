import sys

import numpy as np
import pytest
from scipy import signal

from tests.systems import make_system
from urdl.interop.statespace import from_statespace, parameter_point, statespace_at, to_control, to_scipy
from urdl.numerics.terms import ONE, parameter
from urdl.problem.system import Input

control = pytest.importorskip("control")

MATRICES = ([[0, 1], [-4, -1]], [[0], [2]], [[1, 0]], [[0.5]])


@pytest.mark.parametrize(
    ("system", "discrete"),
    [
        (control.ss(*MATRICES), False),
        (control.ss(*MATRICES, 0.1), True),
        (control.ss(*MATRICES, True), True),
        (signal.StateSpace(*MATRICES), False),
        (signal.StateSpace(*MATRICES, dt=0.1), True),
    ],
)
def test_either_library_goes_there_and_back(system, discrete):
    ours = from_statespace(system)
    for again in (ours, from_statespace(to_control(ours)), from_statespace(to_scipy(ours))):
        assert again.discrete == discrete
        assert [getattr(again, name).tolist() for name in "ABCD"] == list(MATRICES)


def test_what_has_no_one_reading_is_refused():
    with pytest.raises(ValueError, match="continuous or discrete"):
        from_statespace(control.ss(*MATRICES, None))
    with pytest.raises(TypeError, match="a linear system"):
        from_statespace([[1]])
    with pytest.raises(ValueError, match="real numbers"):
        from_statespace(signal.StateSpace([[1j]], [[1]], [[1]], [[0]]))


def test_a_system_at_given_parameters_keeps_its_constant_term():
    system = make_system({parameter(0): [[-1]], ONE: [[0, 2, 3]]}, [(1, 3)], [(0, 0)], [Input("u", 0, 1, False)])
    assert statespace_at(system, None, parameter_point(system.domain, {})).A.tolist() == [[-2]]
    theirs = to_control(statespace_at(system, None, parameter_point(system.domain, {"p1": 1})))
    assert theirs.input_labels == ["u", "one"]
    assert control.dcgain(theirs).ravel().tolist() == [2, 3]
    with pytest.raises(ValueError, match="no parameter `k`; it has p1"):
        parameter_point(system.domain, {"k": 1})


def test_a_system_without_inputs_can_be_simulated():
    system = make_system({ONE: [[0.5]]}, initial=[(1, 1)], discrete=True)
    ours = statespace_at(system, None, np.zeros(0))
    assert signal.dlsim(to_scipy(ours, dt=2), np.zeros(3), x0=[1])[1].ravel().tolist() == [1, 0.5, 0.25]
    assert control.initial_response(to_control(ours), [0, 1, 2], 1).outputs.tolist() == [1, 0.5, 0.25]


def test_a_missing_library_is_named(monkeypatch):
    ours = from_statespace(signal.StateSpace(*MATRICES))
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        to_control(ours)
