"""`cobatt serve`: one service, for compose or another orchestrator."""

import importlib
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cobatt_services.runtime.settings import Settings

RedisOption = Annotated[
    str | None, typer.Option(metavar="URL", help="The Redis server, or COBATT_REDIS_URL.")
]
PortOption = Annotated[
    int | None, typer.Option(min=1, max=65535, help="The API's port, or COBATT_PORT; 8000 if neither.")
]
OcppPortOption = Annotated[
    int | None,
    typer.Option(min=1, max=65535, help="The port that chargers dial, or COBATT_OCPP_PORT; 9000 if neither."),
]


class Service(StrEnum):
    gateway = "gateway"
    forecaster = "forecaster"
    optimizer = "optimizer"
    virtualizer = "virtualizer"
    api = "api"
    simulator = "simulator"


def settings_with(**flags: object) -> "Settings":
    """The environment's settings, with those flags that were given laid over them."""
    from cobatt_services.runtime.settings import Settings

    return Settings.load().model_copy(update={name: value for name, value in flags.items() if value})


def serve(
    service: Service,
    redis: RedisOption = None,
    port: PortOption = None,
    site: Annotated[
        list[str] | None,
        typer.Option(help="A site for this gateway, or COBATT_SITES; all if neither. Repeatable."),
    ] = None,
    parent: Annotated[int | None, typer.Option(hidden=True)] = None,
    ocpp_port: OcppPortOption = None,
) -> None:
    """Run one service."""
    import uvloop

    from cobatt_services.runtime.logs import configure_logs
    from cobatt_services.runtime.process import run_service

    settings = settings_with(redis_url=redis, port=port, ocpp_port=ocpp_port, sites=",".join(site or ()))
    configure_logs(service.value, settings.log_level, settings.log_format)
    module = importlib.import_module(f"cobatt_services.{service.value}.service")
    uvloop.run(run_service(service.value, module.serve, settings, parent))
