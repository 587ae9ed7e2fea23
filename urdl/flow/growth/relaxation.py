"""Make coefficients analytic on a box, by letting the parts that are not vary freely over their ranges."""

from dataclasses import dataclass, replace

import numpy as np

from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.taylor_forms import on_discs
from urdl.numerics.terms import Term, parameter
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats


@dataclass(frozen=True, eq=False)
class Relaxed:
    """`system` on `[lower, upper]` has all the original's behaviour. Its extra parameters stand for `freed`."""

    system: Lifted
    lower: Floats
    upper: Floats
    freed: tuple[Term, ...]


def relax(system: Lifted, lower: Floats, upper: Floats) -> Relaxed:
    """For `abs` across its kink, `sqrt` down to zero and the like. An unbounded part gets an infinite range."""
    center, radius = (lower + upper) / 2, (upper - lower) / 2
    freed: dict[Term, Term] = {}

    def rough(terms: tuple[Term, ...]) -> list[bool]:
        """Not analytic, or so near to a singularity that the remainder dwarfs the term's whole range."""
        forms = on_discs(terms, center, radius, radius[None])
        remainders, linear = forms.remainder[0] + forms.noise, np.abs(forms.gradient) @ radius
        return [
            not np.isfinite(rest) or (rest > 3 * part and rest > 2 * np.ptp(enclose(term, lower, upper)))
            for term, rest, part in zip(terms, remainders, linear + forms.noise, strict=True)
        ]

    def smooth(term: Term) -> Term:
        if term.op in ("add", "mul") and any(parts := rough(term.args)):
            return replace(
                term, args=tuple(smooth(arg) if bad else arg for arg, bad in zip(term.args, parts, strict=True))
            )
        return freed.setdefault(term, parameter(len(lower) + len(freed)))

    def smoothed(matrix: ParametricMatrix) -> ParametricMatrix:
        if not matrix.parameters or not any(parts := rough(matrix.terms)):
            return matrix
        return replace(matrix, terms=tuple(smooth(t) if bad else t for t, bad in zip(matrix.terms, parts, strict=True)))

    relaxed = system.mapped(smoothed)
    if not freed:
        return Relaxed(system, lower, upper, ())
    lows, highs = np.array([enclose(term, lower, upper) for term in freed]).T
    return Relaxed(relaxed, np.append(lower, lows), np.append(upper, highs), tuple(freed))
