"""Every engine keeps the same contract."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.oracles.cells import by, escape, overclaim, refined, whole_cell
from tests.programs import compiled
from urdl.backends.methods.enclosure.engines.interpolation.engine import Interpolation
from urdl.backends.methods.enclosure.engines.interpolation.nodes import Ellipses
from urdl.backends.methods.enclosure.engines.interpolation.sampled_response import sample_response
from urdl.backends.methods.enclosure.engines.interpolation.total_error import cell_bound
from urdl.backends.methods.enclosure.engines.krylov.engine import Krylov
from urdl.backends.methods.enclosure.engines.residual.engine import Residual
from urdl.problem.lifted import lift

SPRING = """
param k = 4 +/- 10%, c = 0.4 +/- 20%
state x, v
input u in [-0.1, 0.1]
x' = v
v' = -k*x - c*v + u
init x in [0.9, 1.1], v = 0
reach x during [0, 4]
"""
TERMS = {
    Interpolation: {"interpolation", "overshoot"},
    Residual: {"terms", "coefficients", "start", "pruning"},
    Krylov: {"residual", "jumps", "start", "terms"},
}


@pytest.mark.parametrize("engine", TERMS)
@np.errstate(all="ignore")
def test_a_bound_holds_and_names_its_errors(engine):
    (query,), random = compiled(SPRING).queries, np.random.default_rng(0)
    system, cell = lift(query.system, query.quantities.matrix), whole_cell(query.system, 0, 4, 8)
    assert 0 < engine(system, cell, np.full((2, 8, 1), np.inf), 1e9).cost < math.inf
    found = refined(by(engine), system, cell)
    assert escape(system, cell, found, random) < 0 and overclaim(system, cell, found, random) < 1e-8
    assert set(found.errors) >= TERMS[engine] | {"chord", "quadrature", "rounding"}
    total = sum(found.errors.values())
    assert all((each >= 0).all() for each in found.errors.values()) and total.max() < 0.02
    # Without its errors, and the gap that a search may leave, the bound is one that runs pass.
    assert escape(system, cell, replace(found, outer=found.outer - total), random) > 0


@np.errstate(all="ignore")
def test_a_low_degree_needs_its_interpolation_error():
    """`x(1) = exp(-p^2)` is largest midway between the two nodes."""
    (query,) = compiled("param p in [-1, 1]\nstate x\nx' = -p^2*x\ninit x = 1\nreach at 1").queries
    system, cell = lift(query.system, query.quantities.matrix), whole_cell(query.system, 1, 1, 1)
    slack, sizes = np.full((2, 1, 1), np.inf), np.array([2.0])
    plan = Interpolation(system, cell, slack, 1e9).plan
    errors = Ellipses(sizes, plan.majorant.on_ellipses(sizes)).errors([1])
    nodes = replace(plan.nodes, degrees=[1], errors=np.array(errors))
    sampled = sample_response(system, nodes.points, nodes.lebesgue, cell, None, plan.majorant, 1e9)
    found = cell_bound(system, nodes, sampled, plan.rounding, slack)
    assert found.outer[0] - found.errors["interpolation"] < 1 <= found.outer[0] < np.inf
