"""Writes a system for Flow* 2.1.

Fixed parameters and constant inputs become states with a zero derivative, and what varies becomes an interval.
"""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

import numpy as np

from urdl.diagnostics import Diagnostic, Source, Span
from urdl.interop.automaton import backquoted, refusal, unused_name, warning
from urdl.interop.flowstar import INPUTS_COMMENT, PARAMETERS_COMMENT
from urdl.interop.flowstar_settings import settings_for
from urdl.interop.writing import WIDTH, wrapped
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE, Term
from urdl.problem.queries import Query, Reach, TimedQuery, Verify
from urdl.problem.system import System

_KEYWORDS = frozenset(
    """mode init in visualize end setting order min max interval octagon grid plot tm time modes jumps inv guard reset
    start output unsafe exp sin cos log sqrt cutoff precision gnuplot matlab par uncertain step true false local_t
    """.split()  # noqa: SIM905
)
_CAUTION = (
    'Flow* prints SAFE for the flowpipes that it got through, even none. Trust it only after "Computation completed".'
)
_MANY_STEPS = 1e6
# Flow* carries the remainders of this many steps symbolically. As boxes, a rotation would inflate them at every step.
_SYMBOLIC_STEPS = 100
_INDENT = " " * 4

#: One row of a matrix: for each column, the factor of each term.
_Row = dict[int, dict[Term, float]]


def write_flowstar(system: System, queries: Sequence[Query], source: Source) -> tuple[str, list[Diagnostic]]:
    writer = _Writer(system, Span(source, 0, 0))
    return writer.model(queries), writer.warnings


def _number(value: float) -> str:
    """The shortest text that reads back as the same float. Flow* reads `1e+20` only with a point in it."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("e+", "e")


def _interval(lower: float, upper: float) -> str:
    return f"[{_number(lower)}, {_number(upper)}]"


def _sum(terms: Iterable[tuple[float, Sequence[str]]]) -> str:
    """Each term is a number and further factors. Flow* takes a minus that touches a digit for part of the number."""
    text = ""
    for factor, symbols in terms:
        shown = [] if abs(factor) == 1 and symbols else [_number(abs(factor))]
        text += (" - " if factor < 0 else " + ") + "*".join([*shown, *symbols]).replace("*1/", "/")
    return re.sub("^ - ", "-", text.removeprefix(" + ")) or "0"


def _rows(matrix: ParametricMatrix) -> list[_Row]:
    rows: list[_Row] = [defaultdict(lambda: defaultdict(float)) for _ in range(matrix.shape[0])]
    for entry in np.lexsort((matrix.term, matrix.column)):
        if matrix.value[entry]:
            rows[matrix.row[entry]][int(matrix.column[entry])][matrix.terms[matrix.term[entry]]] += matrix.value[entry]
    return rows


def _is_polynomial(term: Term) -> bool:
    whole_power = term.op == "pow" and term.value >= 0 and float(term.value).is_integer()
    return (whole_power or term.op in ("number", "parameter", "add", "mul")) and all(map(_is_polynomial, term.args))


class _Writer:
    def __init__(self, system: System, span: Span) -> None:
        self.system, self.span = system, span
        self.warnings: list[Diagnostic] = []
        self._check()
        self.taken: set[str] = set(_KEYWORDS)
        originals = [*system.states, *(entry.name for entry in system.inputs), *system.domain.names]
        names = self._names(originals)
        count = len(system.states)
        self.states, self.inputs = names[:count], names[count : count + len(system.inputs)]
        self.symbols = names[count + len(system.inputs) :]
        self.varying = set(system.schedule.varying if system.schedule else ())
        self.parameters = [name for at, name in enumerate(self.symbols) if at not in self.varying]
        self.rows = _rows(system.dynamics)
        self._check_varying()
        self.signals = {count + at: entry for at, entry in enumerate(system.inputs) if not entry.constant}
        uses = Counter(column for row in self.rows for column in row if column in self.signals)
        self.shared = [self.signals[column].name for column, count in uses.items() if count > 1]
        self.held = {key: entry for key, entry in zip(self.inputs, system.inputs, strict=True) if entry.constant}

    def _inexpressible(self, what: str, hint: str | None = None) -> Exception:
        return refusal("not-expressible", f"Flow*'s format cannot express {what}", self.span, hint)

    def _check(self) -> None:
        if self.system.discrete:
            raise self._inexpressible("a system in discrete time")
        if self.system.schedule and self.system.schedule.blocks:
            raise self._inexpressible("`every` and `at` blocks in a continuous model")
        if any(term.pulses or term.has_time for term in self.system.dynamics.terms):
            raise self._inexpressible("switches in a continuous model, and URDL writes no coefficient of `t` for it")
        if self.system.shift is not None:
            raise self._inexpressible("a start that depends on parameters or on another start", "give constant ranges")
        if not self.system.domain.region.is_box:
            raise self._inexpressible("`domain` constraints", "remove them, and compare on the whole box")
        if not self.system.initial.predicate.is_box:
            raise self._inexpressible(
                "an initial set that is cut by constraints", "give ranges, or a star without them"
            )
        if any(distribution.kind != "uniform" for distribution in self.system.domain.distributions):
            message = "the parameters' distributions are dropped: Flow* covers their whole ranges"
            self.warnings.append(warning("dropped-setting", message, self.span))

    def _check_varying(self) -> None:
        """Each interval varies on its own, so it can stand only for a parameter that is a plain factor of one term."""
        factors = [each for row in self.rows for parts in row.values() for term in parts for each in term.factors]
        for at in sorted(self.varying):
            if [each.op for each in factors if at in each.parameters] not in ([], ["parameter"]):
                name, hint = self.system.domain.names[at], "give it one value with --set, or remove `varying`"
                raise self._inexpressible(f"a varying parameter in several terms or in a function (`{name}`)", hint)

    def _names(self, originals: Sequence[str]) -> list[str]:
        legal = {key for key in originals if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) and key not in _KEYWORDS}
        self.taken |= legal
        names = [key if key in legal else self._fresh(key) for key in originals]
        pairs = [(old, new) for old, new in zip(originals, names, strict=True) if old != new]
        examples = {old.partition("[")[0]: f"`{old}` is `{new}`" for old, new in reversed(pairs)}
        if examples:
            message = f"names that Flow* cannot read are changed: {', '.join(reversed(examples.values()))}"
            self.warnings.append(warning("renamed", message, self.span))
        return names

    def _fresh(self, original: str) -> str:
        plain = "_".join(re.findall("[A-Za-z0-9]+", original))
        fresh = unused_name(plain if plain[:1].isalpha() else f"v{plain}", self.taken)
        self.taken.add(fresh)
        return fresh

    def model(self, queries: Sequence[Query]) -> str:
        timed = [query for query in queries if isinstance(query, TimedQuery) and not query.when.endless]
        horizon = max((float(query.when.instants[-1]) for query in timed), default=0.0) or 1.0
        if not timed:
            self.warnings.append(warning("missing-horizon", "no query gives a horizon, so it is set to 1", self.span))
        variables = [*self.states, *self.held, *self.parameters]
        body = [
            "state var " + ", ".join(variables),
            *_block("setting", self._settings(horizon, variables)),
            *self._equations(),
            *_block("init", self._initial()),
        ]
        lines = [f"# Converted from {PurePath(self.span.source.name).name}. The step and the orders may need tuning."]
        lines += [f"# {line}" for line in textwrap.wrap(_CAUTION, WIDTH - 2)]
        for comment, names in ((PARAMETERS_COMMENT, self.parameters), (INPUTS_COMMENT, list(self.held))):
            lines += [f"{comment} {', '.join(names[at : at + 8])}" for at in range(0, len(names), 8)]
        lines += [*_block("continuous reachability", body), *self._unsafe(queries, horizon)]
        return "\n".join(wrapped(line, _INDENT * 3) for line in lines) + "\n"

    def _settings(self, horizon: float, variables: Sequence[str]) -> list[str]:
        chosen = settings_for(self.system, horizon, lti=bool(self.shared))
        if (steps := horizon / chosen.step) > _MANY_STEPS:
            message = f"the system is so fast that Flow* needs about {steps:.0e} steps, and is unlikely to finish"
            self.warnings.append(warning("many-steps", message, self.span, "shorten the horizon"))
        # What never changes has no remainder, and a wide estimate could take a divisor through zero.
        still = [1e-12 * (max(map(abs, ends)) or 1.0) for ends in self._fixed_ranges().values()]
        radii = (float(f"{radius:.1e}") for radius in (*chosen.remainders, *still))
        estimates = (f"{key}:{_interval(-radius, radius)}" for key, radius in zip(variables, radii, strict=True))
        return [
            f"fixed steps {_number(chosen.step)}",
            f"time {_number(horizon)}",
            f"remainder estimation {{ {', '.join(estimates)} }}",
            "identity precondition",
            f"gnuplot interval {variables[0]}, {variables[min(1, len(variables) - 1)]}",
            f"fixed orders {8 if self.shared else 4}",
            f"cutoff {_number(chosen.cutoff)}",
            "precision 53",
            f"output {self._fresh(PurePath(self.span.source.name).stem)}",
            "print on",
        ]

    def _equations(self) -> list[str]:
        """Each interval varies on its own, so a signal that drives several states needs `lti ode`'s `time-var`."""
        shared = self.shared
        if shared and self.symbols:
            hint = "fix the parameters with --set, or make the input `constant`"
            raise self._inexpressible(f"both parameters and a signal in several equations ({backquoted(shared)})", hint)
        right = [self._scaled_signals(row) if shared else self._affine(row) for row in self.rows]
        lines = [f"{state}' = {text}" for state, text in zip(self.states, right, strict=True)]
        lines += [f"{key}' = 0" for key in (*self.held, *self.parameters)]
        if shared:
            names = ", ".join(self.inputs[column - len(self.states)] for column in self.signals)
            return _block("lti ode", [f"time-var {{ {names} }}", "{", *(_INDENT + line for line in lines), "}"])
        is_polynomial = all(map(_is_polynomial, self.system.dynamics.terms))
        return _block(f"{'poly ode 1' if is_polynomial else 'nonpoly ode'} {{ {_SYMBOLIC_STEPS} }}", lines)

    def _affine(self, row: _Row) -> str:
        symbols = [*([name] for name in (*self.states, *self.inputs)), []]
        terms: list[tuple[float, Sequence[str]]] = []
        for column, parts in row.items():
            summands = [(factor, [] if term == ONE else [self._term(term)]) for term, factor in parts.items()]
            if signal := self.signals.get(column):
                factor, others = summands[0] if len(summands) == 1 else (1.0, [f"({_sum(summands)})"])
                terms.append((factor, [_interval(signal.lower, signal.upper), *others]))
            else:
                terms += [(factor, [*symbols[column], *others]) for factor, others in summands]
        return _sum(terms)

    def _scaled_signals(self, row: _Row) -> str:
        """A row without parameters, where each signal's name stands for a signal in [-1, 1]."""
        symbols, terms, offset = [*self.states, *self.inputs], [], 0.0
        for column, parts in row.items():
            factor = sum(factor * term.at(np.zeros((1, 0)))[0] for term, factor in parts.items())
            if signal := self.signals.get(column):
                offset += factor * (signal.upper + signal.lower) / 2
                factor *= (signal.upper - signal.lower) / 2
            if column < len(symbols):
                terms.append((factor, [symbols[column]]))
            else:
                offset += factor
        return _sum([*terms, (offset, [])] if offset else terms)

    def _term(self, term: Term) -> str:
        """The term as one factor of a product, or as `1/...`."""
        args = [self._term(arg) for arg in term.args]
        match term.op:
            case "number":
                return _number(term.value) if term.value >= 0 else f"({_number(term.value)})"
            case "parameter":
                at, region = int(term.value), self.system.domain.region
                return _interval(region.lower[at], region.upper[at]) if at in self.varying else self.symbols[at]
            case "add":
                return f"({' + '.join(args)})"
            case "mul":
                return "*".join(args)
            case "pow":
                return _power(args[0] if term.args[0].op in ("parameter", "add") else f"({args[0]})", term.value)
            case "tan":
                return f"sin({args[0]})/cos({args[0]})"
            case "abs":
                raise self._inexpressible("`abs` of a parameter")
            case function:
                return f"{function}({args[0]})"

    def _fixed_ranges(self) -> dict[str, tuple[float, float]]:
        region = self.system.domain.region
        ranges = {key: (entry.lower, entry.upper) for key, entry in self.held.items()}
        ends = dict(zip(self.symbols, zip(region.lower, region.upper, strict=True), strict=True))
        return ranges | {key: ends[key] for key in self.parameters}

    def _initial(self) -> Iterator[str]:
        star, ranges = self.system.initial, self._fixed_ranges()
        generators, box = star.generators.tocoo(), star.predicate
        if max(Counter(generators.col[generators.data != 0]).values(), default=0) <= 1:
            rising, falling = star.generators.maximum(0), star.generators.minimum(0)
            lower = star.center + rising @ box.lower + falling @ box.upper
            upper = star.center + rising @ box.upper + falling @ box.lower
            ranges = dict(zip(self.states, zip(lower, upper, strict=True), strict=True)) | ranges
            yield from (f"{key} in {_interval(*ends)}" for key, ends in ranges.items())
            return
        coordinates = {
            self._fresh(f"alpha{at}"): ends for at, ends in enumerate(zip(box.lower, box.upper, strict=True), 1)
        }
        # Flow* crashes on fewer coordinates than variables, so any that are lacking are there and unused.
        coordinates |= {self._fresh(f"unused{at}"): (0, 0) for at in range(1, len(self.states) - len(coordinates) + 1)}
        own = {key: self._fresh(f"{key}_0") for key in ranges}
        yield "tm var " + ", ".join([*coordinates, *own.values()])
        for state, centre, row in zip(self.states, star.center, star.generators.toarray(), strict=True):
            terms = [(factor, [key]) for factor, key in zip(row, coordinates, strict=False) if factor]
            yield f"{state} = {_sum([(centre, []), *terms])} + [0, 0]"
        yield from (f"{key} = {coordinate} + [0, 0]" for key, coordinate in own.items())
        coordinates |= {own[key]: ends for key, ends in ranges.items()}
        yield from (f"{key} in {_interval(*ends)}" for key, ends in coordinates.items())

    def _unsafe(self, queries: Sequence[Query], horizon: float) -> list[str]:
        """Flow* computes the states' reachable set, and checks one convex region over the whole horizon."""
        lines: list[str] = []
        for query in queries:
            plain = isinstance(query, TimedQuery) and query.system is self.system and not query.when.endless
            if plain and isinstance(query, Verify) and not lines and (region := self._region(query, horizon)):
                lines = _block("unsafe", region)
            elif not (
                plain and isinstance(query, Reach) and list(query.quantities.names) == list(self.system.declared)
            ):
                hint = "Flow* bounds the states of the model as declared, and checks one region over the whole horizon"
                self.warnings.append(warning("dropped-query", "this query is dropped", query.span, hint))
        return lines

    def _region(self, query: Verify, horizon: float) -> list[str]:
        bad, matrix, instants = query.property.bad, query.property.quantities.matrix, query.when.instants
        is_simple = all(map(_is_polynomial, matrix.terms)) and self.signals.keys().isdisjoint(matrix.column.tolist())
        is_simple = is_simple and self.varying.isdisjoint(matrix.parameters)
        if len(bad) != 1 or (instants[0], instants[-1]) != (0, horizon) or not is_simple:
            return []
        rows = _rows(matrix)
        return [
            f"{self._affine(rows[side.quantity])} {'>=' if side.sign > 0 else '<='} {_number(side.limit)}"
            for side in bad[0]
        ]


def _power(base: str, exponent: float) -> str:
    """Flow* cuts an exponent down to a whole number without a word."""
    if exponent < 0:
        return "1/" + _power(base, -exponent)
    if float(exponent).is_integer():
        return base if exponent == 1 else f"{base}^{int(exponent)}"
    return f"sqrt({base})" if exponent == 0.5 else f"exp({_number(exponent)}*log({base}))"


def _block(title: str, lines: Iterable[str]) -> list[str]:
    return [title, "{", *(_INDENT + line for line in lines), "}"]
