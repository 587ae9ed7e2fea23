"""Each mistake that the compiler reports, as a named constructor. Codes are stable; the wording is not."""

from urdl.semantics.errors.changing import *  # noqa: F403
from urdl.semantics.errors.design import *  # noqa: F403
from urdl.semantics.errors.equations import *  # noqa: F403
from urdl.semantics.errors.expressions import *  # noqa: F403
from urdl.semantics.errors.mistake import *  # noqa: F403
from urdl.semantics.errors.names import *  # noqa: F403
from urdl.semantics.errors.overrides import *  # noqa: F403
from urdl.semantics.errors.queries import *  # noqa: F403
from urdl.semantics.errors.ranges import *  # noqa: F403
from urdl.semantics.errors.signals import *  # noqa: F403
from urdl.semantics.errors.sizes import *  # noqa: F403
from urdl.semantics.errors.statements import *  # noqa: F403
