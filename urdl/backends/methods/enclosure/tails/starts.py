"""A box that holds the state when a cycle begins. It may be rough, since a tail forgets its start."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from urdl.backends.methods.enclosure.branching.refinement import Refinement
from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.subdomains import subdomains
from urdl.backends.methods.enclosure.tails.modes import View
from urdl.numerics.graphs import pattern
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import above, gamma
from urdl.numerics.terms import Term
from urdl.problem.lifted import Lifted
from urdl.problem.schedule import Instant, Pulse
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

_TOLERANCE = 0.2
# A span of time, however short, has the values on both sides of a tick.
_MOMENT = 1e-12


def started(view: View, budget: ProofBudget) -> Lifted | None:
    """The view's slice with that box for its start, or None if no finite one is proved."""
    if not view.cycle.since or not len(view.states):
        return view.lifted
    start, moves = view.given.start[view.states].toarray(), ~view.given.held[view.states]
    middle, radius = start[:, 0], np.abs(start[:, 1:]).sum(axis=1)
    if moves.any():
        upper, below = _bounds(view, view.states[moves], budget)
        middle[moves], radius[moves] = upper / 2 - below / 2, upper / 2 + below / 2
    radius = above(radius + gamma(8 + start.shape[1]) * (np.abs(middle) + radius), 2)
    if not np.isfinite(radius).all():
        return None
    box = csr_array(np.column_stack([middle, np.diag(radius)]))
    return replace(view.lifted, start=box, predicate=Polytope.cube(len(radius)))


def _bounds(view: View, states: Indices, budget: ProofBudget) -> Floats:
    """On `+z` and `-z`. A pulse hides them until then, which spares the work of following them between ticks."""
    given, rows, start = view.given, np.arange(len(states)), np.array([float(view.cycle.since)])
    assert given.schedule
    pulses = *given.schedule.pulses, Pulse(Instant(view.cycle.since), None)
    shape, F = (len(rows), given.size), ParametricMatrix.of({}, (len(rows), given.signals))
    H = ParametricMatrix.of({Term("pulse", value=len(pulses) - 1): pattern(rows, states, shape)}, shape)
    watching = upstream(replace(given, H=H, F=F, schedule=replace(given.schedule, pulses=pulses)), rows)
    end = start if given.discrete else start * (1 + _MOMENT)
    refinement = Refinement(subdomains(watching, view.system.domain), start, end, _TOLERANCE, budget)
    refinement.refine(1.0, lambda leaves: None)
    return refinement.outer[:, 0]
