"""`cobatt run`: every service, on real devices."""

from pathlib import Path
from typing import Annotated

import typer

from cobatt.errors import InputError
from cobatt_services.cli.check import read_sites
from cobatt_services.cli.serve import OcppPortOption, PortOption, RedisOption, settings_with

DEFAULT_DATA_DIR = Path("cobatt-data")
DataDirOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The embedded server's data; ./cobatt-data if not given.")
]


def run(
    site_files: Annotated[list[Path], typer.Argument(metavar="SITE.yaml...", show_default=False)],
    redis: RedisOption = None,
    port: PortOption = None,
    data_dir: DataDirOption = None,
    ocpp_port: OcppPortOption = None,
) -> None:
    """Run sites on their real devices, with an embedded server unless --redis is given."""
    from cobatt_services.cli.supervisor import supervise

    settings = settings_with(redis_url=redis, port=port, ocpp_port=ocpp_port)
    refuse_two_stores(settings.redis_url, data_dir)
    sites = [site for _, site in read_sites(site_files)]
    supervise(settings, data_dir or DEFAULT_DATA_DIR, sites=sites)


def refuse_two_stores(redis_url: str | None, data_dir: Path | None) -> None:
    if redis_url and data_dir:
        raise InputError(
            "--data-dir is for the embedded server; leave out either it or --redis (COBATT_REDIS_URL)"
        )
