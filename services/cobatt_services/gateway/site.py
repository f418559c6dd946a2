"""The devices of one site: a frame of their readings, and the setpoints that answer it."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from pydantic import ValidationError

from cobatt.devices.address import SerialAddress
from cobatt.devices.device import Device
from cobatt.messages.base import Alarm
from cobatt.messages.setpoints import SETPOINT_TICKS, Setpoints
from cobatt.messages.telemetry import HomeReading, MeterReading, Telemetry
from cobatt.site.model import Battery as Nameplate
from cobatt.site.model import Home, Site
from cobatt_services.gateway.equipment.battery import Battery, Order
from cobatt_services.gateway.equipment.meter import Meter
from cobatt_services.gateway.equipment.polling import Polled
from cobatt_services.gateway.equipment.saved_state import SavedState
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.link import Links

Store = Callable[[str, str], Awaitable[bool]]
"""Keeps a text under a name, and says whether that worked."""

_OVER_TRANSFORMER = 20.0
"""No meter can read this many times the transformer's rating."""
_METER_NAMES = {"meter": "The meter", "solar_meter": "The solar meter", "ev_meter": "The EV meter"}

log = logging.getLogger(__name__)


class _HomeDevices(NamedTuple):
    meters: dict[str, Meter]
    batteries: list[Battery | None]


class _Asked(NamedTuple):
    """A frame that setpoints may still answer, with the batteries as they were placed in it."""

    frame_at: float
    read_at: float
    homes: Mapping[str, _HomeDevices]


class SiteDevices:
    def __init__(
        self, site: str, links: Links, timing: Timing, stored: Mapping[str, str], store: Store
    ) -> None:
        self._site, self._links, self._timing, self._store = site, links, timing, store
        self._saved_states = {name: self._recall(text) for name, text in stored.items()}
        self._run, self._seq = secrets.token_hex(8), 0
        self._homes: dict[str, _HomeDevices] = {}
        self._transformer: Meter | None = None
        self._meters: dict[tuple[str, bool], Meter] = {}
        self._batteries: dict[str, Battery] = {}
        self._twins: list[Alarm] = []
        self._closing: dict[asyncio.Task[None], str] = {}
        self._asked: dict[int, _Asked] = {}

    def configure(self, site: Site) -> None:
        """Devices whose entry is unchanged carry on, wherever in the site they now stand."""
        meters, self._meters = self._meters, {}
        batteries, self._batteries = self._batteries, {}
        most_kw = _OVER_TRANSFORMER * site.transformer.rating_kw
        self._twins = []
        self._homes = {home.id: self._place_home(home, meters, batteries, most_kw) for home in site.homes}
        meter = site.transformer.meter
        self._transformer = self._place_meter(meter, False, meters, most_kw) if meter else None
        for unused in (*meters.values(), *batteries.values()):
            self._retire(unused)

    async def read(self, wait_s: float) -> Telemetry:
        """Poll what is due, and make a frame of what is known after `wait_s` of wall time at the latest."""
        began = time.monotonic()
        polls = {poll: device for device in self._devices() if (poll := device.begin_poll())}
        if prompt := [poll for poll, device in polls.items() if device.is_prompt]:
            await asyncio.wait(prompt, timeout=wait_s)
        for poll, device in polls.items():
            poll.add_done_callback(partial(device.note_speed, began + wait_s, poll.done()))
        now = self._timing.uptime()
        self._seq += 1
        self._asked = {seq: asked for seq, asked in self._asked.items() if seq > self._seq - SETPOINT_TICKS}
        self._asked[self._seq] = _Asked(now, began, self._homes)
        return Telemetry.model_construct(
            site=self._site,
            run=self._run,
            seq=self._seq,
            time=self._timing.time(),
            uptime_s=now,
            tick_s=self._timing.tick_s,
            homes={home: _home_reading(devices) for home, devices in self._homes.items()},
            transformer=self._transformer.reading() if self._transformer else None,
            alarms=list(self._alarms()),
        )

    def apply(self, setpoints: Setpoints) -> bool:
        """Start writing. Returns whether these answer the latest frame."""
        asked = self._asked.get(setpoints.seq) if setpoints.run == self._run else None
        if asked is None or self._timing.uptime() >= asked.frame_at + SETPOINT_TICKS * self._timing.tick_s:
            return False
        self._asked = {seq: later for seq, later in self._asked.items() if seq > setpoints.seq}
        for home, devices in asked.homes.items():
            answers = setpoints.homes.get(home, [])
            if len(answers) != len(devices.batteries):
                answers = []  # They were made for another version of the site.
            for index, battery in enumerate(devices.batteries):
                if battery:
                    battery.give(Order(answers[index], asked.frame_at, asked.read_at) if answers else None)
        return setpoints.seq == self._seq

    def carry_on(self) -> None:
        """For a tick without setpoints: keep those that are still valid alive, and release the rest."""
        for battery in self._batteries.values():
            battery.give(None)

    async def settle(self) -> None:
        """Wait until no device has a request to make."""
        for device in self._devices():
            await device.idle.wait()
        if self._closing:
            await asyncio.wait(list(self._closing))

    async def close(self) -> None:
        """Release every battery."""
        for device in self._devices():
            self._retire(device)
        self._meters, self._batteries = {}, {}
        await self.settle()

    def _devices(self) -> list[Polled]:
        return [*self._batteries.values(), *self._meters.values()]

    def _place_home(
        self, home: Home, meters: dict[tuple[str, bool], Meter], batteries: dict[str, Battery], most_kw: float
    ) -> _HomeDevices:
        roles = {"meter": home.meter, "solar_meter": home.solar_meter, "ev_meter": home.ev_meter}
        placed: list[Battery | None] = []
        for number, nameplate in enumerate(home.batteries, 1):
            device = nameplate.device
            if device and _name(device) in self._batteries:
                message = "Another battery of the site has the same URL and unit, so this one is left out."
                self._twins.append(Alarm("device_repeated", message, home.id, f"battery {number}"))
                device = None
            placed.append(self._place_battery(device, nameplate, batteries) if device else None)
        return _HomeDevices(
            {
                role: self._place_meter(d, role == "solar_meter", meters, most_kw)
                for role, d in roles.items()
                if d
            },
            placed,
        )

    def _place_meter(
        self, device: Device, solar: bool, running: dict[tuple[str, bool], Meter], most_kw: float
    ) -> Meter:
        key = device.model_dump_json(), solar
        if key in running:
            self._meters[key] = running.pop(key)
        elif key not in self._meters:
            self._meters[key] = Meter(device, self._links, self._timing, solar)
        self._meters[key].most_kw = most_kw
        return self._meters[key]

    def _place_battery(self, device: Device, nameplate: Nameplate, running: dict[str, Battery]) -> Battery:
        name = _name(device)
        battery = running.pop(name, None)
        if battery and battery.device.model_dump_json() != device.model_dump_json():
            self._retire(battery)
            battery = None
        if battery is None:
            saved = self._saved_states.setdefault(name, SavedState())
            earlier = [task for task, closing in self._closing.items() if closing == name]
            save = partial(self._save, name, saved)
            battery = Battery(device, nameplate, self._links, self._timing, saved, save, earlier)
        battery.nameplate = nameplate
        self._batteries[name] = battery
        return battery

    async def _save(self, name: str, saved: SavedState) -> bool:
        return await self._store(name, saved.model_dump_json())

    def _recall(self, text: str) -> SavedState:
        try:
            return SavedState.model_validate_json(text)
        except ValidationError as error:
            log.error("what was stored of a battery is unreadable: %s", error, extra={"site": self._site})
            return SavedState(found={})

    def _retire(self, device: Polled) -> None:
        task = asyncio.create_task(device.close())
        self._closing[task] = _name(device.device)
        task.add_done_callback(self._closing.pop)

    def _alarms(self) -> Iterator[Alarm]:
        yield from self._twins
        if self._transformer:
            yield from _alarms_of(self._transformer, None, "meter", "The transformer's meter")
        for home, devices in self._homes.items():
            for role, meter in devices.meters.items():
                yield from _alarms_of(meter, home, role, _METER_NAMES[role])
            for number, battery in enumerate(devices.batteries, 1):
                if battery:
                    yield from _alarms_of(battery, home, f"battery {number}", f"Battery {number}")


def _name(device: Device) -> str:
    """The same however the URL is spelt. A battery's state is saved under it."""
    address = device.address
    where = address.path if isinstance(address, SerialAddress) else f"{address.host}:{address.port}"
    return f"{where}/{device.unit}"


def _alarms_of(device: Polled, home: str | None, role: str, subject: str) -> Iterator[Alarm]:
    for code, message in device.troubles():
        yield Alarm(code, f"{subject} {message}", home, role)


def _home_reading(devices: _HomeDevices) -> HomeReading:
    meters: dict[str, MeterReading | None] = {role: meter.reading() for role, meter in devices.meters.items()}
    solar, ev = meters.get("solar_meter"), meters.get("ev_meter")
    reading = HomeReading(
        meters.get("meter"),
        [battery.reading() if battery else None for battery in devices.batteries],
        -solar.power_kw if solar else None,
        ev.power_kw if ev else None,
    )
    exported_kw = -reading.meter.power_kw if reading.meter else 0.0
    for battery in filter(None, devices.batteries):
        battery.note_solar(max(exported_kw, reading.solar_kw or 0.0))
    return reading
