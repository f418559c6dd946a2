"""What a program may rely on beyond names and types: defaults, bounds, metrics and printed keys."""

import asyncio
import inspect
import json
import math
import re
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

import cobatt
from cobatt_services.simulator.faults import FaultFile
from tests.snapshots import offered
from tests.support.processes import COBATT, environment

_REQUEST = re.compile(r"[A-Z]+ /\S* (body|query|path|header) ")
_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_SHAPES = ("pattern", "multipleOf", "uniqueItems", "enum")


def defaults():
    """Of each flag and each argument of the Python interface."""
    found = {
        f"{command} {parameter.opts[0]}": parameter.default
        for command, parameters in offered.commands()
        for parameter in parameters
        if not parameter.required
    }
    for settings in (offered.Settings, offered.DemoOptions):
        prefix = settings.model_config["env_prefix"]
        found |= {prefix + name.upper(): field.default for name, field in settings.model_fields.items()}
    for name in cobatt.__all__:
        thing = getattr(cobatt, name)
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            for argument in inspect.signature(thing).parameters.values():
                if argument.default is not argument.empty:
                    found[f"cobatt.{name}({argument.name})"] = argument.default
    return json.loads(json.dumps(found, default=lambda value: getattr(value, "__dict__", None) or str(value)))


def bounds(schema):
    """For each place in a request and each type that it takes, the bounds of each alternative.

    A site file is the body of `PUT /v1/sites/{site}`. A fault file is added as if it were a body too.
    """
    faults = FaultFile.model_json_schema(ref_template="#/components/schemas/file.{model}")
    named = schema["components"]["schemas"] | {f"file.{n}": of for n, of in faults.pop("$defs").items()}
    operation = {"requestBody": {"content": {"yaml": {"schema": faults}}}, "responses": {}}
    whole = {"components": {"schemas": named}, "paths": schema["paths"] | {"/faults": {"file": operation}}}
    found = defaultdict(list)
    for place, node, within in offered.api_nodes(whole):
        if _REQUEST.match(place) and "type" in node:
            limits = {key: node[key] for key in (*_FLOORS, *_CEILINGS, *_SHAPES) if key in node}
            if limits not in (known := found[f"{place}: {within}{node['type']}"]):
                known.append(limits)
    return dict(found)


def tightened(released, today):
    """Each released alternative must fit inside one of today's."""
    for place, alternatives in released.items():
        now = today.get(place) or today.get(place.replace("integer", "number"), [])
        for before in alternatives:
            if not any(_fits(before, after) for after in now):
                yield f"{place} took {before}, and takes {now}"


def _fits(before, after):
    return (
        all(old >= new for old, new in zip(_edges(before), _edges(after), strict=True))
        and ("enum" not in after or ("enum" in before and set(before["enum"]) <= set(after["enum"])))
        and ("pattern" not in after or _choices(before.get("pattern", "")) <= _choices(after["pattern"]))
        and all(before.get(key) == after[key] for key in after.keys() & {"multipleOf", "uniqueItems"})
    )


def _choices(pattern):
    """A pattern may change only by gaining alternatives, as from `^(a|b)$` to `^(a|b|c)$`."""
    listed = re.fullmatch(r"\^\(([^()]*)\)\$", pattern)
    return set(listed[1].split("|")) if listed else {pattern}


def _edges(limits):
    """Each edge as a pair that is larger when the edge is tighter."""
    for keys, sign in ((_FLOORS, 1), (_CEILINGS, -1)):
        closed, opened, *sizes = (sign * limits.get(key, -sign * math.inf) for key in keys)
        yield max((closed, False), (opened, opened > -math.inf))
        yield from ((size, False) for size in sizes)


def metrics(scrape):
    """Each family's type, and each of its series with its labels."""
    found = set()
    for family in text_string_to_metric_families(scrape):
        if family.name.startswith("cobatt_"):
            found.add(f"{family.name} is a {family.type}")
            # An alarm has a series only while it lasts.
            for sample in family.samples if family.name != "cobatt_site_alarms" else ():
                found.update((sample.name, *(f"{sample.name}{{{label}}}" for label in sample.labels)))
    return found


async def printed(street, folder):
    """What the lab's commands print with --json, for a simulated home."""
    battery, meter = (street.device("h01", name) for name in ("battery1", "meter"))
    commands = {
        "probe of a battery": ("probe", battery.url, "--unit", str(battery.unit)),
        "probe of a meter": ("probe", meter.url, "--unit", str(meter.unit)),
        "steptest": ("steptest", battery.url, "--yes", "--hold-s", "0.6"),
    }
    found = {}
    for name, arguments in commands.items():
        process = await asyncio.create_subprocess_exec(
            *COBATT, *arguments, "--json", cwd=folder, env=environment(), stdout=asyncio.subprocess.PIPE
        )
        found[name] = json.loads((await process.communicate())[0])
    return found


def keys(value, place=""):
    if isinstance(value, list):
        return {key for each in value for key in keys(each, f"{place}[]")}
    parts = value.items() if isinstance(value, dict) else ()
    return {key for name, part in parts for key in (f"{place}.{name}", *keys(part, f"{place}.{name}"))}
