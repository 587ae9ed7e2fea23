"""What may come next at the cursor, for the REPL and for editors. It reads words only, so broken text is fine."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from urdl.problem.methods import METHODS, find_method
from urdl.shell.help import COMMANDS, FUNCTIONS, TOPICS
from urdl.syntax.keywords import DISTRIBUTIONS, NAMING, RESERVED, STATEMENTS

Kind: TypeAlias = Literal["keyword", "name", "function", "method", "option", "model", "label", "command"]

_SETTINGS = ("step", "using", "with", "as")
_OPERATORS = {*RESERVED, "to", "from", "jitter", "within"}
_CALLED = FUNCTIONS | {"step": TOPICS["step"]}
_ENDLESS = ("reach", "verify", "margin")
_TIMED = (*_ENDLESS, "simulate", "sensitivity")

# The queries that have settings and no time, with the clauses that come first.
_TIMELESS = {"stepinfo": ("from", "within"), "tune": ("in", "from")}

# The words that may start a statement's first operand, and those that may follow an operand.
_OPENERS = {
    "show": ("model", "coefficients"),
    "reach": ("at", "during"),
    "simulate": ("at", "during"),
    "verify": ("always", "never", "lme", "stable"),
    "margin": ("always", "never", "stable"),
    "init": ("others",),
    "plot": ("from", "to"),
}
_JOINERS = {
    "param": ("in", "varying"),
    "input": ("in", "constant"),
    "init": ("in", "where"),
    "for": ("in",),
    "every": ("from", "jitter"),
    "use": ("with", "in"),
    "plot": ("from", "to"),
    "verify": ("at", "during", "and", "or", "in"),
    "margin": ("at", "during", "and", "or", "in"),
} | dict.fromkeys(("reach", "simulate", "sensitivity"), ("at", "during"))


@dataclass(frozen=True)
class Completion:
    text: str
    kind: Kind
    detail: str = ""


@dataclass(frozen=True)
class Vocabulary:
    """`names` maps each declared name to a few words on it. `models` are the standard models."""

    names: Mapping[str, str] = field(default_factory=dict)
    labels: Sequence[str] = ()
    models: Sequence[str] = ()


def word_at_end(before: str) -> str:
    """The unfinished word that a completion replaces."""
    line = before.rpartition("\n")[2]
    if re.fullmatch(r"\s*:\w*", line):
        return line.lstrip()
    return re.split(r"\W", line)[-1]


def complete(before: str, vocabulary: Vocabulary) -> list[Completion]:
    """The words that fit after `before`, the text up to the cursor, and that begin with its unfinished word."""
    word = word_at_end(before)
    if re.search(r'[#"]', re.sub(r'"[^"]*"', "", before.rpartition("\n")[2])):
        return []
    statement = _last_statement(before[: len(before) - len(word)])
    found = _commands() if word.startswith(":") else _candidates(statement, vocabulary)
    return list({each.text: each for each in found if each.text.startswith(word)}.values())


def _last_statement(text: str) -> str:
    """The statement at the end of the text, on one line, without comments or the contents of strings."""
    lines = re.sub(r'"[^"\n]*"|#.*', lambda found: '""' * found[0].startswith('"'), text[-20_000:]).split("\n")
    statement = ""
    for line in lines:
        unclosed = sum(map(statement.count, "([")) > sum(map(statement.count, ")]"))
        goes_on = unclosed or re.search(r"([-+*/^,=<>]|\b(in|and|or))\s*$", statement)
        statement = f"{statement} {line}" if goes_on and not _starts_statement(line) else line
    return re.split(r"[{}]", statement)[-1].lstrip()


def _starts_statement(line: str) -> bool:
    """An unclosed bracket further up must not spoil every line below it."""
    first = re.match(r"(\w+) +\w", line + "x")
    return first is not None and first[1] in STATEMENTS


def _candidates(statement: str, vocabulary: Vocabulary) -> list[Completion]:
    words = re.findall(r"\w+|\S", statement)
    names = [Completion(name, "name", detail) for name, detail in vocabulary.names.items()]
    models = [Completion(name, "model", "a standard model") for name in vocabulary.models]
    match words:
        case []:
            return [*_keywords(STATEMENTS), *names]
        case [":", "help"]:
            return [*_keywords(topic.lstrip(":") for topic in TOPICS), *_methods()]
        case ["use"] | [":", "load"]:
            return models
        case ["check"]:
            return _keywords(["lme"])
        case [":", *_] | [*_, "as"] | ["state" | "var", *_, ","]:
            return []
        case [word] if word in NAMING:
            return []
        case [*_, "using"]:
            return _methods()
        case [*_, "~"]:
            return [Completion(name, "function", "a distribution") for name in DISTRIBUTIONS]
        case ["plot" | "tune", *_, "from" | ","] if "from" in words and not {"using", "with"} & set(words):
            return [Completion(label, "label", "a result") for label in vocabulary.labels]
    if (options := _options(statement)) is not None:
        return options
    openers = _OPENERS.get(words[0], ()) if len(words) == 1 else ()
    if len(words) > 1 and _ends_operand(words[-1]) and words.count("[") <= words.count("]"):
        return _keywords(_joiners(words))
    starts = {"in": ["star"], "=": ["steady"]}.get(words[-1], []) if words[0] == "init" else []
    functions = [Completion(name, "function", topic.summary) for name, topic in _CALLED.items()]
    ends = ["inf"] if re.search(r"\bduring\s*\[[^\[\],]*,\s*$", statement) and words[0] in _ENDLESS else []
    return [*_keywords([*openers, *starts, *ends]), *functions, *names]


def _ends_operand(word: str) -> bool:
    return word in ')]"%' or (word[-1].isalnum() and word not in _OPERATORS)


def _joiners(words: list[str]) -> list[str]:
    if words[0] in _TIMELESS:
        settings = [word for word in _SETTINGS[1:] if word not in words]
        own = _TIMELESS[words[0]] if len(settings) == len(_SETTINGS[1:]) else ("in",) * ("with" in words)
        return [word for word in own if word == "in" or word not in words] + settings
    stable = words[:2] in (["verify", "stable"], ["margin", "stable"]) and {*words[2:3]} <= {*_SETTINGS, "for"}
    if words[0] not in _TIMED or not (stable or {"at", "during"} & set(words)):
        return list(_JOINERS.get(words[0], ()))
    steps = "during" in words and "inf" not in words
    settings = [word for word in _SETTINGS if word not in words and (word != "step" or steps)]
    return settings + ["for"] * (words[0] == "margin") + ["in"] * ("with" in words)


def _options(statement: str) -> list[Completion] | None:
    """The method's options that are still unset, or a switch's values, if the cursor is in its brackets."""
    call = re.search(r"\busing\s+(\w+)\s*\(([^()]*)$", statement)
    method = find_method(call[1]) if call else None
    if call is None or method is None:
        return None
    name, equals, _ = call[2].rpartition(",")[2].partition("=")
    if not equals:
        unset = [option for option in method.options if option.name not in re.findall(r"\w+", call[2])]
        return [Completion(option.name, "option", option.summary) for option in unset]
    switches = [option.name for option in method.options if option.kind is bool]
    return _keywords(["true", "false"]) if name.strip() in switches else None


def _keywords(words: Iterable[str]) -> list[Completion]:
    return [Completion(word, "keyword", TOPICS[word].summary if word in TOPICS else "") for word in words]


def _methods() -> list[Completion]:
    return [Completion(name, "method", method.summary) for name, method in METHODS.items()]


def _commands() -> list[Completion]:
    return [Completion(name, "command", topic.summary) for name, topic in COMMANDS.items()]
