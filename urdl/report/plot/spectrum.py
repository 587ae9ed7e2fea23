"""The picture of `stable`: the eigenvalues of sampled members, in the complex plane."""

import numpy as np

from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.results import Counterexample, UnstableMember
from urdl.problem.sampling.sampler import sample
from urdl.problem.schedule import Schedule
from urdl.problem.system import System
from urdl.report.plot.geometry import rectangle
from urdl.report.plot.layers import Layer, Picture, PlotError

_MEMBERS, _WORK, _LARGEST = 200, 1e9, 2000


def spectrum(system: System, title: str, member: Counterexample | UnstableMember | None) -> Picture:
    states, random = system.free, np.random.default_rng(0)
    if not len(states):
        raise PlotError("The model has no free response, so there are no eigenvalues to draw.")
    dynamics = system.dynamics.take(states, states)
    if system.schedule and _changes(dynamics, system.schedule):
        raise PlotError(
            "This model changes in time, so the eigenvalues of its matrix do not show whether it is stable. "
            "Plot a `reach` or a `simulate` of it."
        )
    if len(states) > _LARGEST:
        raise PlotError(f"Eigenvalues are drawn for up to {_LARGEST:,} states.")
    count = int(np.clip(_WORK / len(states) ** 3, 1, _MEMBERS if system.domain.names else 1))
    points = sample(system.domain, count, random)
    if system.domain.names:
        points[1::2] = system.domain.region.argmax(random.normal(size=points[1::2].shape))
    with np.errstate(all="ignore"):
        roots = np.linalg.eigvals(np.nan_to_num(dynamics.at(points))).ravel()
    cloud = np.column_stack([roots.real, roots.imag])
    layers = [Layer("points", f"eigenvalues of {count} member{'s' * (count > 1)}", [cloud])]
    if isinstance(member, UnstableMember):
        layers.append(Layer("counterexample", "counterexample", [np.array([member.eigenvalue])]))
    if system.discrete:
        angles = np.linspace(0, 2 * np.pi, 181)
        layers.append(Layer("runs", "the unit circle", [np.column_stack([np.cos(angles), np.sin(angles)])]))
    drawn = np.concatenate([np.zeros((1, 2)), *(layer.paths[0] for layer in layers)])
    if not np.all(np.abs(drawn) < 1e300):
        raise PlotError("The values are too large to draw.")
    spans = np.ptp(drawn, axis=0)
    room = 0.08 * np.where(spans > 1e-9 * spans.max(), spans, spans.max() or 1.0)
    (left, bottom), (right, top) = (drawn.min(axis=0) - room).tolist(), (drawn.max(axis=0) + room).tolist()
    if not system.discrete:
        layers.append(Layer("unsafe", "not stable", [rectangle((0.0, right), (bottom, top))]))
    return Picture(title, "real part", "imaginary part", (left, right), (bottom, top), layers, steps=False)


def _changes(dynamics: ParametricMatrix, schedule: Schedule) -> bool:
    is_timed = any(term.pulses or term.has_time for term in dynamics.terms)
    return is_timed or bool(schedule.blocks) or not set(schedule.varying).isdisjoint(dynamics.parameters)
