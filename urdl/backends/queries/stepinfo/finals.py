"""The final value on a cell, as a polynomial with a proved error.

With `C`, `D` and `v` as in `tails/modes.py`, it is `y(0) - C D^-1 v(0)`. Take a guess `w` with the residual
`r = v(0) - D w`, and a guess `X` of the inverse with `R = I - D X`. Any `e > |r| + |R| e` bounds `|(I - R)^-1 r|`,
so that `C w` is off by at most `|C X| e`.
"""

import numpy as np
from scipy.linalg import matrix_balance

from urdl.backends.methods.enclosure.stability.check import shifted
from urdl.backends.methods.enclosure.stability.cover import Patch
from urdl.backends.methods.enclosure.tails.envelope import equilibrium, realised, start_of
from urdl.backends.methods.enclosure.tails.modes import Modes
from urdl.numerics.rounding import FLOOR, above
from urdl.numerics.series import Series

_REFINEMENTS = 4


def final_value(patch: Patch, modes: Modes) -> Series:
    """Of a system with one run for each member, whose modes die out. The remainder may be infinite."""
    A, B, C = realised(patch, modes)
    D = shifted(A, 0.0, patch.system.discrete)
    nothing = Series.constant(0.0, D.orders.shape[1], np.inf)
    try:
        # In these coordinates `D` is close to the identity, whatever the states' units.
        inverse = np.linalg.inv(D.coefficients[0])
        sizes = (D @ D.constant(inverse)).radius + np.eye(len(inverse))
        scales = matrix_balance(sizes + 1e-12, permute=False, separate=True)[1][0]
        left, right = D.constant(np.diag(1 / scales)), D.constant(inverse * scales)
        # The middle member's part comes off first, since high gains make it the small difference of large numbers.
        guess = np.zeros(B.remainder.shape)
        for _ in range(_REFINEMENTS):
            guess -= inverse @ (B.coefficients[0] + D.coefficients[0] @ guess)
        middle = D.constant(guess)
        start = patch.series(patch.system.H) @ start_of(patch) + C @ middle
        D, B, C = left @ D @ right, left @ (B + D @ middle), C @ right
        (w, r), (X, R) = equilibrium(D, B), equilibrium(D, D.constant(np.eye(len(scales))))
        miss, gain = above(r.size + r.remainder, 1), above(R.size + R.remainder, 1)
        e = np.linalg.solve(np.eye(len(gain)) - gain, 1.01 * miss + 1e-9 * miss.max() + FLOOR)
    except (np.linalg.LinAlgError, ValueError):
        return nothing
    if not ((e > 0) & (e > above(miss + gain @ e, len(e) + 1))).all():
        return nothing
    found, seen = start + -(C @ w), C @ X
    error = above(found.remainder + (seen.size + seen.remainder) @ e, len(e) + 2)
    return Series(found.orders, found.coefficients[:, 0, 0], error.item())
