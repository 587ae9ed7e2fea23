"""Reads Flow*'s `.model` files, in versions 1.2 to 2.1 and in HyPro's dialect."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

from urdl.diagnostics import Source, Span
from urdl.interop.automaton import Automaton, Variable, backquoted, hybrid, refusal, unused_name, warning
from urdl.interop.formulas import MIRRORED, OFFSET, Formula, Linear, conjuncts, from_linear, linear, name, number, value
from urdl.interop.ranges import collect, known_values
from urdl.interop.reading import Reader, Token, tokenise

#: Flow* has only states. A comment that starts with one of these lists those that stand for something else.
PARAMETERS_COMMENT = "# URDL parameters:"
INPUTS_COMMENT = "# URDL constant inputs:"

_SETTING = re.compile(
    r"\b(?:(?:fixed|adaptive) (?:steps|orders?)|remainder estimation|\w+ precondition|gnuplot|matlab|cutoff"
    r"|precision|output|max jumps|print)\b"
)


def read_flowstar(source: Source) -> Automaton:
    return _FlowstarReader(source).automaton()


class _FlowstarReader(Reader):
    def __init__(self, source: Source) -> None:
        super().__init__(tokenise(source.text, lambda start, end: Span(source, start, end)), [])
        self.source = source
        self.variables: dict[str, Variable] = {}
        self.states: list[str] = []
        self.flow: dict[str, Formula] = {}
        self.invariant: list[Formula] = []
        self.given: list[Formula] = []
        self.star: dict[str, Linear] = {}
        self.horizon: Formula | None = None
        self.mode: str | None = None
        self.clock: str | None = None

    def exponent(self) -> Formula:
        bracketed, exponent = self.sees("("), super().exponent()
        if not bracketed and (power := value(exponent, {})) is not None and (power < 0 or power.denominator > 1):
            message = f"Flow* misreads the exponent {exponent.span.text}: it has only the powers 0, 1, 2 and so on"
            raise refusal("foreign-syntax", message, exponent.span, "use `sqrt`, a division, or `exp` and `log`")
        return exponent

    def automaton(self) -> Automaton:
        is_hybrid = self.takes("hybrid", "reachability")
        if not is_hybrid and not self.takes("continuous", "reachability"):
            raise self.unexpected("`continuous reachability` or `hybrid reachability`")
        self.expect("{")
        self._declarations()
        self._settings()
        if is_hybrid:
            self._mode()
        else:
            self._ode()
        self._complete_flow()
        self._restore_roles()
        initial = self._initial()
        self._settle_clock(initial)
        self.expect("}")
        forbidden = self._unsafe()
        if self.next.kind != "end":
            raise self.unexpected("the end of the model")
        return Automaton(
            f"the Flow* model {PurePath(self.source.name).name}",
            self.variables,
            list(self.flow.values()),
            self.invariant,
            Formula("and", initial.span, (*self.given, initial)),
            forbidden,
            self.horizon,
            star=self.star,
            warnings=self.warnings,
        )

    def _names(self) -> list[Token]:
        names = [self.identifier()]
        while self.takes(","):
            names.append(self.identifier())
        return names

    def _declare(self, token: Token, constant: bool = False) -> Formula:
        if token.text in self.variables:
            raise refusal("duplicate-name", f"`{token.text}` is declared twice", token.span)
        self.variables[token.text] = Variable(token.span, constant)
        return name(token.text, token.span)

    def _declarations(self) -> None:
        self.expect("state", "var")
        self.states = [self._declare(token).text for token in self._names()]
        if self.sees("discrete", "var"):
            raise hybrid("it has discrete variables", self.next.span)
        if self.takes("par", "{"):
            while not self.takes("}"):
                first = self.next
                constant = self._declare(self.identifier(), constant=True)
                self.expect("==")
                self.given.append(self._compared("==", first, constant, self.expression()))

    def _compared(self, op: str, first: Token, left: Formula, right: Formula) -> Formula:
        return Formula(op, self.since(first), (left, right))

    def _settings(self) -> None:
        first, depth, words = self.next, 1, []
        self.expect("setting", "{")
        while depth:
            token = self.advance()
            depth += (token.text == "{") - (token.text == "}")
            if token.text == "time" and (self.next.kind == "number" or self.sees("-")):
                self.horizon = self.operand()
            words.append(token.text)
        if found := list(dict.fromkeys(_SETTING.findall(" ".join(words)))):
            message = f"Flow*'s own settings are dropped: {backquoted(found)}"
            self.warnings.append(warning("dropped-setting", message, first.span))

    def _mode(self) -> None:
        self.expect("modes", "{")
        self.mode = self.identifier().text
        if self.sees("setting"):
            self._settings()
        self.expect("{")
        self._ode()
        while self.takes("inv"):
            self.invariant += self._constraints().args
        if self.sees("urgent") or self.sees("probdist"):
            raise hybrid(f"the mode `{self.mode}` is marked `{self.next.text}`", self.next.span)
        self.expect("}")
        if self.next.kind == "name":
            raise hybrid(f"it has a second mode, `{self.next.text}`", self.next.span)
        self.expect("}")
        if self.takes("jumps", "{"):
            if self.next.kind == "name":
                raise hybrid(f"it has a jump from `{self.next.text}`", self.next.span)
            self.expect("}")

    def _ode(self) -> None:
        kind = self.next
        if not any(self.takes(word, "ode") for word in ("poly", "nonpoly", "linear", "nonlinear", "lti", "ltv")):
            raise self.unexpected("the equations, as in `poly ode 1 { ... }`")
        if self.next.kind == "number":
            self.advance()
        self.expect("{")
        if self.next.kind == "number":
            self.advance()
            self.expect("}", "{")
        wrapped = self._uncertainties()
        if kind.text == "ltv":
            self._name_clock()
        while not self.takes("}"):
            self._equation()
        if wrapped:
            self.expect("}")

    def _uncertainties(self) -> bool:
        """`time-inv` and `time-var` name constants and signals, each of which ranges over [-1, 1]."""
        start = self.position
        while (constant := self.takes("time", "-", "inv")) or self.takes("time", "-", "var"):
            if self.next.kind == "number":
                self.advance()
            self.expect("{")
            for token in [] if self.sees("}") else self._names():
                unit = Formula("interval", token.span, (number(-1, token.span), number(1, token.span)))
                self.invariant += _within(self._declare(token, constant), unit)
            self.expect("}")
        return self.position > start and self.takes("{")

    def _equation(self) -> None:
        first = self.identifier()
        state = first.text.removesuffix("'")
        if state == first.text:
            raise refusal("foreign-syntax", f"expected the derivative `{state}'` here", first.span)
        if state not in self.states:
            raise refusal("unknown-name", f"`{state}` is not declared under `state var`", first.span)
        if state in self.flow:
            raise refusal("duplicate-equation", f"`{state}` has a second equation", first.span)
        if not self.takes("in"):
            self.expect("==")
        self.flow[state] = self._compared("==", first, name(first.text, first.span), self.expression())

    def _name_clock(self) -> None:
        """In `ltv ode`, a `t` in brackets is the time since the start. Elsewhere it is any variable of that name."""
        clock, depth, tokens = unused_name("t", self.variables), 0, list(self.tokens)
        for at, token in enumerate(tokens[self.position :], self.position):
            if token.text == "}":
                break
            depth += (token.text == "(") - (token.text == ")")
            if token.text == "t" and (depth or clock == "t"):
                tokens[at], self.clock = replace(token, text=clock), clock
                self.variables.setdefault(clock, Variable(token.span))
        self.tokens = tokens

    def _settle_clock(self, initial: Formula) -> None:
        """The time is a state of its own, unless the model's `t` keeps it already."""
        if self.clock is None:
            return
        span = self.variables[self.clock].span
        start = collect(conjuncts(initial), {})[0]["t"].ends or ()
        if [end.value for end in start] == [0, 0] and "t" in self.flow and value(self.flow["t"].args[1], {}) == 1:
            self.flow = {key: flow.substitute({self.clock: name("t", span)}) for key, flow in self.flow.items()}
            del self.variables[self.clock]
            return
        self.flow[self.clock] = Formula("==", span, (name(f"{self.clock}'", span), number(1, span)))
        self.given.append(Formula("==", span, (name(self.clock, span), number(0, span))))
        if self.clock != "t":
            message = (
                f"in brackets `t` is the time, which the variable `t` does not keep, so there it is `{self.clock}`"
            )
            self.warnings.append(warning("assumed-meaning", message, span))

    def _complete_flow(self) -> None:
        """Flow* holds a state with no equation still. Models that come from SpaceEx mean an input or an output."""
        fixed = {key for key, variable in self.variables.items() if variable.constant}
        known = {key: bound.value for key, bound in known_values(self.given, fixed).items()}
        ranges, rest = collect(self.invariant, known)
        defined = {key for part in rest if part.op == "==" for key in part.names}
        for state in (state for state in self.states if state not in self.flow):
            span = self.variables[state].span
            if ranges[state].ends or state in defined:
                message = f"`{state}` has no equation, so it may take any value that the invariant allows"
            else:
                self.flow[state] = Formula("==", span, (name(f"{state}'", span), number(0, span)))
                message = f"`{state}` has no equation, so it keeps its initial value, as it does in Flow*"
            self.warnings.append(warning("assumed-meaning", message, span))

    def _restore_roles(self) -> None:
        for comment in (PARAMETERS_COMMENT, INPUTS_COMMENT):
            lines = re.findall(f"^{comment}(.*)", self.source.text, re.MULTILINE)
            for state in set(re.findall(r"[\w.]+", " ".join(lines))) & self.flow.keys():
                if value(self.flow[state].args[1], {}) == 0:
                    self.variables[state] = Variable(self.variables[state].span, True, comment == PARAMETERS_COMMENT)

    def _constraints(self) -> Formula:
        first, parts = self.next, []
        self.expect("{")
        while not self.takes("}"):
            parts += self._constraint()
        return Formula("and", self.since(first), tuple(parts))

    def _constraint(self) -> list[Formula]:
        first = self.next
        if self.takes("true") or self.takes("false"):
            return [Formula("and" if first.text == "true" else "or", first.span)]
        left = self.expression()
        if self.takes("in"):
            return _within(left, self.interval())
        if self.next.text not in MIRRORED:
            raise self.unexpected("`<=`, `>=`, `=` or `in`")
        op, start = self.advance().text, self.position
        # Nothing separates constraints, so in `x >= 1 -y <= 2` the first ends early. HyPro allows sums on the right.
        for read in (self.expression, lambda: self.expression(one_line=True), self.operand):
            self.position = start
            right = read()
            if self.next.text not in (*MIRRORED, "in"):
                break
        return [self._compared(op, first, left, right)]

    def _enter_mode(self) -> None:
        token = self.identifier()
        if token.text != self.mode:
            raise refusal("unknown-name", f"there is no mode `{token.text}`", token.span, f"it is `{self.mode}`")

    def _initial(self) -> Formula:
        first = self.next
        pieces: list[Formula] = []
        while not pieces or self.sees("init"):
            self.expect("init")
            if self.mode is None and not self.sees("{", "{"):
                pieces.append(self._initial_piece())
                continue
            self.expect("{")
            while True:
                if self.mode is not None:
                    self._enter_mode()
                pieces.append(self._initial_piece())
                if self.takes("}"):
                    break
        if self.star and len(pieces) > 1:
            raise refusal("unsupported-model", "a Taylor model must be the only initial set", first.span)
        return Formula("or", first.span, tuple(pieces)) if len(pieces) > 1 else replace(pieces[0], span=first.span)

    def _initial_piece(self) -> Formula:
        first = self.next
        if self.takes("{", "tm", "var"):
            piece = Formula("and", first.span, tuple(self._taylor_model()))
        else:
            piece = self._constraints()
            self._check_ranges_once(piece)
        mentioned = piece.names.union(self.star, *(part.names for part in self.given))
        missing = [state for state in self.flow if state not in mentioned]
        if missing:
            message = f"no initial value is given for {backquoted(missing)}; Flow* takes 0, and so does this conversion"
            self.warnings.append(warning("assumed-meaning", message, first.span, "HyPro would leave it unbounded"))
        zeros = [Formula("==", first.span, (name(state, first.span), number(0, first.span))) for state in missing]
        return replace(piece, args=(*piece.args, *zeros))

    def _check_ranges_once(self, piece: Formula) -> None:
        """Of two ranges for one state, Flow* takes the last and HyPro both."""
        seen: dict[str, Formula] = {}
        for part in piece.args:
            is_range = part.op in MIRRORED and part.args[0].op == "name" and part.span.text.endswith("]")
            if is_range and seen.setdefault(part.args[0].text + part.op, part) != part:
                raise refusal("duplicate-init", f"`{part.args[0].text}` has a second initial range", part.span)

    def _taylor_model(self) -> list[Formula]:
        """The ranges of the states that share no coordinate with another. The others make up the star."""
        coordinates, values, ranges = {token.text for token in self._names()}, {}, {}
        while not self.takes("}"):
            token = self.identifier()
            if self.takes("in"):
                ranges[token.text] = self.interval()
            elif token.text in self.states:
                self.expect("==")
                values[token.text] = self.expression()
            else:
                raise refusal("unknown-name", f"`{token.text}` is not declared under `state var`", token.span)
        ranges = {key: interval for key, interval in ranges.items() if key in coordinates}
        forms = {state: _over_unit_box(formula, ranges) for state, formula in values.items()}
        uses = Counter(key for form in forms.values() for key in form)
        constraints = []
        for state, form in forms.items():
            if any(uses[key] > 1 for key in form.keys() - {OFFSET}):
                self.star[state] = form
                continue
            span, centre = values[state].span, form.get(OFFSET, 0)
            radius = sum(abs(form[key]) for key in form.keys() - {OFFSET})
            ends = (number(centre - radius, span), number(centre + radius, span))
            constraints += _within(name(state, span), Formula("interval", span, ends))
        return constraints

    def _unsafe(self) -> list[Formula]:
        first = self.next
        if not self.takes("unsafe"):
            return []
        self.takes("set")
        regions, loose = [], []
        self.expect("{")
        while not self.takes("}"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "{":
                self._enter_mode()
            if self.sees("{"):
                regions.append(self._constraints())
            else:
                loose += self._constraint()
        if loose or (self.mode is None and not regions):
            regions.append(Formula("and", first.span, tuple(loose)))
        return [Formula("or", first.span, tuple(regions))] if regions else []


def _within(formula: Formula, interval: Formula) -> list[Formula]:
    span = formula.span.to(interval.span)
    return [Formula(">=", span, (formula, interval.args[0])), Formula("<=", span, (formula, interval.args[1]))]


def _over_unit_box(formula: Formula, ranges: Mapping[str, Formula]) -> Linear:
    """A Taylor model's affine form, once its coordinates and its remainder are scaled to [-1, 1]."""

    def scaled(part: Formula) -> Formula:
        if part.op == "name" and part.text not in ranges:
            raise refusal("unknown-name", f"`{part.text}` is not a `tm var` with a range", part.span)
        if part.op not in ("name", "interval"):
            return part
        lower, upper = (value(end, {}) for end in ranges.get(part.text, part).args)
        if lower is None or upper is None or lower > upper:
            raise refusal("empty-set", "this is not a range from one number up to another", part.span)
        coordinate = part.text or f"remainder at {part.span.start}"
        return from_linear({OFFSET: (lower + upper) / 2, coordinate: (upper - lower) / 2}, part.span)

    form = linear(formula.rewrite(scaled), {})
    if form is None:
        raise refusal("nonlinear-model", "this initial set is not affine in its coordinates", formula.span)
    return form
