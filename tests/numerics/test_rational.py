from fractions import Fraction

import numpy as np
import pytest

from urdl.numerics import rational


@pytest.mark.parametrize("seed", range(40))
def test_root_tests_agree_with_eigenvalues(seed):
    random, size = np.random.default_rng(seed), 1 + seed % 5
    whole = random.integers(-9, 10, (size, size)) - 8 * (seed % 2) * np.eye(size, dtype=int)
    polynomial, roots = rational.characteristic(whole.astype(object) * Fraction(1, 13)), np.linalg.eigvals(whole / 13)
    assert np.array(polynomial, dtype=float) == pytest.approx(np.poly(roots).real, abs=1e-9)
    for discrete, edge in ((False, roots.real.max()), (True, np.abs(roots).max() - 1)):
        assert rational.is_stable(polynomial, discrete, Fraction(edge + 1e-4))
        assert edge < -0.99 or not rational.is_stable(polynomial, discrete, Fraction(edge - 1e-4))


def test_the_boundary_is_not_stable():
    for polynomial in ([1, 0], [1, 0, 4], [1, 1, 4, 4]):
        assert not rational.is_stable(list(map(Fraction, polynomial)), discrete=False)
    for polynomial in ([1, -1], [1, 1], [2, -1, 2], [2, -3, 1]):
        assert not rational.is_stable(list(map(Fraction, polynomial)), discrete=True)


def test_a_sequence_shows_its_modes_and_those_that_repeat():
    roots = rational.recurrence([Fraction(3 * k + 2**k) for k in range(10)])
    assert roots == [1, -4, 5, -2] and rational.repeated_roots(roots) == [1, -1]
    assert rational.recurrence([Fraction()] * 4) == [1] == rational.repeated_roots([Fraction(1)])
