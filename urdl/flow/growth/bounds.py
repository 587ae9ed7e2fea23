"""How fast a flow can grow, as the norms' modules state it."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from urdl.sets.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Dissipation:
    """The norm `E` of a run has `E E' <= rate E^2 - z matrix z`, in the units `least`.

    In discrete time, for `y = M z + r`, it has `y y <= (1 + rate) (y y + z z) / 2 - y matrix y + y r`.
    The matrix is symmetric, and no eigenvalue of it is negative. Uncertain masses `f` are within `masses` of 1.
    """

    rate: float
    matrix: csr_array
    masses: float = 0.0


@dataclass(frozen=True, eq=False)
class GrowthBound:
    """`|exp(M t) z / largest| <= exp(rate t) |z / least|` over a cell and up to its horizon, in the norm of `order`.

    The order is 1, 2 or infinity. In discrete time `M^t` stands for `exp(M t)`.
    Two fields only guide a guess. `pairs` are the positions over their velocities, and `form` is the inner
    product in which the flow grows least, in the units `least`, where that is not the plain one.
    """

    rate: float
    largest: Floats
    least: Floats
    order: float = 2
    pairs: Indices | None = None
    form: Floats | None = None
    dissipation: Dissipation | None = None
