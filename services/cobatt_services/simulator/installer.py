"""Chargers for a site file's homes, set up as an installer would: with passwords from cobatt's API."""

import asyncio
import contextlib
import sys
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import httpx

from cobatt.errors import InputError
from cobatt.site.model import Site
from cobatt_services.runtime.process import RETRY_S, cancel
from cobatt_services.runtime.settings import Settings
from cobatt_services.simulator.ocpp.fleet import MAKES, authority, run_chargers
from cobatt_services.simulator.ocpp.station import Station
from cobatt_services.simulator.physics.car import CarSpec
from cobatt_services.simulator.standin import Models, stand_in
from cobatt_services.simulator.street import Street

_FIRST_CHARGE_H = 3.0
"""Each car is plugged in from the start and needs this long, so there is something to see at any hour."""


async def stand_in_with_chargers(
    site: Site, faults: Path | None, settings: Settings, models: Models | None = None
) -> None:
    """Play the site's devices and chargers in real time, until SIGINT or SIGTERM."""
    stations: dict[str, Station] = {}

    def fit(street: Street) -> None:
        ratings = [(home.id, home.charger) for home in site.homes if home.charger]
        for (home, rating), make in zip(ratings, cycle(MAKES)):
            stations[home] = street.fit_charger(home, rating, make, CarSpec(timezone=site.timezone))
            stations[home].car.owed_kwh = _FIRST_CHARGE_H * rating.max_kw
            street.homes[home].settle()
        fitted.set()

    async def run_when_fitted() -> None:
        await fitted.wait()
        if stations:
            await _install_and_run(stations, site.id, settings)
        await asyncio.Event().wait()

    fitted = asyncio.Event()
    tasks = [asyncio.create_task(job) for job in (stand_in(site, faults, models, fit), run_when_fitted())]
    try:
        await next(asyncio.as_completed(tasks))
    finally:
        for task in tasks:
            await cancel(task)


async def _install_and_run(stations: Mapping[str, Station], site: str, settings: Settings) -> None:
    """Until cancelled. It waits for the API to run the site, and revokes its tokens at the end."""
    if settings.operator_token is None:
        print("note: the chargers stay offline, because COBATT_OPERATOR_TOKEN is not set", file=sys.stderr)
        return
    if settings.ocpp_tls_cert:
        raise InputError("simulated chargers dial only ws://; run without COBATT_OCPP_TLS_CERT")
    issued: dict[str, dict[str, str]] = {}
    async with httpx.AsyncClient(
        base_url=f"http://{authority(settings.host, settings.port)}",
        headers={"Authorization": f"Bearer {settings.operator_token.get_secret_value()}"},
        trust_env=False,
    ) as api:
        try:
            for home, station in stations.items():
                issued[home] = await _issue(api, site, home)
                server = authority(settings.ocpp_host, settings.ocpp_port)
                print(f"ws://{server}/ocpp/{station.rating.id}: {home} charger", flush=True)
            passwords = {home: token["token"] for home, token in issued.items()}
            await run_chargers(stations, settings.ocpp_host, settings.ocpp_port, passwords)
        finally:
            with contextlib.suppress(httpx.TransportError):
                for token in issued.values():
                    await api.delete(f"/v1/tokens/{token['id']}")


async def _issue(api: httpx.AsyncClient, site: str, home: str) -> dict[str, str]:
    explained = ""
    while True:
        try:
            answer = await api.post("/v1/tokens", json={"role": "charger", "site": site, "home": home})
        except httpx.TransportError:
            reason = "it does not answer"
        else:
            if answer.is_success:
                return dict(answer.json())
            if answer.status_code in (401, 403):
                raise InputError(
                    f"the API at {api.base_url} does not take COBATT_OPERATOR_TOKEN as an operator's"
                )
            reason = f"it answers {answer.status_code}: {answer.text[:300]}"
        if reason != explained:
            print(f"note: the chargers wait for passwords from {api.base_url}, but {reason}", file=sys.stderr)
            explained = reason
        await asyncio.sleep(RETRY_S)
