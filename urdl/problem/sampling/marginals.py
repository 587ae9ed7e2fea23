"""One parameter's distribution, cut to an interval."""

from dataclasses import dataclass

import numpy as np

from urdl.numerics.rounding import FLOOR
from urdl.problem.domain import Distribution
from urdl.sets.arrays import Floats


@dataclass(frozen=True)
class Marginal:
    """`distribution` on the `declared` range, given that the value lies in `[lower, upper]`."""

    distribution: Distribution
    declared: tuple[float, float]
    lower: float
    upper: float

    def quantile(self, shares: Floats) -> Floats:
        """The values below which these shares lie."""
        match self.distribution.kind:
            case "uniform":
                values = self.lower + shares * (self.upper - self.lower)
            case "loguniform":
                ends = np.log(np.abs([self.lower, self.upper]))
                values = np.sign(self.upper) * np.exp(ends[0] + shares * (ends[1] - ends[0]))
            case "normal":
                values = self._normal(shares)
            case "triangular":
                values = self._triangular(shares)
            case "beta":
                values = self._beta(shares)
        return np.clip(values, self.lower, self.upper)

    def log_weight(self, values: Floats) -> Floats:
        """The logarithm of the density over its largest value. It is `-inf` if the density has no bound."""
        with np.errstate(divide="ignore", invalid="ignore"):
            peak = self._log_density(np.clip([self.lower, self.upper, self._mode()], self.lower, self.upper)).max()
            return self._log_density(np.clip(values, self.lower, self.upper)) - peak

    def _unit(self, values: Floats) -> Floats:
        return np.clip((values - self.declared[0]) / (self.declared[1] - self.declared[0]), 0.0, 1.0)

    def _declared(self, units: Floats) -> Floats:
        return self.declared[0] + units * (self.declared[1] - self.declared[0])

    def _mode(self) -> float:
        arguments = self.distribution.arguments
        if self.distribution.kind == "beta":
            share = (arguments[0] - 1) / (sum(arguments) - 2) if sum(arguments) > 2 else 0.0
            return float(self._declared(np.array(share)))
        return arguments[0] if arguments else self.lower

    def _log_density(self, values: Floats) -> Floats:
        arguments = self.distribution.arguments
        match self.distribution.kind:
            case "uniform":
                return np.zeros_like(values)
            case "loguniform":
                return -np.log(np.abs(values))
            case "normal":
                return -(((values - arguments[0]) / arguments[1]) ** 2) / 2
            case "triangular":
                unit, mode = self._unit(values), self._unit(np.array(arguments[0]))
                return np.log(np.fmin(unit / mode, (1 - unit) / (1 - mode)))
            case "beta":
                from scipy.special import xlog1py, xlogy

                return xlogy(arguments[0] - 1, self._unit(values)) + xlog1py(arguments[1] - 1, -self._unit(values))

    def _normal(self, shares: Floats) -> Floats:
        from scipy.special import log_ndtr, ndtri_exp

        mean, deviation = self.distribution.arguments
        # Only the lower tail has probabilities that floats can tell apart, so mirror the upper one.
        side = -1.0 if self.lower + self.upper > 2 * mean else 1.0
        ends = side * (np.array([self.lower, self.upper]) - mean) / deviation
        if abs(ends[1] - ends[0]) * (1 + np.abs(ends).max()) < 1e-7:
            return self.lower + shares * (self.upper - self.lower)
        first, last = log_ndtr(ends)
        with np.errstate(divide="ignore"):
            return mean + side * deviation * ndtri_exp(np.logaddexp(np.log1p(-shares) + first, np.log(shares) + last))

    def _triangular(self, shares: Floats) -> Floats:
        mode = float(self._unit(np.array(self.distribution.arguments[0])))
        first, last = (
            end**2 / mode if end < mode else 1 - (1 - end) ** 2 / max(1 - mode, FLOOR)
            for end in self._unit(np.array([self.lower, self.upper]))
        )
        below = np.clip(first + shares * (last - first), 0.0, 1.0)
        return self._declared(np.where(below < mode, np.sqrt(below * mode), 1 - np.sqrt((1 - below) * (1 - mode))))

    def _beta(self, shares: Floats) -> Floats:
        from scipy.special import betainc, betaincc, betainccinv, betaincinv

        a, b = self.distribution.arguments
        ends = self._unit(np.array([self.lower, self.upper]))
        forward, backward = (betaincc, betainccinv) if betainc(a, b, ends[0]) > 0.5 else (betainc, betaincinv)
        first, last = forward(a, b, ends)
        return self._declared(backward(a, b, first + shares * (last - first)))
