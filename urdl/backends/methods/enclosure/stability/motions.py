"""What some phases do to the state and show of it, with the parameters that vary folded into the matrices.

Such a parameter is a channel: the signal `d = v(t) y(t)`, with `|v| <= 1`, for a quantity `y` of the step itself. If
`y` is `c z` to within `e`, then each push `b_i` is taken `v_i c z` times, to within `e`. For weights `w_i` with the
sum 1 and `b = sum(b_i)`, the pushes add up to `v b c z` for one more axis `v = sum(w_i v_i)`, and to a remainder of
`sum(|b_i - w_i b|) |c z| + sum(|b_i|) e`. That is of the second order in the step's length.
"""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.coefficients import Multiplier, TooMuchWork
from urdl.backends.methods.enclosure.engines.phases.pieces import POINTS
from urdl.backends.methods.enclosure.engines.phases.steps import Step
from urdl.numerics.matrix_series import MatrixSeries, stacked
from urdl.numerics.rounding import FLOOR, above, gamma
from urdl.numerics.sparse_chebyshev import constant_order
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices

_MOST_FRESH = 48


@dataclass(frozen=True, eq=False)
class Motion:
    """The state `z` becomes `M z + G w`, with `|w| <= 1`. Meanwhile each quantity is in the hull of its rows of `H z`,
    give or take what is `direct`."""

    M: MatrixSeries
    G: MatrixSeries
    H: MatrixSeries
    direct: Floats

    @classmethod
    def unknown(cls, system: Lifted, axes: int) -> "Motion":
        M, G, H = (
            MatrixSeries(constant_order(axes), np.zeros((1, *each.shape)), np.full(each.shape, np.inf))
            for each in (system.M, system.G, system.H)
        )
        return cls(M, G, H, np.full(system.watched, np.inf))

    @classmethod
    def of(cls, step: Step, system: Lifted, multiply: Multiplier, slack: float) -> "Motion":
        """The step's signals and quantities beyond those of the `system` are channels. Raises `TooMuchWork`."""
        views, signals, watched = step.views, system.signals, system.watched
        channels, axes = views.width - watched, step.map.orders.shape[1]
        M, rows, pushes = (_with_axes(each, axes, channels) for each in (step.map, views.rows, step.pushes.rows))
        places = np.arange(len(rows.remainder)).reshape(-1, views.width)
        pushed = np.arange(len(pushes.remainder)).reshape(POINTS * len(step.pushes), signals + channels)
        direct = views.direct.reshape(len(places), views.width, signals + channels)
        H, G = rows[places[:, :watched].ravel(), :], [pushes[pushed[:, :signals].ravel(), :]]
        added, through = direct[:, :watched, :signals].sum(axis=2).ravel(), direct[:, :watched, signals:]
        if not channels:
            return cls(M, G[0].T, H, above(added, signals))

        # No time passes in a tick, so the values before it push nothing.
        lasting = np.repeat((views.durations != 0) | system.discrete | (views.durations == 0).all(), POINTS)
        seen = [rows[own, :] for own in places[lasting, watched:].T]
        inner = direct[lasting, watched:].max(axis=0)
        loop, free = _loop(inner[:, signals:]), np.array([each.bound.max(axis=0) for each in seen])
        sizes, by_signals = (above(loop @ each, channels + signals) for each in (free, inner[:, :signals].sum(axis=1)))
        for channel, own in enumerate(seen if len(pushed) else ()):
            b = pushes[pushed[:, signals + channel], :]
            whole, c = _summed(b, 1.0), _summed(own, 1 / len(own.remainder))
            shares = b.size.sum(axis=1) + FLOOR
            weights = (shares / shares.sum())[:, None]
            apart = (b + -(b.constant(weights, gamma(len(weights) + 2) * weights) @ whole)).bound.sum(axis=0)
            e = (own + -(own.constant(np.ones((len(own.remainder), 1))) @ c)).bound.max(axis=0)
            e = e + inner[channel, signals:] @ sizes
            remainder = np.outer(apart, c.bound) + np.outer(b.bound.sum(axis=0), e)
            term = multiply(whole.T, c, slack)
            # Each of its terms is multiplied by the channel's own axis.
            term = replace(term, orders=term.orders + (np.arange(axes + channels) == axes + channel))
            M = M + M.constant(0 * remainder, above(remainder, len(weights) + channels + 4)) + term
            G += [b.scaled(by_signals[channel])] * bool(signals)
        through = through.reshape(-1, channels)
        H = replace(H, remainder=above(H.remainder + through @ sizes, channels + 1))
        return cls(M, stacked(G).T, H, above(added + through @ by_signals, channels + signals))

    def then(self, other: "Motion", shared: int, multiply: Multiplier, slack: float) -> "Motion":
        """All but the first so many axes are each one's own. Too many of those go into the remainder."""
        own, more = (each.M.orders.shape[1] - shared for each in (self, other))
        M, G, H = (_with_axes(each, shared + own, more) for each in (self.M, self.G, self.H))
        if own > _MOST_FRESH:
            M, G, H = self.M, self.G, self.H
            late = [_with_axes(_on_first(each, shared), shared, own) for each in (other.M, other.G, other.H)]
        else:
            late = [_with_axes(each, shared, own) for each in (other.M, other.G, other.H)]
        early = multiply(late[2], G, slack).bound.sum(axis=1) if G.remainder.size else 0.0
        return Motion(
            multiply(late[0], M, slack),
            stacked([multiply(late[0], G, slack).T, late[1].T]).T if G.remainder.size else late[1],
            stacked([H, multiply(late[2], M, slack)]),
            np.append(self.direct, above(other.direct + early, G.remainder.shape[1])),
        )

    def reordered(self, first: Indices) -> "Motion":
        """With the first axes in this order."""
        order = np.append(first, np.arange(len(first), self.M.orders.shape[1])).astype(np.intp)
        M, G, H = (replace(each, orders=each.orders[:, order]) for each in (self.M, self.G, self.H))
        return Motion(M, G, H, self.direct)

    def with_fixed_pushes(self) -> "Motion":
        """The remainder of `G` gets columns of its own, since it may point another way in each period."""
        if not self.G.remainder.size:
            return self
        rest = self.G.constant(np.diag(above(self.G.remainder.sum(axis=1), self.G.remainder.shape[1])))
        return replace(self, G=stacked([MatrixSeries.exactly(self.G.orders, self.G.coefficients).T, rest]).T)

    def in_units(self, states: Floats, quantities: Floats) -> "Motion":
        """For the states and the quantities that are so many times these, by powers of two."""
        rows = np.resize(quantities, len(self.direct))
        M, G = self.M.scaled(states[:, None] / states), self.G.scaled(states[:, None])
        return Motion(M, G, self.H.scaled(rows[:, None] / states), self.direct * rows)


def _loop(gains: Floats) -> Floats:
    """A bound on `I + gains + gains^2 + ...`, for the channels' effect on each other within the step."""
    identity = np.eye(len(gains))
    if np.isfinite(gains).all() and np.abs(np.linalg.eigvals(gains)).max() < 0.99:
        bound = np.linalg.solve(identity - gains, (1 + 1e-6) * identity + 1e-9).astype(float)
        if (bound > 0).all() and (bound >= above(identity + gains @ bound, len(gains) + 1)).all():
            return bound
    raise TooMuchWork


def _summed(rows: MatrixSeries, weight: float) -> MatrixSeries:
    """About the sum of the rows, times the weight. Any row would be sound."""
    return MatrixSeries.exactly(rows.orders, weight * rows.coefficients.sum(axis=1, keepdims=True))


def _with_axes(series: MatrixSeries, place: int, count: int) -> MatrixSeries:
    """With so many more axes at this place, on which it does not depend."""
    return replace(series, orders=np.insert(series.orders, [place] * count, 0, axis=1) if count else series.orders)


def _on_first(series: MatrixSeries, count: int) -> MatrixSeries:
    kept = series.keeping(np.count_nonzero(series.orders[:, count:], axis=1) == 0)
    return replace(kept, orders=kept.orders[:, :count])
