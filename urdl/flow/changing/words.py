"""Products along a word, whose letters are places in a table of maps, laid out as `(letter, member, row, column)`.

Neighbours are joined in pairs, again and again, and equal pairs only once. So a word that repeats itself costs as
little as the powers of one period's map, and nothing needs to know the period.
"""

import numpy as np

from urdl.sets.arrays import Floats, Indices

# Beyond this much work in one step, joining its maps costs more than the calls that it spares.
_MOST_JOINED = 20_000
_SHORT = 8
_CHUNK_ENTRIES = 1_000_000


def lettered(*labels: np.ndarray) -> tuple[Indices, Indices]:
    """The first place of each distinct combination of the labels, and each place's number among those."""
    code = np.zeros(len(labels[0]), dtype=np.intp)
    for label in labels:
        if label.dtype.kind == "f":
            label = np.unique(label, return_inverse=True)[1]
        if code.max() >= 2**30:
            code = np.unique(code, return_inverse=True)[1]
        code = code * (int(label.max()) + 1) + label
    return np.unique(code, return_index=True, return_inverse=True)[1:]


def joined(table: Floats, word: Indices, stops: Indices) -> tuple[Floats, Indices]:
    """A table and a word with one letter for each stretch. The `stops` ascend strictly, to the word's length."""
    lengths = np.diff(stops, prepend=0)
    while len(word) > len(lengths):
        places = np.arange(len(word)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        firsts = np.flatnonzero(places % 2 == 0)
        paired = np.diff(firsts, append=len(word)) == 2
        early, late = word[firsts], word[firsts + paired]
        distinct, word = lettered(early, late, paired)
        both, before = paired[distinct], table
        table, lengths = before[early[distinct]], (lengths + 1) // 2
        table[both] = before[late[distinct][both]] @ table[both]
    return table, word


def carried(table: Floats, word: Indices, columns: Floats) -> Floats:
    """The `columns`, as `(member, state, column)`, at the start and after each letter."""
    result, even = np.empty((len(word) + 1, *columns.shape)), len(word) // 2 * 2
    result[0] = columns
    if len(word) <= _SHORT or table[0].size * table.shape[-1] > _MOST_JOINED:
        for place, letter in enumerate(word.tolist()):
            np.matmul(table[letter], result[place], out=result[place + 1])
        return result
    early, late = word[:even:2], word[1::2]
    if len(table) ** 2 < len(late):
        pairs, halved = (table[:, None] @ table).reshape(-1, *table.shape[1:]), late * len(table) + early
    else:
        pairs, halved = table[late] @ table[early], np.arange(len(late))
    result[::2] = carried(pairs, halved, columns)
    result[1::2] = table[word[::2]] @ result[:-1:2]
    return result


def carried_back(table: Floats, word: Indices, rows: Floats) -> Floats:
    """The `rows`, as `(member, row, state)`, times the maps from each place of the word to its end."""
    return carried(table.swapaxes(2, 3), word[::-1], rows.swapaxes(1, 2))[::-1].swapaxes(2, 3)


def applied(table: Floats, word: Indices, vectors: Floats) -> Floats:
    """Each letter's map, from a table of one member with no axis for it, times the vector at its place."""
    places = np.array_split(np.arange(len(word)), 1 + len(word) * table[0].size // _CHUNK_ENTRIES)
    return np.concatenate([np.einsum("kij,kj->ki", table[word[some]], vectors[some]) for some in places])
