"""How far a candidate reaches beyond the samples that shaped it, and how that grows after each rejection."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.hypothesis.templates import Template
from urdl.backends.methods.sampling import Spread
from urdl.sets.arrays import Floats

# By default a limit moves out by a share of how much its number varies between samples, capped by a share of the
# width. With the growth from the third round on, a box stays within a tenth of the true width for three rounds.
_OF_VARIATION = 0.2
_OF_WIDTH = 0.04
_GROWTH = 0.008


@dataclass(frozen=True)
class Refiner:
    """`epsilon` is a share of each direction's width or, unless `scaled`, one distance.

    Rounding may move a value by the share `rounding` of its size. Other errors, such as that of the signals' part,
    may move it by `jitter[instant, quantity]`.
    """

    epsilon: float | None
    scaled: bool
    rounding: float
    jitter: Floats | float

    def limits(self, template: Template, seen: Spread, attempt: int) -> Floats:
        """Limits that hold every sample seen so far, counterexamples included, with room to spare."""
        variation, widths = seen.largest - seen.least, template.widths(seen.largest)
        bloat = np.minimum(_OF_VARIATION * variation, _OF_WIDTH * widths)
        growth = _GROWTH * max(attempt - 2, 0) ** 2 * variation
        if not self.scaled:
            bloat, growth = (values.max(axis=(0, 2), keepdims=True) for values in (bloat, growth))
        if self.epsilon is not None:
            bloat = self.epsilon * (widths if self.scaled else np.ones_like(widths))
        noise = self.rounding * np.abs(template.supports(seen.largest)).max(axis=0) + self.jitter
        return seen.largest + bloat + growth + template.margins(noise)
