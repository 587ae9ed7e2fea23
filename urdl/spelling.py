"""Words in messages: what a misspelt one was meant to be, and lists of them."""

from collections.abc import Iterable, Sequence

_LONGEST = 60  # Comparing costs the square of the length, and nobody types a longer word.


def closest(word: str, candidates: Iterable[str]) -> str | None:
    """The first of the candidates nearest to `word`, if it is near enough to be a slip: one edit in three letters."""
    if len(word) > _LONGEST:
        return None
    best, allowed = None, (len(word) + 1) // 3
    for candidate in candidates:
        if candidate != word and abs(len(candidate) - len(word)) <= allowed:
            distance = _edits(word.casefold(), candidate.casefold())
            if distance <= allowed:
                best, allowed = candidate, distance - 1
    return best


def _edits(first: str, second: str) -> int:
    """How many insertions, deletions, replacements and swaps of neighbours turn one word into the other."""
    before: list[int] = []
    above = list(range(len(second) + 1))
    for i, left in enumerate(first):
        row = [i + 1]
        for j, right in enumerate(second):
            cost = min(above[j + 1] + 1, row[j] + 1, above[j] + (left != right))
            if i and j and left == second[j - 1] and right == first[i - 1]:
                cost = min(cost, before[j - 1] + 1)
            row.append(cost)
        before, above = above, row
    return above[-1]


def listed(names: Sequence[str], most: int = 6, quote: str = "`") -> str:
    """As in a sentence: `a`, `b` and `c`."""
    shown = [f"{quote}{name}{quote}" for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
