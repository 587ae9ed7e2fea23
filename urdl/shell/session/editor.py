"""Puts a declaration into a model's text, in place of whatever it declares again."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

from urdl.diagnostics import Diagnostic, ModelError
from urdl.semantics.files import Resolve
from urdl.semantics.scope import Scope
from urdl.shell.session import blocks
from urdl.shell.session.removals import Cut, Cutter
from urdl.shell.session.text import (
    Entry,
    declared,
    entries_of,
    is_uncertain_in_place,
    listing,
    mentioned,
    moved,
    spliced,
)
from urdl.syntax import tree

# An entry, and the pieces that stand for it if it is touched. None among them is the place of the new entry.
_Change: TypeAlias = tuple[Entry, list[str | None] | None]


class Editor:
    """It judges nothing: whether the result is a model is for the compiler to say. It reads each file once."""

    def __init__(self, scope_of: Callable[[str], Scope], resolve: Resolve) -> None:
        self._scope_of = lru_cache(maxsize=1)(scope_of)
        self._resolve = cache(resolve)

    def declare(self, model: Sequence[Entry], new: Entry, drastic: bool = False) -> list[Entry]:
        """If `drastic`, a state declared again loses its equation and `init`, and an `init` ousts all older ones."""
        names = {name for statement in self._flattened(new.statement) for name in declared(statement)}
        cut, cutter = Cut(), None
        if (drastic or not names or isinstance(new.statement, tree.Use)) and not isinstance(new.statement, tree.Domain):
            naming = (entry for entry in model if declared(entry.statement) or isinstance(entry.statement, tree.Use))
            cutter = Cutter(self._scope_of(listing(naming)))
            gone = cutter.states_called(names)
            cut = Cut(set(gone), set(gone), set(gone), redeclared=gone)
            cutter.claim(new.statement, cut, drastic)
            cut.ousted = cutter.ousted(new.statement, [entry.statement for entry in model], gone) if drastic else []

        def pieces(statement: tree.Statement) -> list[str | None] | None:
            if _is_repeated(statement, new.statement) or any(statement is each for each in cut.ousted):
                return [None]
            if names.intersection(declared(statement)):
                return _without_names(statement, names)
            remainder = cutter.remainder(statement, cut) if cutter else None
            return None if remainder is None else [*remainder, *[None] * (not names)]

        model = self._opened(list(model), new, lambda statement: pieces(statement) is not None)
        changes = [(entry, pieces(entry.statement)) for entry in model]
        if cutter and isinstance(new.statement, tree.Tick):
            return self._with_block(new, changes, lambda old: cutter.lines_left(old, cut))
        return self._ordered(*_placed(new, changes))

    def _with_block(
        self, new: Entry, changes: list[_Change], lines_left: Callable[[tree.Tick], list[list[str] | None] | None]
    ) -> list[Entry]:
        """A block's lines go into the first block that they change. An empty block only removes."""
        block = new.statement
        assert isinstance(block, tree.Tick)
        if not block.body:
            model, place = _placed(new, changes)
            return model[:place] + model[place + 1 :]
        for position, (old, _) in enumerate(changes):
            if isinstance(old.statement, tree.Tick) and (lines := lines_left(old.statement)):
                new = replace(new, statement=Entry.of(blocks.merged(old.statement, lines, block)).statement)
                changes[position] = old, [None]
                break
        return self._ordered(*_placed(new, changes))

    def _opened(self, model: list[Entry], new: Entry, touched: Callable[[tree.Statement], bool]) -> list[Entry]:
        """The model with the declarations themselves in place of each `use` that has one to be replaced."""
        for position, entry in enumerate(model):
            use = entry.statement
            if not isinstance(use, tree.Use) or _is_repeated(use, new.statement):
                continue
            if any(map(touched, self._flattened(use))):
                first, *rest = self._contents(use)
                first = replace(first, above=entry.above + f"{entry.beside.strip()}\n".lstrip() + first.above)
                model = [*model[:position], first, *rest, *model[position + 1 :]]
                for clause in use.overrides:
                    for subject in clause.subjects:
                        model = self.declare(model, Entry.of(self._as_declaration(use, clause, subject)))
                return self._opened(model, new, touched)
        return model

    def _contents(self, use: tree.Use) -> list[Entry]:
        file = self._resolve(use.model)
        entries = [entry for entry in entries_of(file)[0] if isinstance(entry.statement, tree.Declaration)]
        return moved(entries, Path(file.source.name).parent, Path())

    def _flattened(self, statement: tree.Statement) -> Iterator[tree.Statement]:
        """The statement or, for a `use`, all that it brings. The compiler reports missing files and circles."""
        waiting, seen = [statement], set()
        while waiting:
            if not isinstance(each := waiting.pop(), tree.Use):
                yield each
                continue
            with suppress(ModelError):
                file = self._resolve(each.model)
                if (path := Path(file.source.name).resolve()) not in seen:
                    seen.add(path)
                    waiting += reversed(file.statements)

    def _as_declaration(self, use: tree.Use, clause: tree.Clause, subject: tree.Expression) -> str:
        """The declaration that has the effect of one override."""
        name = tree.root(subject).span.text
        value = f"{clause.operators[0]} {clause.operands[0].span.text}"
        certain = clause.operators == ("=",) and not is_uncertain_in_place(clause.operands)
        match next((each for each in self._flattened(use) if name in declared(each)), None), subject:
            case tree.State(), _:
                return f"init {subject.span.text} {value}"
            case tree.Const(), tree.Name():
                return f"{'const' if certain else 'param'} {name} {value}"
            case tree.Param() | tree.Input() as old, tree.Name():
                own, variable = next((c, v) for c in old.clauses for v in c.variables if v.name.text == name)
                tail = " constant" if own.constant else f" ~ {own.distribution.span.text}" if own.distribution else ""
                return f"{_keyword(old)} {variable.span.text} {value}{tail}{' varying' * (own.varying and not certain)}"
        message = "this override cannot be kept while a declaration of the same model is replaced"
        hint = "type the `use` line again with the change in its `with`, or start from the file with `:load`"
        raise ModelError([Diagnostic("cannot-replace", message, subject.span, hint)])

    def _ordered(self, model: list[Entry], place: int) -> list[Entry]:
        """Whatever the entry at `place` needs from further down moves up to stand before it."""
        needed, lifted = mentioned(model[place].statement), set()
        for position in reversed(range(place + 1, len(model))):
            statement = model[position].statement
            if any(needed.intersection(declared(each)) for each in self._flattened(statement)):
                needed |= mentioned(statement)
                lifted.add(position)
        order = sorted(range(len(model)), key=lambda position: position >= place and position not in lifted)
        return [model[position] for position in order]


def _is_repeated(old: tree.Statement, new: tree.Statement) -> bool:
    if isinstance(old, tree.Use) and isinstance(new, tree.Use):
        return old.model.span.text == new.model.span.text
    return isinstance(new, tree.Domain | tree.Balance) and old.span.text.split() == new.span.text.split()


def _placed(new: Entry, changes: Sequence[_Change]) -> tuple[list[Entry], int]:
    """The changed model, with `new` at the first None among the pieces or else at the end, and that position.

    The comments of a statement pass to the first piece that stands for it.
    """
    model: list[Entry] = []
    place, above = None, ""
    for old, pieces in changes:
        made = [old] if pieces is None else []
        for piece in pieces or ():
            if piece is not None:
                made.append(Entry.of(piece))
            elif place is None:
                place = len(model) + len(made)
                made.append(new)
        if pieces is not None and made:
            own = "" if made[0].above.strip() in old.above else made[0].above
            made[0] = Entry(made[0].statement, old.above + own, made[0].beside or old.beside)
        if made:
            model += [replace(made[0], above=above + made[0].above) if above else made[0], *made[1:]]
        above = "" if made else above + old.above * ("#" in old.above)
    return (model, place) if place is not None else ([*model, new], len(model))


def _without_names(statement: tree.Statement, names: set[str]) -> list[str | None]:
    """The statement in pieces, with None where the names stood. Order matters to states, and within a `const`."""
    items: list[tuple[str, tree.Node, tree.Node, tree.Node]]
    match statement:
        case tree.State() | tree.Var():
            items = [(each.name.text, each, each, each) for each in statement.variables]
        case tree.Param() | tree.Input():
            items = [(v.name.text, v, c, _list(c.variables)) for c in statement.clauses for v in c.variables]
        case tree.Const() | tree.Let() | tree.Output():
            items = [(n.text, n, b, _list(b.names)) for b in statement.bindings for n in b.names]
    pieces: list[str | None] = []
    for gone, stretch in groupby(items, key=lambda item: item[0] in names):
        clauses = [
            spliced(clause.span, [(listed.span, ", ".join(item[1].span.text for item in group))])
            for (clause, listed), group in groupby(stretch, key=lambda item: item[2:])
        ]
        pieces.append(None if gone else f"{_keyword(statement)} {', '.join(clauses)}")
    return pieces


def _list(items: Sequence[tree.Node]) -> tree.Node:
    return tree.Node(items[0].span.to(items[-1].span))


def _keyword(statement: tree.Statement) -> str:
    return type(statement).__name__.lower()
