"""The curves of a cell with ticks or switches, by the engine for phases.

From the end on, each value is within the tail's drift of one in the last period. So all of them, and the final value,
are within one error of the last sample's polynomial.
"""

from dataclasses import replace

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import MOST_TO_START
from urdl.backends.methods.enclosure.engines.phases.coefficients import Multiplier, TooMuchWork
from urdl.backends.methods.enclosure.engines.phases.engine import Phases
from urdl.backends.methods.enclosure.engines.phases.modelling import modelled
from urdl.backends.methods.enclosure.engines.phases.sampling import PieceSamples, sampled
from urdl.backends.queries.stepinfo.jobs import FitJob, ResponseFit
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import LowerSet, find
from urdl.sets.arrays import Floats, Mask

_WORK, _OVERDRAFT, _FOR_THINNING, _MOST_HALVINGS = 8e9, 3, 0.15, 8
# A sample at the end of a piece is dated a hair early. Against the response's size, that moves a chord by less.
_MISDATED = 1e-7


@np.errstate(all="ignore")
def fit(job: FitJob) -> ResponseFit:
    """No time of a switch may depend on the cell's axes."""
    system, cell, axes = job.subdomain.system, replace(job.cell, after=0.0), len(job.axes)
    if Phases(system, cell, job.allowed, _WORK).cost > MOST_TO_START:
        return ResponseFit(None, np.inf, 0 * cell.lower, 0.0)
    multiply = Multiplier(_OVERDRAFT * _WORK if axes else MOST_TO_START)
    try:
        model = modelled(system, cell, job.allowed[:, None], multiply, _WORK)
        multiply.most += multiply.spent
        samples = sampled(model, 0)
    except TooMuchWork:
        return ResponseFit(None, np.inf, job.blame(), multiply.spent)
    orders, unit = samples.values.orders, model.units[0]
    if model.coefficients.axes != job.axes or orders[:, axes:].any():
        return ResponseFit(None, np.inf, 0 * cell.lower, multiply.spent)

    kept = np.ones(len(samples.times), dtype=bool) if system.discrete else _in_flows(samples)
    terms, times = LowerSet.holding(orders[:, :axes]), np.maximum.accumulate(samples.times[kept])
    values, given = np.zeros((len(terms), len(times))), unit * samples.values.coefficients[:, kept]
    values[find(orders[:, :axes], terms.orders)] = given[..., 0]
    sizes = np.abs(given).sum(axis=0)
    errors = above(unit * samples.margins[kept] + sizes[:, 1:].sum(axis=1) + _MISDATED * sizes.max(), len(terms))
    final, allowed = _final(job, terms, times, values, errors), job.allowed[samples.windows[kept]]
    excess = or_infinite((errors + final.remainder) / allowed).max()
    if system.discrete:
        times = times.round()
    else:
        times, values, errors = _thinned(times, values, errors, errors + _FOR_THINNING * allowed)
    shares = model.guess.blame * model.excess.guess + model.kernel.fit.blame * model.excess.kernel
    blame = job.blame(np.nan_to_num(shares[:axes], posinf=1e100))
    return ResponseFit(
        job.curves(terms, times, values, errors, final),
        float(excess),
        blame,
        multiply.spent,
    )


def _in_flows(samples: PieceSamples) -> Mask:
    """A tick has one sample by itself, of the values before it. The flow up to there has those too."""
    follows = (np.diff(samples.windows) == 0) & (np.diff(samples.places) == 0)
    return np.append(follows, False) | np.append(False, follows)


def _final(job: FitJob, terms: LowerSet, times: Floats, values: Floats, errors: Floats) -> Series:
    end = job.cell.ends[-1:]
    last = slice(max(int(np.searchsorted(times, (end[0] - job.tails.period) * (1 - 1e-8))) - 1, 0), None)
    spread = np.abs(values[:, last] - values[:, -1:]).sum(axis=0) + errors[last]
    return Series(terms.orders, values[:, -1], above(float(spread.max() + job.tails.drift(end)[0, 0]), len(terms) + 2))


def _thinned(times: Floats, values: Floats, errors: Floats, limits: Floats) -> tuple[Floats, Floats, Floats]:
    """Without the samples that their neighbours' chord follows, as long as the errors stay within the limits."""
    for halving in range(_MOST_HALVINGS):
        middle = np.arange(1 + halving % 2, len(times) - 1, 2)
        before, after = middle - 1, middle + 1
        shares = (times[middle] - times[before]) / (times[after] - times[before])
        sides = values[:, before] * (1 - shares), values[:, after] * shares
        misses = np.abs(sides[0] + sides[1] - values[:, middle]) + gamma(8) * (np.abs(sides[0]) + np.abs(sides[1]))
        wider = above(np.max(errors[[before, middle, after]], axis=0) + misses.sum(axis=0), len(values))
        is_spare = wider <= np.minimum(limits[before], limits[after])
        errors = errors.copy()
        for neighbours in (before[is_spare], after[is_spare]):
            errors[neighbours] = np.maximum(errors[neighbours], wider[is_spare])
        times, values, errors, limits = (
            np.delete(each, middle[is_spare], -1) for each in (times, values, errors, limits)
        )
    return times, values, errors
