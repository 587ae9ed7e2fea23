"""The text of `every` and `at` blocks, whose lines read the same old values and so must stay together."""

from collections.abc import Iterator, Sequence

from urdl.diagnostics import Span
from urdl.shell.session.text import Entry, nodes, spliced
from urdl.syntax import tree

_NEW_LINE = "\n    "


def header(block: tree.Tick) -> str:
    """Such as `every Ts from 1`."""
    end = (block.jitter or block.first or block.time).span.end
    return " ".join(block.span.text[: end - block.span.start].split())


def rewritten(block: tree.Tick, lines: Sequence[list[str] | None]) -> str:
    """The block with these lines in place of each statement, which None leaves as it is."""
    changes = [(old.span, _NEW_LINE.join(new)) for old, new in zip(block.body, lines, strict=True) if new is not None]
    return "\n".join(line for line in spliced(block.span, changes).split("\n") if line.strip())


def merged(old: tree.Tick, lines: Sequence[list[str] | None], new: tree.Tick) -> str:
    """The old block, with the body of the new one where the first of its statements has changed."""
    if all(line == [] for line in lines):
        return new.span.text
    body = Span(new.span.source, new.body[0].span.start, new.span.end - 1).text.strip()
    first = next(at for at, line in enumerate(lines) if line is not None)
    added = [*(lines[first] or ()), body, *[""] * ("#" in body.rpartition("\n")[2])]
    return rewritten(old, [*lines[:first], added, *lines[first + 1 :]])


def remarks(before: Sequence[Entry], after: Sequence[Entry], typed: Sequence[Entry]) -> Iterator[str]:
    """Where a block may have been meant to replace or remove an older one, and has not."""
    kept = _blocks([entry for entry in before if entry in after])
    for new in _blocks(typed):
        if not new.body and list(before) == list(after):
            yield f"There is no block `{header(new)}` to remove."
        for old in kept:
            if old.repeats == new.repeats and (shared := _targets(old) & _targets(new)):
                yield f"The block `{header(old)}` sets `{min(shared)}` too. To remove it, type `{header(old)} {{ }}`."
                break


def _blocks(entries: Sequence[Entry]) -> list[tree.Tick]:
    return [entry.statement for entry in entries if isinstance(entry.statement, tree.Tick)]


def _targets(block: tree.Tick) -> set[str]:
    return {node.target.span.text for node in nodes(block) if isinstance(node, tree.Equation)}
