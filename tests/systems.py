"""Numeric systems built straight from arrays, for tests that need no front end."""

import numpy as np
from scipy.sparse import csr_array

from urdl.diagnostics import Source, Span
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE
from urdl.problem.domain import Distribution, Domain
from urdl.problem.system import Quantities, System
from urdl.sets.polytope import Polytope
from urdl.sets.star import Star

NOWHERE = Span(Source("<test>", ""), 0, 0)


def make_system(parts, ranges=(), initial=(), inputs=(), discrete=False):
    """`parts` maps each term to its `[A B c]`; missing columns on the right are zero. Ranges are (lower, upper)."""
    states = len(initial)
    shape = (states, states + len(inputs) + 1)
    padded = {term: np.atleast_2d(np.asarray(part, dtype=float)) for term, part in parts.items()}
    padded = {term: np.pad(part, ((0, 0), (0, shape[1] - part.shape[1]))) for term, part in padded.items()}
    box = np.asarray(ranges, dtype=float).reshape(-1, 2)
    domain = Domain(tuple(f"p{i + 1}" for i in range(len(box))), Polytope.box(*box.T), (Distribution(),) * len(box))
    lower, upper = np.asarray(initial, dtype=float).T
    free = lower < upper
    star = Star(np.where(free, 0.0, lower), csr_array(np.eye(states)[:, free]), Polytope.box(lower[free], upper[free]))
    names = tuple(f"x{i + 1}" for i in range(states))
    return System(names, tuple(inputs), domain, ParametricMatrix.of(padded, shape), star, discrete)


def all_states(system):
    shape = system.dynamics.shape
    return Quantities(system.states, ParametricMatrix.of({ONE: np.eye(*shape)}, shape))
