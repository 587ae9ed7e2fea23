"""The model that a visit to the REPL builds up, and the queries asked of it.

The model is always the text of an ordinary file. A change is kept only if the new text compiles.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby
from pathlib import Path
from typing import TypeAlias

from urdl import driver
from urdl.diagnostics import Diagnostic, ModelError, Source
from urdl.driver import sources
from urdl.driver.queries import Runner
from urdl.problem.outcome import Outcome
from urdl.problem.queries import Plot, TimedQuery
from urdl.semantics.program import Program, compile_program
from urdl.shell.completion import Vocabulary
from urdl.shell.session import blocks
from urdl.shell.session.editor import Editor
from urdl.shell.session.text import SOURCE_NAME, Entry, declared, entries_of, is_uncertain_in_place, listing, moved
from urdl.syntax import tree
from urdl.syntax.parser import parse
from urdl.syntax.source import from_text

# A string is a remark for the user.
Event: TypeAlias = Diagnostic | Outcome | str

_MOST_UNDONE = 200
_UNBOUNDED = "unbounded-initial-set"


@dataclass(frozen=True, eq=False)
class _Asked:
    """A query is `stale` once the model has changed so that its answer may be another."""

    entry: Entry
    outcome: Outcome
    stale: bool = False


@dataclass(frozen=True, eq=False)
class _State:
    """`comments` wait for the statement that comes below them."""

    model: tuple[Entry, ...] = ()
    asked: tuple[_Asked, ...] = ()
    comments: str = ""


class Session:
    """Nothing changes until a statement has succeeded, so a mistake or an interrupt at any point loses nothing."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._state = _State()
        self._history: list[tuple[_State, str]] = []
        self._compiled: tuple[Sequence[Entry], Program] | None = None

    def enter(self, text: str) -> Iterator[Event]:
        """Take one statement or many. Each that has a mistake is reported and skipped."""
        file = parse(from_text(text, SOURCE_NAME))
        entries, below = entries_of(file)
        yield from file.diagnostics
        mistakes = [each.span.start for each in file.diagnostics if each.severity == "error"]
        starts = [*(entry.statement.span.start for entry in entries), len(text) + 1]
        sound = [
            entry
            for entry, start, end in zip(entries, starts, starts[1:], strict=False)
            if not isinstance(entry.statement, tree.Broken) and not any(start <= place < end for place in mistakes)
        ]
        if sound:
            sound[0] = replace(sound[0], above=self._state.comments + sound[0].above)
        for is_query, stretch in groupby(sound, key=lambda entry: isinstance(entry.statement, tree.Query)):
            yield from (self._ask_each if is_query else self._declare_each)(list(stretch))
        self._state = replace(self._state, comments=self._state.comments + below)

    def load(self, name: str) -> Iterator[Event]:
        """Start afresh from a file, and run its queries. Raises `ModelError` if the file has a mistake."""
        file = driver.open_file(name)
        yield from driver.checked(compile_program(file, driver.resolve, partial=True)).diagnostics
        entries, below = entries_of(file)
        entries = moved(entries, Path(file.source.name).parent, Path())
        model = tuple(entry for entry in entries if not isinstance(entry.statement, tree.Query))
        driver.checked(self._program(model))
        self._change(_State(model), f":load {name}")
        yield f"Loaded {file.source.name}: {self.status()}."
        queries = [entry for entry in entries if isinstance(entry.statement, tree.Query)]
        try:
            for entry in queries:
                yield from self._ask(entry, undoable=False)
        finally:
            # Saving over the file must not lose a query that failed or was interrupted.
            answered = {each.entry for each in self._state.asked}
            left = _commented("Not answered", listing(entry for entry in queries if entry not in answered))
            self._state = replace(self._state, comments=left + below)

    def undo(self) -> str:
        if not self._history:
            return "There is nothing to undo."
        self._state, what = self._history.pop()
        return f"Took back `{what}`."

    def reset(self) -> str:
        self._change(_State(), ":reset")
        return "The model is empty. `:undo` brings the old one back."

    def status(self) -> str:
        """The model's size, and what it still lacks."""
        if not self._state.model:
            return "no model yet: start with `state x`, or `:help`"
        program = self._program(self._state.model)
        missing = [*program.missing, *["both ends of each initial range"] * program.failed]
        size = program.summary.partition("\n")[0].rstrip(".")
        return f"{size} | lacks {' and '.join(missing)}" if missing else size

    def vocabulary(self) -> Vocabulary:
        names = {name: binding.kind for name, binding in self._program(self._state.model).scope.names.items()}
        labels = [label for each in self._state.asked if (label := each.outcome.query.label)]
        return Vocabulary(names, labels, sources.standard_models())

    def as_file(self, folder: Path) -> tuple[str, list[str]]:
        """The text of a file in `folder` that gives the same answers, and remarks on it."""
        state = self._state
        current = [each.entry for each in state.asked if not each.stale]
        stale = [each.entry for each in state.asked if each.stale]
        model, queries, old = (
            listing(moved(part, Path(), folder)).strip("\n") for part in (state.model, current, stale)
        )
        notes = []
        if old:
            old = _commented("Asked of an earlier model", old).rstrip()
            notes.append("Queries from before the model last changed are kept as comments.")
        program = self._program(state.model)
        if state.model and (program.missing or program.failed):
            notes.append("The model is not complete, so the file does not run yet. `:load` takes it up again.")
        return "\n\n".join(filter(None, [model, old, queries, state.comments.strip("\n")])) + "\n", notes

    def _declare_each(self, entries: list[Entry]) -> Iterator[Event]:
        """Pasted declarations are tried together first, since one may fit only once another has changed too."""
        if len(entries) > 1:
            try:
                yield from self._declare(entries)
                return
            except ModelError:
                pass
        for entry in entries:
            try:
                yield from self._declare([entry])
            except ModelError as error:
                yield from error.diagnostics

    def _declare(self, entries: Sequence[Entry]) -> list[Event]:
        before, old = self._state, self._program(self._state.model)
        model, remarks = self._edited(entries, drastic=False), []
        program = self._program(model)
        mistakes = [each for each in program.diagnostics if each.severity == "error"]
        # One end of a range may come a line before the other.
        if mistakes and not (old.system is None and all(each.code == _UNBOUNDED for each in mistakes)):
            model = self._edited(entries, drastic=True)
            program = self._program(model)
            if program.failed:
                raise ModelError(mistakes)
            remarks.append("The older lines about the same states no longer fit, and are gone. `:undo` restores them.")
        remarks += blocks.remarks(before.model, model, entries)
        if old.system is not None and program.missing:
            remarks.append(f"The model now lacks {' and '.join(program.missing)}.")
        changed = _may_change_answers(before.model, model)
        asked = tuple(replace(each, stale=True) for each in before.asked) if changed else before.asked
        self._change(_State(model, asked), entries[0].text if len(entries) == 1 else f"{entries[0].text} ...")
        known = {(each.code, each.span.text) for each in old.diagnostics}
        warnings = [each for each in program.diagnostics if each.severity == "warning"]
        return [*(each for each in warnings if (each.code, each.span.text) not in known), *remarks]

    def _edited(self, entries: Sequence[Entry], drastic: bool) -> tuple[Entry, ...]:
        editor, model = Editor(lambda text: _compile(text).scope, driver.resolve), list(self._state.model)
        for entry in entries:
            model = editor.declare(model, entry, drastic)
        return tuple(model)

    def _ask_each(self, entries: list[Entry]) -> Iterator[Event]:
        for entry in entries:
            yield from self._ask(entry, undoable=True)

    def _ask(self, entry: Entry, undoable: bool) -> Iterator[Event]:
        assert isinstance(entry.statement, tree.Query)
        asked, model = _label_freed(self._state.asked, entry.statement), self._program(self._state.model)
        earlier = [each.outcome for each in asked]
        above = [each.entry.statement for each in asked]
        program = model.ask([entry.statement], [outcome.query for outcome in earlier], above)
        yield from program.diagnostics
        for query in program.queries:
            outcome = self._runner.run(query, earlier)
            if outcome.failure is None:
                stale = isinstance(query, Plot) and any(each.stale for each in _drawn(query, asked))
                kept = [replace(each, stale=False) if _meets(entry.statement, each) else each for each in asked]
                state = _State(self._state.model, (*kept, _Asked(entry, outcome, stale)))
                self._change(state, entry.text if undoable else None)
            yield outcome

    def _change(self, state: _State, what: str | None) -> None:
        if what is not None:
            self._history = [*self._history[1 - _MOST_UNDONE :], (self._state, what.partition("\n")[0])]
        self._state = state

    def _program(self, model: Sequence[Entry]) -> Program:
        if self._compiled is None or self._compiled[0] is not model:
            self._compiled = model, _compile(listing(model))
        return self._compiled[1]


def _compile(text: str) -> Program:
    return compile_program(parse(Source(SOURCE_NAME, text)), driver.resolve, partial=True)


def _commented(heading: str, text: str) -> str:
    return "".join(f"# {line}".rstrip() + "\n" for line in f"{heading}:\n{text.strip()}".split("\n")) if text else ""


def _may_change_answers(before: Sequence[Entry], after: Sequence[Entry]) -> bool:
    """A new name for a known value changes no answer, and nor does a statement typed again as it was."""
    kept = {entry.text for entry in before}
    names = {name for entry in before for name in declared(entry.statement)}

    def is_harmless(statement: tree.Statement) -> bool:
        naming = isinstance(statement, tree.Const | tree.Let | tree.Output)
        return naming and names.isdisjoint(declared(statement)) and not is_uncertain_in_place(statement)

    rest = [entry.text for entry in after if entry.text in kept or not is_harmless(entry.statement)]
    return rest != [entry.text for entry in before]


def _drawn(plot: Plot, asked: Sequence[_Asked]) -> list[_Asked]:
    results = [each for each in asked if isinstance(each.outcome.query, TimedQuery)]
    return [each for each in results if each.outcome.query.label in plot.sources] if plot.sources else results[-1:]


def _meets(query: tree.Query, earlier: _Asked) -> bool:
    """Whether a `tune` asks the earlier query again, of the present model, so that a saved file needs it."""
    if not (isinstance(query, tree.Tune) and isinstance(earlier.entry.statement, tree.Verify)):
        return False
    return not query.labels or earlier.outcome.query.label in [label.text for label in query.labels]


def _label_freed(asked: Sequence[_Asked], query: tree.Query) -> Sequence[_Asked]:
    """A label that is used again passes to the new result. The older one gets a number, as a file needs."""
    taken = {each.outcome.query.label for each in asked}
    label = _own_label(query)
    if label is None or label.text not in taken:
        return asked
    fresh = next(name for number in count(1) if (name := f"{label.text}_{number}") not in taken)

    def renamed(each: _Asked) -> _Asked:
        statement, outcome = each.entry.statement, each.outcome
        names = [_own_label(statement), *(statement.labels if isinstance(statement, tree.Plot | tree.Tune) else ())]
        entry = each.entry.rewritten((name.span, fresh) for name in names if name and name.text == label.text)
        if outcome.query.label == label.text:
            outcome = replace(outcome, query=replace(outcome.query, label=fresh))
        return replace(each, entry=entry, outcome=outcome)

    return [renamed(each) for each in asked]


def _own_label(statement: tree.Statement) -> tree.Name | None:
    labelled = tree.Reach | tree.Verify | tree.Simulate | tree.Margin | tree.Sensitivity | tree.StepInfo | tree.Tune
    return statement.settings.label if isinstance(statement, labelled) else None
