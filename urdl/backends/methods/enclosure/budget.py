"""How much work a proof may do, and in what batches. Neither depends on the clock or on the number of workers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND
from urdl.problem.context import Budget, Context
from urdl.problem.system import System

Job = TypeVar("Job")
Result = TypeVar("Result")

_LARGEST_BATCH = 16
_FEW, _MANY, _FEW_PARAMETERS = 3e10, 1.1e11, 3
# For all the parts of one `reach` together.
MOST_WORK = 9.5e10
# A proof that has made no headway on this share of its budget is given up.
PATIENCE = 0.2


def whole_budget(system: System, effort: float) -> float:
    """For one query. More work closes a gap far more often where there are many parameters to split."""
    return effort * (_MANY if len(system.domain.names) > _FEW_PARAMETERS else _FEW)


class ProofBudget(Budget):
    """One proof's own, within the one that the context's proofs share."""

    def __init__(self, total: float, context: Context) -> None:
        super().__init__(total, within=context.budget)
        self.context, self._bounds = context, 0

    def batch(self) -> int:
        """How many cells to bound side by side. At first one, since each result then spares others work."""
        if self.spent < WORK_PER_BOUND / 4:
            return 1
        affordable = self.left * self._bounds / self.spent / 2
        return int(max(1, min(_LARGEST_BATCH, self._bounds / 2, affordable)))

    def map(self, function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """Bounds some cells, here or on workers. The caller then spends what they cost."""
        self.context.check_time()
        self.context.progress("enclosure", min(self.spent, self.total), self.total)
        self._bounds += len(jobs)
        return list(self.context.map(function, jobs))
