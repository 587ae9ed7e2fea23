"""Text to tokens."""

import re
import unicodedata
from dataclasses import dataclass, field

from urdl import limits
from urdl.diagnostics import Diagnostic, ModelError, Source, Span
from urdl.syntax import errors
from urdl.syntax.keywords import RESERVED

MINUS_SIGNS = "-−–‐‑"
PRIMES = "'′’‘´"
SPELLINGS = {
    **{symbol: symbol for symbol in ("..", "<=", ">=", "==", *"+*/^%~=<>,;()[]{}")},
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys(PRIMES, "'"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys(("±", *(f"+/{minus}" for minus in MINUS_SIGNS)), "+/-"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys("∈∊", "in"),
    **{"**": "^", "÷": "/", "∼": "~"},
}
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "="})
ARITHMETIC = frozenset({"+", "-", "*", "/", "^", "+/-", ".."})
OPERAND_STARTS = frozenset({"NAME", "NUMBER", "STRING", "(", "["})
OPERAND_ENDS = frozenset({"NAME", "NUMBER", "STRING", ")", "]", "%", "'"})

NUMBER = rf"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+{re.escape(MINUS_SIGNS)}]?[0-9]+)?"
STRING = r"""["“”„][^"“”\x00-\x1f]*["“”]|(?<![\w\])])‘[^‘’\x00-\x1f]*’"""
# An uncertain value inside an expression is named by its line and column, and by its pass if a loop repeats it.
PLACE = r"@[0-9]+:[0-9]+(?::[0-9]+)?"
SYMBOL = "|".join(map(re.escape, sorted(SPELLINGS, key=len, reverse=True)))

_INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\x1a"
# What other languages write. Each is one token, so that it gets one message.
_FOREIGN = r"""\.{3,}|\.[*/^']|[!~]=|=[<>]|<>|:=|&&|\|\||(?<=\S)//(?=\w)|["“”„][^\n]*|(?<![\w\])'’′])'[\w./\\ -]+'"""
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]*)(?:(?P<NAME>[A-Za-z_][A-Za-z_0-9]*|{PLACE})|(?P<NUMBER>{NUMBER})|(?P<NEWLINE>\n)"""
    rf"""|(?P<STRING>{STRING})|(?P<comment>\#[^\n]*)|(?P<BAD>{_FOREIGN})"""
    rf"""|(?P<remark>//[^\n]*|/\*(?s:.*?)(?:\*/|\Z))|(?P<symbol>{SYMBOL})|(?P<other>.)|(?P<end>\Z))"""
)
_AFTER_PERCENT = re.compile(
    rf"[^\S\n]*(?:$|[-+*/,;)\]}}~#<>=≤≥]|(?:{'|'.join(RESERVED)}|constant|varying)\b)", re.MULTILINE
)


@dataclass(slots=True)
class Token:
    """`kind` is the ASCII spelling of a symbol or keyword, or one of NAME, NUMBER, STRING, NEWLINE, GAP, ROW and BAD.

    `spaced` says that white space comes before it. `type` is Lark's name for the kind, set as the token is parsed.
    """

    kind: str
    text: str
    source: Source
    start: int
    end: int
    spaced: bool
    type: str = ""

    @property
    def span(self) -> Span:
        return Span(self.source, self.start, self.end)


@dataclass(frozen=True)
class Scan:
    tokens: list[Token] = field(default_factory=list)
    comments: list[Span] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)


def scan(source: Source) -> Scan:
    """Raises `ModelError` only for a text that is too long. A character with no meaning becomes a BAD token."""
    text, found = source.text, Scan()
    tokens, position, after_tolerance, carried_space = found.tokens, 0, False, False
    while (match := _TOKEN.match(text, position)) and match.lastgroup != "end":
        kind, start, end = str(match.lastgroup), match.end("space"), match.end()
        spaced, carried_space = start > position or carried_space, False
        word = text[start:end]
        if kind == "symbol":
            kind = word = SPELLINGS[word]
            if kind == "%" and _opens_remark(text, start, after_tolerance and tokens[-1].kind in OPERAND_ENDS):
                kind, end = "remark", _line_end(text, start)
            after_tolerance = kind == "+/-" or (after_tolerance and kind != "%")
        elif kind == "NAME" or (kind == "other" and word.isidentifier()):
            end = _name_end(text, end)
            word = unicodedata.normalize("NFC", text[start:end])
            kind = word if word in RESERVED else "NAME"
            after_tolerance |= word == "within"
        elif kind == "NUMBER" and not word.isascii():
            word = "".join(SPELLINGS.get(character, character) for character in word)
        elif kind == "NEWLINE":
            carried_space = True

        position = end
        if kind == "comment":
            found.comments.append(Span(source, start, end))
        elif kind == "remark":
            found.diagnostics.append(errors.foreign_comment(Span(source, start, start + (1 if word == "%" else 2))))
        elif kind == "other" and word in _INVISIBLE:
            carried_space = spaced
        else:
            tokens.append(Token("BAD" if kind == "other" else kind, word, source, start, end, spaced))
            if len(tokens) > limits.TOKENS:
                raise ModelError([errors.too_many_tokens(tokens[-1].span)])
    return found


def is_place(name: str) -> bool:
    return name.startswith("@")


def is_name_part(character: str) -> bool:
    """Letters, digits and accents of any script, and subscript digits. Unicode counts `·` too, but it multiplies."""
    return (f"_{character}".isidentifier() or "₀" <= character <= "₉") and character not in SPELLINGS


def _name_end(text: str, end: int) -> int:
    while end < len(text) and is_name_part(text[end]):
        end += 1
    return end


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end


def _opens_remark(text: str, position: int, after_tolerance: bool) -> bool:
    """Whether a `%` starts a MATLAB comment. Its words are skipped, since a bracket there would derail the rest."""
    if position and not (text[position - 1].isspace() or text[position - 1] in ";,"):
        return False
    return not (after_tolerance and _AFTER_PERCENT.match(text, position + 1))
