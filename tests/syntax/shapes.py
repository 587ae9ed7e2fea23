"""Trees as short text, so that a test can say what it expects in one line."""

from dataclasses import fields

from urdl.diagnostics import Diagnostic, Source
from urdl.syntax import tree
from urdl.syntax.parser import parse


def parsed(text):
    return parse(Source("test.urs", text))


def codes(text):
    return [(diagnostic.code, diagnostic.line) for diagnostic in parsed(text).diagnostics]


def shape(node):
    """Everything about a node but its place."""
    if isinstance(node, tree.Name | tree.Number):
        return node.text
    if isinstance(node, tuple):
        return f"[{' '.join(map(shape, node))}]"
    if isinstance(node, tree.Matrix):
        return f"{'Stack' if node.stacks_rows else ''}{shape(node.rows)}"
    if isinstance(node, tree.Node):
        return f"{type(node).__name__}({' '.join(shape(getattr(node, field.name)) for field in fields(node)[1:])})"
    return node.code if isinstance(node, Diagnostic) else str(node)


def statements(text):
    file = parsed(text)
    assert not file.diagnostics
    return [shape(statement) for statement in file.statements]
