"""A system before some of its blocks have run and some of its pulses have switched, when more is known of its signs."""

from dataclasses import replace
from fractions import Fraction

from urdl.numerics.terms import TIME, Term, number
from urdl.problem.schedule import Pulse, Schedule
from urdl.problem.system import System


def first_events(schedule: Schedule) -> list[Fraction]:
    """When each block can first run, and each pulse first switches after 0, ascending."""
    switches = (_opening(pulse)[1] for pulse in schedule.pulses)
    return sorted({*(block.first + block.jitter[0] for block in schedule.blocks), *filter(None, switches)})


def before(system: System, time: Fraction | float) -> System:
    """One with the same states until just before this time. Its pulses keep their places."""
    if not system.schedule:
        return system
    openings = list(map(_opening, system.schedule.pulses))

    def pulse(index: int) -> Term:
        is_on, until = openings[index]
        return number(is_on) if until is None or 0 < time <= until else Term("pulse", value=index)

    blocks = tuple(block for block in system.schedule.blocks if block.first + block.jitter[0] < time)
    schedule = replace(system.schedule, blocks=blocks).with_resets(lambda reset: reset.frozen(TIME, pulse))
    return replace(system, dynamics=system.dynamics.frozen(TIME, pulse), schedule=schedule)


def _opening(pulse: Pulse) -> tuple[bool, Fraction | None]:
    """Its value at time 0, and until when it surely keeps it. None is for ever."""
    edges = [edge for edge in (pulse.start, pulse.end) if edge]
    if any(edge.delay is not None for edge in edges):
        return False, Fraction(0)
    times = [edge.constant for edge in edges]
    if period := pulse.period:
        return -times[0] % period < times[1] - times[0], min(time % period or period for time in times)
    is_on = (not pulse.start or pulse.start.constant <= 0) and (not pulse.end or pulse.end.constant > 0)
    return is_on, min((time for time in times if time > 0), default=None)
