"""`enclosure` for `verify`: a flowpipe that is refined only where it comes close to a region."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from urdl.backends.checking import ties
from urdl.backends.checking.flowpipes import Doubt, Flowpipe, Suspect
from urdl.backends.methods.enclosure.branching.separation import Separation
from urdl.backends.methods.enclosure.budget import ProofBudget, whole_budget
from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.lifted import lift
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.results import Guarantee, VerifyAnswer
from urdl.problem.slicing import independent_groups
from urdl.problem.system import Quantities

# After this share of the budget, a counterexample is worth a search of its own. On a large system a search is dear.
_BEFORE_SEARCH, _SMALL = (0.02, 0.3), 30
_MOST_BARRIERS = 24


class Enclosure(Flowpipe):
    _rounding: Literal["proved", "modelled"] = "modelled"

    @property
    def claim(self) -> VerifyAnswer:
        covers: Literal["instants", "interval"] = "interval" if len(self.query.when.instants) > 1 else "instants"
        return VerifyAnswer(
            method="enclosure", guarantee=Guarantee("sound", covers, rounding=self._rounding), verdict="proved"
        )

    def doubts(self, property: Property, suspect: Suspect) -> Iterator[list[Doubt]]:
        barriers: list[Separation] = []
        separations = list(self._separations(property, barriers))
        for share in (_BEFORE_SEARCH[len(self.query.system.states) > _SMALL], 1.0):
            any(separation.run(share, suspect) for separation in separations)
            found = sorted((doubt for each in separations for doubt in each.doubts), key=lambda doubt: not doubt.tie)
            if not found and not any(separation.modelled for separation in (*separations, *barriers)):
                self._rounding = "proved"
            yield found

    def _separations(self, property: Property, barriers: list[Separation]) -> Iterator[Separation]:
        """One for each group of regions that share a slice of the system and a time from which they are in doubt.

        Those that were proved to settle the time before join the `barriers`.
        """
        system, (start, end), effort = self.query.system, self.query.when.window, self.options["effort"]

        def proves(row: ParametricMatrix, limit: float, until: float, since: float = 0.0) -> bool:
            barrier = Property("", Quantities(("",), row), ((HalfSpace(0, 1, limit, strict=False),),))
            budget = ProofBudget(WORK_PER_BOUND, self.context)
            separation = Separation(system, barrier, (since, until), budget, effort, after_ticks=True)
            separation.run(1.0, lambda point, time: True)
            barriers.extend([separation] * (is_proved := not separation.doubts))
            return is_proved

        group_of = np.zeros(len(property.quantities.names), dtype=int)
        for index, rows in enumerate(independent_groups(lift(system, property.quantities.matrix))):
            group_of[rows] = index
        groups: dict[tuple[frozenset[int], float], list[tuple[HalfSpace, ...]]] = {}
        touching = 0
        for region in property.bad:
            begin = start
            if start == 0 < end and touching < _MOST_BARRIERS and not any(half.initial_excess == -1 for half in region):
                touching += any(half.initial_excess == 0 for half in region)
                begin = max(ties.grace_period(system, property, half, end, proves) for half in region)
            groups.setdefault((frozenset(group_of[half.quantity] for half in region), begin), []).append(region)
        for (_, begin), regions in groups.items():
            # In continuous time a grace period includes its end.
            if begin < end or begin == start or system.discrete:
                budget = ProofBudget(whole_budget(system, effort) / len(groups) ** 0.5, self.context)
                yield Separation(system, replace(property, bad=tuple(regions)), (begin, end), budget, effort)
