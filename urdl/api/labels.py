"""python-control's labels of states, inputs and outputs, as other names for the entries of `x`, `u` and `y`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from urdl.diagnostics import Diagnostic, Source, Span
from urdl.interop.automaton import backquoted, warning
from urdl.interop.statespace import StateSpace
from urdl.syntax.keywords import FUNCTIONS, RESERVED

_DECLARED = frozenset("xuyABCD")
# Queries on constant matrices can do without the functions of time, so a label may hide those.
_UNDECLARABLE = frozenset(RESERVED) | (frozenset(FUNCTIONS) - {"if", "mod", "min", "max", "table"})
_ENTRY = re.compile(r"[xuy]\[\d+\]")


@dataclass(frozen=True)
class Labels:
    """`entries` has the entry, such as `x[2]`, for each label."""

    entries: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Diagnostic, ...] = ()

    @classmethod
    def of(cls, system: StateSpace) -> "Labels":
        vectors = {"x": system.states, "u": system.inputs, "y": system.outputs}
        meanings: dict[str, list[str]] = {}
        for vector, labels in vectors.items():
            for at, label in enumerate(labels):
                if not (vector == "y" and _is_copy(system, at)):
                    meanings.setdefault(label, []).append(f"{vector}[{at + 1}]")
        chosen = {
            label: found
            for label, found in meanings.items()
            if re.match(r"[^\W\d]", label) and not _ENTRY.fullmatch(label)
        }
        entries = {label: found[0] for label, found in chosen.items() if len(found) == 1}

        # A label that is no entry here, such as `x[0]`, gets an error of its own when it is used.
        ours = {f"{vector}[{at + 1}]" for vector, labels in vectors.items() for at in range(len(labels))}
        shifted = {
            label[0]: f"`{label}` is `{found[0]}`"
            for label, found in reversed(meanings.items())
            if label in ours and label not in found
        }
        notes: list[tuple[str, str | None]] = [
            (f"`{label}` means what you labelled so, which is `{entry}`, and not the whole vector `{label}`", None)
            for label, entry in entries.items()
            if vectors.get(label) not in (None, (), (label,))
        ]
        notes += [
            (
                f"the label `{label}` could be any of {backquoted(found)}, so it is no name here",
                "write the entry instead",
            )
            for label, found in chosen.items()
            if len(found) > 1
        ]
        if shifted:
            message = (
                f"URDL counts from 1, and python-control from 0: its {', its '.join(reversed(shifted.values()))} here"
            )
            notes.append(
                (
                    message,
                    "give labels of your own, as in `control.ss(..., states=['position', 'speed'])`, and use those",
                )
            )
        span = Span(Source("<system>", ""), 0, 0)
        return cls(entries, tuple(warning("renamed", message, span, hint) for message, hint in notes))

    def declarations(self) -> list[str]:
        """A label that can be declared keeps its name in results."""
        return [f"let {label} = {entry}" for label, entry in self.entries.items() if _can_be_declared(label)]

    def spelled(self, text: Any) -> Any:
        """A quantity or a property, with its entry in place of each label that cannot be declared."""
        labels = sorted((label for label in self.entries if not _can_be_declared(label)), key=len, reverse=True)
        if not (labels and isinstance(text, str)):
            return text
        pattern = rf"(?<![\w.])(?:{'|'.join(map(re.escape, labels))})(?![\w.]|\s*[\[(])"
        return re.sub(pattern, lambda label: self.entries[label[0]], text)

    def keyed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self.entries.get(name, name): value for name, value in values.items()}


def _can_be_declared(label: str) -> bool:
    is_name = label.isidentifier() and re.fullmatch(r"[^\W_]\w*", label) is not None
    return is_name and label not in _DECLARED and label not in _UNDECLARABLE


def _is_copy(system: StateSpace, output: int) -> bool:
    """Whether the output just repeats the state or the input with its label."""
    sources = [*system.states, *system.inputs]
    row = np.append(system.C[output], system.D[output])[: len(sources)]
    return system.outputs[output] in sources and np.array_equal(
        row, [label == system.outputs[output] for label in sources]
    )
