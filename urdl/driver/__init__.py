"""From a name or a text to a compiled program: the one way through, under every outer face.

`queries.Runner` takes the program's queries from there.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from urdl.diagnostics import ModelError, Source
from urdl.driver import sources
from urdl.files import beside
from urdl.interop.convert import convert_source, recognises
from urdl.problem.system import System
from urdl.semantics.program import Program, compile_program
from urdl.syntax import tree
from urdl.syntax.parser import parse, parse_overrides
from urdl.syntax.source import from_text, read


def load(name: str, overrides: Iterable[str] = (), config: str | None = None) -> Program:
    """What `urdl run NAME --set OVERRIDE --config CONFIG` compiles. Raises `ModelError` with every mistake."""
    return build(open_file(name, config), _clauses(overrides))


def open_file(name: str, config: str | None = None) -> tree.File:
    """A path, a standard model, or `-`. Raises `ModelError` only if there is no text to parse."""
    return _parsed(sources.read(name), config)


def build(
    file: tree.File, overrides: Sequence[tree.Clause] = (), constants: Mapping[str, object] | None = None
) -> Program:
    return checked(compile_program(file, resolve, overrides, constants))


def checked(program: Program) -> Program:
    """Raises `ModelError` with every diagnostic if any is an error."""
    if program.failed:
        raise ModelError(program.diagnostics)
    return program


def system_of(program: Program, name: str) -> System:
    """A file of constants alone compiles, but has no system."""
    if program.system is None:
        raise sources.whole_file_error(
            name, "no-states", "the model has no state, variable or output", "declare one: `state x`"
        )
    return program.system


def resolve(used: tree.Name | tree.String) -> tree.File:
    """What a `use` names: a standard model, or a path relative to the file in which it stands."""
    if isinstance(used, tree.Name):
        path = beside(used.span.source.name, f"{used.text}.urs")
        if used.text not in sources.standard_models() and os.path.lexists(path):
            hint = f'a file is named in quotes: `use "{used.text}.urs"`'
            raise sources.whole_file_error(used.text, "unknown-model", "it is not a standard model", hint)
        return parse(sources.standard_model(used.text))
    return _parsed(read(os.fspath(beside(used.span.source.name, used.text))))


def _parsed(source: Source, config: str | None = None) -> tree.File:
    if config is None and not recognises(source.name):
        return parse(source)
    converted = convert_source(source, config)
    file = parse(Source(f"{source.name} (converted)", converted.text))
    return replace(file, diagnostics=converted.diagnostics + file.diagnostics)


def _clauses(overrides: Iterable[str]) -> list[tree.Clause]:
    return [clause for text in overrides for clause in parse_overrides(from_text(text, "--set"))]
