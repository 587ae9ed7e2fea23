"""The work that a `margin` query's proofs share, and how far it will carry the next one."""

import math

from urdl.backends.queries.margin.scaling import rounded_down
from urdl.problem.context import Budget
from urdl.problem.queries import Margin

# A little less than one `verify` may take. Work on many states runs faster, and simulating them takes longer.
_WHOLE, _MANY_STATES, _MOST_FOR_STATES = 9e10, 100, 4
# A proof that fails leaves the rest for others at smaller factors.
_SHARE = 0.4
# With many parameters, a proof's cost soars on the way to the failing factor. There all the proofs get so many times
# the work of the one at the declared ranges, which is a guide to theirs as long as the failing factor is not far off.
_TIMES_DECLARED, _FEW_PARAMETERS, _FAR = 15, 4, 4
_LEAST = 4.5e9
# Forecasts run low, so a proof is planned to take this share of what is left.
_PLANNED = 0.8
_WORTH_A_PROOF = 1.02


class MarginBudget:
    def __init__(self, query: Margin) -> None:
        self._query, self.effort = query, query.method.options.get("effort", 1)
        for_states = min(1 + (len(query.system.states) / _MANY_STATES) ** 2, _MOST_FOR_STATES)
        self._total, self._spent = self.effort * _WHOLE * for_states, 0.0
        self._proofs: list[tuple[float, float]] = []
        self.is_tight = False

    @property
    def left(self) -> float:
        return self._total - self._spent

    def for_proof(self, factor: float) -> Budget:
        """The declared ranges get all that `verify` would give them, and the first proof always gets something."""
        if not self._proofs:
            return Budget(math.inf if factor == 1 else max(_SHARE * self.left, self.effort * _LEAST))
        if self.is_tight and len(self._proofs) > 1:
            return Budget(self.left)
        return Budget(max(_SHARE * self.left, min(2 * self._proofs[-1][1], self.left)))

    def pay(self, work: float, proved: float | None, failing: float) -> None:
        """For one try, which may have proved a factor."""
        self._spent += work
        if proved is None:
            return
        self._proofs.append((proved, work))
        many = len(self._query.system.domain.names) > _FEW_PARAMETERS
        if proved == 1 and work and many and failing <= _FAR and not self._query.when.endless:
            self._total, self.is_tight = min(self._total, self.effort * max(_TIMES_DECLARED * work, _LEAST)), True

    def affordable(self, wanted: float, failing: float) -> float | None:
        """The wanted factor, or a smaller one whose proof is likely to be paid for. None if no proof is worth a try."""
        if not self._proofs:
            return wanted
        last, work = self._proofs[-1]
        if self.left <= work:
            return None
        if not self.is_tight:
            return wanted
        # The first step is short, and shows how fast the work grows.
        first_step = max(last + _SHARE * (failing - last), 1.03 * last)
        furthest = first_step if len(self._proofs) == 1 else self._forecast(failing)
        if wanted <= _WORTH_A_PROOF * furthest:
            return wanted
        return rounded_down(furthest, 3) if furthest > _WORTH_A_PROOF * last else None

    def _forecast(self, failing: float) -> float:
        """The factor that takes the planned work, if work is a power of the distance to just beyond what fails."""
        ((before, less), (last, work)), pole = self._proofs[-2:], 1.1 * failing
        if not 0 < less < work:
            return math.inf
        power = math.log(work / less) / math.log((pole - before) / (pole - last))
        return pole - (pole - last) * min(work / (_PLANNED * self.left), 1) ** (1 / power)
