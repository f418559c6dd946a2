"""`cobatt simulate`: simulated devices alone, for `probe`, `steptest` and `run` to talk to."""

from pathlib import Path
from typing import Annotated

import typer

from cobatt.errors import InputError
from cobatt_services.cli.demo import FaultsOption


def simulate(
    site: Annotated[Path, typer.Argument(metavar="SITE.yaml", help="A site whose devices are on loopback.")],
    faults: FaultsOption = None,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="HOME=MODEL", help="Play a maker's model in a home, such as h01=fronius-gen24."),
    ] = None,
) -> None:
    """Stand in for a site file's devices and chargers, in real time, until stopped."""
    import uvloop

    from cobatt.site.file import load_site
    from cobatt_services.runtime.settings import Settings
    from cobatt_services.simulator.installer import stand_in_with_chargers

    models: dict[str, list[str]] = {}
    for choice in model or ():
        home, _, name = choice.rpartition("=")
        if not home:
            raise InputError(f"--model takes HOME=MODEL, such as h01=fronius-gen24, not {choice!r}")
        models.setdefault(home, []).append(name)
    uvloop.run(stand_in_with_chargers(load_site(site), faults, Settings.load(), models))
