"""The offered interface as data: its names, their types, and which of them are required."""

import dataclasses
import enum
import inspect
import re
import typing
from collections import defaultdict

import cobatt
from tests.snapshots import offered

_ANSWER = re.compile(r"[A-Z]+ /\S* (\d\w\w|default)\b")


def contract(schema=None):
    """For each name, the `types` that it may take and the parts that it `requires`."""
    found = defaultdict(lambda: {"types": set(), "requires": set()})
    _add_api(found, schema or offered.openapi())
    _add_commands(found)
    _add_python(found)
    names = found.keys() | offered.other_names()
    return {name: {key: sorted(of) for key, of in found[name].items() if of} for name in sorted(names)}


_ECHOED = {".tariff.periods.days": ("array", "array of string")}
"""Forms that a site may now be written in, and that come back only to whoever wrote it so."""


def breaks(released, today):
    """What a program written for `released` would trip over. A request may widen and an answer narrow."""
    for name, before in released.items():
        if name not in today:
            yield f"{name} has gone"
            continue
        now = today[name]
        sent, taken = (now, before) if _ANSWER.match(name) else (before, now)
        accepted = {
            *taken.get("types", ()),
            *(t.replace("number", "integer") for t in taken.get("types", ())),
        }
        accepted.update(types for end, added in _ECHOED.items() if name.endswith(end) for types in added)
        if accepted and not set(sent.get("types", ["anything"])) <= accepted:
            yield f"{name} was {before.get('types')}, and is {now.get('types')}"
        for part in sorted(set(taken.get("requires", ())) - set(sent.get("requires", ()))):
            yield f"{name} {'may now lack' if _ANSWER.match(name) else 'now requires'} {part}"


def _add_api(found, schema):
    required = defaultdict(list)
    for place, node, within in offered.api_nodes(schema):
        found[place]["types"].update([within + node["type"]] if "type" in node else [])
        for choice in node.get("enum", [node["const"]] if "const" in node else []):
            found[f"{place} = {choice}"] = {}
        if "properties" in node:
            required[place].append(set(node.get("required", ())))
    for place, alternatives in required.items():
        found[place]["requires"] = set.intersection(*alternatives)
    for route, operation in offered.routes(schema):
        parts = [*operation.get("parameters", ()), {"name": "body", **operation.get("requestBody", {})}]
        found[route]["requires"] = {part["name"] for part in parts if part.get("required")}


def _add_commands(found):
    for command, parameters in offered.commands():
        found[command]["requires"] = {parameter.opts[0] for parameter in parameters if parameter.required}
        for parameter in parameters:
            name = f"{command} {parameter.opts[0]}"
            found[name]["types"].add("switch" if getattr(parameter, "is_flag", False) else "value")
            found.update(
                {f"{name} = {choice}": {} for choice in _choices(parameter.type_descriptor.annotation)}
            )


def _choices(kind):
    if isinstance(kind, enum.EnumType):
        return [member.value for member in kind]
    return typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()


def _add_python(found):
    for name in cobatt.__all__:
        thing = getattr(cobatt, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found.update({f"cobatt.{name} is a {base.__name__}": {} for base in thing.__mro__[1:]})
            continue
        for position, argument in enumerate(inspect.signature(thing).parameters.values()):
            found[f"cobatt.{name}({argument.name})"] = {}
            if argument.kind == argument.POSITIONAL_OR_KEYWORD:
                found[f"cobatt.{name}({position}: {argument.name})"] = {}
            if argument.default is argument.empty:
                found[f"cobatt.{name}"]["requires"].add(argument.name)
        returned = thing if inspect.isclass(thing) else typing.get_type_hints(thing).get("return")
        found.update({place: {} for place in _attributes(f"cobatt.{name}", returned)})


def _attributes(place, kind):
    """The fields and properties of a result, and of the results inside it."""
    for inner in typing.get_args(kind):
        yield from _attributes(place, inner)
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        for name in {*hints, *(name for name, part in vars(kind).items() if isinstance(part, property))}:
            if not name.startswith("_"):
                yield f"{place}.{name}"
                yield from _attributes(f"{place}.{name}", hints.get(name))
