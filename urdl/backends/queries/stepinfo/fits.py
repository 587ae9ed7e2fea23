"""From a cell to its curves, by the residual engine's guess and check."""

from dataclasses import dataclass, replace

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
from urdl.backends.methods.enclosure.tails.modes import Modes
from urdl.backends.queries.stepinfo.curves import Curves
from urdl.backends.queries.stepinfo.finals import final_value
from urdl.backends.queries.stepinfo.measures import as_stairs
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.numerics.series import Series
from urdl.sets.arrays import Floats

# Shares of the error that is allowed.
_FOR_GUESS, _FOR_PRUNING, _FOR_CHORDS = 0.55, 0.15, 0.12
_FOR_KERNEL, _FOR_RESPONSE, _MOST_INFLATION, _CALL_COST = 1e9, 6e9, 8, 1e8


@dataclass(frozen=True, eq=False)
class Job:
    """The response is `sign * (y - origin)`. Its error may be `allowed` in each of the cell's windows.

    If `paced`, each member may get a clock of its own.
    """

    subdomain: Subdomain
    cell: Cell
    allowed: Floats
    paced: bool
    modes: Modes
    sign: float
    origin: float

    @property
    def expander(self) -> Expander:
        return Expander(self.cell.lower, self.cell.upper, self.cell.axes(self.subdomain.system))


@dataclass(frozen=True, eq=False)
class Fit:
    """`excess` is the largest error, in units of what is allowed. `blame` has each coordinate's part in it."""

    curves: Curves | None
    excess: float
    blame: Floats
    work: float


def has_pace(subdomain: Subdomain, end: float) -> bool:
    """Whether its members are better followed on clocks of their own, up to this time."""
    axes = subdomain.cell(np.zeros(1), np.zeros(1)).axes(subdomain.system)
    return find_pace(subdomain.system, Expander(subdomain.lower, subdomain.upper, axes), end) is not None


@np.errstate(all="ignore")
def fit(job: Job) -> Fit:
    system, cell, expander = job.subdomain.system, job.cell, job.expander
    axes = len(expander.axes)

    def blamed(shares: Floats) -> Floats:
        """Where no term is missing, a coefficient has a kink or is close to a pole."""
        return np.bincount(expander.axes, shares if shares.any() else np.ones(axes), len(cell.lower)).astype(float)

    if Residual(system, cell, job.allowed, _FOR_RESPONSE).cost > MOST_TO_START:
        return Fit(None, np.inf, 0 * cell.lower, 0.0)
    final = final_value(Patch(system, expander), job.modes)
    if not final.remainder < np.inf:
        return Fit(None, np.inf, blamed(np.zeros(axes)), _CALL_COST)
    equation = Equation.of(system, expander, find_pace(system, expander, cell.ends[-1]) if job.paced else None)
    starts, ends = spans(equation.pace, cell.starts, cell.ends)
    pilot = Pilot(equation, float(ends[-1]))
    plan = kernels.KernelPlan.of(pilot, min(pilot.decay, 0.0)) if pilot.is_finite else None
    if plan is None:
        return Fit(None, np.inf, 0 * cell.lower, 3 * _CALL_COST)
    kernel, fitted = kernels.Kernel(equation, plan, _FOR_KERNEL), None
    if kernel.inflation < _MOST_INFLATION:
        fitted = responses.fit_response(pilot, kernel, starts, ends, _FOR_GUESS * job.allowed[:, None], _FOR_RESPONSE)
    if fitted is None:
        return Fit(None, np.inf, blamed(fitting.blame(kernel.residuals)), kernel.work + _CALL_COST)

    checked = Checked.of(fitted.residuals, kernel.envelope, cell.starts, cell.ends)
    aim = job.allowed * max(_FOR_GUESS * fitted.excess, 1)
    pruned = Pruned.of(checked, 0, resolution.large_terms(checked, 0, _FOR_PRUNING * aim))
    wanted = resolution.sample_times(pruned, _FOR_CHORDS * aim, aim)
    sampled = pruned.sampled(*wanted, expander.matrix(system.F), system.predicate)
    curves = _curves(job, sampled, final, equation.pace or Series.constant(1.0, axes))
    excess = float(((sampled.margins + final.remainder) / job.allowed[sampled.response.samples.windows]).max())
    shares = fitting.blame(fitted.residuals) if final.remainder < job.allowed.min() / 4 else np.zeros(axes)
    work = kernel.work + fitted.work + 40.0 * sampled.response.size + _CALL_COST
    return Fit(curves if excess < np.inf else None, excess, blamed(shares), work)


def _curves(job: Job, sampled: Sampled, final: Series, pace: Series) -> Curves:
    response, samples = sampled.response, sampled.response.samples
    places, errors = np.searchsorted(response.kept, samples.entries), np.zeros(len(response.kept))
    if sampled.clock is None:
        np.maximum.at(errors, places[0], sampled.margins)
    else:
        # Each window that a chord meets has its own margin for it.
        chords = np.full(len(errors) - 1, np.inf)
        np.minimum.at(chords, places[0], sampled.margins)
        errors = np.maximum(np.append(chords, 0.0), np.append(0.0, chords))
    times, values = samples.times[response.kept], job.sign * response.free[:, 0]
    values[0] -= job.sign * job.origin
    errors = or_infinite(above(errors + gamma(2) * abs(job.origin), 1))
    if samples.discrete:
        times, values, errors = *as_stairs(times, values), np.repeat(errors, 2)
    step = replace(final, coefficients=job.sign * final.coefficients)
    step += Series.constant(-job.sign * job.origin, final.axes, gamma(1) * abs(job.origin))
    return Curves.of(response.terms, times, values, errors, step, pace)
