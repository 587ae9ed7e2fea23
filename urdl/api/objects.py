"""Models from matrices and from other libraries' systems, and sets to and from pypolycontain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from urdl import driver
from urdl.api import Model
from urdl.api.errors import bad_argument, foreign_errors, public_errors, warn
from urdl.api.labels import Labels
from urdl.api.sets import init_lines
from urdl.api.values import Writer, array
from urdl.diagnostics import Source
from urdl.interop import polytopes, statespace
from urdl.problem.results import ReachSet
from urdl.semantics.data.checks import Matrix
from urdl.sets.shapes import Shape
from urdl.syntax.parser import parse


@public_errors()
def from_matrices(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    *,
    initial: Any,
    inputs: Any = None,
    constant_inputs: bool = False,
    tolerance: Mapping[str, Any] | None = None,
    discrete: bool = False,
) -> Model:
    """The model `x' = A x + B u`, `y = C x + D u`, from NumPy or SciPy matrices. Sparse ones stay sparse.

    `initial` is a point, a box `(lower, upper)` or a set. `inputs` is a value or a range `(lower, upper)`.
    `tolerance` gives a matrix's radius by its name, as in `{"A": "5%", "B": 0.01}`, or as a matrix of radii.
    """
    return _built(_matrices(A, B, C, D), Labels(), initial, inputs, constant_inputs, tolerance, discrete)


def _built(
    matrices: Mapping[str, Matrix],
    labels: Labels,
    initial: Any,
    inputs: Any,
    constant_inputs: bool,
    tolerance: Mapping[str, Any] | None,
    discrete: bool,
) -> Model:
    radii = _radii(tolerance, matrices)
    if ("B" in matrices) != (inputs is not None):
        hint = "give `B` together with `inputs=(lower, upper)`, or with `inputs=0` to switch the inputs off"
        raise bad_argument("inputs", "`inputs` is missing" if inputs is None else "there are `inputs` but no `B`", hint)

    writer, size = Writer(), matrices["A"].shape[0]
    lines = [f"state x[{size}]"]
    for name, matrix in matrices.items():
        value = writer.expression(name, matrix)
        uncertain = f"let {name} = " + writer.around(f"tolerance of {name}", value, radii.get(name, 0))
        lines.append(uncertain if name in radii else f"const {name} = {value}")
    if "B" in matrices:
        lines.append(_input_line(writer, matrices["B"].shape[1], inputs, constant_inputs))
    lines.append(("next x" if discrete else "x'") + " = A*x" + " + B*u" * ("B" in matrices))
    if "C" in matrices:
        lines.append("output y = C*x" + " + D*u" * ("D" in matrices))
    lines.append(init_lines(initial, {"x": size}, writer))
    return _compiled(lines, labels, writer)


def _input_line(writer: Writer, count: int, inputs: Any, constant: bool) -> str:
    bounds = writer.clause("inputs", inputs if isinstance(inputs, tuple) else (inputs, inputs))
    return f"input u[{count}]{bounds.removeprefix('inputs')}" + " constant" * constant


def _compiled(lines: list[str], labels: Labels, writer: Writer) -> Model:
    file = parse(Source("<matrices>", "\n".join([*lines, *labels.declarations()])))
    file = replace(file, diagnostics=file.diagnostics + labels.warnings)
    return Model(driver.build(file, (), writer.constants), "<matrices>", _labels=labels)


@public_errors()
def from_statespace(
    system: Any,
    *,
    initial: Any = None,
    inputs: Any = None,
    constant_inputs: bool = False,
    tolerance: Mapping[str, Any] | None = None,
) -> Model:
    """A state-space system of python-control or `scipy.signal`, as `from_matrices` would build it.

    Entries count from 1, so python-control's `x[0]` is `x[1]`. Labels other than its default ones serve as names too.
    A transfer function starts at rest, so it takes no `initial`, and no `tolerance`.
    """
    with foreign_errors("system"):
        given = statespace.from_transfer_function(system) or statespace.from_statespace(system)
    if isinstance(given, statespace.TransferMatrix):
        for name, value in (("initial", initial), ("tolerance", tolerance)):
            if value is not None:
                hint = "leave it out, or convert with control.ss(...) or .to_ss(), which settles what the states are"
                raise bad_argument(
                    name, f"a transfer function has no states or matrices, so it takes no `{name}`", hint
                )
        return _of_transfer_function(given, inputs, constant_inputs)
    if initial is None:
        raise bad_argument("initial", "a state-space system needs `initial`", "for a start at rest, give `initial=0`")
    driven = given.B.size > 0 and (inputs is not None or given.B.any() or given.D.any())
    watched = given.C.size > 0
    matrices = _matrices(
        given.A, given.B if driven else None, given.C if watched else None, given.D if driven and watched else None
    )
    labels = Labels.of(given if driven else replace(given, inputs=()))
    model = _built(matrices, labels, initial, inputs, constant_inputs, tolerance, given.discrete)
    warn(labels.warnings)
    return model


def _of_transfer_function(given: statespace.TransferMatrix, inputs: Any, constant_inputs: bool) -> Model:
    if inputs is None:
        raise bad_argument("inputs", "`inputs` is missing", "give `inputs=1` for a step, or a range `(lower, upper)`")
    writer, letter = Writer(), "z" if given.discrete else "s"

    def polynomial(coefficients: Any) -> str:
        powers = enumerate(reversed(np.asarray(coefficients, dtype=float).tolist()))
        return f"({' + '.join(f'{coefficient!r}*{letter}^{power}' for power, coefficient in powers)})"

    def product(sections: Any) -> str:
        return "*".join(f"{polynomial(top)}/{polynomial(bottom)}" for top, bottom in sections)

    rows, columns = len(given.entries), len(given.entries[0])
    matrix = "; ".join(", ".join(map(product, row)) for row in given.entries)
    lines = [_input_line(writer, columns, inputs, constant_inputs), f"output y = [{matrix}]*u"]
    none = np.zeros((rows, 0))
    ports = statespace.StateSpace(none, none, none, none, given.discrete, (), given.inputs, given.outputs)
    labels = Labels.of(ports)
    if letter in labels.entries:
        raise bad_argument("system", f"the label `{letter}` would hide the function's own variable", "choose another")
    model = _compiled(lines, labels, writer)
    warn(labels.warnings)
    return model


def to_pypolycontain(reach_set: ReachSet | Shape) -> Any:
    """One of a result's `sets`, or its `shape`, as a zonotope or a polytope of pypolycontain."""
    with foreign_errors("set"):
        return polytopes.to_pypolycontain(reach_set.shape if isinstance(reach_set, ReachSet) else reach_set)


def from_pypolycontain(shape: Any) -> Shape:
    """A zonotope or a polytope of pypolycontain, as a shape like those of a result's `sets`."""
    with foreign_errors("set"):
        return polytopes.from_pypolycontain(shape)


def _matrices(A: Any, B: Any, C: Any, D: Any) -> dict[str, Matrix]:
    """Those that are given, once their shapes fit together."""
    given = {name: value for name, value in zip("ABCD", (A, B, C, D), strict=True) if name == "A" or value is not None}
    matrices = {name: array(name, value) for name, value in given.items()}
    size = matrices["A"].shape[0]
    if "C" in matrices and np.ndim(C) == 1 and size > 1:
        matrices["C"] = matrices["C"].T
    if "D" in matrices and not ("B" in matrices and "C" in matrices):
        raise bad_argument("D", "`D` needs both `B` and `C`")
    inputs, outputs = matrices.get("B", matrices["A"]).shape[1], matrices.get("C", matrices["A"]).shape[0]
    if "D" in matrices and matrices["D"].shape == (1, 1) and matrices["D"][0, 0] == 0:
        matrices["D"] = np.zeros((outputs, inputs))
    wanted = {"A": (size, size), "B": (size, inputs), "C": (outputs, size), "D": (outputs, inputs)}
    for name, matrix in matrices.items():
        if matrix.shape != wanted[name]:
            raise bad_argument(name, "`{}` is {} x {}, and must be {} x {}".format(name, *matrix.shape, *wanted[name]))
    return matrices


def _radii(tolerance: Any, matrices: Mapping[str, Matrix]) -> Mapping[str, Any]:
    if tolerance is not None and not (isinstance(tolerance, Mapping) and set(tolerance) <= set(matrices)):
        message = f"`tolerance` must say which of {', '.join(matrices)} each radius is for"
        raise bad_argument("tolerance", message, 'write, for instance, `tolerance={"A": "5%"}`')
    return tolerance or {}
