"""To and from the linear systems of python-control and `scipy.signal`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from urdl.interop.automaton import unused_name
from urdl.interop.extras import import_extra
from urdl.problem.domain import Domain, nominal
from urdl.problem.schedule import Schedule
from urdl.problem.system import Quantities, System
from urdl.sets.arrays import Floats


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`x' = A x + B u` and `y = C x + D u`. If `discrete`, the left side is `next x`."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    discrete: bool
    states: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class TransferMatrix:
    """`entries[output][input]` is the sections of a product, each a numerator and a denominator from the top power."""

    entries: Sequence[Sequence[Sequence[tuple[Floats, Floats]]]]
    discrete: bool
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()


def from_transfer_function(system: Any) -> TransferMatrix | None:
    """None for any other kind of system. Raises `ValueError` with the reason."""
    if hasattr(system, "A") or not hasattr(system, "dt"):
        return None
    if hasattr(system, "input_labels") and hasattr(system, "den"):
        entries = [[[pair] for pair in zip(*row, strict=True)] for row in zip(system.num, system.den, strict=True)]
    elif hasattr(system, "gain") and np.ndim(system.zeros) == 1:
        tops, bottoms = _real_factors(system.zeros), _real_factors(system.poles)
        entries = [[[([system.gain], [1]), *zip_longest(tops, bottoms, fillvalue=[1])]]]
    elif hasattr(system, "to_tf"):
        entries = [[[(top, system.to_tf().den)]] for top in np.atleast_2d(system.to_tf().num)]
    else:
        return None
    polynomials = [each for row in entries for entry in row for section in entry for each in section]
    if any(np.iscomplexobj(each) or not np.isfinite(each).all() for each in polynomials):
        raise ValueError("the system's coefficients must be finite, real numbers")
    labels = (tuple(getattr(system, f"{kind}_labels", ())) for kind in ("input", "output"))
    return TransferMatrix(entries, _is_discrete(system), *labels)


def _real_factors(roots: Any) -> list[Floats]:
    """Multiplying them out would move the roots of a high order."""
    roots = np.asarray(roots, dtype=complex)
    above, below = np.sort(roots[roots.imag > 0]), np.sort(roots[roots.imag < 0].conj())
    if above.shape != below.shape or not np.allclose(above, below, rtol=1e-12, atol=0):
        raise ValueError("the system's complex zeros and poles must come in conjugate pairs")
    pairs = [np.array([1, -2 * root.real, root.real**2 + root.imag**2]) for root in above]
    return pairs + [np.array([1, -root]) for root in roots[roots.imag == 0].real]


def _is_discrete(system: Any) -> bool:
    """For SciPy no time step means continuous time. For python-control it means either kind."""
    if system.dt is None and hasattr(system, "input_labels"):
        raise ValueError("this system has dt=None, so it could be continuous or discrete; set dt=0 or a time step")
    return bool(system.dt)


def from_statespace(system: Any) -> StateSpace:
    """The matrices of either library's system. Raises `TypeError` or `ValueError` with the reason."""
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise TypeError(f"expected a linear system of python-control or scipy.signal, not a {type(system).__name__}")
    matrices = [np.atleast_2d(getattr(system, name)) for name in "ABCD"]
    for name, matrix in zip("ABCD", matrices, strict=True):
        if np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
            raise ValueError(f"the system's {name} must hold finite, real numbers")
    A, B, C, D = (np.array(matrix, dtype=float) for matrix in matrices)
    if A.size == 0:
        raise ValueError("this system is a static gain, with no states")
    labels = (tuple(getattr(system, f"{kind}_labels", ())) for kind in ("state", "input", "output"))
    return StateSpace(A, B, C, D, _is_discrete(system), *labels)


def parameter_point(domain: Domain, values: Mapping[str, Any], schedule: Schedule | None = None) -> Floats:
    """The nominal point with these values put in. A vector's name takes all its entries. What varies needs a value."""
    point = np.array(nominal(domain))
    for name in (domain.names[at] for at in (schedule.varying if schedule else ())):
        if values.keys().isdisjoint((name, name.partition("[")[0])):
            raise ValueError(f"`{name}` varies in time, so the model has no constant matrices; give it one value")
    for name, value in values.items():
        places = [at for at, known in enumerate(domain.names) if name in (known, known.partition("[")[0])]
        if not places:
            raise ValueError(f"the model has no parameter `{name}`; it has {', '.join(domain.names) or 'none'}")
        entries = np.ravel(np.asarray(value, dtype=float))
        if len(entries) not in (1, len(places)):
            raise ValueError(f"`{name}` takes {len(places)} of these values, not {len(entries)}")
        point[places] = entries
    return point


def statespace_at(system: System, outputs: Quantities | None, point: Floats) -> StateSpace:
    """The matrices at these parameters. Without `outputs`, the states are the outputs.

    Neither library has constant terms, so any become the gains of a last input, `one`, which must be held at 1.
    """
    if system.schedule and system.schedule.blocks:
        raise ValueError("the model has `every` or `at` blocks, which constant matrices cannot express")
    terms = (*system.dynamics.terms, *(outputs.matrix.terms if outputs else ()))
    if any(term.pulses or term.has_time for term in terms):
        raise ValueError("the model has switches or coefficients of `t`, which constant matrices cannot express")
    size = len(system.states)
    with np.errstate(all="ignore"):
        dynamics = system.dynamics.at(point[None])[0]
        watched = outputs.matrix.at(point[None])[0] if outputs else np.eye(*dynamics.shape)
    if not (np.isfinite(dynamics).all() and np.isfinite(watched).all()):
        raise ValueError("a coefficient of the model is undefined at these parameters")
    inputs = [entry.name for entry in system.inputs]
    if dynamics[:, -1].any() or watched[:, -1].any():
        inputs.append(unused_name("one", inputs))
    driven = slice(size, size + len(inputs))
    names = (system.states, inputs, outputs.names if outputs else system.states)
    return StateSpace(
        dynamics[:, :size], dynamics[:, driven], watched[:, :size], watched[:, driven], system.discrete, *names
    )


def to_control(system: StateSpace, dt: float | None = None) -> Any:
    """`dt` is the length of a discrete step, if it is known."""
    control = import_extra("control", "control")
    kinds = {"states": system.states, "inputs": system.inputs, "outputs": system.outputs}
    # python-control reserves the dot in a signal's name.
    labels = {kind: [name.replace(".", "_") for name in names] for kind, names in kinds.items() if len(names)}
    B, D = _input_matrices(system)
    return control.ss(system.A, B, system.C, D, _time_step(system, dt) or 0, **labels)


def to_scipy(system: StateSpace, dt: float | None = None) -> Any:
    from scipy import signal

    step = _time_step(system, dt)
    B, D = _input_matrices(system)
    return signal.StateSpace(system.A, B, system.C, D, **({"dt": step} if step else {}))


def _input_matrices(system: StateSpace) -> tuple[Floats, Floats]:
    """Both libraries' simulations need an input, so a system with none gets one that does nothing."""
    if system.B.size:
        return system.B, system.D
    return np.zeros((len(system.A), 1)), np.zeros((len(system.C), 1))


def _time_step(system: StateSpace, dt: float | None) -> float | None:
    if dt is not None and not (system.discrete and dt > 0):
        raise ValueError("`dt` must be positive, and only a model in discrete time takes it")
    return (dt or True) if system.discrete else None
