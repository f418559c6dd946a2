"""The life of a service process: connect, announce itself, work, and stop cleanly on a signal."""

import asyncio
import contextlib
import gc
import logging
import os
import secrets
import signal
import socket
import time
from collections.abc import Awaitable, Callable

import prometheus_client

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.bus.presence import Instance, Presence, Served
from cobatt.errors import InputError
from cobatt_services.runtime.settings import Settings

Serve = Callable[[Bus, Settings], Awaitable[None]]
"""Runs until it is cancelled, and cleans up in `finally`, where the bus is still open."""

INSTANCE_NAME = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
RETRY_S = 0.25

log = logging.getLogger(__name__)


async def run_service(service: str, serve: Serve, settings: Settings, parent: int | None = None) -> None:
    """Return once a signal, or the death of the supervisor `parent`, has stopped the service."""
    if not settings.redis_url:
        raise InputError(
            "Give the Redis server with --redis or COBATT_REDIS_URL, as in redis://127.0.0.1:6379"
        )
    # Ticks make many short-lived objects and almost no cycles; collecting less often shortens the worst ones.
    gc.freeze()
    gc.set_threshold(50_000)
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    bus = Bus(settings.redis_url)
    work = asyncio.create_task(_work(Instance(service, INSTANCE_NAME), serve, bus, settings))
    work.add_done_callback(lambda _: stop.set())
    while not stop.is_set() and parent in (None, os.getppid()):
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), None if parent is None else 0.5)
    try:
        await cancel(work)
    finally:
        await bus.close()


async def cancel(task: asyncio.Task[None]) -> None:
    """Cancel a task, wait for its clean-up, and raise what it raised other than the cancellation."""
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


async def _work(instance: Instance, serve: Serve, bus: Bus, settings: Settings) -> None:
    await _open(bus)
    for warning in await bus.durability_warnings():
        log.warning("%s", warning)
    log.info("started")
    keeper = asyncio.create_task(_keep_in_touch(bus, instance, settings.site_ids))
    try:
        await serve(bus, settings)
    finally:
        await cancel(keeper)
        try:
            await bus.presence.leave(instance)
        except BusUnavailable:
            log.info("stopped without Redis; the others will notice within seconds")


async def _open(bus: Bus) -> None:
    attempts = 0
    while True:
        try:
            await bus.open()
            return await bus.upgrade()
        except BusUnavailable as error:
            if attempts % 120 == 4:
                log.warning("waiting for Redis: %s", error)
            attempts += 1
            await asyncio.sleep(RETRY_S)


async def _keep_in_touch(bus: Bus, instance: Instance, served: Served) -> None:
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    connected, next_beat = True, 0.0
    async with bus.connection.dedicated() as own:
        while True:
            try:
                await bus.clock.refresh(own)
                if time.monotonic() >= next_beat:
                    await Presence(own).beat(instance, prometheus_client.generate_latest(), served)
                    next_beat = time.monotonic() + 1
                if not connected:
                    log.warning("Redis is back")
                connected = True
            except BusUnavailable as error:
                if connected:
                    log.error("%s", error)
                connected = False
            await asyncio.sleep(RETRY_S)


def give_way() -> None:
    """For a service that can wait: on a busy machine the control loop goes first."""
    os.nice(5)
