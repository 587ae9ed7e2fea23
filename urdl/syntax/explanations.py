"""Explains why a statement did not parse, in terms of what the writer probably meant."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn

from urdl.diagnostics import Diagnostic, ModelError, Span
from urdl.spelling import closest
from urdl.syntax import advice, errors
from urdl.syntax.keywords import BLOCKS, CONTEXTUAL, FUNCTIONS, OPENING, QUERIES, RESERVED, STATEMENTS
from urdl.syntax.layout import CONTINUING, Piece, after_brackets, kind_at
from urdl.syntax.lookalikes import decimal_comma_at
from urdl.syntax.marking import mark_spacing
from urdl.syntax.notations import left_side, slip_in
from urdl.syntax.recovery import differentiated, intended_keyword
from urdl.syntax.tokens import ARITHMETIC, COMPARISONS, OPERAND_ENDS, OPERAND_STARTS, Token

_SETTINGS = ("using", "with", "as", "step")


@dataclass(frozen=True)
class Failure:
    """The parser, started on the rule `start`, refused `tokens[position]`. The last token is END."""

    tokens: list[Token]
    position: int
    expected: frozenset[str]
    start: str

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    @property
    def previous(self) -> Token:
        return self.tokens[self.position - 1]

    @property
    def keyword(self) -> str:
        return self.tokens[0].kind

    @property
    def on_the_left(self) -> bool:
        """Whether a statement with no keyword failed before its `=`."""
        passed = (token.kind for token in self.tokens[: self.position])
        return self.start == "statement" and self.keyword not in STATEMENTS and "=" not in passed

    @property
    def in_property(self) -> bool:
        return self.keyword in ("verify", "margin") or self.start == "property"

    def kind(self, offset: int) -> str:
        return kind_at(self.tokens, self.position + offset)

    def spanning(self, first: int, last: int) -> Span:
        return self.tokens[first].span.to(self.tokens[last].span)


def refuse_unpaired(piece: Piece) -> NoReturn:
    """Raises the piece's fault, unless it only follows from nesting too deep or from a quote that hid a bracket."""
    assert piece.fault
    for token in piece.tokens:
        if token.kind == "BAD" and token.text[0] in '"“”„':
            raise ModelError([errors.stray_text(token.span)])
    try:
        mark_spacing(piece.tokens)
    except ModelError as error:
        if error.diagnostics[0].code == "too-deep":
            raise
    raise ModelError([piece.fault])


def explain(failure: Failure) -> Diagnostic:
    rules: tuple[Callable[[Failure], Diagnostic | None], ...] = (
        _block,
        _choice,
        _timeless,
        _statement_start,
        _left_side,
        _condition,
        _stray_symbol,
        _reserved_word,
        _brackets,
        _missing_part,
        _side_by_side,
    )
    return next(filter(None, (rule(failure) for rule in rules)), None) or _unexpected(failure)


def _block(failure: Failure) -> Diagnostic | None:
    """A header with no `{`. One that starts with `at` may be the end of a query instead."""
    tokens, keyword = failure.tokens, failure.keyword
    if keyword not in BLOCKS or failure.start != "statement" or (tokens[-2].kind == "{" and failure.token.kind != "{"):
        return None
    if kind_at(tokens, 1) in ("'", "="):
        return errors.reserved_word(tokens[0].span)
    if keyword == "at" and not any(token.text in ("next", "{", ":") for token in tokens):
        return errors.broken_line(tokens[0].span, continues=False)
    return errors.malformed_block(failure.token.span, keyword)


def _choice(failure: Failure) -> Diagnostic | None:
    """An `if(...)` whose parts are too few, too many, or of the wrong kind."""
    opener = _innermost_opener(failure)
    if opener is None or kind_at(failure.tokens, opener - 1) != "if":
        return None
    if failure.token.kind in (",", ";", ")") or failure.token.text in advice.CONDITION_WORDS:
        return errors.malformed_if(failure.token.span, failure.in_property and opener <= 3)
    return None


def _timeless(failure: Failure) -> Diagnostic | None:
    token, keyword = failure.token, failure.keyword
    if keyword == "stepinfo" and ("%" in failure.expected or failure.kind(-1) == "within"):
        passed = [each.kind for each in failure.tokens[: failure.position]]
        if "within" in passed and "%" not in passed[passed.index("within") :]:
            return errors.malformed_band(token.span)
    if keyword == "tune" and "in" in failure.expected and token.kind in ("END", "from", *_SETTINGS):
        return errors.malformed_tune(failure.previous.span)
    if keyword in ("stepinfo", "tune") and token.kind in ("at", "during") and "END" in failure.expected:
        return errors.surplus_time(token.span, keyword)
    return None


def _statement_start(failure: Failure) -> Diagnostic | None:
    """A line that starts with no keyword and is no equation."""
    tokens, first = failure.tokens, failure.tokens[0]
    if not failure.on_the_left or first.kind == "BAD":
        return None
    if differentiated(tokens):
        return slip_in(tokens)
    if first.kind in RESERVED and kind_at(tokens, 1) in ("'", "="):
        return errors.reserved_word(first.span)
    if keyword := intended_keyword(tokens):
        return errors.unknown_statement(first.span, keyword)
    if first.kind in ("+", "-") and any(token.kind == "=" for token in tokens):
        return None
    if first.kind in CONTINUING or first.kind in (*RESERVED, *_SETTINGS):
        return errors.broken_line(first.span, continues=first.kind in CONTINUING)
    return None


def _left_side(failure: Failure) -> Diagnostic | None:
    """A mistake within an equation's left side is left to the rules for any expression."""
    tokens, first, left = failure.tokens, failure.tokens[0], left_side(failure.tokens)
    if not failure.on_the_left or (failure.token.kind == "BAD" and failure.token.text != ":="):
        return None
    has_equals, is_primed = tokens[len(left)].kind != "END", any(token.kind == "'" for token in left)
    if has_equals and (slip := slip_in(tokens)):
        return slip
    if is_primed and (failure.position >= len(left) or failure.token.kind in ("(", "in", *COMPARISONS)):
        return errors.malformed_equation(failure.token.span)
    if first.kind == "NAME" and failure.token.kind in ("in", ",") and not is_primed:
        return errors.missing_keyword(first.span, ranged=any(token.kind in ("in", "+/-") for token in tokens))
    if is_primed or (has_equals and not (first.kind == kind_at(tokens, 1) == "NAME")):
        return None
    return errors.unknown_statement(first.span, None)


def _condition(failure: Failure) -> Diagnostic | None:
    """A bare `if` and its kin are ordinary names, and a comparison is no value, so each fails as something else."""
    token, tokens, in_property = failure.token, failure.tokens, failure.in_property
    if token.kind in OPERAND_STARTS and failure.kind(-1) in OPERAND_ENDS and "*" in failure.expected:
        for word in (failure.previous, token):
            if word.text in advice.CONDITION_WORDS and not advice.is_declared(word.text, word.source):
                return errors.condition(word.span, in_property, between_operands=True)
        if token.text in advice.TIME_WORDS and "at" in failure.expected:
            return errors.time_word(token.span)
    if token.kind == ">" and failure.kind(-1) == "-" and not token.spaced and in_property:
        return errors.condition(failure.previous.span.to(token.span), in_property, between_operands=False)
    is_formula = failure.keyword not in STATEMENTS or failure.keyword in ("next", "let", "const", "output")
    after_equals = any(each.kind == "=" for each in tokens[: failure.position])
    if (
        token.kind in COMPARISONS - {"="}
        and is_formula
        and after_equals
        and failure.start == "statement"
        and failure.kind(-1) in OPERAND_ENDS
    ):
        return errors.condition(token.span, in_property=False, between_operands=False)
    return None


def _stray_symbol(failure: Failure) -> Diagnostic | None:
    token = failure.token
    if token.kind == "BAD" and token.text == "." and failure.keyword == "use":
        return errors.unquoted_path(token.span)
    if token.kind == "BAD":
        return errors.stray_text(token.span)
    if token.kind == "'":
        if failure.keyword == "next" and "=" in failure.expected:
            return errors.malformed_equation(token.span)
        return errors.misplaced_prime(token.span)
    if token.kind == "%":
        typed = "".join(token.kind for token in failure.tokens[: failure.position])
        return errors.misplaced_percent(token.span, after_plus_minus="+-" in typed)
    if failure.kind(-1) == "%" and (token.kind in ARITHMETIC - {"+/-"}):
        return errors.misplaced_percent(failure.previous.span, after_plus_minus=False)
    if token.kind == "+/-" and failure.kind(-1) in OPERAND_ENDS and _has_tolerance(failure):
        return errors.chained_tolerance(token.span)
    if token.kind == "+/-" and "NUMBER" in failure.expected:
        return errors.missing_centre(token.span)
    if token.kind == ".." and failure.kind(-1) in OPERAND_ENDS:
        return errors.misplaced_range(token.span)
    if number := decimal_comma_at(failure.tokens, failure.position):
        return errors.decimal_comma(number)
    return None


def _has_tolerance(failure: Failure) -> bool:
    return any(token.kind == "+/-" for token in failure.tokens[: failure.position])


def _reserved_word(failure: Failure) -> Diagnostic | None:
    """A reserved word is meant as a name where what follows it could not follow the keyword."""
    used_as_name = failure.kind(1) in (*(ARITHMETIC - {"-", "+"}), *COMPARISONS, ",", "END", "in", ")", "]")
    if failure.token.kind in RESERVED and "NAME" in failure.expected:
        naming = "NUMBER" not in failure.expected and failure.kind(1) != "NUMBER" and failure.token.kind != "in"
        if used_as_name or naming or (failure.keyword not in STATEMENTS and failure.kind(1) in ("+", "-")):
            return errors.reserved_word(failure.token.span)
    return None


def _brackets(failure: Failure) -> Diagnostic | None:
    """Round brackets where square ones belong, and the other way about."""
    token, tokens, position = failure.token, failure.tokens, failure.position
    if token.kind == "(" and failure.kind(-1) == "NAME" and "[" in failure.expected:
        end = after_brackets(tokens, position)
        inside = "".join(token.text for token in tokens[position + 1 : end - 1])
        return errors.round_index(failure.spanning(position - 1, end - 1), failure.previous.text, inside)
    if token.kind == "[" and failure.kind(-1) == "]" and not token.spaced:
        return errors.chained_index(token.span)
    if failure.kind(-1) == "during":
        return errors.malformed_horizon(token.span)
    if token.kind == "{" and failure.keyword not in OPENING:
        return errors.misplaced_brace(token.span)
    opener = _innermost_opener(failure)
    if token.kind == "," and opener is not None:
        if tokens[opener].kind == "(" and opener == 1 and failure.keyword in STATEMENTS:
            return errors.called_statement(tokens[opener].span, failure.keyword)
        if tokens[opener].kind == "(" and kind_at(tokens, opener - 1) == "in":
            return errors.round_interval(failure.spanning(opener, after_brackets(tokens, opener) - 1))
        if (
            failure.keyword in ("state", "var", "param", "input")
            and failure.expected >= {"]"}
            and "," not in failure.expected
        ):
            return errors.matrix_variable(failure.spanning(opener - 1, after_brackets(tokens, opener) - 1))
    return None


def _innermost_opener(failure: Failure) -> int | None:
    depth = 0
    for position in reversed(range(failure.position)):
        depth += (failure.tokens[position].kind in (")", "]")) - (failure.tokens[position].kind in ("(", "["))
        if depth < 0:
            return position
    return None


def _missing_part(failure: Failure) -> Diagnostic | None:
    token, expected, keyword = failure.token, failure.expected, failure.keyword
    place = token.span
    stopped = token.kind in ("END", *RESERVED) or (token.kind == "," and "," not in expected)
    if keyword == "for":
        return errors.malformed_loop(place)
    if keyword == "check":
        return errors.malformed_check(failure.tokens[1].span)
    if keyword in ("verify", "margin") and failure.previous.text == "stable" and failure.position <= 3 and stopped:
        return errors.malformed_stable(failure.previous.span, keyword)
    if token.kind == "END" and failure.kind(-1) in CONTINUING:
        return errors.unfinished_statement(failure.previous.span)
    if keyword in ("state", "var") and (token.kind == "in" or token.kind in COMPARISONS):
        return errors.bounded_state(place, keyword)
    if keyword in ("const", "let", "output") and token.kind == "in" and "=" in expected:
        return errors.ranged_constant(place, keyword)
    if token.kind == "varying" and failure.kind(1) in ("in", "="):
        return errors.foreign_word(place)
    if keyword in ("param", "input") and "in" in expected and (token.kind in ("END", "~", *COMPARISONS, *CONTEXTUAL)):
        return errors.missing_range(failure.previous.span, keyword)
    if token.kind == "," and keyword not in STATEMENTS and "END" in expected and failure.kind(2) == "'":
        return errors.two_statements(place)
    if "at" in expected and (token.kind in ("END", "in", "for", *_SETTINGS)):
        return _misspelt_during(failure) or errors.missing_time(place)
    if stopped and "<=" in expected and "END" not in expected and expected.isdisjoint({"at", "and"}):
        return errors.missing_comparison(place, overriding=failure.start == "overrides")
    if token.kind in ("and", "or") and keyword in ("init", "domain"):
        return errors.misplaced_connective(place)
    if token.kind == "step" and failure.kind(1) == "(" and "*" in expected and keyword not in QUERIES:
        return errors.missing_operator(failure.previous.span.to(place), failure.previous.text, "step(...)")
    if token.kind == "step":
        return errors.misplaced_step(place, as_value="NUMBER" in expected)
    if (keyword in ("use", "plot") and token.text.startswith((".", "/"))) or failure.kind(-1) == "to":
        return errors.unquoted_path(place)
    return None


def _misspelt_during(failure: Failure) -> Diagnostic | None:
    """`reach durng [0, 5]` parses up to its end, as a name with an index."""
    for word, following in pairwise(failure.tokens[: failure.position]):
        if word.kind == "NAME" and following.kind == "[" and following.spaced and closest(word.text, ["during"]):
            return errors.misspelt_keyword(word.span, "during")
    return None


def _side_by_side(failure: Failure) -> Diagnostic | None:
    """Two operands with nothing between them."""
    token, previous = failure.token, failure.previous
    if token.kind not in OPERAND_STARTS or failure.kind(-1) not in OPERAND_ENDS:
        return None
    both = previous.span.to(token.span)
    if previous.kind == "NUMBER" and not token.spaced and (token.kind == "NUMBER" or token.text[0] == "_"):
        return errors.malformed_number(both)
    if token.kind == "NAME" and token.spaced and _starts_statement(failure):
        return errors.two_statements(token.span)
    if previous.text in FUNCTIONS and token.kind != "[":
        return errors.bare_argument(both, previous.text, token.text)
    if word := next((each for each in (previous, token) if each.spaced and each.text in errors.FOREIGN_WORDS), None):
        return errors.foreign_word(word.span)
    if token.kind == "NAME" and token.spaced and "," in failure.expected and failure.kind(1) in ("=", "in"):
        return errors.missing_comma(token.span)
    words = sorted(failure.expected & {*RESERVED, *CONTEXTUAL})
    for word in (token, previous):
        meant = closest(word.text, words if word is token else ("always", "never", "during", "at"))
        if meant and word.kind == "NAME" and word.spaced and _could_be_keyword(failure, word):
            return errors.misspelt_keyword(word.span, meant)
    if "*" in failure.expected and token.kind != "STRING" and previous.kind != "STRING":
        return errors.missing_operator(both, previous.text, token.text)
    if token.kind == "NAME" and "," in failure.expected and previous.kind != "%":
        return errors.missing_comma(token.span)
    return None


def _starts_statement(failure: Failure) -> bool:
    if "END" not in failure.expected:
        return False
    return failure.kind(1) == "'" or (failure.token.text in STATEMENTS and failure.kind(1) in ("NAME", "at", "during"))


def _could_be_keyword(failure: Failure, word: Token) -> bool:
    """A short word is near many keywords, so it counts only where an operand follows it, as one follows a keyword."""
    if word is failure.previous:
        return failure.position == 2 and failure.keyword in ("verify", "margin", "reach", "simulate")
    return len(word.text) > 4 or (failure.kind(1) in OPERAND_STARTS and failure.tokens[failure.position + 1].spaced)


def _unexpected(failure: Failure) -> Diagnostic:
    expected = failure.expected
    if "NUMBER" in expected:
        wanted = ["a value"]
    else:
        wanted = [words for kind, words in (("NAME", "a name"), ("STRING", "a quoted path")) if kind in expected]
        wanted += ["an operator"] * ("*" in expected) + ["a comparison"] * ("<" in expected)
        symbols = ["="] * ("<" not in expected) + [",", ")", "]", "{"]
        wanted += [f"`{kind}`" for kind in (*symbols, *RESERVED, *CONTEXTUAL) if kind in expected and kind != "for"]
        wanted += ["the end of the line"] * ("END" in expected)
    if failure.token.kind == "END":
        return errors.unexpected_end(failure.token.span, wanted, failure.keyword)
    return errors.unexpected(failure.token.span, wanted, failure.keyword)
