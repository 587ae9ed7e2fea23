"""Between URDL's language and the formats of SpaceEx and Flow*."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from urdl.diagnostics import Diagnostic, ModelError, Source, Span
from urdl.interop.automaton import backquoted, refusal, warning
from urdl.problem.queries import Query
from urdl.problem.system import Quantities, System
from urdl.syntax.source import read


@dataclass(frozen=True)
class Converted:
    """`diagnostics` are warnings, with their places in the original."""

    text: str
    diagnostics: tuple[Diagnostic, ...]


def recognises(path: str | os.PathLike[str]) -> bool:
    """Whether the name is that of a SpaceEx or Flow* model, or of SpaceEx's configuration."""
    return Path(path).suffix.lower() in (".xml", ".cfg", ".model")


def convert(path: str | os.PathLike[str], config: str | os.PathLike[str] | None = None) -> Converted:
    """The model as a `.urs` file. Raises `ModelError` with the place and the reason where it has none."""
    return convert_source(read(path), config)


def convert_source(source: Source, config: str | os.PathLike[str] | None = None) -> Converted:
    """The text, not the file's name, tells the format."""
    from urdl.interop.flowstar import read_flowstar
    from urdl.interop.roles import translate
    from urdl.interop.spaceex import read_spaceex
    from urdl.interop.writing import write_urs

    start = Span(source, 0, 0)
    suffix = Path(source.name).suffix.lower()
    is_spaceex = suffix == ".xml" or source.text.lstrip().startswith("<")
    if config is not None and not is_spaceex:
        hint = "name the `.xml` file, or leave out `--config`"
        raise refusal("unused-config", "only a SpaceEx model takes a configuration", start, hint)
    if suffix == ".urs":
        raise refusal(
            "foreign-syntax", "this is already a URDL model", start, "to write it for Flow*, add `--to flowstar`"
        )
    if is_spaceex:
        automaton = read_spaceex(source, lambda: read(config or _config_beside(source)))
    elif suffix == ".cfg":
        automaton = read_spaceex(read(_model_beside(source)), lambda: source)
    else:
        automaton = read_flowstar(source)
    try:
        text, warnings = write_urs(automaton, translate(automaton))
    except ModelError as error:
        # A meaning that the author did not expect is often why a model is refused.
        assumed = [item for item in automaton.warnings if item.code == "assumed-meaning"]
        raise ModelError([*error.diagnostics, *assumed]) from None
    return Converted(text, tuple(sorted(warnings, key=lambda item: (item.file != source.name, item.span.start))))


def _config_beside(source: Source) -> Path:
    """The `.cfg` of the same name or, in a folder that holds one model and one configuration, that one."""
    model = Path(source.name)
    configs = _beside(model, ".cfg")
    if len(configs) == 1 and (_same_stem(configs[0], model) or _files(model.parent, ".xml") == [model]):
        return configs[0]
    message = f"SpaceEx keeps the initial set in a configuration, and there is no {model.stem}.cfg beside this model"
    raise refusal("missing-config", message, Span(source, 0, 0), f"name one with `--config`{_choices(configs)}")


def _model_beside(source: Source) -> Path:
    """The `.xml` of the same name or, in a folder that holds one model, that one."""
    config = Path(source.name)
    if len(models := _beside(config, ".xml")) == 1:
        return models[0]
    message = f"this is SpaceEx's configuration, and there is no model {config.stem}.xml beside it"
    hint = f"name the model, and add `--config {source.name}`{_choices(models)}"
    raise refusal("foreign-syntax", message, Span(source, 0, 0), hint)


def _beside(path: Path, suffix: str) -> list[Path]:
    """The files of this kind with the same name or, if there is none, all of them in the folder."""
    if path.with_suffix(suffix).is_file():
        return [path.with_suffix(suffix)]
    files = _files(path.parent, suffix)
    return [file for file in files if _same_stem(file, path)] or files


def _files(folder: Path, suffix: str) -> list[Path]:
    return sorted(file for file in folder.glob("*.???") if file.suffix.lower() == suffix)


def _same_stem(first: Path, second: Path) -> bool:
    return first.stem.lower() == second.stem.lower()


def _choices(files: Sequence[Path]) -> str:
    return f"; this folder has {', '.join(file.name for file in files[:8])}" if files else ""


def to_flowstar(
    system: System, queries: Sequence[Query], source: Source, outputs: Quantities | None = None
) -> Converted:
    """The system as a model for Flow* 2.1, with the queries' horizon and one of their properties.

    Raises `ModelError`, at the start of `source`, for a system that the format cannot express.
    """
    from urdl.interop.flowstar_writing import write_flowstar

    text, warnings = write_flowstar(system, queries, source)
    if outputs and outputs.names:
        message = f"Flow* has no outputs, so these are dropped: {backquoted(outputs.names)}"
        warnings.append(warning("dropped-variable", message, Span(source, 0, 0)))
    return Converted(text, tuple(warnings))
