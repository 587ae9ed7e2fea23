"""Lays out a file in one style. It changes white space and drops trailing `;`, and touches nothing else.

Line breaks stay where the writer put them. So the code is laid out first, and each comment then rejoins its line.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from urdl.diagnostics import ModelError, Source
from urdl.syntax import errors
from urdl.syntax.layout import split
from urdl.syntax.marking import mark_keywords, mark_spacing
from urdl.syntax.parser import parse
from urdl.syntax.source import decode, detect_encoding, unify_line_endings
from urdl.syntax.tokens import OPERAND_ENDS, Token, is_place, scan
from urdl.syntax.width import width

_INDENT = " " * 4
_BEFORE_COMMENT = 4
_WIDEST = 80  # Nothing is aligned to text that is wider, or one long entry would pad every row.
_TIGHT_AFTER = frozenset({"if", "(", "[", "*", "/", "^", ".."})
_TIGHT_BEFORE = frozenset({")", "]", "*", "/", "^", "..", ",", ";", "'", "%"})


def format_source(source: Source) -> str:
    """Raises `ModelError` if the text does not parse, or names a place that would move."""
    if mistakes := [diagnostic for diagnostic in parse(source).diagnostics if diagnostic.severity == "error"]:
        raise ModelError(mistakes)
    formatted = _lay_out(source)
    if _meaning(Source(source.name, formatted)) != _meaning(source):
        raise AssertionError(f"formatting would change the meaning of {source.name}")
    _keep_places(source, Source(source.name, formatted))
    return formatted


def format_bytes(data: bytes, name: str) -> bytes:
    """Formats a file in its own encoding and line ending, so that every byte of its comments is kept."""
    format_source(decode(data, name))
    encoding = detect_encoding(data)
    handler = "surrogatepass" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
    try:
        text = data.decode(encoding, handler)
    except UnicodeDecodeError:  # A wide encoding cut off within a character of the last comment.
        return data
    mark = "\ufeff" * text.startswith("\ufeff")
    ending = match[0] if (match := re.search(r"\r\n?|\n", text)) else "\n"
    formatted = format_source(Source(name, unify_line_endings(text.removeprefix(mark))))
    return (mark + formatted.replace("\n", ending)).encode(encoding, handler)


def _statements(tokens: Sequence[Token]) -> Iterator[list[Token]]:
    for piece in split(tokens):
        mark_keywords(piece.tokens)
        yield mark_spacing(piece.tokens)


def _meaning(source: Source) -> list[list[tuple[str, str]]]:
    return [[(token.kind, token.text) for token in statement] for statement in _statements(scan(source).tokens)]


def _keep_places(before: Source, after: Source) -> None:
    """An override of `@3:14` means whatever starts there, so that must not move."""
    if "@" not in before.text:
        return
    old, new = ([token for each in _statements(scan(text).tokens) for token in each] for text in (before, after))
    named = {
        ":".join(token.text.split(":")[:2]): token for token in old if token.kind == "NAME" and is_place(token.text)
    }
    for pair in zip(old, new, strict=True) if named else ():
        was, now = (f"@{token.span.line}:{token.span.column}" for token in pair)
        if was != now and was in named:
            raise ModelError([errors.moved_place(named[was].span)])


def _lay_out(source: Source) -> str:
    text, scanned = source.text, scan(source)
    code = _code(list(_statements(scanned.tokens)), text).split("\n")
    comments = [""] * (text.count("\n") + 1)
    line = position = 0
    for comment in scanned.comments:
        line, position = line + text.count("\n", position, comment.start), comment.start
        comments[line] = comment.text.rstrip(" \t")
    lines = _with_comments(list(zip_longest(code, comments, fillvalue="")))
    formatted = re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n")
    return formatted + "\n" if formatted else ""


def _code(statements: Sequence[list[Token]], text: str) -> str:
    """Each statement on the lines where it stood. A line without code is left indented, ready for a comment."""
    parts: list[str] = []
    depth = position = 0
    for tokens in statements:
        breaks = text.count("\n", position, tokens[0].start)
        parts.append(f"\n{_INDENT * depth}" * (breaks - 1))
        depth -= tokens[0].kind == "}"
        indent = _INDENT * depth
        parts.append(f"\n{indent}" if breaks else " " * bool(position))
        parts.append(_flow(_nest(tokens), _INDENT * (tokens[-1].kind != "{")).replace("\n", f"\n{indent}"))
        depth += tokens[-1].kind == "{"
        position = tokens[-1].end
    return "".join(parts)


def _with_comments(lines: Sequence[tuple[str, str]]) -> Iterator[str]:
    """Comments after code line up with those on the neighbouring lines."""
    for trailing, group in groupby(lines, lambda line: bool(line[0].strip() and line[1])):
        run = list(group)
        widths = [width(code.rstrip()) for code, _ in run]
        column = max((each for each in widths if each <= _WIDEST), default=0)
        for (code, comment), used in zip(run, widths, strict=True):
            if trailing:
                yield code.rstrip() + " " * (max(column - used, 0) + _BEFORE_COMMENT) + comment
            else:
                yield code + comment if comment else code.rstrip()


@dataclass
class _Item:
    """A token, or a pair of brackets with what it holds. `breaks` counts the line breaks before it."""

    token: Token
    breaks: int
    inside: list["_Item"] = field(default_factory=list)
    closer: "_Item | None" = None
    is_matrix: bool = False

    @property
    def kind(self) -> str:
        return self.token.kind

    @property
    def last_kind(self) -> str:
        return (self.closer or self).kind


def _nest(tokens: Sequence[Token]) -> list[_Item]:
    """Pairs the brackets. GAP and ROW are kept, as items with no text."""
    levels = [_Item(tokens[0], 0)]
    position, previous = tokens[0].start, "START"
    for token in tokens:
        item = _Item(token, 0, is_matrix=token.kind == "[" and previous not in OPERAND_ENDS)
        if token.kind not in ("GAP", "ROW"):
            item.breaks, position = token.source.text.count("\n", position, token.start), token.end
        if token.kind in (")", "]"):
            levels.pop().closer = item
        else:
            levels[-1].inside.append(item)
        if token.kind in ("(", "["):
            levels.append(item)
        previous = token.kind
    return levels[0].inside


def _flow(items: Sequence[_Item], indent: str = "", compact: bool = False) -> str:
    """The items in a row. Where spaces part a matrix's entries, `compact` leaves none inside an entry."""
    parts: list[str] = []
    column = 0
    for position, item in enumerate(items):
        gap = "\n".join(["", *[indent] * item.breaks]) if item.breaks else _space(items, position, compact)
        column = len(indent) if item.breaks and position else column + len(gap) * bool(position)
        text = _bracket(item, column, indent if item.breaks else "") if item.closer else item.token.span.text
        parts += [gap if position else "", text]
        column = width(text.rpartition("\n")[2]) + (0 if "\n" in text else column)
    return "".join(parts)


def _space(items: Sequence[_Item], position: int, compact: bool) -> str:
    before, item = items[position - 1], items[position]
    is_sign = before.kind in ("+", "-") and (position < 2 or items[position - 2].last_kind not in OPERAND_ENDS)
    if before.token.text.endswith(".") and item.token.text.startswith("."):
        return " "
    if compact or is_sign or before.last_kind in _TIGHT_AFTER or item.kind in _TIGHT_BEFORE:
        return ""
    return "" if item.closer and before.last_kind in OPERAND_ENDS else " "


def _bracket(item: _Item, column: int, indent: str) -> str:
    """What a bracket holds hangs under its first item, or is indented as a block if it starts on a new line."""
    assert item.closer
    column = min(column, _WIDEST)
    first = next((inner for inner in item.inside if inner.kind != "ROW"), None)
    opening = first.breaks if first else 0
    margin = indent + _INDENT if opening else " " * (column + 1)
    body = "\n" * opening + (_table(item.inside) if item.is_matrix else _flow(item.inside))
    body = (body + "\n" * (item.closer.breaks - 1)).replace("\n", f"\n{margin}")
    ending = f"\n{indent if opening else ' ' * column}" if item.closer.breaks else ""
    return item.token.text + body + ending + item.closer.token.text


@dataclass
class _Cell:
    """An entry of a matrix, the `,` or `;` after it, and the line breaks before it."""

    items: list[_Item]
    breaks: int
    after: str = ""
    compact: bool = False


def _cells(items: Sequence[_Item]) -> list[_Cell]:
    cells: list[_Cell] = []
    spaced = any(item.kind == "GAP" for item in items) and all(item.kind != "+/-" for item in items)
    in_entry = False
    for item in items:
        if item.kind in ("GAP", "ROW"):
            in_entry = False
            continue
        separator = item.kind in (",", ";")
        if not cells or (item.breaks if separator else not in_entry):
            cells.append(_Cell([], item.breaks if cells else 0, compact=spaced))
        if separator:
            cells[-1].after += item.kind
        else:
            cells[-1].items.append(item)
        in_entry = not separator
    return cells


def _table(items: Sequence[_Item]) -> str:
    """The inside of a matrix. Lines with equally many entries are set in columns."""
    lines: list[list[_Cell]] = []
    for cell in _cells(items):
        if cell.breaks or not lines:
            lines.append([])
        lines[-1].append(cell)
    if len(lines) > 1 and all(len(line) == 1 and _is_flat_row(line[0].items) for line in lines):
        rows = _columns([_cells(line[0].items[0].inside) for line in lines])
        texts = [f"[{row}]{line[0].after}" for row, line in zip(rows, lines, strict=True)]
    else:
        texts = _columns(lines)
    return "".join("\n" * line[0].breaks + text for line, text in zip(lines, texts, strict=True))


def _is_flat_row(items: Sequence[_Item]) -> bool:
    """Whether an entry is one of the bracketed rows that NumPy prints."""
    return len(items) == 1 and items[0].is_matrix and "\n" not in _written(items[0])


def _written(item: _Item) -> str:
    return item.token.span.to((item.closer or item).token.span).text


def _columns(lines: Sequence[Sequence[_Cell]]) -> list[str]:
    """Numbers with only spaces between them are set to the right, as MATLAB prints them, and the rest to the left."""
    texts = [[_flow(cell.items, compact=cell.compact) for cell in line] for line in lines]
    regular = len(lines) > 1 and len({len(line) for line in lines}) == 1
    if not regular or any("\n" in text or len(text) > _WIDEST for row in texts for text in row):
        return [_hang(row, line) for row, line in zip(texts, lines, strict=True)]
    kinds = {item.kind for line in lines for cell in line for item in cell.items}
    numeric = kinds <= {"NUMBER", "+", "-"} and not any("," in cell.after for line in lines for cell in line)
    widths = [max(map(width, column)) for column in zip(*texts, strict=True)]
    rows = []
    for row, line in zip(texts, lines, strict=True):
        cells = zip(
            row, line, (" " * (wide - width(text)) for text, wide in zip(row, widths, strict=True)), strict=True
        )
        padded = (pad + text + cell.after if numeric else text + cell.after + pad for text, cell, pad in cells)
        rows.append(" ".join(padded).rstrip(" "))
    return rows


def _hang(texts: Sequence[str], cells: Sequence[_Cell]) -> str:
    """Entries side by side. One that spans lines keeps its shape, at the column where it starts."""
    parts, column = [], 0
    for text, cell in zip(texts, cells, strict=True):
        parts.append(text.replace("\n", "\n" + " " * min(column, _WIDEST)) + cell.after)
        column = width(parts[-1].rpartition("\n")[2]) + 1 + (0 if "\n" in text else column)
    return " ".join(parts)
