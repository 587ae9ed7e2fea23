import numpy as np
import pytest

from urdl.numerics.taylor_forms import on_discs
from urdl.numerics.terms import Term, number, parameter

P, Q = parameter(0), parameter(1)
SUM, PRODUCT = Term("add", (P, Q, number(-0.5))), Term("mul", (P, Q))
CASES = [
    (PRODUCT, lambda p, q: p * q),
    *((Term("pow", (SUM,), a), lambda p, q, a=a: (p + q - 0.5) ** a) for a in (-4, -1, -0.3, 0.5, 2, 2.5, 7)),
    *(
        (Term(name, (PRODUCT,)), lambda p, q, name=name: getattr(np, name)(p * q))
        for name in ("exp", "log", "sin", "cos")
    ),
    (Term("tan", (Term("mul", (number(0.2), SUM)),)), lambda p, q: np.tan(0.2 * (p + q - 0.5))),
    (Term("abs", (Term("mul", (number(-1), SUM)),)), lambda p, q: p + q - 0.5),
]


@pytest.mark.parametrize(("term", "function"), CASES)
def test_the_remainder_holds_on_complex_discs(term, function):
    center, discs = np.array([1.0, 2.0]), np.array([[0.01, 0.02], [0.3, 0.6]])
    forms = on_discs([term], center, discs[0], discs)
    assert np.isfinite(forms.remainder).all()
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((2000, 2)))
    for disc, remainder in zip(discs, forms.remainder, strict=True):
        offsets = disc * turns
        rest = function(*(center + offsets).T) - forms.value[0] - offsets @ forms.gradient[0]
        assert np.abs(rest).max() <= remainder[0] + 1e-12


@pytest.mark.parametrize("term", [Term("pow", (P,), -1), Term("pow", (P,), 0.5), Term("log", (P,))])
def test_a_disc_that_reaches_a_singularity_has_no_bound(term):
    forms = on_discs([term], np.array([1.0]), np.array([0.1]), np.array([[0.99], [1.0]]))
    assert np.isfinite(forms.remainder[:, 0]).tolist() == [True, False]


def test_noise_counts_cancellation():
    forms = on_discs([Term("add", (P, number(-1e8)))], np.array([1e8 + 1]), np.array([0.5]), np.array([[0.5]]))
    assert 1e-8 < forms.noise[0] < 1e-6
