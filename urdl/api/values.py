"""Python values as text of the language. Whatever the value, the text is one expression and nothing more."""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from urdl.api.errors import bad_argument
from urdl.diagnostics import Source
from urdl.semantics.data.checks import DataError, Matrix, as_matrix
from urdl.syntax import tree
from urdl.syntax.parser import parse_expression, parse_overrides
from urdl.syntax.source import from_text

_LARGEST_LITERAL = 400


class Writer:
    """Large and sparse matrices are not spelt out. They go into `constants`, and the text names them."""

    def __init__(self, prefix: str = "_matrix") -> None:
        self.constants: dict[str, Matrix] = {}
        self._prefix = prefix

    def clause(self, name: str, value: Any) -> str:
        """`name = value` or, for a tuple, `name in [lower, upper]`."""
        if not isinstance(value, tuple):
            return f"{name} = {self.expression(name, value)}"
        if len(value) != 2:
            hint = "a tuple is a range, `(lower, upper)`; for a vector, use a list or an array"
            raise bad_argument(name, f"`{name}` is a tuple of {len(value)}", hint)
        return f"{name} in [{', '.join(self.expression(name, end) for end in value)}]"

    def around(self, name: str, centre: str, radius: Any) -> str:
        """`centre +/- radius`, where the radius may be a percentage such as `"5%"`."""
        if isinstance(radius, str) and radius.rstrip().endswith("%"):
            return f"{centre} +/- ({scalar(name, radius.rstrip()[:-1])})%"
        return f"{centre} +/- ({self.expression(name, radius)})"

    def expression(self, name: str, value: Any) -> str:
        if isinstance(value, str | Real | Decimal):
            return scalar(name, value)
        matrix = array(name, value)
        if matrix.shape == (1, 1):
            return scalar(name, matrix[0, 0])
        if not issparse(matrix) and matrix.size <= _LARGEST_LITERAL:
            return "[" + "; ".join(", ".join(map(repr, row)) for row in matrix.tolist()) + "]"
        self.constants[constant := f"{self._prefix}{len(self.constants) + 1}"] = matrix
        return constant


def scalar(name: str, value: Any) -> str:
    """A number, or a string that holds an expression such as `2*pi`."""
    if isinstance(value, str):
        return fragment(name, value, parse_expression)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if not isinstance(value, Real | Decimal):
        raise bad_argument(name, f"`{name}` must be a real number, not a {type(value).__name__}")
    try:
        finite = math.isfinite(value)
    except OverflowError:
        finite = False
    if not finite:
        raise bad_argument(name, f"`{name}` must be a finite number")
    if isinstance(value, Fraction):
        return f"({int(value.numerator)}/{int(value.denominator)})"
    # Through the built-in types, since a subclass may print itself as anything.
    return repr(int(value)) if isinstance(value, Integral) else repr(float(value))


def array(name: str, value: Any) -> Matrix:
    """A copy, so that the model stays as it is when the caller's array changes. One dimension makes a column."""
    try:
        return as_matrix(value.copy() if issparse(value) else np.array(value), f"`{name}`")
    except DataError as error:
        raise bad_argument(name, error.message, "it must be a matrix of finite, real numbers") from None
    except ValueError:
        raise bad_argument(name, f"the rows of `{name}` differ in length") from None


def fragment(name: str, text: Any, parser: Callable[[Source], object]) -> str:
    """The text, once `parser` has accepted it, in a form that more text can follow on the same line."""
    if not isinstance(text, str):
        raise bad_argument(name, f"the {name} must be a string, not a {type(text).__name__}")
    source = from_text(text, f"<{name}>")
    parser(source)
    return re.sub(r'("[^"\n]*")|#.*', r"\1", source.text).strip().rstrip("; \t\n")


def word(name: str, text: Any, indexed: bool = False) -> str:
    """A name of the language or, if `indexed`, also an entry, a slice or a derivative of one."""

    def check(source: Source) -> None:
        node = parse_expression(source)
        if not isinstance(tree.root(node) if indexed else node, tree.Name):
            raise bad_argument(name, f"`{text}` is not a name")

    return fragment(name, text, check)


def overrides(values: Mapping[str, Any], writer: Writer) -> tuple[tree.Clause, ...]:
    texts = (writer.clause(word("override", name, indexed=True), value) for name, value in values.items())
    return tuple(clause for text in texts for clause in parse_overrides(Source("<override>", text)))
