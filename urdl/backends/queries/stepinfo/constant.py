"""The curves of a cell whose matrices are constant, by the residual engine's guess and check."""

import numpy as np

from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.engines.engine import MOST_TO_START
from urdl.backends.methods.enclosure.engines.residual import fitting, kernels, resolution, responses
from urdl.backends.methods.enclosure.engines.residual.check.bounds import Checked, Pruned, Sampled
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.engine import Residual
from urdl.backends.methods.enclosure.engines.residual.paces import find_pace
from urdl.backends.methods.enclosure.engines.residual.pilot import Pilot
from urdl.backends.methods.enclosure.engines.search.clocks import spans
from urdl.backends.methods.enclosure.stability.cover import Patch
from urdl.backends.queries.stepinfo.finals import final_value
from urdl.backends.queries.stepinfo.jobs import FitJob, ResponseFit
from urdl.numerics.expansions import Expander
from urdl.sets.arrays import Floats

# Shares of the error that is allowed.
_FOR_GUESS, _FOR_PRUNING, _FOR_CHORDS = 0.55, 0.15, 0.12
_FOR_KERNEL, _FOR_RESPONSE, _MOST_INFLATION, _CALL_COST = 1e9, 6e9, 8, 1e8
# Over a long time the kernel is the hard part, and each half of a cell would need nearly as good a one.
_FOR_LATE_KERNEL = 4e9


def has_pace(subdomain: Subdomain, end: float) -> bool:
    """Whether its members are better followed on clocks of their own, up to this time."""
    axes = subdomain.cell(np.zeros(1), np.zeros(1)).axes(subdomain.system)
    return find_pace(subdomain.system, Expander(subdomain.lower, subdomain.upper, axes), end) is not None


@np.errstate(all="ignore")
def fit(job: FitJob) -> ResponseFit:
    system, cell, expander = job.subdomain.system, job.cell, job.expander()
    if Residual(system, cell, job.allowed, _FOR_RESPONSE).cost > MOST_TO_START:
        return ResponseFit(None, np.inf, 0 * cell.lower, 0.0)
    ((decay, _),) = job.tails.parts
    final = final_value(Patch(system, expander), decay.modes)
    if not final.remainder < np.inf:
        return ResponseFit(None, np.inf, job.blame(), _CALL_COST)
    equation = Equation.of(system, expander, find_pace(system, expander, cell.ends[-1]) if job.paced else None)
    starts, ends = spans(equation.pace, cell.starts, cell.ends)
    pilot = Pilot(equation, float(ends[-1]))
    plan = kernels.KernelPlan.of(pilot, min(pilot.decay, 0.0)) if pilot.is_finite else None
    if plan is None:
        return ResponseFit(None, np.inf, 0 * cell.lower, 3 * _CALL_COST)
    kernel, fitted = kernels.Kernel(equation, plan, _FOR_LATE_KERNEL if cell.starts[0] else _FOR_KERNEL), None
    if kernel.inflation < _MOST_INFLATION:
        fitted = responses.fit_response(pilot, kernel, starts, ends, _FOR_GUESS * job.allowed[:, None], _FOR_RESPONSE)
    if fitted is None:
        return ResponseFit(None, np.inf, job.blame(fitting.blame(kernel.residuals)), kernel.work + _CALL_COST)

    checked = Checked.of(fitted.residuals, kernel.envelope, cell.starts, cell.ends)
    aim = job.allowed * max(_FOR_GUESS * fitted.excess, 1)
    pruned = Pruned.of(checked, 0, resolution.large_terms(checked, 0, _FOR_PRUNING * aim))
    wanted = resolution.sample_times(pruned, _FOR_CHORDS * aim, aim)
    sampled = pruned.sampled(*wanted, expander.matrix(system.F), system.predicate)
    response, samples = sampled.response, sampled.response.samples
    times, values = samples.times[response.kept], response.free[:, 0]
    curves = job.curves(response.terms, times, values, _errors(sampled), final, equation.pace)
    excess = ((sampled.margins + final.remainder) / job.allowed[samples.windows]).max()
    blame = job.blame(fitting.blame(fitted.residuals) if final.remainder < job.allowed.min() / 4 else None)
    return ResponseFit(curves, float(excess), blame, kernel.work + fitted.work + 40.0 * response.size + _CALL_COST)


def _errors(sampled: Sampled) -> Floats:
    """At each time, for the chords on both sides."""
    kept = sampled.response.kept
    places, errors = np.searchsorted(kept, sampled.response.samples.entries[0]), np.zeros(len(kept))
    if sampled.clock is None:
        np.maximum.at(errors, places, sampled.margins)
        return errors
    # Each window that a chord meets has its own margin for it.
    chords = np.full(len(kept) - 1, np.inf)
    np.minimum.at(chords, places, sampled.margins)
    return np.maximum(np.append(chords, 0.0), np.append(0.0, chords))
