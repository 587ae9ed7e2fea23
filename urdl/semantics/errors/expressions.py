"""Mistakes in expressions and in the data that they load."""

from typing import Literal

from urdl.semantics.errors.mistake import Mistake, shape_words, shortened


def misplaced_text() -> Mistake:
    return Mistake("misplaced-text", "quoted text is not a value", 'to read a file, write `load("file.mat", "A")`')


def nonlinear_product() -> Mistake:
    hint = "a model is affine in its states and inputs; if one factor only has a range, declare it with `param`"
    return Mistake("nonlinear", "this term is nonlinear: it multiplies states or inputs by each other", hint)


def nonlinear_use(what: str) -> Mistake:
    hint = "a model is affine in its states and inputs; linearise the term, or replace it by a `param`"
    if what in ("sin", "cos", "exp"):
        hint += f"; for a signal in time, write `{what}(w*t)` and do not declare `t`"
    if what == "abs":
        hint = "`abs` of a state can be one whole side of a comparison with a constant: `abs(x) <= 1`"
    where = what if " " in what else f"`{what}`"
    return Mistake("nonlinear", f"this term is nonlinear: it has a state or an input in {where}", hint)


def cannot_add(left: tuple[int, int], right: tuple[int, int]) -> Mistake:
    hint = "both sides of `+` and `-` have the same shape"
    if (1, 1) in (left, right):
        rows, columns = max(left, right)
        hint = f"a scalar is never added to a matrix; for each entry, multiply it by `ones({rows}, {columns})`"
        hint += f"; for the diagonal, by `eye({rows})`" if rows == columns else ""
    elif left == right[::-1]:
        hint = "rows are parted by `;`, so `[1; 2]` is a column; `transpose` turns a row into one"
    return Mistake(
        "shape-mismatch", f"cannot add these: one is {shape_words(left)} and the other is {shape_words(right)}", hint
    )


def cannot_multiply(left: tuple[int, int], right: tuple[int, int]) -> Mistake:
    hint = "`*` is the matrix product: the left side needs as many columns as the right side has rows"
    if left == right and left[1] == 1:
        hint = "for a product of each pair of entries write `diag(a)*b`, and for their sum `transpose(a)*b`"
    return Mistake("shape-mismatch", f"cannot multiply {shape_words(left)} by {shape_words(right)}", hint)


def wrong_shape(what: str, found: tuple[int, int], wanted: tuple[int, int] | str) -> Mistake:
    needed = wanted if isinstance(wanted, str) else shape_words(wanted)
    hint = "check the sizes with `show`; a vector is a column, written `[1; 2]`"
    if found == (1, 1) and not isinstance(wanted, str):
        hint = f"to repeat a scalar, multiply it by `ones({wanted[0]}, {wanted[1]})`"
    return Mistake("shape-mismatch", f"{what} is {shape_words(found)}, but must be {needed}", hint)


def matrix_divisor(found: tuple[int, int]) -> Mistake:
    return Mistake(
        "shape-mismatch", f"the divisor is {shape_words(found)}, but must be a scalar", "multiply by `inv(A)`"
    )


def ragged_rows(width: int, first: int) -> Mistake:
    hint = "inside brackets a line break ends a row, and `[1 -2]` has two entries where `[1 - 2]` has one"
    return Mistake("ragged-matrix", f"this row is {width} wide, but the first row is {first} wide", hint)


def ragged_blocks(found: tuple[int, int], first: tuple[int, int]) -> Mistake:
    message = f"this block is {shape_words(found)}, but the first in its row is {shape_words(first)}"
    return Mistake("ragged-matrix", message, "blocks side by side have the same height; `zeros(m, n)` fills a gap")


def empty_matrix() -> Mistake:
    return Mistake("empty-matrix", "this matrix has no entries", "write its entries, or `zeros(m, n)`")


def index_out_of_range(index: str, size: int) -> Mistake:
    hint = f"indices start at 1, so these run from 1 to {size}"
    return Mistake("index-out-of-range", f"the index {index} is outside 1..{size}", hint)


def empty_index(first: str, last: str) -> Mistake:
    return Mistake("empty-index", f"the range {first}..{last} selects nothing", "write the smaller index first")


def wrong_index_count(shape: tuple[int, int]) -> Mistake:
    hint = "a vector takes one index, `x[2]`, and a matrix two, `A[2, 1..3]`"
    return Mistake("wrong-index-count", f"these indices do not suit a value that is {shape_words(shape)}", hint)


def not_whole(what: str, value: str, least: int | None = None) -> Mistake:
    wanted = "a whole number" + ("" if least is None else f" of at least {least}")
    return Mistake("not-whole", f"{what} is {value}, but must be {wanted}", f"write {wanted}")


def not_constant(what: str, variables: bool) -> Mistake:
    if variables:
        hint = "use numbers and constants here; to name an expression of states, use `let` or `output`"
        return Mistake("not-constant", f"{what} must be a constant, but changes in time", hint)
    hint = "use numbers and constants here; to name an expression of parameters use `let`, and to tie them `domain`"
    return Mistake("not-constant", f"{what} must be a constant, but depends on a parameter", hint)


def misplaced_uncertainty() -> Mistake:
    hint = "it can be the whole right side of `=` in `param`, `input`, `init` or `with`, or in a `let` or an equation"
    return Mistake("misplaced-uncertainty", "an uncertain value cannot stand here", hint)


def uncertain_constant(name: str) -> Mistake:
    hint = f"write `param {name} = ...` or, for an interval matrix, `let {name} = ...`"
    return Mistake("misplaced-uncertainty", "a `const` cannot be uncertain", hint)


def undeclared_size(name: str, found: tuple[int, int]) -> Mistake:
    hint = f"for a vector, declare `{name}[{max(found)}]`; for a range, write `in [low, high]`"
    return Mistake("shape-mismatch", f"this is {shape_words(found)}, but `{name}` is a scalar", hint)


def division_by_zero() -> Mistake:
    return Mistake("division-by-zero", "this divides by zero", "check the constants in the divisor")


def undefined_value(what: str) -> Mistake:
    return Mistake("undefined-value", f"{what} is not a real number", "check the constants in it")


def singular_matrix() -> Mistake:
    hint = "its rows are linearly dependent, or too nearly so for a matrix of this size"
    return Mistake("singular-matrix", "this matrix has no inverse", hint)


def undefined_coefficient(text: str, subject: str, need: str, point: str) -> Mistake:
    state = "zero" if need == "nonzero" else "negative"
    message = f"`{shortened(text)}` is undefined in the domain: `{shortened(subject)}` is {state} near {point}"
    return Mistake("undefined-coefficient", message, "narrow the range, or cut the place out with a `domain` line")


def doubtful_coefficient(text: str, subject: str, need: str, severity: Literal["error", "warning"]) -> Mistake:
    state = "zero" if need == "nonzero" else "negative"
    message = (
        f"`{shortened(text)}` may be undefined in the domain: `{shortened(subject)}` could not be shown never {state}"
    )
    hint = "write it so that each parameter occurs once, or declare it as a parameter of its own"
    return Mistake("doubtful-coefficient", message, hint, severity)


def unsupported_coefficient(text: str) -> Mistake:
    message = f"the coefficient `{shortened(text)}` has no numeric form"
    return Mistake("unsupported-coefficient", message, "write it in a simpler way")


def out_of_range(value: str, large: bool) -> Mistake:
    message = f"the number {value} is too {'large' if large else 'close to zero'} for floating point"
    return Mistake("out-of-range", message, "sizes from 1e-307 to 1e308 work; choose other units")


def inexact_result() -> Mistake:
    hint = "results hold for the rounded matrix, as they do for one that is loaded from a file"
    message = "this is too large for exact arithmetic, and was computed in floating point"
    return Mistake("inexact-result", message, hint, "warning")


def unreadable_data(message: str, hint: str | None) -> Mistake:
    return Mistake("unreadable-data", message, hint or "the path is relative to the model's file")


def unusable_constant(name: str) -> Mistake:
    hint = "give a number, or a vector or a matrix of finite real numbers"
    return Mistake("unusable-constant", f"the value given for `{name}` is not a real matrix", hint)
