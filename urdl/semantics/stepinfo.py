"""`stepinfo`: a query about one quantity, over all time."""

from typing import Any

from urdl.problem import queries
from urdl.semantics import errors, numbers
from urdl.semantics.errors.design import bad_band
from urdl.semantics.model import Watched
from urdl.semantics.queries import QueryCompiler
from urdl.syntax import tree


class StepInfoCompiler(QueryCompiler):
    def _subject(self, node: tree.Query) -> tuple[type[queries.TimedQuery], Watched, dict[str, Any]]:
        assert isinstance(node, tree.StepInfo)
        own: dict[str, Any] = {}
        if (origin := node.origin) is not None:
            own["origin"] = self._part(origin.span, lambda: float(self._evaluator.number(origin, "the step's start")))
        if (band := node.band) is not None:
            own["within"] = self._part(band.span, lambda: self._share(band))
        rows = self._watch([node.quantity])
        if len(rows.names) > 1:
            raise self._scope.fail(errors.wrong_shape("the quantity", (len(rows.names), 1), (1, 1)), node.quantity.span)
        return queries.StepInfo, rows, {**own, "quantities": self._lower(rows)}

    def _share(self, band: tree.Expression) -> float:
        percent = self._evaluator.number(band, "the band")
        if not 0 < percent < 100:
            raise bad_band(numbers.written(percent))
        return numbers.rounded(percent * numbers.ratio(1, 100))
