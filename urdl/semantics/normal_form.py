"""A solved model as `x' = A(p) x + B(p) u + c(p)`, with the hidden states that it uses and with its start shifted."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from sympy import Symbol

from urdl.diagnostics import Span
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.domain import Domain
from urdl.problem.schedule import Block, Schedule
from urdl.problem.system import Input, Quantities, System
from urdl.semantics import algebra, lowering, matrices
from urdl.semantics.changing import delays, sawtooth
from urdl.semantics.changing.blocks import ExactBlock, check_order
from urdl.semantics.changing.pulses import Pulses, settled
from urdl.semantics.equations import Solution
from urdl.semantics.errors import Mistake
from urdl.semantics.hidden import forcing
from urdl.semantics.initial import InitialSet
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.model import Constraint, ExactInput, ExactModel, Watched
from urdl.semantics.scalars import NO_VARIABLE, ZERO, Scalar
from urdl.semantics.scope import Scope, entry_name
from urdl.semantics.start import Start
from urdl.semantics.terms import Varying
from urdl.semantics.transfer.polynomials import is_zero
from urdl.sets.star import Star

Named = Sequence[tuple[Sequence[str], Value]]


@dataclass(frozen=True, eq=False)
class NormalForm:
    """`named` are the outputs and variables, resolved. `asked` are further hidden states, which only a query uses,
    and `changing` its quantities, if their coefficients change.

    `spans` are those of the states' equations, and `span` stands for the rest.
    """

    scope: Scope
    solution: Solution
    blocks: tuple[ExactBlock, ...]
    named: Named
    inputs: tuple[ExactInput, ...]
    constraints: tuple[Constraint, ...]
    domain: Domain
    initial: InitialSet | None
    spans: Mapping[int, Span]
    span: Span
    asked: Sequence[int] = ()
    changing: Named = ()

    def including(self, scope: Scope, quantities: Named) -> "NormalForm":
        """This form, or a larger one if a query's quantities have filters or functions of time of their own."""
        asked = set(_hidden_in(scope, (value for _, value in quantities))) - self._hidden.keys()
        changing = quantities if any(value.changes for _, value in quantities) else ()
        if not (asked or changing):
            return self
        asked, changing = asked.union(self.asked), (*self.changing, *changing)
        return replace(self, scope=scope, asked=sorted(asked), changing=changing).checked()

    def checked(self) -> "NormalForm":
        """Works out the numeric parts now, since a number in them may not fit floating point."""
        _ = self.dynamics, self.quantities, self.system
        return self

    def watched(self, quantities: Named) -> Watched:
        """The resolved scalars and columns, one below the other."""
        names: list[str] = []
        pieces = []
        for own, value in quantities:
            pieces.append((len(names), 0, value))
            names += own
        return Watched(tuple(names), self._coefficients(self._shifted(matrices.assemble((len(names), 1), pieces))))

    @cached_property
    def states(self) -> list[int]:
        """The declared ones, then those of filters, then the sources."""
        hidden = sorted(self._hidden, key=lambda state: (self.scope.kinds[state] != "filter", state))
        return [*self.solution.states, *hidden, *self._start.held]

    @cached_property
    def exact(self) -> ExactModel:
        scope, shifts = self.scope, self._start.shifts
        shifted = [(scope.named([state]), Scalar.variable(state)) for state in shifts]
        return ExactModel(
            states=tuple(scope.named(self.states)),
            inputs=self.inputs,
            parameters=tuple(scope.parameters),
            constraints=self.constraints,
            dynamics=self._coefficients(self._rates()),
            outputs=self.watched([*self.named, *shifted]),
            shifts=self.watched([([f"{scope.variables[state]}(0)"], shift) for state, shift in shifts.items()]),
            discrete=scope.discrete,
            resets=tuple(self._coefficients(self._reset(block)) for block in self._blocks),
        )

    @cached_property
    def positions(self) -> Mapping[Symbol, int]:
        """Of the parameters, and of the pulses."""
        return self.exact.positions | self._pulses.places

    @cached_property
    def dynamics(self) -> ParametricMatrix:
        def span_of(row: int) -> Span:
            return self.spans.get(self.states[row], self.span)

        return lowering.lower_rows(self.scope, self.exact.dynamics, self.positions, span_of)

    @cached_property
    def quantities(self) -> Quantities:
        """Each quantity that has a name and is no state of `system`."""
        names, matrix = self.exact.outputs.names, self.exact.outputs.matrix
        rows = lowering.lower_rows(self.scope, matrix, self.positions, lambda row: self.scope.span_of(names[row]))
        return Quantities(names, rows)

    @cached_property
    def outputs(self) -> Quantities:
        count = sum(len(names) for names, _ in of_kind(self.scope, "output"))
        if count == len(self.quantities.names):
            return self.quantities
        return Quantities(self.quantities.names[:count], self.quantities.matrix.take_rows(np.arange(count)))

    @cached_property
    def system(self) -> System | None:
        if self.initial is None:
            return None
        scope, declared, shifts = self.scope, self.solution.states, self._start.shifts
        filters = sum(scope.kinds[state] == "filter" for state in self._hidden)
        hidden = enumerate(self.states[len(declared) :], len(declared))
        sinusoids = (place for place, state in hidden if state in scope.meanings and scope.meanings[state].is_sinusoid)
        shift = None
        if shifts:
            column = matrices.assemble((len(declared), 1), ((self.solution.rows[s], 0, shifts[s]) for s in shifts))
            shift = lowering.lower(self._coefficients(column), self.positions)
        return System(
            self.exact.states,
            tuple(Input(u.name, float(u.lower), float(u.upper), u.constant) for u in self.inputs),
            self.domain,
            self.dynamics,
            self._star(self.initial.star),
            scope.discrete,
            tied=frozenset(scope.named([state for state in declared if state in self.initial.tied])),
            filters=filters,
            sources=len(self.states) - len(declared) - filters,
            sinusoids=tuple(sinusoids),
            shift=shift,
            schedule=self._schedule(),
        )

    def unshifted(self) -> "NormalForm":
        """The equations as they were written, with no start."""
        return replace(self, initial=None) if self._start.shifts else self

    @property
    def _start(self) -> Start:
        return self.initial.start if self.initial else Start(self.scope)

    @cached_property
    def _asked(self) -> list[Matrix]:
        return [self.watched(self.changing).matrix] if self.changing else []

    @cached_property
    def _pulses(self) -> Pulses:
        return Pulses(self.scope, (*self.exact.matrices, *self._asked))

    @cached_property
    def _blocks(self) -> list[ExactBlock]:
        """A sawtooth falls before the written blocks run, as a pulse does."""
        teeth = ((state, self.scope.meanings.get(state)) for state in self._hidden if not self.scope.discrete)
        found = [sawtooth.block(state, each) for state, each in teeth if isinstance(each, forcing.Sawtooth)]
        check_order(self.scope, found := [*found, *self.blocks])
        return found

    def _schedule(self) -> Schedule | None:
        if not (self.exact.changes or any(matrix.changes for matrix in self._asked)):
            return None
        scope, late, blocks = self.scope, self._pulses.delays, []
        for block, reset in zip(self._blocks, self.exact.resets, strict=True):
            with scope.blame(block.span):
                timing = block.first, block.period, block.jitter, block.is_switch
                blocks.append(Block(lowering.lower(reset, self.positions), *timing))
        column = matrices.assemble((len(late), 1), ((row, 0, delay) for delay, row in late.items()))
        varying = (at for at, each in enumerate(scope.parameters) if isinstance(each.symbol, Varying))
        return Schedule(
            tuple(self._pulses.found), lowering.lower(column, self.positions), tuple(blocks), tuple(varying)
        )

    def _reset(self, block: ExactBlock) -> Matrix:
        """With `x = y + shift`, a tick adds as much to `y` as to `x`."""
        shape, variables = (len(self.states), 1), np.array(self.states, dtype=np.intp)
        changes = ((self._rows[state], 0, value - Scalar.variable(state)) for state, value in block.values.items())
        added = self._shifted(matrices.assemble(shape, changes))
        return matrices.assemble(shape, [(0, 0, Matrix.of_variables(variables)), (0, 0, added)])

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {state: row for row, state in enumerate(self.states)}

    @cached_property
    def _hidden(self) -> dict[int, Value]:
        """The right side of each hidden state that something depends on."""
        scope, found = self.scope, dict[int, Value]()
        waiting = [*self.asked, *_hidden_in(scope, [self.solution.rates, *(value for _, value in self.named)])]
        for block in self.blocks:
            waiting += _hidden_in(scope, [*map(Scalar.variable, block.values), *block.values.values()])
        while waiting:
            if (state := waiting.pop()) not in found:
                found[state] = self._side(state)
                waiting += _hidden_in(scope, [found[state]])
        if not (found or self.solution.states):
            # Every method expects a state, so a static model gets one that is always zero.
            idle = forcing.Wave(sine=True)
            found[scope.derived[idle] if idle in scope.derived else scope.derive(idle, "source", "0")] = ZERO
        return found

    def _side(self, state: int) -> Value:
        scope = self.scope
        if scope.kinds[state] == "filter":
            return self.solution.resolved(scope, scope.sides[state])
        if isinstance(meaning := scope.meanings[state], forcing.Sawtooth):
            return sawtooth.side(scope, state, meaning)
        if isinstance(meaning, forcing.Delayed):
            return delays.side(scope, meaning)
        return (forcing.successor if scope.discrete else forcing.derivative)(scope, meaning)

    def _rates(self) -> Matrix:
        """With `x = y + shift`, `y' = x'` and `next y = next x - shift`."""
        rates, start, discrete = self.solution.rates, self._start, self.scope.discrete
        if len(self.states) == len(self.solution.states) and not start.shifts:
            return rates
        rows, shape = self._rows, (len(self.states), 1)
        kept = rates.select(~np.isin(rates.row, [rows[state] for state in start.rates]))
        whole = matrices.assemble(shape, [(0, 0, kept), *((rows[s], 0, side) for s, side in self._hidden.items())])
        sides = dict(start.rates)
        if discrete:
            sides |= {state: -shift for state, shift in start.shifts.items() if state not in start.rates}
            sides |= {state: Scalar.variable(state) for state in start.held}
        return matrices.assemble(shape, [(0, 0, self._shifted(whole)), *((rows[s], 0, sides[s]) for s in sides)])

    def _shifted(self, column: Matrix) -> Matrix:
        """Without offsets that cancel, as in a steady state's derivative. No bound could show that they are 0."""
        table = {state: Scalar.variable(state) + shift for state, shift in self._start.shifts.items()}
        shifted = matrices.as_matrix(algebra.substituted(column, table))
        is_offset, idle = shifted.variable == NO_VARIABLE, []
        for row, _, offset in shifted.select(is_offset).scalars() if table else ():
            with suppress(Mistake):
                idle += [row] if len(offset.parts) > 1 and is_zero(offset) else []
        return shifted.select(~(is_offset & np.isin(shifted.row, idle))) if idle else shifted

    def _coefficients(self, column: Matrix) -> Matrix:
        return lowering.coefficients(self.scope, self.states, settled(self.scope, column))

    def _star(self, star: Star) -> Star:
        count = len(self.solution.states)
        hidden = self.states[count : count + len(self._hidden)]
        if not hidden:
            return star
        center = np.insert(star.center, count, [float(forcing.start_of(self.scope, state)) for state in hidden])
        blocks = star.generators[:count], csr_array((len(hidden), star.generators.shape[1])), star.generators[count:]
        return Star(center, csr_array(vstack(blocks)), star.predicate)


def of_kind(scope: Scope, kind: str) -> Named:
    """The outputs or the variables, with a name for each entry."""
    found = ((name, own, own.value) for name, own in scope.names.items() if own.kind == kind)
    return [
        ([entry_name(name, value.shape, row, 0, own.vector) for row in range(value.shape[0])], value)
        for name, own, value in found
        if isinstance(value, Value)
    ]


def _hidden_in(scope: Scope, values: Iterable[Value]) -> list[int]:
    if not (scope.forcing or scope.sides):
        return []
    return [v for value in values for v in matrices.variables(value) if scope.kinds[v] in ("filter", "source")]
