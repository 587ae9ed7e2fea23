"""Sets given in Python, as `init` lines."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from urdl import driver
from urdl.api.errors import bad_argument, foreign_errors
from urdl.api.values import Writer, array
from urdl.diagnostics import Source
from urdl.interop.polytopes import from_pypolycontain
from urdl.problem.results import ReachSet
from urdl.semantics.program import Program, compile_program
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box, Parallelotope, Shape, Zonotope
from urdl.sets.star import Star
from urdl.syntax import tree
from urdl.syntax.parser import parse


def started_in(initial: Any, file: tree.File, constants: Mapping[str, object]) -> Program:
    """The file's model with `initial` in place of its `init` lines, and those of the files that it uses."""

    def resolve(used: tree.Name | tree.String) -> tree.File:
        return _without_start(driver.resolve(used))

    file = _without_start(file)
    sizes = driver.checked(compile_program(file, resolve, (), constants, partial=True)).state_sizes
    writer = Writer()
    lines = parse(Source("<initial>", init_lines(initial, sizes, writer)))
    whole = tree.File(file.source, file.statements + lines.statements, file.diagnostics + lines.diagnostics)
    return driver.checked(compile_program(whole, resolve, (), {**constants, **writer.constants}))


def _without_start(file: tree.File) -> tree.File:
    """The queries go too, since they may override initial ranges that are no longer there."""

    def kept(statements: Iterable[tree.Statement]) -> tuple[tree.Statement, ...]:
        rest = (statement for statement in statements if not isinstance(statement, tree.Init | tree.Query))
        return tuple(replace(each, body=kept(each.body)) if isinstance(each, tree.For) else each for each in rest)

    return replace(file, statements=kept(file.statements))


def init_lines(initial: Any, sizes: Mapping[str, int], writer: Writer) -> str:
    """`initial` is a point, a tuple of two corners, or a set of ours or of pypolycontain's."""
    states = sum(sizes.values())
    shape = _shape(initial, states)
    dimension = len(shape.lower if isinstance(shape, Box | Parallelotope) else shape.center)
    if dimension != states:
        raise bad_argument("initial", f"the initial set has {dimension} dimensions, and the model {states} states")

    def text(value: Any) -> str:
        return writer.expression("initial", value)

    if isinstance(shape, Box):
        cuts = np.cumsum(list(sizes.values()))[:-1]
        boxes = zip(sizes, np.split(shape.lower, cuts), np.split(shape.upper, cuts), strict=True)
        return "\n".join(f"init {name} in [{text(lower)}, {text(upper)}]" for name, lower, upper in boxes)
    if isinstance(shape, Parallelotope):
        return f"init {text(shape.directions)}*[{'; '.join(sizes)}] in [{text(shape.lower)}, {text(shape.upper)}]"
    if shape.generators.shape[1] == 0:
        return init_lines(shape.center, sizes, writer)
    line = f"init {', '.join(sizes)} in star({text(shape.center)}, {text(shape.generators)})"
    if isinstance(shape, Zonotope):
        return line
    predicate = shape.predicate
    parts = ((predicate.A, "<=", predicate.b), (predicate.A_eq, "==", predicate.b_eq))
    constraints = [f"{text(rows)}*alpha {relation} {text(limits)}" for rows, relation, limits in parts if len(limits)]
    return ", ".join([f"{line} where alpha in [{text(predicate.lower)}, {text(predicate.upper)}]", *constraints])


def _shape(initial: Any, size: int) -> Shape:
    if isinstance(initial, ReachSet):
        return initial.shape
    if isinstance(initial, Box | Parallelotope | Zonotope | Star):
        return initial
    if type(initial).__module__.startswith("pypolycontain"):
        with foreign_errors("initial"):
            return from_pypolycontain(initial)
    if isinstance(initial, tuple) and len(initial) != 2:
        hint = "a tuple is a box, `(lower, upper)`; for a point, use a list or an array"
        raise bad_argument("initial", f"`initial` is a tuple of {len(initial)}", hint)
    lower, upper = initial if isinstance(initial, tuple) else (initial, initial)
    return Box(_corner(lower, size), _corner(upper, size))


def _corner(value: Any, size: int) -> Floats:
    corner = array("initial", value)
    if corner.shape not in ((1, 1), (size, 1), (1, size)):
        given = " x ".join(map(str, corner.shape))
        raise bad_argument("initial", f"`initial` needs one number, or one for each of the {size} states, not {given}")
    return np.broadcast_to(csr_array(corner).toarray().ravel(), size)
