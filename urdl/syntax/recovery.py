"""What a statement that did not parse was probably meant to be, so that its names cause no further errors."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from urdl.spelling import closest
from urdl.syntax import tree
from urdl.syntax.keywords import BLOCKS, NAMING, RESERVED, STATEMENTS
from urdl.syntax.layout import kind_at
from urdl.syntax.tokens import COMPARISONS, OPERAND_STARTS, Token

_SYNONYMS = {
    synonym: keyword
    for keyword, synonyms in {
        "const": "constant constants define",
        "param": "parameter parameters par uncertain",
        "var": "vars variable variables",
        "input": "control disturbance",
        "init": "initial initially start",
        "domain": "constraint assume",
        "use": "import include",
        "show": "print disp display",
        "verify": "assert prove always never",
        "simulate": "sim run",
        "reach": "reachable reachability",
        "every": "each periodic",
        "tune": "optimise optimize pidtune systune",
    }.items()
    for synonym in synonyms.split()
}
# Every short name is close to `at`.
_MISSPELT = tuple(keyword for keyword in STATEMENTS if keyword != "at")
_DERIVATIVE_FORMS = r"d(\w+)/dt|d/dt\(?(\w+)\)?|(?:der|dot|diff|d|D)\((\w+)(?:,t)?\)|(\w+?)_?(?:dot|prime)|d(\w+?)_?dt"


def intended_keyword(tokens: Sequence[Token]) -> str | None:
    """The statement's keyword, or the one that its first word is a slip for."""
    first = tokens[0]
    if first.kind in STATEMENTS:
        return first.kind
    if kind_at(tokens, 1) not in (*OPERAND_STARTS, *RESERVED, "END") or (len(tokens) > 1 and not tokens[1].spaced):
        return None
    if first.text.lower() in _SYNONYMS:
        return _SYNONYMS[first.text.lower()]
    return closest(first.text, _MISSPELT) if first.kind == "NAME" and kind_at(tokens, 1) != "in" else None


def differentiated(tokens: Sequence[Token]) -> str | None:
    """The `x` of an equation that starts `dx/dt =`, `der(x) =`, `x_dot =` or `ẋ =`."""
    equals = next((at for at, token in enumerate(tokens[:12]) if token.kind == "="), None)
    left = "".join(token.text for token in tokens[: equals or 0])[:200]
    if match := re.fullmatch(_DERIVATIVE_FORMS, re.sub(r"\[\w*\]|\(t\)", "", left)):
        return match[match.lastindex or 0]
    letters = unicodedata.normalize("NFD", left)
    return unicodedata.normalize("NFC", letters.replace("\u0307", "")) if equals == 1 and "\u0307" in letters else None


def broken(tokens: Sequence[Token]) -> tree.Broken:
    tokens = [token for token in tokens if token.kind != "NEWLINE"]
    keyword = intended_keyword(tokens)
    mentions = _names(tokens)
    declares = _names(tokens[at + 1] for at in range(len(tokens) - 1) if tokens[at].kind == "as")
    defines: tuple[tree.Name, ...] = ()
    if keyword in (*NAMING, "for"):
        declares += _names(_declared(tokens))
    elif keyword in BLOCKS:
        keyword, defines = "equation", mentions
    elif keyword == "init":
        defines = _names(tokens[1:])
    elif keyword in (None, "next"):
        relation = next((at for at, token in enumerate(tokens) if token.kind in ("=", "in")), len(tokens))
        defines = _names(tokens[bool(keyword) : relation])
        if state := differentiated(tokens):
            keyword, defines = "equation", (tree.Name(tokens[0].span, state),)
        elif keyword or any(token.kind == "'" for token in tokens[:relation]):
            keyword = "equation"
        elif tokens[0].kind == "NAME":
            declares += defines
            if tokens[0].text.startswith("d") and len(tokens[0].text) > 1:
                defines += (tree.Name(tokens[0].span, tokens[0].text[1:]),)
    return tree.Broken(tokens[0].span.to(tokens[-1].span), keyword, declares, defines, mentions)


def broken_loop(header: tree.Statement, body: Sequence[tree.Statement]) -> tree.Broken:
    """A loop or a block that cannot run stands for whatever its body would have defined."""
    names = {name.text: name for name in _names_under([header, *body])}
    return tree.Broken(header.span, "for", (), tuple(names.values()), tuple(names.values()))


def _names(tokens: Iterable[Token]) -> tuple[tree.Name, ...]:
    first_of_each: dict[str, Token] = {}
    for token in tokens:
        if token.kind == "NAME":
            first_of_each.setdefault(token.text, token)
    return tuple(tree.Name(token.span, text) for text, token in first_of_each.items())


def _declared(tokens: Sequence[Token]) -> Iterator[Token]:
    """The names before each `=` or `in`. A bracket may have been left open, so one just before them always counts."""
    depth, in_value = 0, False
    for position, token in enumerate(tokens[1:], 1):
        depth += (token.kind in ("(", "[")) - (token.kind in (")", "]"))
        if depth <= 0 and (token.kind in ("in", ",") or token.kind in COMPARISONS):
            in_value = token.kind != ","
        if (depth <= 0 and not in_value) or kind_at(tokens, position + 1) in ("=", "in"):
            yield replace(token, kind="NAME") if token.kind in RESERVED and position == 1 else token


def _names_under(nodes: list[object]) -> Iterator[tree.Name]:
    while nodes:
        node = nodes.pop()
        if isinstance(node, tree.Name):
            yield node
        elif isinstance(node, tuple):
            nodes.extend(node)
        elif isinstance(node, tree.Node):
            nodes.extend(getattr(node, name) for name in node.__match_args__)
