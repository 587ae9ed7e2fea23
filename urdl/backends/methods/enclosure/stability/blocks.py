"""The search for a counterexample to `stable` in one set of coupled states, told in the terms of the whole system."""

import cmath
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from urdl.backends.falsify.instability import Slowest, slowest, unstable_member
from urdl.backends.falsify.pumping import Pump
from urdl.problem.context import Context, NotApplicable
from urdl.problem.cycles import Cycle
from urdl.problem.results import UnstableMember
from urdl.problem.runs import InputSignal
from urdl.sets.arrays import Floats, Indices

_LARGEST, _LARGEST_CHANGING = 1000, 200
_LARGEST_EXPONENT = 600


class Component:
    """`worst` is the slowest member of the last search."""

    worst: Slowest

    def __init__(self, whole: Cycle, states: Indices, context: Context) -> None:
        self._whole, self.cycle, self.states, self._context = whole, whole.on(states), states, context
        self.most = _LARGEST_CHANGING if self.cycle.late.schedule else _LARGEST
        self.is_too_large = len(states) > self.most

    def search(self, seeds: Sequence[Floats], pumping: bool) -> tuple[UnstableMember | None, Slowest]:
        """Without `pumping`, the parameters that vary stand still and the ticks are punctual."""
        system, states = self.cycle.system, self.states
        if system.schedule:
            pump = Pump(self.cycle, states, self._context)
            member = pump.counterexample(found := pump.steady(seeds))
            if pumping and self.cycle.wanders and not member:
                member = pump.counterexample(found := pump.pumped(found, seeds))
            self.worst = found.member
        else:
            A = system.dynamics.take(states, states)
            self.worst = slowest(A, system.domain.region, system.discrete, self._context, seeds)
            member = unstable_member(system, states, self.worst)
        return member and self._told(member), self.worst

    def _told(self, member: UnstableMember) -> UnstableMember:
        """With the eigenvalue of the whole system's period or, if that wanders, with a pattern."""
        whole, assigned = self._whole, dict(member.parameters)
        if whole.late.schedule and not (member.inputs or member.ticks is not None):
            member = self._over_whole_period(member)
        assert member.eigenvalue
        if not whole.wanders:
            return member
        assert whole.late.schedule
        names = [whole.late.domain.names[index] for index in whole.late.schedule.varying]
        inputs = {name: InputSignal(np.zeros(1), np.array([assigned.pop(name)])) for name in names}
        growth = max(abs(complex(*member.eigenvalue)), 1.0)
        return replace(member, parameters=assigned, eigenvalue=None, inputs={**inputs, **member.inputs}, growth=growth)

    def _over_whole_period(self, member: UnstableMember) -> UnstableMember:
        """A shorter time stands in where there is no such period, or where the eigenvalue would overflow."""
        assert member.eigenvalue
        root, discrete = complex(*member.eigenvalue), self.cycle.late.discrete
        own = member.period or (1.0 if discrete else float(f"{1 / (abs(root) or 1.0):.1g}"))
        rate = cmath.log(root) / own if member.period or discrete else root
        try:
            period = float(self._whole.period or own)
        except NotApplicable:
            period = own
        period = period if rate.real * period < _LARGEST_EXPONENT else own
        if period != own or not (member.period or discrete):
            root = root ** round(period / own) if self.cycle.period or discrete else cmath.exp(rate * period)
        return replace(member, eigenvalue=(root.real + 0.0, abs(root.imag)), period=period)
