"""Independent draws from the declared distributions, cut to the domain. No draw leans on another, as in a chain."""

from dataclasses import dataclass

import numpy as np

from urdl.problem.context import NotApplicable
from urdl.problem.domain import Domain
from urdl.problem.sampling.marginals import Marginal
from urdl.problem.sampling.proposals import Proposal, proposals
from urdl.sets.arrays import Floats, Indices
from urdl.sets.cuts import Cut
from urdl.spelling import listed

_TRIAL = 2_000
_LONG_TRIAL = 100_000
_LEAST_ACCEPTED = 1e-4


def sample(domain: Domain, count: int, random: np.random.Generator) -> Floats:
    """`count` draws, as rows. To draw again and again from a cut domain, keep a `Sampler`."""
    return Sampler.of(domain).draw(count, random)


@dataclass(frozen=True, eq=False)
class _Rejection:
    """Draws the parameters of one cut. `proposal` is accepted at about the share `rate`."""

    cut: Cut
    marginals: tuple[Marginal, ...]
    proposal: Proposal
    rate: float = 1.0

    def attempt(self, count: int, random: np.random.Generator) -> Floats:
        """Those of `count` proposals that are accepted."""
        points, unweighed = self.proposal.propose(count, random)
        scaled = (points - self.cut.middle) / self.cut.radius
        excess = scaled @ self.cut.rows.T - self.cut.limits
        # The proposal itself keeps the rows that are flat on the hull, up to rounding.
        assert self.cut.hull is not None
        moves = np.abs(self.cut.rows @ self.cut.hull.basis).max(axis=1) > 1e-9
        pinned = np.abs(self.cut.hull.basis).max(axis=1) <= 1e-9
        points = points[(excess[:, moves] <= 0).all(axis=1) & (np.abs(scaled[:, ~pinned]) <= 1).all(axis=1)]
        weights = sum(self.marginals[index].log_weight(points[:, index]) for index in unweighed if not pinned[index])
        return points[-random.exponential(size=len(points)) <= weights]

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        found, missing = [np.zeros((0, len(self.marginals)))], count
        while missing > 0:
            found.append(self.attempt(min(int(1.2 * missing / self.rate) + 16, _LONG_TRIAL), random))
            missing -= len(found[-1])
        return np.vstack(found)[:count]

    def tried(self, count: int) -> "_Rejection":
        """With its rate measured, on a stream of its own so that the choice of a proposal is always the same."""
        rate = len(self.attempt(count, np.random.default_rng(0))) / count
        return _Rejection(self.cut, self.marginals, self.proposal, rate)


@dataclass(frozen=True, eq=False)
class Sampler:
    """A domain, prepared for drawing. It can travel to a worker."""

    lower: Floats
    upper: Floats
    shaped: tuple[tuple[int, Marginal], ...]
    tied: tuple[tuple[Indices, _Rejection], ...]

    @classmethod
    def of(cls, domain: Domain) -> "Sampler":
        """Raises `NotApplicable` for a cut that cannot be sampled exactly in reasonable time."""
        region = domain.region
        lower, upper = region.bounding_box()

        def marginal(index: int) -> Marginal:
            declared = float(region.lower[index]), float(region.upper[index])
            return Marginal(domain.distributions[index], declared, float(lower[index]), float(upper[index]))

        shaped = [(int(i), marginal(i)) for i in region.uncut if domain.distributions[i].kind != "uniform"]
        tied = []
        for cut in region.cuts:
            moving = cut.without_fixed()
            if moving.hull is None or not moving.hull.basis.size:
                lower[cut.columns] = upper[cut.columns] = region.interior_point()[cut.columns]
            else:
                names = [domain.names[index] for index in cut.columns]
                tied.append((moving.columns, _best(moving, tuple(map(marginal, moving.columns)), names)))
        return cls(lower, upper, tuple(shaped), tuple(tied))

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """`count` draws, as rows."""
        shares = random.random((count, len(self.lower)))
        points = self.lower + shares * (self.upper - self.lower)
        for index, marginal in self.shaped:
            points[:, index] = marginal.quantile(shares[:, index])
        for columns, rejection in self.tied:
            points[:, columns] = np.clip(rejection.draw(count, random), self.lower[columns], self.upper[columns])
        return points


def _best(cut: Cut, marginals: tuple[Marginal, ...], names: list[str]) -> _Rejection:
    assert cut.hull is not None
    options = []
    for proposal in proposals(cut, cut.hull, marginals):
        options.append(_Rejection(cut, marginals, proposal).tried(_TRIAL))
        if options[-1].rate >= 0.1:
            break
    if max(option.rate for option in options) < 10 / _TRIAL:
        options = [option.tried(_LONG_TRIAL) for option in options[:3] + options[3:][-3:]]
    best = max(options, key=lambda option: option.rate)
    if best.rate < _LEAST_ACCEPTED:
        raise NotApplicable(
            f"The `domain` lines on {listed(names, quote='')} leave too little of the declared distribution to draw "
            "independent samples from. Write the model in parameters that are free of each other, or use `enclosure`."
        )
    return best
