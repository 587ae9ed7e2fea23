"""Statements as the text that the user wrote, with their comments, so that a session can be saved as a file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

from urdl.diagnostics import Source, Span
from urdl.syntax import tree
from urdl.syntax.parser import parse

SOURCE_NAME = "<repl>"


@dataclass(frozen=True, eq=False)
class Entry:
    """`above` holds the comment lines and blank lines before the statement, and `beside` a comment after it."""

    statement: tree.Statement
    above: str = ""
    beside: str = ""

    @classmethod
    def of(cls, text: str) -> "Entry":
        (statement,) = parse(Source(SOURCE_NAME, text)).statements
        return cls(statement)

    @property
    def text(self) -> str:
        return self.statement.span.text

    def rewritten(self, changes: Iterable[tuple[Span, str]]) -> "Entry":
        text = spliced(self.statement.span, changes)
        return self if text == self.text else replace(self, statement=Entry.of(text).statement)


def spliced(whole: Span, changes: Iterable[tuple[Span, str]]) -> str:
    """The text of `whole`, with new text at each of these places in it."""
    pieces, done = [], whole.start
    for span, text in sorted(changes, key=lambda change: change[0].start):
        pieces += [whole.source.text[done : span.start], text]
        done = span.end
    return "".join(pieces) + whole.source.text[done : whole.end]


def entries_of(file: tree.File) -> tuple[list[Entry], str]:
    """The file's statements, and the comments below the last one."""
    text, spans = file.source.text, [statement.span for statement in file.statements]
    starts, ends = [*(span.start for span in spans), len(text)], [0, *(span.end for span in spans)]
    gaps = [text[end:start] for end, start in zip(ends, starts, strict=True)]
    beside = [gap.partition("\n")[0] for gap in gaps[1:]]
    above = [gaps[0], *(gap.partition("\n")[2] for gap in gaps[1:])]
    entries = [
        Entry(statement, before[: before.rfind("\n") + 1], after.lstrip(";").rstrip() if "#" in after else "")
        for statement, before, after in zip(file.statements, above, beside, strict=False)
    ]
    return entries, above[-1].rstrip() + "\n" if "#" in above[-1] else ""


def listing(entries: Iterable[Entry]) -> str:
    return "".join(f"{entry.above}{entry.text}{entry.beside}\n" for entry in entries)


def nodes(node: object) -> Iterator[tree.Node]:
    """The node and all below it."""
    if isinstance(node, tuple):
        for item in node:
            yield from nodes(item)
    elif isinstance(node, tree.Node):
        yield node
        for field in fields(node):
            yield from nodes(getattr(node, field.name))


def mentioned(node: object) -> set[str]:
    return {found.text for found in nodes(node) if isinstance(found, tree.Name)}


def declared(statement: tree.Statement) -> list[str]:
    return [name.text for name in tree.declared(statement)]


def is_uncertain_in_place(node: object) -> bool:
    return "interval" in mentioned(node) or any(isinstance(found, tree.PlusMinus) for found in nodes(node))


def moved(entries: Sequence[Entry], origin: Path, target: Path) -> list[Entry]:
    """Statements of a file in the folder `origin`, with their `use` and `load` paths made right for `target`."""
    origin, target = origin.resolve(), target.resolve()
    if origin == target:
        return list(entries)
    return [
        entry.rewritten((path.span, f'"{_seen_from(target, origin / path.text)}"') for path in _paths(entry))
        for entry in entries
    ]


def _paths(entry: Entry) -> Iterator[tree.String]:
    for node in nodes(entry.statement):
        match node:
            case (
                tree.Use(model=tree.String() as path)
                | tree.Call(function=tree.Name(text="load"), arguments=[tree.String() as path, *_])
            ) if not Path(path.text).is_absolute():
                yield path


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder)).as_posix()
    except ValueError:  # On Windows no relative path leads to another drive.
        return file.as_posix()
