"""Reads a SpaceEx model: its `.xml`, and the `.cfg` with the initial set, the forbidden set and the horizon."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath

from urdl.diagnostics import Diagnostic, ModelError, Source, Span
from urdl.interop.automaton import Automaton, backquoted, refusal, warning
from urdl.interop.formulas import Formula
from urdl.interop.reading import Reader, Token, tokenise
from urdl.interop.spaceex_network import Network
from urdl.interop.xml_tree import Element, parse_xml

_LINE = re.compile(
    r"""\s*(?: \#[^\n]* | \[(?P<section>[^\]\n]*)\]
      | (?P<key>[\w.-]+)[^\S\n]*=[^\S\n]*(?:["“](?P<quoted>[^"”]*)["”]|(?P<bare>[^"“\#\n]*)(?=[\#\n]|\Z)) )""",
    re.VERBOSE,
)
_USED = ("system", "initially", "forbidden", "time-horizon", "output-variables")


@dataclass(frozen=True)
class _Option:
    key: str
    key_span: Span
    value: Span

    def reader(self, warnings: list[Diagnostic], locate: Callable[[Token], bool] | None = None) -> Reader:
        source, offset = self.value.source, self.value.start
        tokens = tokenise(self.value.text, lambda start, end: Span(source, offset + start, offset + end))
        return Reader(tokens, warnings, locate)


def read_spaceex(model: Source, find_config: Callable[[], Source]) -> Automaton:
    components = _components(parse_xml(model))
    try:
        config = find_config()
    except ModelError:
        # That a model is hybrid matters more than that its configuration is missing.
        if len(roots := _roots(components)) == 1:
            Network(components, roots[0])
        raise
    options = _options(config)
    system = _system(components, _single(options, "system"), config)
    network = Network(components, system)
    names = _Names(network, system)
    initially = _single(options, "initially")
    if initially is None:
        hint = 'add a line such as initially = "0 <= x <= 1 & v == 0"'
        raise refusal("missing-init", "this configuration gives no initial set", Span(config, 0, 0), hint)
    horizon = _single(options, "time-horizon")
    watched, unknown = names.watched([option for option in options if option.key == "output-variables"])
    return Automaton(
        f"the SpaceEx model {PurePath(model.name).name}, with {PurePath(config.name).name}",
        network.variables,
        network.flow,
        network.invariant,
        Formula("and", initially.key_span, (*network.mapped, names.condition(initially))),
        [names.condition(option) for option in options if option.key == "forbidden"],
        (reader := horizon.reader(network.warnings)).whole(reader.expression) if horizon else None,
        watched,
        notes=list(dict.fromkeys(note for note in network.notes if note)),
        warnings=[*network.warnings, *unknown, *_dropped(options)],
    )


def _components(root: Element) -> dict[str, Element]:
    if root.tag != "sspaceex":
        message = f"this XML is not a SpaceEx model: it starts with `{root.tag}`, not `sspaceex`"
        raise refusal("foreign-syntax", message, root.span)
    components: dict[str, Element] = {}
    for component in root.all("component"):
        if components.setdefault(component.need("id"), component) is not component:
            raise refusal("duplicate-name", f"two components are called `{component.need('id')}`", component.span)
    if not components:
        raise refusal("unsupported-model", "this model has no component", root.span)
    return components


def _options(config: Source) -> list[_Option]:
    """The options that have a value."""
    options, position, section = [], 0, ""
    while match := _LINE.match(config.text, position):
        position = match.end()
        if match["section"] is not None:
            section = match["section"] + "."
        elif match["key"]:
            value = Span(config, *match.span("bare" if match["quoted"] is None else "quoted"))
            # SpaceEx has sections only for its own settings, so one of these under a heading is still meant.
            key = match["key"].lower() if match["key"].lower() in _USED else section + match["key"]
            options.append(_Option(key, Span(config, *match.span("key")), value))
    if rest := config.text[position:].lstrip():
        start = len(config.text) - len(rest)
        span = Span(config, start, start + len(rest.partition("\n")[0]))
        hint = "put a value that takes several lines in double quotes, and close them"
        raise refusal("foreign-syntax", "expected `option = value` here", span, hint)
    return [option for option in options if option.reader([]).next.kind != "end"]


def _single(options: list[_Option], key: str) -> _Option | None:
    found = [option for option in options if option.key == key]
    for option in found[1:]:
        if option.value.text.split() != found[0].value.text.split():
            raise refusal("foreign-syntax", f"`{key}` is given twice", option.key_span, "keep one of them")
    return found[0] if found else None


def _roots(components: Mapping[str, Element]) -> list[str]:
    bound = {bind.need("component") for component in components.values() for bind in component.all("bind")}
    return [title for title in components if title not in bound]


def _system(components: Mapping[str, Element], option: _Option | None, config: Source) -> str:
    roots = _roots(components)
    hint = f"the components are {backquoted(list(components))}"
    if option is None and len(roots) != 1:
        raise refusal("unknown-name", "this configuration does not name the `system`", Span(config, 0, 0), hint)
    if option is None:
        return roots[0]
    if (title := option.value.text.strip()) not in components:
        raise refusal("unknown-name", f"the model has no component `{title}`", option.value, hint)
    return title


def _dropped(options: list[_Option]) -> list[Diagnostic]:
    unused = [option for option in options if option.key not in _USED]
    message = f"SpaceEx's own settings are dropped: {backquoted(list(dict.fromkeys(option.key for option in unused)))}"
    return [warning("dropped-setting", message, option.key_span) for option in unused[:1]]


@dataclass(frozen=True)
class _Names:
    """A configuration may name a variable or a component by its full path, or by any end of it that is unique."""

    network: Network
    system: str

    def _matches(self, text: str, paths: Collection[str]) -> list[str]:
        if text in paths:
            return [text]
        return [path for path in paths if f".{self.system}.{path}".rstrip(".").endswith(f".{text}")]

    def condition(self, option: _Option) -> Formula:
        reader = option.reader(self.network.warnings, self._is_current)
        return reader.whole(reader.condition).rewrite(self._resolved)

    def _resolved(self, part: Formula) -> Formula:
        if part.op != "name":
            return part
        found = self._matches(part.text, self.network.variables)
        if not found:
            raise refusal("unknown-name", f"`{self.system}` has no variable `{part.text}`", part.span)
        if len(found) > 1:
            raise refusal("unknown-name", f"`{part.text}` could be any of {backquoted(found)}", part.span)
        return replace(part, text=found[0])

    def _is_current(self, token: Token) -> bool:
        _, instance, location = (word.strip() for word in re.split(r"\(|\)\s*[!=]+", token.text))
        locations = self.network.locations
        found = self._matches(instance, locations) if instance else list(locations)
        if location not in (locations[path] for path in found):
            hint = "the locations are " + backquoted(
                [f"loc({path}) == {name}" for path, name in locations.items()][:10]
            )
            raise refusal("unknown-name", "the model has no such location", token.span, hint)
        return "!=" not in token.text

    def watched(self, options: list[_Option]) -> tuple[list[str], list[Diagnostic]]:
        names, unknown = [], []
        for option in options:
            for word in re.findall(r"[^\s,]+", option.value.text):
                if len(found := self._matches(word, self.network.variables)) == 1:
                    names += found
                else:
                    message = f"the output variable `{word}` is dropped: it is no variable of `{self.system}`"
                    unknown.append(warning("dropped-variable", message, option.value))
        return list(dict.fromkeys(names)), unknown
