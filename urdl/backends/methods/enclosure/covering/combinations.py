"""Where tied parameters act through a few linear combinations, as in a mixture, take those as the coordinates.

Each linear form in the system is rewritten, in fractions, in terms of the chosen ones and of the domain's equalities.
What is left of it, such as the rounding of its decimals, stays with the other parameters over their whole ranges.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import FLOOR
from urdl.numerics.terms import ONE, Term, number, parameter, product
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.cuts import Cut
from urdl.sets.images import Image
from urdl.sets.polytope import Polytope

Place = TypeVar("Place", bound=Hashable)
# The weight of each tied parameter.
LinearForm = tuple[float, ...]

_MOST_COMBINATIONS = 4
_MOST_ENTRIES = 20_000
# A form that is this close to the span of the others, as a share of its size, needs no coordinate of its own.
_DEPENDENT = 1e-12


@dataclass(frozen=True, eq=False)
class Combination:
    """The coordinates `axes` are those of an `image` of the parameters `columns`, which lie in `[lower, upper]`."""

    columns: Indices
    axes: Indices
    image: Image
    lower: Floats
    upper: Floats

    def parameters_at(self, point: Floats) -> Floats:
        return self.image.preimage(point[self.axes]).clip(self.lower, self.upper)

    def restricted(self, region: Polytope) -> Polytope:
        """The region, with the image in place of the constraints on these parameters."""
        shape, (lower, upper) = self.image.polytope, (region.lower.copy(), region.upper.copy())
        lower[self.columns], upper[self.columns] = self.lower, self.upper
        lower[self.axes], upper[self.axes] = shape.lower, shape.upper
        facets, rest = np.zeros((len(shape.b), len(lower))), region.without(self.columns)
        facets[:, self.axes] = shape.A
        return replace(rest, lower=lower, upper=upper, A=np.vstack([rest.A, facets]), b=np.append(rest.b, shape.b))


def combined(system: Lifted, region: Polytope, cut: Cut) -> tuple[Lifted, Combination] | None:
    """The system in fewer coordinates than the cut has dimensions, if there are so few."""
    columns, seen = cut.columns.tolist(), dict[LinearForm, None]()
    if sum(_mentioning(matrix, columns).sum() for matrix in system.coefficients) > _MOST_ENTRIES:
        return None
    system.mapped(_Rewriter(columns, lambda form: seen.setdefault(form) or ()).matrix)
    if not 0 < len(seen) * len(columns) <= _MOST_ENTRIES:
        return None
    own = region.A_eq[:, columns].any(axis=1)
    forms = np.array(list(seen))
    found = _eliminated(forms, region.A_eq[own][:, columns], region.b_eq[own], cut.radius)
    if found is None:
        return None
    chosen, pivots, rewritten = found
    image = Image.of(cut, forms[chosen])
    if image is None:
        return None
    terms = [*map(parameter, columns), ONE]
    sums = {
        form: [(weight, term) for weight, term in zip(weights, terms, strict=True) if weight]
        for form, weights in zip(seen, rewritten.tolist(), strict=True)
    }
    lower, upper = (end[columns] for end in region.bounding_box())
    combination = Combination(cut.columns, cut.columns[pivots], image, lower, upper)
    return system.mapped(_Rewriter(columns, sums.__getitem__).matrix), combination


def _eliminated(
    forms: Floats, equalities: Floats, limits: Floats, radius: Floats
) -> tuple[list[int], list[int], Floats] | None:
    """Exact Gaussian elimination: the forms that are chosen, the parameter whose place each takes, and every form's
    weights on the new coordinates and on 1. None unless that saves a dimension."""
    size, given = len(radius), np.vstack([equalities, forms])
    # A row holds weights on the parameters, on the new coordinates and on 1. An equality's row has the value zero.
    table = np.zeros((len(given), 2 * size + 1))
    table[:, :size], table[: len(limits), -1] = given, -limits
    rows = np.array([list(map(Fraction, row)) for row in table.tolist()], dtype=object)
    scales, chosen, pivots, flat = np.abs(given * radius).max(axis=1) + FLOOR, list[int](), list[int](), 0
    while True:
        shares = np.abs(rows[:, :size].astype(float)) * radius / scales[:, None]
        if (shares[: len(limits)] > _DEPENDENT).any():
            shares = shares[: len(limits)]
        if not shares.max() > _DEPENDENT:
            break
        row, pivot = divmod(int(shares.argmax()), size)
        zero = rows[row].copy()
        if row < len(limits):
            flat += 1
        else:
            zero[size + pivot] -= 1
            chosen.append(row - len(limits))
            pivots.append(pivot)
        if len(chosen) > _MOST_COMBINATIONS:
            return None
        rows = rows - np.outer(rows[:, pivot] / zero[pivot], zero)
    if not 0 < len(chosen) < np.count_nonzero(radius) - flat:
        return None
    rows = rows[len(limits) :]
    return chosen, pivots, np.column_stack([rows[:, :size] + rows[:, size:-1], rows[:, -1]]).astype(float)


@dataclass(frozen=True, eq=False)
class _Rewriter:
    """Replaces each linear form in the parameters `columns` by the weighted terms that `express` gives for it."""

    columns: list[int]
    express: Callable[[LinearForm], Iterable[tuple[float, Term]]]

    def matrix(self, matrix: ParametricMatrix) -> ParametricMatrix:
        tied = _mentioning(matrix, self.columns)
        places = zip(matrix.row[tied].tolist(), matrix.column[tied].tolist(), strict=True)
        entries = zip(places, matrix.value[tied].tolist(), (matrix.terms[t] for t in matrix.term[tied]), strict=True)
        new = list(self._sums(entries))
        terms = {term: index for index, term in enumerate(dict.fromkeys([*matrix.terms, *(t for _, _, t in new)]))}
        renumbered = np.array([terms[term] for term in matrix.terms])[matrix.term[~tied]]
        added = np.array([(terms[term], *place) for place, _, term in new], dtype=np.intp).reshape(-1, 3).T
        term, row, column = np.hstack([[renumbered, matrix.row[~tied], matrix.column[~tied]], added])
        values = np.append(matrix.value[~tied], [value for _, value, _ in new])
        rewritten = ParametricMatrix(matrix.shape, tuple(terms), term, row, column, values)
        return rewritten.take_rows(np.arange(matrix.shape[0]))

    def _sums(self, entries: Iterable[tuple[Place, float, Term]]) -> Iterator[tuple[Place, float, Term]]:
        """Entries at one place add up. Like ones go to separate forms, so that no cancellation hides their rounding."""
        forms = defaultdict[tuple[Place, tuple[Term, ...], int], Floats](lambda: np.zeros(len(self.columns)))
        repeats = Counter[Hashable]()
        for place, value, term in entries:
            factors = term.args if term.op == "mul" else (term,)
            tied = [factor for factor in factors if not factor.parameters.isdisjoint(self.columns)]
            if len(tied) != 1 or tied[0].op != "parameter":
                yield place, value, self._inside(term)
                continue
            others = tuple(factor for factor in factors if factor is not tied[0])
            if others and others[0].op == "number" and value == 1:
                value, others = others[0].value, others[1:]
            repeats[like := (place, others, tied[0])] += 1
            forms[place, others, repeats[like]][self.columns.index(int(tied[0].value))] = value
        for (place, others, _), form in forms.items():
            for weight, term in self.express(tuple(form.tolist())):
                yield place, weight, product([*others, term])

    def _inside(self, term: Term) -> Term:
        if term.parameters.isdisjoint(self.columns):
            return term
        if term.op not in ("add", "parameter"):
            return replace(term, args=tuple(map(self._inside, term.args)))
        entries = self._sums((None, 1.0, addend) for addend in term.args or (term,))
        addends = [product([number(value), addend]) for _, value, addend in entries] or [number(0)]
        return addends[0] if len(addends) == 1 else Term("add", tuple(addends))


def _mentioning(matrix: ParametricMatrix, columns: list[int]) -> Mask:
    return np.array([not term.parameters.isdisjoint(columns) for term in matrix.terms])[matrix.term]
