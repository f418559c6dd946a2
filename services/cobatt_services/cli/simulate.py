"""`cobatt simulate`: simulated devices alone, for `probe`, `steptest` and `run` to talk to."""

from pathlib import Path
from typing import Annotated

import typer

from cobatt_services.cli.demo import FaultsOption


def simulate(
    site: Annotated[
        Path, typer.Argument(metavar="SITE.yaml", help="A site whose devices are sunspec, on loopback.")
    ],
    faults: FaultsOption = None,
) -> None:
    """Stand in for a site file's devices and chargers, in real time, until stopped."""
    import uvloop

    from cobatt.site.file import load_site
    from cobatt_services.runtime.settings import Settings
    from cobatt_services.simulator.installer import stand_in_with_chargers

    uvloop.run(stand_in_with_chargers(load_site(site), faults, Settings.load()))
