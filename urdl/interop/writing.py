"""Writes a translated model as a `.urs` file."""

import re
import textwrap
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

from urdl.diagnostics import Diagnostic, Span
from urdl.interop.automaton import Automaton, Variable, unused_name, warning
from urdl.interop.formulas import OFFSET, Formula, Linear, number, spell
from urdl.interop.ranges import Bound, Range
from urdl.interop.roles import Translation
from urdl.syntax.keywords import FUNCTIONS, RESERVED

WIDTH = 100
_MANY = 6
# A range, `[lower, upper]`, stays on one line.
_PLACES_TO_BREAK = re.compile(r"(?:(?<= [-+])|(?<=,)(?! [^][,]*\])|(?<= and)|(?<= or)) ")


def write_urs(automaton: Automaton, model: Translation) -> tuple[str, list[Diagnostic]]:
    """The text, and all the warnings of the conversion."""
    names, renamings = _names(model.variables, _keywords(automaton, model))
    warnings = [*model.warnings, *renamings]
    writer = _Writer(names)
    sections = [
        _header(automaton, warnings),
        [*writer.defined("const", model.constants), *writer.ranged("param", model.parameters)]
        + list(writer.ranged("param", model.varying, " varying"))
        + [f"domain {writer.text(part)}" for part in model.domain],
        [
            "state " + ", ".join(names[key] for key in model.rates),
            *writer.ranged("input", model.signals),
            *writer.ranged("input", model.constant_inputs, " constant"),
            *writer.defined("let", model.lets),
            *(f"{names[key]}' = {writer.text(rate)}" for key, rate in model.rates.items()),
            *writer.defined("output", model.outputs),
        ],
        list(writer.initial(model, automaton.star, automaton.initial.span)),
        list(writer.queries(model)),
    ]
    return "\n\n".join("\n".join(map(wrapped, lines)) for lines in sections if lines) + "\n", warnings


def wrapped(statement: str, indent: str = "    ") -> str:
    """Lines end after a comma or an operator, where a statement goes on."""
    if statement.startswith("#"):
        return statement
    first, *pieces = _PLACES_TO_BREAK.split(statement)
    lines = [first]
    for piece in pieces:
        if len(lines[-1]) + len(piece) < WIDTH:
            lines[-1] += " " + piece
        else:
            lines.append(indent + piece)
    return "\n".join(lines)


def _header(automaton: Automaton, warnings: Sequence[Diagnostic]) -> list[str]:
    """What changes the model's meaning stays with the file."""
    lasting = [item.message for item in warnings if item.code in ("dropped-constraint", "dropped-property")]
    paragraphs = [f"Converted from {automaton.origin}.", *(f"{text[0].upper()}{text[1:]}." for text in lasting)]
    paragraphs += [line for note in automaton.notes for line in ("", *note.splitlines())]
    printable = ("".join(mark if mark.isprintable() else " " for mark in text).strip() for text in paragraphs)
    return [f"# {line}".rstrip() for text in printable for line in textwrap.wrap(text, WIDTH - 2) or [""]]


def _keywords(automaton: Automaton, model: Translation) -> set[str]:
    """The reserved words, and the built-in names that this model needs and a declaration would hide."""
    formulas = [*model.constants.values(), *model.lets.values(), *model.rates.values(), *model.outputs.values()]
    ranges = (
        *model.parameters.values(),
        *model.varying.values(),
        *model.signals.values(),
        *model.constant_inputs.values(),
        *model.initial.values(),
    )
    formulas += [end.formula for extent in ranges for end in (extent.lower, extent.upper) if end]
    formulas += [*model.domain, *model.joint, *model.forbidden]
    called = {part.op for formula in formulas for part in formula.walk()} - {"inv"}
    return {*RESERVED, *(called & set(FUNCTIONS)), *(("star",) if automaton.star else ())}


def _names(variables: Mapping[str, Variable], keywords: Collection[str]) -> tuple[dict[str, str], list[Diagnostic]]:
    names = {key: key for key in variables if _is_legal(key) and key not in keywords}
    taken = {*names, *keywords}
    endings = Counter(key.rpartition(".")[2] for key in variables)
    renamed = [key for key in variables if key not in names]
    for key in renamed:
        ending = key.rpartition(".")[2]
        spellings = [ending] * (endings[ending] == 1) + [re.sub(r"\W", "_", key), re.sub(r"(?a)\W", "_", f"v_{key}")]
        names[key] = unused_name(next(filter(_is_legal, spellings)), taken)
        taken.add(names[key])
    changes = ", ".join(f"`{key}` is now `{names[key]}`" for key in renamed)
    message = f"names that URDL reserves or cannot read are changed: {changes}"
    return names, [warning("renamed", message, variables[key].span) for key in renamed[:1]]


def _is_legal(name: str) -> bool:
    return name.isidentifier() and re.fullmatch(r"\w+", name) is not None


class _Writer:
    def __init__(self, names: Mapping[str, str]) -> None:
        self.names = names

    def text(self, formula: Formula) -> str:
        return spell(formula, self.names)

    def _end(self, bound: Bound) -> str:
        text = self.text(bound.formula)
        return (
            "0"
            if bound.value == 0 and not bound.formula.names
            else re.sub(r"^(-?\d+)(?:\.|(\.\d*?[1-9]))0*$", r"\1\2", text)
        )

    def defined(self, keyword: str, formulas: Mapping[str, Formula]) -> Iterator[str]:
        return (f"{keyword} {self.names[key]} = {self.text(formula)}" for key, formula in formulas.items())

    def _clauses(self, ranges: Mapping[str, Range]) -> Iterator[tuple[str, str]]:
        """Each clause, such as `in [0, 1]`, with the name that it is for."""
        for key, extent in ranges.items():
            if ends := extent.ends:
                lower, upper = map(self._end, ends)
                yield f"= {lower}" if extent.is_point else f"in [{lower}, {upper}]", self.names[key]
            elif end := extent.lower or extent.upper:
                yield f"{'>=' if extent.lower else '<='} {self._end(end)}", self.names[key]

    def ranged(self, keyword: str, ranges: Mapping[str, Range], suffix: str = "") -> Iterator[str]:
        """Only neighbours share a line, so that the order stays."""
        for clause, pairs in groupby(self._clauses(ranges), key=lambda pair: pair[0]):
            yield f"{keyword} {', '.join(name for _, name in pairs)} {clause}{suffix}"

    def initial(self, model: Translation, star: Mapping[str, Linear], span: Span) -> Iterator[str]:
        groups: dict[str, list[str]] = {}
        for clause, name in self._clauses(model.initial):
            groups.setdefault(clause, []).append(name)
        commonest = max(groups, key=lambda clause: len(groups[clause]), default="")
        mentioned = {self.names[key] for part in model.joint for key in part.names} | {self.names[key] for key in star}
        others = groups.get(commonest, [])
        use_others = len(others) > _MANY and commonest[0] in "=i" and "others" not in self.names.values()
        use_others = use_others and len(groups) > 1 and mentioned.isdisjoint(others)
        for clause, names in groups.items():
            if not (use_others and clause == commonest):
                yield f"init {', '.join(names)} {clause}"
        yield from (f"init {self.text(part)}" for part in model.joint)
        if star:
            yield self._star(star, span)
        if use_others:
            yield f"init others {commonest}"

    def _star(self, star: Mapping[str, Linear], span: Span) -> str:
        def matrix(columns: Sequence[str]) -> str:
            rows = ((form.get(column, Fraction(0)) for column in columns) for form in star.values())
            return "[" + "; ".join(", ".join(self.text(number(entry, span)) for entry in row) for row in rows) + "]"

        coordinates = list(dict.fromkeys(key for form in star.values() for key in form if key != OFFSET))
        return f"init {', '.join(self.names[key] for key in star)} in star({matrix([OFFSET])}, {matrix(coordinates)})"

    def queries(self, model: Translation) -> Iterator[str]:
        if model.horizon is None:
            return
        when = f"during [0, {self._end(Bound(model.horizon, Fraction(1)))}]"
        everything = [*model.rates, *model.outputs] if model.outputs else []
        watched = ", ".join(self.names[key] for key in model.watched or everything)
        # Of the methods, only this one covers all of the time, as the other tools do.
        yield f"reach {watched + ' ' if watched else ''}{when} using enclosure"
        for region in model.forbidden:
            yield f"verify never {self.text(region.rewrite(_without_equality))} {when}"


def _without_equality(part: Formula) -> Formula:
    return Formula("and", part.span, (replace(part, op="<="), replace(part, op=">="))) if part.op == "==" else part
