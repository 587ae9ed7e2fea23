"""The names of watched quantities, as the user wrote them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

from urdl.semantics import matrices
from urdl.semantics.expressions import Evaluator, bare
from urdl.semantics.scope import entry_name
from urdl.syntax import tree

Addend: TypeAlias = tuple[int, tree.Expression]


def text_of(node: tree.Node) -> str:
    return "".join("".join(line.partition("#")[0].split()) for line in node.span.text.splitlines())


def names_of(evaluator: Evaluator, node: tree.Expression) -> list[str]:
    """A name for each entry, row by row: `x[3]` for an entry of a declared name, and else the text without spaces."""
    inner, shape = bare(node), evaluator.value(node).shape
    base = inner.base if isinstance(inner, tree.Index) else inner
    if isinstance(base, tree.Derivative) and isinstance(tree.root(base), tree.Name):
        operand = replace(inner, base=base.operand) if isinstance(inner, tree.Index) else base.operand
        return [name + "'" * base.order for name in names_of(evaluator, operand)]
    binding = evaluator.binding(base.text) if isinstance(base, tree.Name) else None
    if isinstance(base, tree.Name) and binding is not None and binding.value is not None:
        whole = binding.value.shape
        rows, columns = evaluator.selection(inner, whole) if isinstance(inner, tree.Index) else map(range, whole)
        matrices.check_size(shape, len(rows) * len(columns))
        return [entry_name(base.text, whole, row, column, binding.vector) for row in rows for column in columns]
    if shape == (1, 1):
        return [text_of(node)]
    if isinstance(inner, tree.Matrix) and min(shape) == 1:
        return [name for row in inner.rows for entry in row for name in names_of(evaluator, entry)]
    return entry_names(text_of(inner) if isinstance(inner, tree.Call | tree.Matrix) else f"({text_of(inner)})", shape)


def entry_names(text: str, shape: matrices.Shape) -> list[str]:
    matrices.check_size(shape, shape[0] * shape[1])
    return [entry_name(text, shape, row, column) for row in range(shape[0]) for column in range(shape[1])]


def sum_text(addends: Iterable[Addend]) -> str:
    def signed(sign: int, text: str) -> str:
        return signed(-sign, text[1:]) if text.startswith("-") else f"{'+' if sign > 0 else '-'}{text}"

    return "".join(signed(sign, text_of(node)) for sign, node in addends).removeprefix("+")
