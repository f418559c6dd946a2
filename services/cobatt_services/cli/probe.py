"""`cobatt probe`: identify and read a device."""

import json
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cobatt.errors import InputError

if TYPE_CHECKING:
    from cobatt_services.gateway.lab.probe import Finding

UrlArgument = Annotated[
    str,
    typer.Argument(
        metavar="URL", help="tcp://HOST:PORT, rtu+tcp://HOST:PORT or rtu:///dev/ttyUSB0?baud=9600"
    ),
]
UnitOption = Annotated[int, typer.Option(help="The Modbus unit.", min=0, max=255)]
ProfileOption = Annotated[
    str | None,
    typer.Option(help="sunspec, a vendor's profile, or a register map's file.", show_default="sunspec"),
]
InvertOption = Annotated[bool, typer.Option("--invert", help="As invert: true in a site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]


def probe(
    url: UrlArgument,
    unit: UnitOption = 1,
    profile: ProfileOption = None,
    invert: InvertOption = False,
    as_json: JsonOption = False,
) -> None:
    """Identify and read a device, and print its lines for a site file. Never writes."""
    from cobatt_services.gateway.lab.probe import describe

    found = find(url, unit, profile, invert)
    chosen = found.device.profile
    lines = describe(found, chosen if isinstance(chosen, str) else str(profile))
    typer.echo(json.dumps(found.as_json()) if as_json else "\n".join(lines))


def find(url: str, unit: int, profile: str | None, invert: bool) -> "Finding":
    import asyncio

    from pydantic import ValidationError

    from cobatt.devices.device import Device
    from cobatt.devices.registermap import PROFILE_NAMES, SUNSPEC, RegisterMap
    from cobatt.reading.documents import read_document
    from cobatt.reading.text import exists
    from cobatt_services.gateway.lab import probe as probing

    chosen: str | RegisterMap = SUNSPEC if profile is None else profile.lower()
    if profile is not None and chosen not in PROFILE_NAMES:
        if not exists(Path(profile)):
            raise InputError(f"--profile {profile!r} is neither a file nor one of {', '.join(PROFILE_NAMES)}")
        chosen = read_document(Path(profile), RegisterMap)
    try:
        device = Device(url=url, unit=unit, profile=chosen, invert=invert)
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    # asyncio.run would hold back the message until a name server that does not answer has timed out.
    with closing(asyncio.new_event_loop()) as loop:
        return loop.run_until_complete(probing.probe(device, choose_profile=profile is None))
