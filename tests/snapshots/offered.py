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


def api_names(schema):
    """Each route, parameter, field and choice. A schema's own name is not part of the promise."""
    names = set()

    def walk(place, node, seen=()):
        if reference := node.get("$ref"):
            if reference not in seen:
                walk(place, schema["components"]["schemas"][reference.rpartition("/")[2]], (*seen, reference))
            return
        names.add(place)
        names.update(f"{place} = {choice}" for choice in node.get("enum", ()))
        for name, child in node.get("properties", {}).items():
            walk(f"{place}.{name}", child, seen)
        inner = (
            node.get("items"),
            node.get("additionalProperties"),
            *node.get("anyOf", ()),
            *node.get("oneOf", ()),
        )
        for child in inner:
            if isinstance(child, dict):
                walk(place, child, seen)

    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                walk(f"{route} {parameter['in']} {parameter['name']}", parameter["schema"])
            for part, body in {"body": operation.get("requestBody", {}), **operation["responses"]}.items():
                names.add(f"{route} {part}")
                for media, content in body.get("content", {}).items():
                    walk(f"{route} {part} {media}", content.get("schema", {}))
    return names


def other_names():
    """Commands and flags, variables, and the Python interface with each argument's position."""
    names = set()
    for command_name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            if not getattr(parameter, "hidden", False):
                names.update(f"cobatt {command_name} {flag}" for flag in parameter.opts)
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
