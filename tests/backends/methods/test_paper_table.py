"""The paper's eight benchmarks under its six methods, from text to set, checked with SciPy and mpmath."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg

from tests.flow.test_exponential import assert_as_good_as_scipy
from tests.oracles.reached import STANDARD_MODELS
from tests.programs import answer, compiled
from urdl.sets.shapes import Zonotope

METHODS = ["box_bloat", "bloat_mean", "max_sv", "enclose_orh", "uniform_orh", "model_learn"]


@cache
def sampled(model):
    """3,000 matrices times the horizon, and each one's reachable zonotope as its centre and generators."""
    (query,) = compiled(f"use {model}\nreach at {STANDARD_MODELS[model]['time']} using box_bloat").queries
    system, region, box = query.system, query.system.domain.region, query.system.initial.predicate
    rows = system.dynamics.at(np.random.default_rng(99).uniform(region.lower, region.upper, (3000, len(region.lower))))
    matrices = np.pad(rows, ((0, 0), (0, rows.shape[2] - rows.shape[1]), (0, 0))) * STANDARD_MODELS[model]["time"]
    generators = system.initial.generators.toarray()
    inputs = np.array([(given.lower, given.upper) for given in system.inputs] + [(1, 1)])
    center = np.append(system.initial.center + generators @ (box.lower + box.upper) / 2, inputs.mean(axis=1))
    edges = scipy.linalg.block_diag(generators * (box.upper - box.lower) / 2, np.diag(np.ptp(inputs, axis=1) / 2))
    moved = scipy.linalg.expm(matrices)[:, : rows.shape[1]]
    return matrices, moved @ center, moved @ edges


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", STANDARD_MODELS)
def test_each_cell_holds_fresh_samples(model, method):
    found = answer(f"use {model}\nreach at {STANDARD_MODELS[model]['time']} using {method}")
    (only,), (_, centers, generators) = found.sets, sampled(model)
    size = np.maximum(np.abs(only.lower), np.abs(only.upper))
    faces = getattr(only.shape, "directions", np.eye(len(size)))
    if isinstance(only.shape, Zonotope):
        faces = np.vstack([faces, np.random.default_rng(0).normal(size=(30, len(size))) / np.where(size, size, 1)])
    faces = np.vstack([faces, -faces])
    supports = centers @ faces.T + np.abs(faces @ generators).sum(axis=2)
    assert (supports <= only.shape.support(faces) + 1e-11 * np.abs(faces) @ size).all(axis=1).mean() >= 0.98
    assert (found.method, found.guarantee.coverage) == (method, 0.99)
    if method == "box_bloat":
        widths = np.ptp([STANDARD_MODELS[model]["reached"][name] for name in found.names], axis=1)
        assert (only.upper - only.lower <= 1.1 * widths)[widths > 0].all()


@pytest.mark.parametrize("model", STANDARD_MODELS)
def test_the_kernel_is_as_accurate_as_scipy(model):
    matrices = sampled(model)[0]
    assert_as_good_as_scipy(matrices[: 1 if matrices.shape[1] > 10 else 4])


@pytest.mark.parametrize("method", ["box_bloat", "max_sv"])
def test_one_cell_of_a_long_chain_matches_a_short_one(method):
    def cell(cells):
        (only,) = answer(f"""
            const n = {cells}
            param k in [0.9, 1.1]
            state x[n]
            input u in [0, 1]
            x[1]' = k*(x[2] - x[1]) + u
            x[2..n - 1]' = k*(x[1..n - 2] - 2*x[2..n - 1] + x[3..n])
            x[n]' = k*(x[n - 1] - x[n])
            init x in [1, 2]
            reach x[3] at 1 using {method}(coverage = 0.8, samples = 1, epsilon = 0.5)
        """).sets
        return [only.lower[0], only.upper[0]]

    assert cell(20_000) == pytest.approx(cell(25), abs=0.02)
