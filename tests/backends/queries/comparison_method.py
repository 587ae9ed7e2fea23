"""A small sound method, which a test adds to a copy of URDL. It bounds the largest state by Grönwall's inequality."""

import numpy as np

from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.problem.lifted import lift
from urdl.problem.results import Guarantee, ReachAnswer, ReachSet
from urdl.sets.shapes import Box


def reach(query, options, context):
    system, region = lift(query.system, query.quantities.matrix), query.system.domain.region
    M, H = (IntervalMatrix.of(matrix, Box(region.lower, region.upper)) for matrix in (system.M, system.H))
    ones, times = np.ones((system.size, 1)), query.when.instants.tolist()
    rate, first = M.rates(ones, signed=True).max(), abs(system.start).sum(axis=1).max()
    sets = []
    for time in zip(times, times[1:] or times, strict=False):
        radius = (1 + 1e-9) * first * np.exp(rate * np.array(time)).max() * (H.sizes @ ones[:, 0])
        sets.append(ReachSet(time, -radius, radius, Box(-radius, radius)))
    guarantee = Guarantee("sound", "interval")
    return ReachAnswer(method="comparison", guarantee=guarantee, names=query.quantities.names, sets=sets)
