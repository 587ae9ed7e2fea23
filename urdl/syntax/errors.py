"""Each mistake that reading and parsing report, as a named constructor. Codes are stable; the wording is not."""

import re
import unicodedata
from collections.abc import Sequence

from urdl import limits
from urdl.diagnostics import Diagnostic, Span
from urdl.syntax import advice

_EXAMPLES = {
    "const": "const m = 2",
    "let": "let w = sqrt(k/m)",
    "output": "output y = x - v",
    "param": "param k in [1, 2]",
    "input": "input u in [-1, 1]",
    "state": "state x, v",
    "var": "var e, u",
    "next": "next x = 0.5*x",
    "init": "init x in [0, 1], v = 0",
    "domain": "domain a + b <= 1",
    "use": 'use "plant.urs" with m = 2',
    "show": "show model",
    "reach": "reach x during [0, 5] using box_bloat(coverage = 0.999) as wide",
    "verify": "verify always x <= 1 and v <= 2 during [0, 5]",
    "simulate": "simulate 20 during [0, 5]",
    "plot": 'plot x, v from wide to "phase.png"',
    "margin": "margin always x <= 1 during [0, 5] for k",
    "sensitivity": "sensitivity x at 5",
    "every": "every 0.1 from 0.1 jitter [-0.01, 0.01] { next u = -2*x }",
    "at": "at 2 { next v = v + 1 }",
    "stepinfo": "stepinfo y from 0 within 5%",
    "tune": "tune kp in [1, 10], kd in [0, 2] from overshoot, settling",
}
FOREIGN_WORDS = {
    "not": "turn the comparison round, or swap `always` and `never`",
    "eventually": "to show that a region can be reached, let `verify never` find a run into it",
    "vs": "write `plot x, v` for one quantity against another",
    "const": "write `constant` after the range of an `input`",
    "varying": "write `varying` after the range of a `param`; for a matrix, declare its uncertain entries that way",
    "AND": "write `and`",
    "OR": "write `or`",
}
_FOREIGN_SYMBOLS = {
    spelling: hint
    for spellings, hint in {
        ":": "a range is written `1..n`, and a loop `for i in 1..n { ... }`",
        ":=": "write `=`",
        "& && ∧": "write `and`",
        "|| ∨": "write `or`",
        "|": "write `abs(x)` for an absolute value, and `or` between comparisons",
        "!= ~= <> ≠": "write `x < a or x > a`",
        "! ¬": "turn the comparison round, or swap `always` and `never`",
        "=<": "write `<=`",
        "=>": f"write `>=` to compare; {advice.IMPLICATION}",
        "→ ⇒": advice.IMPLICATION,
        "?": advice.IF,
        ".* ./ .^": "nothing works entry by entry; `diag(a)*x` scales each entry of `x`",
        ".' ᵀ ⊤": "write `transpose(A)`",
        "@": "`*` is the matrix product",
        "\\": "write `inv(A)*b` to solve a system; a line goes on by itself after an operator or a comma",
        "... …": "a line goes on by itself inside brackets, or after an operator or a comma; a range is `1..n`",
        "//": "divide with `/`; a comment starts with `#`",
        "√": "write `sqrt(x)`",
        "∞": "every bound and time must be finite",
        "°": "angles are in radians: write `30*deg`",
        "″": "write two primes, as in `x''`",
        "⁰ ¹ ² ³ ⁴ ⁵ ⁶ ⁷ ⁸ ⁹ ⁻": "write a power with `^`, as in `w^2`",
        "∓": "write `+/-`",
        "—": "write `-`",
        ".": "a name holds only letters, digits and `_`, and a path needs double quotes",
    }.items()
    for spelling in spellings.split()
}
_COLOUR_CODE = re.compile(r"\[[0-9]+(;[0-9]+)*m")


def _quoted(text: str) -> str:
    return f"`{text}`" if len(text) <= 40 else f"`{text[:37]}...`"


def _short(text: str) -> str:
    return _quoted(text)[1:-1]


def _either(choices: Sequence[str]) -> str:
    return " or ".join(filter(None, (", ".join(choices[:-1]), *choices[-1:]))) or "the end of the text"


def _example(keyword: str) -> str | None:
    return f"for example: `{_EXAMPLES[keyword]}`" if keyword in _EXAMPLES else None


# Files


def unreadable_file(span: Span, reason: str) -> Diagnostic:
    return Diagnostic("unreadable-file", f"cannot read this file: {reason}", span, "check the path and its permissions")


def not_text(span: Span) -> Diagnostic:
    hint = 'save the model as plain text; read data with `const A = load("data.mat", "A")`'
    return Diagnostic("not-text", "this is not a text file", span, hint)


def legacy_encoding(span: Span) -> Diagnostic:
    message = f"the file is not UTF-8, and {_quoted(span.text)} is what this byte means in Windows-1252"
    return Diagnostic("legacy-encoding", message, span, "save the file as UTF-8 to be sure of its letters", "warning")


def file_too_large(span: Span) -> Diagnostic:
    message = f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes"
    return Diagnostic("file-too-large", message, span, "keep large matrices in a data file, and `load` them")


def too_many_tokens(span: Span) -> Diagnostic:
    message = f"the file has more than {limits.TOKENS:,} words, numbers and symbols, which is the limit"
    return Diagnostic("file-too-large", message, span, "keep large matrices in a data file, and `load` them")


def too_many_errors(span: Span) -> Diagnostic:
    message = f"reading stops here, after {limits.DIAGNOSTICS} messages"
    return Diagnostic("too-many-errors", message, span, "check that this is a URDL model")


def too_deep(span: Span) -> Diagnostic:
    message = f"brackets, powers or loops are nested more than {limits.NESTING} deep, which is the limit"
    return Diagnostic("too-deep", message, span, "name the inner parts with `let`")


# Characters and words


def foreign_comment(span: Span) -> Diagnostic:
    hint = "start a comment with `#`" + ("; a percentage follows `+/-`, as in `8 +/- 10%`" if span.text == "%" else "")
    return Diagnostic("comment-style", f"`{span.text}` does not start a comment", span, hint)


def stray_text(span: Span) -> Diagnostic:
    """For whatever the scanner could make no token of."""
    text = span.text
    if text[0] in '"“”„':
        opening = Span(span.source, span.start, span.start + 1)
        return Diagnostic("unclosed-string", "this quote is never closed", opening, 'end the text with `"` on its line')
    if text[0] == "'":
        hint = f'write `"{_short(text[1:-1])}"`; `\'` marks a derivative, and `transpose(A)` transposes'
        return Diagnostic("single-quotes", "text needs double quotes", span, hint)
    if foreign := _FOREIGN_SYMBOLS.get(text[:3]):
        return Diagnostic("foreign-symbol", f"{_quoted(text)} is not part of the language", span, foreign)
    shown = f"`{text}`" if text.isascii() and text.isprintable() else f"U+{ord(text[0]):04X}"
    name = "" if text.isascii() else unicodedata.name(text[0], "").lower()
    message = f"the character {shown}{f' ({name})' if name else ''} has no meaning here"
    return Diagnostic("unknown-character", message, span, "remove it, or start a comment with `#`")


def foreign_word(span: Span) -> Diagnostic:
    return Diagnostic("unknown-keyword", f"`{span.text}` is not a keyword here", span, FOREIGN_WORDS[span.text])


def reserved_word(span: Span) -> Diagnostic:
    message = f"`{span.text}` is a reserved word, so it cannot be a name"
    return Diagnostic("reserved-word", message, span, f"choose another name, such as `{span.text}_`")


def misspelt_keyword(span: Span, meant: str) -> Diagnostic:
    return Diagnostic("unknown-keyword", f"{_quoted(span.text)} is not a keyword", span, f"did you mean `{meant}`?")


def malformed_number(span: Span) -> Diagnostic:
    hint = "numbers look like `12`, `0.5` or `1e-3`, with no separator for thousands"
    return Diagnostic("malformed-number", f"{_quoted(span.text)} is not a number", span, hint)


def decimal_comma(span: Span) -> Diagnostic:
    point, apart = (_quoted(span.text.replace(",", mark)) for mark in (".", ", "))
    message = f"{_quoted(span.text)} looks like a number with a decimal comma"
    return Diagnostic("decimal-comma", message, span, f"write {point} for one number, or {apart} for two")


# Lines and brackets


def unclosed_bracket(span: Span) -> Diagnostic:
    if colour := _COLOUR_CODE.match(span.source.text, span.start):
        message = f"`{colour[0]}` looks like a terminal's code for a colour"
        hint = "remove these codes and the mark before each, or copy the text again without colours"
        return Diagnostic("unclosed-bracket", message, Span(span.source, *colour.span()), hint)
    closer = {"(": ")", "[": "]", "{": "}"}[span.text]
    return Diagnostic("unclosed-bracket", f"this `{span.text}` is never closed", span, f"add the matching `{closer}`")


def unmatched_bracket(span: Span) -> Diagnostic:
    hint = "remove it, or add the bracket that it should close"
    return Diagnostic("unmatched-bracket", f"this `{span.text}` closes nothing", span, hint)


def mismatched_bracket(opener: Span, closer: Span) -> Diagnostic:
    message = f"this `{opener.text}` is closed by `{closer.text}`"
    hint = "use brackets of one kind; an interval is `[lo, hi]`, and always includes both ends"
    return Diagnostic("mismatched-bracket", message, opener.to(closer), hint)


def misplaced_brace(span: Span) -> Diagnostic:
    hint = "group with `( )`, and write an interval or a matrix with `[ ]`"
    return Diagnostic("misplaced-brace", "`{ }` holds only the body of `for`, `every` or `at`", span, hint)


def two_statements(span: Span) -> Diagnostic:
    return Diagnostic("two-statements", "a line holds only one statement", span, "start a new line here")


def broken_line(span: Span, continues: bool) -> Diagnostic:
    joined = f"move `{span.text}` to the end of that line" if continues else "join the two lines"
    message = f"a statement cannot start with `{span.text}`"
    if span.text == "step":
        joined += f"; {advice.STEP}"
    elif span.text == "at":
        joined += f"; a block needs braces, as in `{_EXAMPLES['at']}`"
    return Diagnostic("broken-line", message, span, f"to go on from the line above, {joined}")


def unfinished_statement(span: Span) -> Diagnostic:
    message = f"the statement stops after `{span.text}`"
    return Diagnostic("unfinished-statement", message, span, f"add what should follow, or remove the `{span.text}`")


def unexpected_end(span: Span, wanted: Sequence[str], keyword: str) -> Diagnostic:
    message = f"the statement stops where {_either(wanted)} should follow"
    return Diagnostic("unfinished-statement", message, span, _example(keyword))


def unexpected(span: Span, wanted: Sequence[str], keyword: str) -> Diagnostic:
    found = _quoted(span.text) if span.text.strip() else "a new entry or row of the matrix"
    return Diagnostic("unexpected-text", f"expected {_either(wanted)}, but found {found}", span, _example(keyword))


def moved_place(span: Span) -> Diagnostic:
    message = f"formatting would move the value that {_quoted(span.text)} names by its place"
    return Diagnostic("moved-place", message, span, "declare that value with `param`, and override it by name")


def empty_fragment(span: Span, rule: str) -> Diagnostic:
    example = {"overrides": "w in [1, 2]", "expression": "x - v", "property": "x <= 1"}[rule]
    return Diagnostic("unfinished-statement", "the text is empty", span, f"for example: `{example}`")


def surplus_fragment(span: Span) -> Diagnostic:
    message = f"expected the end of the text, but found {_quoted(span.text)}"
    return Diagnostic("unexpected-text", message, span, "join the parts of a list with commas")


# Expressions


def missing_operator(span: Span, left: str, right: str) -> Diagnostic:
    message = f"an operator is missing between {_quoted(left)} and {_quoted(right)}"
    example = f"{left}*{right}" if left[-1] not in ")]" and right not in "([" else "2*(x + v)"
    hint = f"write a product with `*`, as in {_quoted(example)}"
    if unit := _as_unit(left, right, span):
        hint = f"{hint}; {unit}" if advice.is_declared(right, span.source) else f"{unit}; a product takes `*`"
    return Diagnostic("missing-operator", message, span, hint)


def _as_unit(left: str, right: str, span: Span) -> str | None:
    """`right` may be the bracket that opens `[m]`."""
    if right == "[" and (word := re.compile(r"[^\W\d]+").match(span.source.text, span.end)):
        right = word[0]
    return advice.for_unit(_short(left), right) if re.match(r"\.?[0-9]", left) else None


def condition(span: Span, in_property: bool, between_operands: bool) -> Diagnostic:
    code = "missing-operator" if between_operands else "unexpected-text"
    message = f"{_quoted(span.text)} makes a condition, and none can be written this way"
    return Diagnostic(code, message, span, advice.IMPLICATION if in_property else advice.IF)


def malformed_if(span: Span, in_property: bool) -> Diagnostic:
    hint = advice.IMPLICATION if in_property else "write `if(t < 2, a, b)`, which is `a` before time 2 and then `b`"
    return Diagnostic("malformed-if", "`if` takes a comparison and two values, with commas between them", span, hint)


def time_word(span: Span) -> Diagnostic:
    hint = "a query's time is `at 5` or `during [2, 5]`"
    return Diagnostic("missing-operator", f"`{span.text}` is not a keyword", span, hint)


def bare_argument(span: Span, function: str, argument: str) -> Diagnostic:
    hint = f"write {_quoted(f'{function}({argument})')}"
    return Diagnostic("bare-argument", f"the argument of `{function}` needs brackets", span, hint)


def missing_comma(span: Span) -> Diagnostic:
    message = f"a comma is missing before {_quoted(span.text)}"
    return Diagnostic("missing-comma", message, span, "part the items of a list with commas")


def misplaced_prime(span: Span) -> Diagnostic:
    hint = "it follows a state, as in `x'` or `q[2]''`; `state x` declares its derivatives too"
    return Diagnostic("misplaced-prime", "`'` marks a derivative, and cannot stand here", span, hint)


def misplaced_percent(span: Span, after_plus_minus: bool) -> Diagnostic:
    message = "`%` can only end a tolerance, after one number, name or bracket"
    hint = "write `8 +/- 10%` or `8 +/- (2*p)%`, and `0.1` for a plain 10%; a comment starts with `#`"
    return Diagnostic("misplaced-percent", message, span, "write `+/-`, not `+-`" if after_plus_minus else hint)


def plus_then_minus(span: Span) -> Diagnostic:
    hint = "write `+/-` for a tolerance, or `-` to subtract"
    return Diagnostic("plus-then-minus", "`+-` subtracts; it does not give a range", span, hint, "warning")


def chained_tolerance(span: Span) -> Diagnostic:
    hint = "add the radii, as in `1 +/- (0.1 + 0.2)`, or bracket each value, as in `(1 +/- 0.1) + (2 +/- 0.2)`"
    return Diagnostic("chained-tolerance", "one value cannot have a second `+/-`", span, hint)


def missing_centre(span: Span) -> Diagnostic:
    return Diagnostic("missing-centre", "`+/-` needs a value before it", span, "write `0 +/- 1` for a range about zero")


def misplaced_range(span: Span) -> Diagnostic:
    hint = "an interval is written `[lo, hi]`; a range has two ends and no stride"
    return Diagnostic("misplaced-range", "`..` stands only in an index or a `for`, and only once", span, hint)


def ambiguous_row(span: Span, rival: str) -> Diagnostic:
    message = f"a space starts a new entry here, but the row also has {'commas' if rival == ',' else 'a `+/-`'}"
    hint = "put a comma here for two entries, as in `[1, -2]`, or space the operator evenly for one, as in `[1 - 2]`"
    before = re.search(r"([0-9.]+)\s+$", span.source.text[max(span.start - 40, 0) : span.start])
    if before and not advice.is_declared(span.text, span.source) and (unit := _as_unit(before[1], span.text, span)):
        hint = unit
    elif span.text[0].isdigit():
        hint = "part all the entries with commas or all with spaces, and write decimals with a point, as in `0.5`"
    elif span.text[0] not in "+-−–":
        hint = "put a comma here for two entries, as in `[2, a]`, or an operator for one, as in `[2*a]`"
    if rival != ",":
        hint += "; or bracket each uncertain entry, as in `[(1 +/- 0.1) 2]`"
    return Diagnostic("ambiguous-row", message, span, hint)


def round_index(span: Span, name: str, inside: str) -> Diagnostic:
    hint = f"write {_quoted(f'{name}[{inside}]')}" if inside != "t" else f"write {_quoted(name)}; time is implied"
    return Diagnostic("round-index", "an index or a size goes in square brackets", span, hint)


def round_interval(span: Span) -> Diagnostic:
    hint = f"write {_quoted(f'[{span.text[1:-1]}]')}; it includes both ends"
    return Diagnostic("round-interval", "an interval goes in square brackets", span, hint)


def chained_index(span: Span) -> Diagnostic:
    return Diagnostic("chained-index", "one index cannot follow another", span, "write `A[i, j]` for a matrix entry")


# Statements


def unknown_statement(span: Span, meant: str | None) -> Diagnostic:
    hint = (
        "a line is an equation such as `x' = -x`, or starts with a keyword such as `param`, `state`, `init` or `show`"
    )
    if span.text in ("always", "never"):
        meant = f"verify {span.text}"
    message = f"no statement starts with {_quoted(span.text)}"
    hint = advice.for_word(span.text) or (f"did you mean `{meant}`?" if meant else hint)
    return Diagnostic("unknown-statement", message, span, hint)


def called_statement(span: Span, keyword: str) -> Diagnostic:
    message = f"`{keyword}` is a statement, and takes its list without brackets"
    return Diagnostic("unexpected-text", message, span, _example(keyword))


def missing_keyword(span: Span, ranged: bool) -> Diagnostic:
    name = _short(span.text)
    hint = f"write `const {name} = ...` for a known value, `let {name} = ...` for a formula, or first `var {name}`"
    if ranged:
        hint = "start the line with `param` for a parameter, `input` for a signal, or `init` for a state"
    return Diagnostic("missing-keyword", f"this line does not say what `{name}` is", span, hint)


def derivative_notation(span: Span, state: str) -> Diagnostic:
    message = f"{_quoted(span.text)} is not how a derivative is written"
    return Diagnostic("derivative-notation", message, span, f"write `{_short(state)}' = ...`")


def next_notation(span: Span, state: str) -> Diagnostic:
    message = f"{_quoted(span.text)} is not how the next step is written"
    return Diagnostic("next-notation", message, span, f"write `next {_short(state)} = ...` for discrete time")


def initial_value_notation(span: Span, state: str) -> Diagnostic:
    message = f"{_quoted(span.text)} is not how an initial value is written"
    return Diagnostic("initial-notation", message, span, f"write `init {_short(state)} = ...`")


def malformed_equation(span: Span) -> Diagnostic:
    hint = "write `m*x'' + k*x = 1` or `next x = ...`, with no `(t)`"
    return Diagnostic("malformed-equation", "an equation has two sides, with one `=` between them", span, hint)


def malformed_loop(span: Span) -> Diagnostic:
    message = "a loop needs a name, `in`, a range, and a body in braces"
    return Diagnostic("malformed-loop", message, span, "write `for i in 1..n { ... }`")


def malformed_block(span: Span, keyword: str) -> Diagnostic:
    message = f"`{keyword}` needs a {'period' if keyword == 'every' else 'time'}, and then `next` lines in braces"
    return Diagnostic("malformed-block", message, span, _example(keyword))


def bounded_state(span: Span, keyword: str) -> Diagnostic:
    if keyword == "var":
        hint = "give its equation on a line of its own, as in `e = 1 - y`, or name a formula with `let`"
        return Diagnostic("bounded-state", "`var` only names the variables", span, hint)
    hint = "give the initial value on a line of its own, as in `init x in [0, 1]`"
    return Diagnostic("bounded-state", "`state` only names the states", span, hint)


def ranged_constant(span: Span, keyword: str) -> Diagnostic:
    hint = "write `=` for one value, or declare a `param` for an uncertain one"
    return Diagnostic("ranged-constant", f"`{keyword}` takes a value, not a range", span, hint)


def matrix_variable(span: Span) -> Diagnostic:
    hint = "give one size, as in `x[6]`; for an uncertain matrix, write `let A = centre +/- radius`"
    return Diagnostic("matrix-variable", "a state, parameter or input is a number or a vector", span, hint)


def missing_range(span: Span, keyword: str) -> Diagnostic:
    hint = f"write `{_EXAMPLES[keyword]}`, or give a tolerance, as in `= 1 +/- 10%`"
    return Diagnostic("missing-range", f"this `{keyword}` needs a range", span, hint)


def constant_parameter(span: Span) -> Diagnostic:
    message = "only an `input` can be marked `constant`"
    return Diagnostic(
        "misplaced-modifier", message, span, "remove the word: a parameter is fixed unless it is `varying`"
    )


def varying_input(span: Span) -> Diagnostic:
    hint = "remove the word: an input varies unless it is marked `constant`"
    return Diagnostic("misplaced-modifier", "only a `param` can be marked `varying`", span, hint)


def distributed_input(span: Span) -> Diagnostic:
    hint = "declare a `param` for a random value that is fixed during a run"
    return Diagnostic("misplaced-modifier", "only a `param` can have a distribution", span, hint)


def missing_comparison(span: Span, overriding: bool) -> Diagnostic:
    hint = "write `w = 2` or `w in [1, 2]`" if overriding else "add a bound, such as `<= 1`, `= 0` or `in [0, 1]`"
    return Diagnostic("missing-comparison", "a value or a bound is missing here", span, hint)


def chained_equality(span: Span) -> Diagnostic:
    hint = "write `x, v = 0` to give several names one value, and part clauses with commas"
    return Diagnostic("ambiguous-clause", "`=` does not chain", span, hint)


def shared_chain(span: Span) -> Diagnostic:
    hint = "write `x, v in [0, 1]`, or give each its own chain, as in `0 <= x <= 1, 0 <= v <= 1`"
    return Diagnostic("ambiguous-clause", "a chain of comparisons cannot be shared by a list", span, hint)


def misplaced_connective(span: Span) -> Diagnostic:
    hint = "part the clauses with commas; they all hold together, and the set must be convex"
    return Diagnostic("misplaced-connective", f"`{span.text}` stands only in a property", span, hint)


def malformed_star(span: Span) -> Diagnostic:
    hint = "write `star(c, V)`, with the generators as the columns of `V`"
    return Diagnostic("malformed-star", "a star takes a centre and a matrix of generators", span, hint)


def where_without_star(span: Span) -> Diagnostic:
    hint = "join other constraints with a comma, as in `init x, v in [0, 1], x + v <= 1`"
    return Diagnostic("malformed-star", "`where` follows only a `star(c, V)`", span, hint)


def malformed_override(span: Span) -> Diagnostic:
    message = "an override gives a name a value or a range"
    return Diagnostic("malformed-override", message, span, "write `m = 1500` or `w in [1, 2]`")


def unquoted_path(span: Span) -> Diagnostic:
    return Diagnostic("unquoted-path", "a path needs double quotes", span, 'write it like `"plots/phase.png"`')


# Queries


def malformed_stable(span: Span, keyword: str) -> Diagnostic:
    message = "`stable` is about all time, and takes no `always`, `never`, `at` or `during`"
    return Diagnostic(
        "missing-comparison", message, span, f"write `{keyword} stable`, or compare a quantity with a limit"
    )


def malformed_check(span: Span) -> Diagnostic:
    hint = "write `check lme`, or test a property with `verify`"
    return Diagnostic("malformed-check", "`check` is followed by `lme` and nothing else", span, hint)


def malformed_tune(span: Span) -> Diagnostic:
    return Diagnostic("missing-range", "`tune` takes constants, each with a range to search", span, _example("tune"))


def malformed_band(span: Span) -> Diagnostic:
    hint = "write `within 5%`, for a band of that share of the step on each side of the final value"
    return Diagnostic("malformed-band", "`within` takes a percentage", span, hint)


def surplus_time(span: Span, keyword: str) -> Diagnostic:
    reason = "it is about the whole response" if keyword == "stepinfo" else "each `verify` that it meets has its own"
    return Diagnostic("unexpected-text", f"`{keyword}` takes no time", span, f"remove the time: {reason}")


def missing_time(span: Span) -> Diagnostic:
    hint = "add `at 5` or `during [0, 5]`, before any `using`, `with` or `as`"
    return Diagnostic("missing-time", "the query needs a time here", span, hint)


def malformed_horizon(span: Span) -> Diagnostic:
    message = "`during` takes a start and an end in square brackets"
    return Diagnostic("malformed-horizon", message, span, "write `during [0, 5]`, or `during [0, 5] step 0.1`")


def misplaced_step(span: Span, as_value: bool) -> Diagnostic:
    message = "`step` stands only straight after the interval of `during`"
    if as_value:
        message = "`step` needs its argument in brackets"
    return Diagnostic("misplaced-step", message, span, advice.STEP if as_value else "write `during [0, 5] step 0.1`")


def misplaced_for(span: Span) -> Diagnostic:
    message = "only `margin` takes a list of parameters after `for`"
    return Diagnostic("misplaced-for", message, span, "to change a parameter for this query, write `with k in [1, 2]`")


def malformed_parameter_list(span: Span) -> Diagnostic:
    return Diagnostic("misplaced-for", "`for` takes the names of parameters", span, _example("margin"))


def repeated_setting(span: Span) -> Diagnostic:
    hint = "join the lists with a comma" if span.text in ("with", "for") else "keep one, or write two queries"
    return Diagnostic("repeated-setting", f"the query already has `{span.text}`", span, hint)
