"""Choose the steps, the units and the accuracy of a cell's model."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from urdl.backends.methods.enclosure.engines.phases.channels import with_channels
from urdl.backends.methods.enclosure.engines.phases.coefficients import LATENESS, Coefficients, Multiplier, TooMuchWork
from urdl.backends.methods.enclosure.engines.phases.model import FOR_ERROR, Model
from urdl.backends.methods.enclosure.engines.phases.pilot import PilotRun
from urdl.backends.methods.enclosure.engines.phases.plan import Plan
from urdl.backends.methods.enclosure.engines.phases.steps import Accuracy
from urdl.backends.methods.enclosure.engines.phases.timetable import Timetable, timetable
from urdl.flow.windows import Cell
from urdl.numerics.rounding import SQUARABLE
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

_STEPS, _STEPS_WITH_SIGNALS, _TIMED_STEPS, _FEWEST_STEPS, _MOST_STEPS = 96, 256, 12, 12, 1500
# Phases in a step, steps that the kernel looks back over, and pairs of steps that it joins.
_LONGEST, _LEAST_MEMORY, _MOST_PAIRS = 48, 128, 1.5e8
# The kernel's numbers at one point, with what it takes to the views: where there are parameters, and where not.
_MOST_KERNEL = 1.5e5, 4e6
# Shares of a quantity's size: the gap of a rough look, the least that is aimed for, and the error in a channel's.
_ROUGH, _FINEST, _FOR_CHANNELS = 0.1, 1e-11, 0.01
# Shares of the gap that is allowed.
_FOR_MAPS, _FOR_VIEWS = 0.05, 0.03
_MOST_BUILDS = 3


def modelled(system: Lifted, cell: Cell, slack: Floats, multiply: Multiplier, work: float) -> Model:
    """It aims for errors within `slack[window, quantity]`, in about `work`. An infinite one asks for a rough look.

    Raises `TooMuchWork`, also where a run overflows or a doubtful coefficient is undefined.
    """
    plain, watched = Coefficients(with_channels(system, cell.lower, cell.upper), cell), system.watched
    table = timetable(plain.system, plain.expander, plain.fresh(LATENESS), float(cell.ends[-1]))
    plan, channels = _planned(table, plain, is_rough=not np.isfinite(slack).any()), plain.system.watched - watched
    pilot = PilotRun.of(plain, plan.timetable, channels)
    if not np.isfinite(pilot.sizes).all():
        raise TooMuchWork
    if len(plan.steps) > 2 * _STEPS_WITH_SIGNALS:
        plan = replace(plan, memory=max(math.ceil(pilot.memory * len(plan.steps)), _LEAST_MEMORY))
    multiply.spend(pilot.work + 3e4 * len(table.order) + 200.0 * len(plan.steps) * plan.memory)
    if len(plan.steps) * plan.memory > _MOST_PAIRS:
        raise TooMuchWork

    states, shown = (np.where(each > SQUARABLE**2, each, 1.0) for each in (pilot.sizes, pilot.shown))
    asked = np.where(np.isfinite(slack), slack, 0.0).max(axis=0)
    allowed = np.where(np.isfinite(slack), slack, np.maximum(_ROUGH * shown[:watched], asked)).clip(
        _FINEST * shown[:watched]
    )
    units = np.append(allowed.min(axis=0).clip(max=shown[:watched]), _FOR_CHANNELS * shown[watched:])
    states, units = (np.exp2(np.floor(np.log2(each))) for each in (states, units))
    coefficients = Coefficients(_scaled(plain.system, states, units, channels), cell)
    costs = (pilot.costs * states / units[:, None]).max(axis=0) + SQUARABLE
    # A hull of cubics that turn through this angle is wider than they are by a twenty-fourth of its square.
    turn = float(np.clip(np.sqrt(4 * (units / shown).min()), 0.05, 1.0)) if plain.system.signals else 1.0
    accuracy = Accuracy(float(np.clip(_FOR_MAPS / costs.sum() / len(plan.steps), 1e-14, 1e-4)), _FOR_VIEWS, turn)

    # What lasts is the maps' own error, unless a doubt, jitter or a parameter that varies is the cause.
    builds = (
        1 if table.is_doubtful or len(table.jitters) or (system.schedule and system.schedule.varying) else _MOST_BUILDS
    )
    before = np.inf
    for _ in range(builds):
        model = Model(coefficients, plan, accuracy, units[:watched], allowed / units[:watched], multiply)
        model.fit(costs, multiply.spent + work)
        lasting = model.excess.lasting
        if not FOR_ERROR / 2 < lasting <= before / 3 or multiply.spent > work:
            break
        finer = max(FOR_ERROR / 8 / lasting, 1e-3)
        accuracy = replace(accuracy, maps=accuracy.maps * finer, views=accuracy.views * max(finer, 0.1))
        before = lasting
    return model


def _planned(timetable: Timetable, coefficients: Coefficients, is_rough: bool) -> Plan:
    """As many steps as the kernel can afford. Those with jitter cannot be joined."""
    system, has_axes = coefficients.system, bool(coefficients.axes)
    count = _TIMED_STEPS if timetable.is_timed else _STEPS_WITH_SIGNALS if system.signals and not is_rough else _STEPS
    if (
        has_axes
        and not (system.signals or timetable.is_timed)
        and len(timetable.order) > 2 * _STEPS_WITH_SIGNALS * _LONGEST
    ):
        # The maps of longer steps would take more terms than the steps that they save.
        return Plan.of(timetable, min(len(timetable.order) // _LONGEST, _MOST_STEPS))
    most = _MOST_KERNEL[not has_axes] / (system.size * (system.size + 8 * system.watched * system.signals))
    while True:
        plan = Plan.of(timetable, count)
        if (
            count < 2 * _FEWEST_STEPS
            or len(plan.steps) > 2 * count
            or len(plan.backward[0].parent) * (1 + 3 * is_rough) <= most
        ):
            return plan
        count //= 2


def _scaled(system: Lifted, states: Floats, quantities: Floats, channels: int) -> Lifted:
    """In these units, which are powers of two. The last so many signals have those of the last quantities."""
    assert system.schedule is not None
    signals = np.append(np.ones(system.signals - channels), quantities[len(quantities) - channels :])
    columns = np.append(states, signals)
    return replace(
        system,
        M=system.M.scaled(1 / states, states),
        G=system.G.scaled(1 / states, signals),
        H=system.H.scaled(1 / quantities, states),
        F=system.F.scaled(1 / quantities, signals),
        start=csr_array(diags_array(1 / states) @ system.start),
        schedule=system.schedule.with_resets(lambda reset: reset.scaled(1 / states, columns)),
    )
