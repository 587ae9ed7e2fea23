"""What a backend may ask of its surroundings, and how it gives up."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


class Unfinished(Exception):
    """The query is undecided: out of time, or overflowed. The message is a sentence for the user."""


class NotApplicable(Exception):
    """The method cannot answer this query. The message is a sentence for the user."""


def _ignored(*told: object) -> None:
    """Show no progress, and keep no answer."""


@dataclass
class Budget:
    """Work, in flops. What is spent of it is also spent of the one that it is `within`."""

    total: float = math.inf
    spent: float = 0.0
    within: "Budget | None" = None

    @property
    def left(self) -> float:
        return min(self.total - self.spent, self.within.left if self.within else math.inf)

    def spend(self, work: float) -> None:
        self.spent += work
        if self.within:
            self.within.spend(work)

    def check(self) -> None:
        if self.left <= 0:
            raise Unfinished("The budget of work ended.")


@dataclass(frozen=True)
class Context:
    """`map` applies a picklable function to chunks of work, here or on workers, and yields the results in order.

    Chunks and their random streams must not depend on `map`, so that answers do not.

    `offer` takes a function that makes the best answer so far. It may be called after the query has been stopped at
    any point, so it must not read what the backend goes on to change.
    """

    seed: int = 0
    deadline: float | None = None
    progress: Callable[[str, float, float], None] = _ignored
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]] = map
    offer: Callable[[Callable[[], Any]], None] = _ignored
    budget: Budget = field(default_factory=Budget, compare=False)

    def random(self, *purpose: int) -> np.random.Generator:
        """An independent stream for each distinct `purpose`."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))

    def limited(self, work: float) -> "Context":
        """The same, for proofs that may take only so much between them."""
        return replace(self, budget=Budget(work, within=self.budget))

    def check_time(self) -> None:
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise Unfinished("The query ran out of time.")
