"""The Pygments lexer, for the REPL and for documents. It is registered as a plug-in under the name `urdl`."""

import re
from typing import ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from urdl.syntax import keywords, tokens

_PRIME = f"[{tokens.PRIMES}]"
_LETTERS = r"[\w\u0300-\u036f]"
_END = rf"(?!{_LETTERS})"
_STATEMENT = "|".join(keywords.STATEMENTS)
_NOT_AN_EQUATION = rf"(?![ \t]*{_PRIME}|\[[^\n#=]{{0,200}}\]{_PRIME})"


class UrdlLexer(RegexLexer):
    """A word that is a keyword only in its place is coloured only there."""

    name = "URDL"
    aliases: ClassVar[list[str]] = ["urdl", "urs"]
    filenames: ClassVar[list[str]] = ["*.urs"]
    mimetypes: ClassVar[list[str]] = ["text/x-urdl"]
    flags = re.MULTILINE

    tokens: ClassVar[dict] = {
        "root": [
            (r"#.*", Comment.Single),
            (r"^([ \t]*)(:\w*)(.*)", bygroups(Whitespace, Keyword.Pseudo, Text)),
            (rf"(?:^|(?<=\{{))([ \t]*)({_STATEMENT}){_END}{_NOT_AN_EQUATION}", bygroups(Whitespace, Keyword)),
            (r"\n|[^\S\n]+", Whitespace),
            (rf"(using)([ \t]+)(?!\d)({_LETTERS}+)", bygroups(Keyword, Whitespace, Name.Function)),
            (rf"(as)([ \t]+)(?!\d)({_LETTERS}+)", bygroups(Keyword, Whitespace, Name.Label)),
            (r"(?<!\] )(?<!\])step(?=\()", Name.Builtin),
            (words(keywords.RESERVED, suffix=_END), Keyword),
            (r"(?:(?<=check )|(?<=verify ))lme(?=[ \t]*(?:[;#]|$))", Keyword),
            (r"(?:(?<=margin )|(?<=verify ))stable(?=[ \t]*(?:[;#]|$|(?:using|with|as|for)\b))", Keyword),
            (r"(?<=[\w\])%] )(?:constant|varying)(?=[ \t]*(?:[,;#]|$))", Keyword),
            (r"(?<=[\w\])'] )(?:from|jitter|within)(?=[ \t]+(?:[\w.(\[]|-\S))", Keyword),
            (r'from(?=[ \t]+[^\W\d])|to(?=[ \t]+["“])', Keyword),
            (rf"(~)([ \t]*)({'|'.join(keywords.DISTRIBUTIONS)}){_END}", bygroups(Operator, Whitespace, Name.Builtin)),
            (words(keywords.FUNCTIONS, suffix=r"(?=\()"), Name.Builtin),
            (words(keywords.CONSTANTS + keywords.SPECIAL_NAMES, suffix=_END), Name.Builtin.Pseudo),
            (tokens.STRING, String),
            (r"\.\.", Operator),
            (tokens.NUMBER, Number),
            (rf"{_LETTERS}+|{tokens.PLACE}", Name),
            (r"[,;()\[\]{}]", Punctuation),
            (tokens.SYMBOL, Operator),
            (r".", Text),
        ]
    }
