"""Why a gap stays open, as a sentence for the user."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urdl import limits
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.problem.context import Unfinished
from urdl.sets.arrays import Floats
from urdl.spelling import listed

# A gap of up to this many times what would do is a near miss.
NEAR = 8.0


@dataclass(frozen=True, eq=False)
class Cause:
    """Of a gap in a cell of `subdomain`. `blame` has each axis's part, and `rounding` is the share that is rounding.

    A cell that `is_waiting` has had only a rough look.
    """

    subdomain: Subdomain
    blame: Floats
    rounding: float
    is_waiting: bool

    def sentence(self, names: Sequence[str], effort: float, is_near: bool) -> str:
        """`is_near` says that the budget of work ended on a near miss."""
        if self.blame.any():
            cause = f"The gap comes mostly from the {self._ranges(names)}"
            advice = "try a narrower range, or a shorter time"
        elif self.subdomain.system.schedule and self.subdomain.system.size > limits.CHANGING_STATES:
            return f"A proof follows up to {limits.CHANGING_STATES} states of a system that changes in time."
        elif (schedule := self.subdomain.system.schedule) and schedule.wanders:
            what = "a parameter that varies" if schedule.varying else "jitter"
            return f"The bound lets {what} do its worst on every state at once, which no one run may do."
        elif self.rounding > 0.25:
            return "The gap is the allowance for rounding, since the quantity is tiny against the numbers that make it."
        elif self.is_waiting:
            return "Part of the domain had only a rough look: try a larger `effort`, as in `enclosure(effort = 10)`."
        else:
            cause, advice = "The dynamics are too fast, or the states too many, for so long a time", "try a shorter one"
        if is_near:
            return f"{cause}. The budget of work ended on a near miss: try `using enclosure(effort = {10 * effort:g})`."
        return f"{cause}: {advice}."

    def unbounded(self, name: str, names: Sequence[str]) -> Unfinished:
        return Unfinished(
            f"No finite bound on {name} was found within the budget of work. {self.sentence(names, 1, False)}"
        )

    def _ranges(self, names: Sequence[str]) -> str:
        """The few parameters that together take half of the blame."""
        blame = np.nan_to_num(self.blame, posinf=1e300)
        ranking = np.argsort(-blame, kind="stable")[:3]
        worst = ranking[: np.searchsorted(np.cumsum(blame[ranking]), blame.sum() / 2) + 1]
        blamed = list({names[index]: None for axis in worst for index in self.subdomain.parameters_along(int(axis))})
        return f"range{'s' * (len(blamed) > 1)} of {listed(blamed, len(blamed), quote='')}"


def overflowed(name: str) -> Unfinished:
    return Unfinished(f"The bound on {name} overflowed.")
