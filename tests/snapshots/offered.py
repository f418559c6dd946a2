"""Everything that cobatt offers to other programs. `python -m tests.snapshots.offered` records additions."""

import dataclasses
import inspect
import json
from pathlib import Path

import pydantic
import typer

import cobatt
from cobatt.bus.client import Bus
from cobatt_services.api.app import create_app
from cobatt_services.api.context import Context
from cobatt_services.cli.app import app
from cobatt_services.runtime.settings import Settings
from cobatt_services.simulator.options import DemoOptions

OPENAPI = Path(__file__).with_name("openapi.json")
NAMES = Path(__file__).with_name("names.txt")


def openapi():
    return create_app(Context(Bus("redis://127.0.0.1:9"))).openapi()


def api_nodes(schema):
    """Each place in a request or an answer, with each schema that it may take and what that lies within.

    A schema's own name is not part of the promise.
    """

    def walk(place, node, within="", seen=()):
        if reference := node.get("$ref"):
            if reference not in seen:
                named = schema["components"]["schemas"][reference.rpartition("/")[2]]
                yield from walk(place, named, within, (*seen, reference))
            return
        yield place, node, within
        for name, child in node.get("properties", {}).items():
            yield from walk(f"{place}.{name}", child, "", seen)
        for child in (node.get("items"), node.get("additionalProperties")):
            if isinstance(child, dict):
                yield from walk(place, child, f"{within}{node.get('type')} of ", seen)
        for child in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from walk(place, child, within, seen)

    for route, operation in routes(schema):
        for parameter in operation.get("parameters", ()):
            yield from walk(f"{route} {parameter['in']} {parameter['name']}", parameter["schema"])
        for part, body in {"body": operation.get("requestBody", {}), **operation["responses"]}.items():
            yield f"{route} {part}", {}, ""
            for media, content in body.get("content", {}).items():
                yield from walk(f"{route} {part} {media}", content.get("schema", {}))


def routes(schema):
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}", operation


def api_names(schema):
    """Each route, parameter, field and choice."""
    names = set()
    for place, node, _ in api_nodes(schema):
        names.update((place, *(f"{place} = {choice}" for choice in node.get("enum", ()))))
    return names


def commands():
    """Each command as it is typed, with the parameters that its help shows."""
    top = typer.main.get_command(app)
    for name, command in {"cobatt": top, **{f"cobatt {n}": c for n, c in top.commands.items()}}.items():
        yield name, [parameter for parameter in command.params if not getattr(parameter, "hidden", False)]


def other_names():
    """Commands and flags, variables, and the Python interface with each argument's position."""
    names = {f"{name} {flag}" for name, parameters in commands() for each in parameters for flag in each.opts}
    for settings in (Settings, DemoOptions):
        names.update(settings.model_config["env_prefix"] + name.upper() for name in settings.model_fields)
    for name in cobatt.__all__:
        offered = getattr(cobatt, name)
        names.add(f"cobatt.{name}")
        if inspect.isfunction(offered):
            for position, argument in enumerate(inspect.signature(offered).parameters.values()):
                at = "" if argument.kind == argument.KEYWORD_ONLY else f"{position}: "
                names.add(f"cobatt.{name}({at}{argument.name})")
        elif dataclasses.is_dataclass(offered):
            names.update(f"cobatt.{name}.{field.name}" for field in dataclasses.fields(offered))
        elif issubclass(offered, pydantic.BaseModel):
            names.update(f"cobatt.{name}.{field}" for field in offered.model_fields)
    return names


def recorded():
    return api_names(json.loads(OPENAPI.read_text())) | set(NAMES.read_text().splitlines())


def present():
    return api_names(openapi()) | other_names()


if __name__ == "__main__":
    if OPENAPI.exists() and (gone := recorded() - present()):
        raise SystemExit("These were offered, and must stay:\n" + "\n".join(sorted(gone)))
    OPENAPI.write_text(json.dumps(openapi(), indent=1) + "\n")
    NAMES.write_text("".join(f"{name}\n" for name in sorted(other_names())))
