"""What a query may have beyond the plainest kind. A method takes only the features that it lists.

The plainest query has parameters that are fixed within a box, and for each value of them one constant matrix. Its time
is continuous and ends, its initial set is the image of a box, and its inputs are constant. Whatever departs from that
needs a member here, so that no method answers for a simpler system than the one that was asked about.
"""

from enum import Enum


class Feature(Enum):
    """Each value is how a method refuses it. The first that applies is named, so a special case precedes its kind."""

    DISCRETE_TIME = "cannot take discrete time"
    SIGNALS = "cannot take inputs that vary in time"
    CUT_DOMAIN = "cannot take `domain` lines"
    CUT_START = "cannot take constraints on the initial set"
    ENDLESS = "looks only at finitely many instants, so it cannot take `inf`"
    VARYING = "cannot take parameters that vary in time"
    JITTER = "cannot take jitter"
    SCHEDULE = "cannot take ticks, switches or coefficients that depend on time"
    STABILITY = "looks only at finitely many instants, so it cannot take `stable`"


# Spelled out, so that a new feature is in neither.
FINITE_TIME = frozenset({Feature.DISCRETE_TIME, Feature.SIGNALS, Feature.CUT_DOMAIN, Feature.CUT_START})
ALL_TIME = FINITE_TIME | {Feature.ENDLESS, Feature.STABILITY}
CHANGING = frozenset({Feature.SCHEDULE, Feature.JITTER, Feature.VARYING})
