"""Flattens a SpaceEx component, and all that it binds, into one set of variables and constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from urdl import limits
from urdl.diagnostics import Diagnostic
from urdl.interop.automaton import Variable, backquoted, hybrid, refusal, warning
from urdl.interop.formulas import Formula, conjuncts, name
from urdl.interop.reading import Reader, Token, tokenise
from urdl.interop.xml_tree import Element

_MOST_INSTANCES = 20_000


class Network:
    """A variable that is private to a bound component is named by its path, as in `plant.motor.current`."""

    def __init__(self, components: Mapping[str, Element], system: str) -> None:
        self.components = components
        self.variables: dict[str, Variable] = {}
        self.flow: list[Formula] = []
        self.invariant: list[Formula] = []
        self.mapped: list[Formula] = []
        self.locations: dict[str, str] = {}
        self.notes: list[str] = []
        self.warnings: list[Diagnostic] = []
        self._instances = 0
        self._instantiate((system,), "", {})

    def _instantiate(self, ancestry: tuple[str, ...], path: str, bound: Mapping[str, str]) -> None:
        component = self.components[ancestry[-1]]
        scope = self._scope(component, path, bound)
        self.notes += [note.text.strip() for note in component.all("note")]
        if component.all("location") or not component.all("bind"):
            self._location(component, path, scope)
        names = set()
        for bind in component.all("bind"):
            template, instance = bind.need("component"), bind.need("as")
            self._check_bind(bind, template, ancestry)
            if instance in names:
                raise refusal("duplicate-name", f"two components are bound as `{instance}`", bind.span)
            names.add(instance)
            inner = f"{path}{instance}."
            self._instantiate((*ancestry, template), inner, self._bindings(bind, inner, scope))

    def _check_bind(self, bind: Element, template: str, ancestry: tuple[str, ...]) -> None:
        self._instances += 1
        if template not in self.components:
            raise refusal("unknown-name", f"there is no component `{template}`", bind.span)
        if template in ancestry:
            raise refusal("unsupported-model", f"the component `{template}` contains itself", bind.span)
        if len(ancestry) > limits.NESTING or self._instances > _MOST_INSTANCES:
            message = f"this network is more than {limits.NESTING} deep, or binds over {_MOST_INSTANCES:,} components"
            raise refusal("too-deep", message, bind.span)

    def _scope(self, component: Element, path: str, bound: Mapping[str, str]) -> dict[str, str]:
        """The variable that each of the component's parameters stands for. Its outermost `dynamics` counts."""
        scope = {}
        for parameter in _real_parameters(component):
            key = parameter.need("name")
            if any(parameter.attributes.get(side, "1").strip() != "1" for side in ("d1", "d2")):
                message = f"`{key}` is a vector or a matrix, which the converter does not read"
                raise refusal("unsupported-model", message, parameter.span, "declare each entry on its own")
            if parameter.attributes.get("type") == "int":
                message = f"`{key}` is an integer, and is taken for a real number"
                self.warnings.append(warning("assumed-meaning", message, parameter.span))
            scope[key] = variable = bound.get(key, path + key)
            declared = Variable(parameter.span, constant=parameter.attributes.get("dynamics") == "const")
            outermost = self.variables.setdefault(variable, declared)
            if key in bound and outermost.constant != declared.constant:
                kinds = ("constant", "free to vary") if outermost.constant else ("free to vary", "constant")
                message = "`{}` is {} in the network, which overrules a component that has it {}"
                self.warnings.append(warning("assumed-meaning", message.format(variable, *kinds), parameter.span))
        return scope

    def _bindings(self, bind: Element, path: str, scope: Mapping[str, str]) -> dict[str, str]:
        template = self.components[bind.need("component")]
        declared = {parameter.need("name") for parameter in template.all("param")}
        real = {parameter.need("name") for parameter in _real_parameters(template)}
        bound, mapped = {}, set()
        for entry in bind.all("map"):
            key = entry.need("key")
            if key not in declared:
                raise refusal("unknown-name", f"`{template.need('id')}` has no parameter `{key}`", entry.span)
            if key in mapped:
                raise refusal("duplicate-name", f"`{key}` is mapped twice", entry.span, "keep one of them")
            mapped.add(key)
            if key not in real:
                continue
            reader = Reader(tokenise(entry.text, entry.place), self.warnings)
            target = _scoped(reader.whole(reader.expression), scope)
            if target.op == "name":
                bound[key] = target.text
            else:
                self.variables[path + key] = Variable(entry.span, constant=not target.names)
                equality = Formula("==", target.span, (name(path + key, entry.span), target))
                (self.invariant if target.names else self.mapped).append(equality)
        return bound

    def _location(self, component: Element, path: str, scope: Mapping[str, str]) -> None:
        title, locations = component.need("id"), component.all("location")
        if not locations:
            raise refusal("unsupported-model", f"the component `{title}` has no location", component.span)
        names = [location.attributes.get("name", location.attributes.get("id", "")) for location in locations]
        if len(locations) > 1:
            raise hybrid(f"`{title}` has {len(locations)} locations ({backquoted(names[:5])})", locations[1].span)
        for transition in component.all("transition"):
            raise hybrid(f"`{title}` has a transition", transition.span)
        self.locations[path.removesuffix(".")] = names[0]
        self.notes += [note.text.strip() for note in locations[0].all("note")]
        for tag, constraints in (("invariant", self.invariant), ("flow", self.flow)):
            for element in locations[0].all(tag)[1:]:
                message = f"this location has a second `{tag}`, and SpaceEx would read only the last"
                raise refusal("foreign-syntax", message, element.span, "join them with `&`")
            for element in locations[0].all(tag):
                tokens = tokenise(element.text, element.place)
                reader = Reader(self._with_assignments(tokens) if tag == "flow" else tokens, self.warnings)
                if reader.next.kind != "end":
                    constraints += conjuncts(_scoped(reader.whole(reader.condition), scope))

    def _with_assignments(self, flow: Sequence[Token]) -> list[Token]:
        """To SpaceEx, `x = v` and `x := v` are other ways to write `x' == v`."""
        tokens = list(flow)
        for at, (target, sign) in enumerate(pairwise(flow)):
            starts_part = at == 0 or flow[at - 1].text in ("&", "|", "(", "and", "or")
            if starts_part and target.kind == "name" and target.text[-1] != "'" and sign.span.text in ("=", ":="):
                tokens[at : at + 2] = replace(target, text=f"{target.text}'"), replace(sign, text="==")
                message = f"this assignment gives the derivative `{target.text}'`, as it does in SpaceEx"
                hint = f"to give the value of `{target.text}`, write `==` in the invariant"
                self.warnings.append(warning("assumed-meaning", message, target.span.to(sign.span), hint))
        return tokens


def _real_parameters(component: Element) -> list[Element]:
    return [parameter for parameter in component.all("param") if parameter.attributes.get("type") != "label"]


def _scoped(formula: Formula, scope: Mapping[str, str]) -> Formula:
    def rename(part: Formula) -> Formula:
        if part.op != "name":
            return part
        key, prime, _ = part.text.partition("'")
        if key not in scope:
            raise refusal("unknown-name", f"`{key}` is not a parameter of this component", part.span)
        return replace(part, text=scope[key] + prime)

    return formula.rewrite(rename)
