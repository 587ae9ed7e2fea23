"""The queue of a branch and bound."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Generic, TypeVar

Item = TypeVar("Item")


class PriorityQueue(Generic[Item]):
    """The least rank comes first, and of equal ones the oldest, so that answers repeat."""

    def __init__(self, first: Iterable[Item] = ()) -> None:
        self._order = count()
        self._heap = [(-math.inf, next(self._order), item) for item in first]

    def __len__(self) -> int:
        return len(self._heap)

    def __iter__(self) -> Iterator[Item]:
        """In no useful order."""
        return (item for _, _, item in self._heap)

    @property
    def ranks(self) -> list[float]:
        return [rank for rank, _, _ in self._heap]

    def first(self, most: int) -> list[Item]:
        return [item for _, _, item in heapq.nsmallest(most, self._heap)]

    def push(self, rank: float, item: Item) -> None:
        heapq.heappush(self._heap, (rank, next(self._order), item))

    def pop(self) -> Item:
        return heapq.heappop(self._heap)[2]
