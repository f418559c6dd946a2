"""The devices of one site: a frame of their readings, and the setpoints that answer it."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

from cobatt.devices.device import Device
from cobatt.devices.registermap import SUNSPEC
from cobatt.messages.base import Alarm
from cobatt.messages.setpoints import SETPOINT_TICKS, Setpoints
from cobatt.messages.telemetry import HomeReading, MeterReading, Telemetry
from cobatt.site.model import Battery as Nameplate
from cobatt.site.model import Home, Site
from cobatt_services.gateway.equipment.battery import Battery
from cobatt_services.gateway.equipment.inverter import Inverter
from cobatt_services.gateway.equipment.memos import SOLAR, Memos, Store, unit_name
from cobatt_services.gateway.equipment.meter import Meter
from cobatt_services.gateway.equipment.orders import Order
from cobatt_services.gateway.equipment.polling import Polled
from cobatt_services.gateway.equipment.release import RELEASE_FAILED
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.link import Links

P = TypeVar("P", bound=Polled)

_OVER_TRANSFORMER = 20.0
"""No meter can read this many times the transformer's rating."""
_METER_NAMES = {"meter": "The meter", "solar_meter": "The solar meter", "ev_meter": "The EV meter"}
_STRANDED = (
    "A device has left the site without being released, and has no timer. The gateway's log has its "
    "address. Put it back with control: true for a minute, or reset it by hand."
)


class _HomeDevices(NamedTuple):
    meters: dict[str, Meter]
    batteries: list[Battery | None]
    inverter: Inverter | None


class _Running(NamedTuple):
    """The devices of the site's last version that the new one has not yet claimed."""

    meters: dict[str, Meter]
    inverters: dict[str, Inverter]
    batteries: dict[str, Battery]


class _Asked(NamedTuple):
    """A frame that setpoints may still answer, with the batteries as they were placed in it."""

    frame_at: float
    read_at: float
    homes: Mapping[str, _HomeDevices]


class SiteDevices:
    def __init__(
        self, site: str, links: Links, timing: Timing, stored: Mapping[str, str], store: Store
    ) -> None:
        self._site, self._links, self._timing = site, links, timing
        self._memos = Memos(site, stored, store)
        self._run, self._seq = secrets.token_hex(8), 0
        self._homes: dict[str, _HomeDevices] = {}
        self._transformer: Meter | None = None
        self._meters: dict[str, Meter] = {}
        self._inverters: dict[str, Inverter] = {}
        self._batteries: dict[str, Battery] = {}
        self._twins: list[Alarm] = []
        self._closing: dict[asyncio.Task[Any], str] = {}
        """Work under way for devices that have left, with the name of their saved state."""
        self._asked: dict[int, _Asked] = {}

    def configure(self, site: Site) -> None:
        """Devices whose entry is unchanged carry on, wherever in the site they now stand."""
        running = _Running(self._meters, self._inverters, self._batteries)
        self._meters, self._inverters, self._batteries = {}, {}, {}
        self._twins = []
        self._homes = {home.id: self._place_home(home, running) for home in site.homes}
        meter = site.transformer.meter
        self._transformer = self._place_meter(meter, running.meters) if meter else None
        for placed in (*self._meters.values(), *self._inverters.values()):
            placed.most_kw = _OVER_TRANSFORMER * site.transformer.rating_kw
        for unused in (*running.meters.values(), *running.inverters.values(), *running.batteries.values()):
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
            if devices.inverter:
                devices.inverter.give(Order(setpoints.solar.get(home), asked.frame_at, asked.read_at))
        return setpoints.seq == self._seq

    def carry_on(self) -> None:
        """For a tick without setpoints: keep those that are still valid alive, and release the rest."""
        for battery in self._batteries.values():
            battery.give(None)
        for inverter in self._inverters.values():
            inverter.give(None)

    async def settle(self) -> None:
        """Wait until no device has a request to make."""
        for device in self._devices():
            await device.idle.wait()
        if self._closing:
            await asyncio.wait(list(self._closing))

    async def close(self) -> None:
        """Release every battery and inverter."""
        for device in self._devices():
            self._retire(device)
        self._meters, self._inverters, self._batteries = {}, {}, {}
        await self.settle()

    def _devices(self) -> list[Polled]:
        return [*self._batteries.values(), *self._inverters.values(), *self._meters.values()]

    def _place_home(self, home: Home, running: _Running) -> _HomeDevices:
        roles = {"meter": home.meter, "ev_meter": home.ev_meter}
        meters = {role: self._place_meter(device, running.meters) for role, device in roles.items() if device}
        placed: list[Battery | None] = []
        for number, nameplate in enumerate(home.batteries, 1):
            device = nameplate.device
            if device and unit_name(device) in self._batteries:
                message = "Another battery of the site has the same URL and unit, so this one is left out."
                self._twins.append(Alarm("device_repeated", message, home.id, f"battery {number}"))
                device = None
            placed.append(self._place_battery(device, nameplate, running.batteries) if device else None)
        inverter = None
        if home.solar_meter:
            meters["solar_meter"] = inverter = self._place_inverter(home.solar_meter, running.inverters)
            inverter.battery = None
        for battery in filter(None, placed):
            battery.home_meter, battery.uncurtailed = meters.get("meter"), dict
            if inverter and unit_name(inverter.device) == unit_name(battery.device):
                inverter.battery, battery.uncurtailed = battery, inverter.found_words
        return _HomeDevices(meters, placed, inverter)

    def _place_meter(self, device: Device, running: dict[str, Meter]) -> Meter:
        key = device.model_dump_json()
        if key not in self._meters:
            self._meters[key] = (
                running.pop(key) if key in running else Meter(device, self._links, self._timing)
            )
        return self._meters[key]

    def _place_inverter(self, device: Device, running: dict[str, Inverter]) -> Inverter:
        name = _inverter_name(device)
        if name not in self._inverters:
            self._inverters[name] = self._claim(device, name, running) or Inverter(
                device, self._links, self._timing, *self._memos.limit(name), self._earlier(name)
            )
        return self._inverters[name]

    def _place_battery(self, device: Device, nameplate: Nameplate, running: dict[str, Battery]) -> Battery:
        name = unit_name(device)
        battery = self._batteries[name] = self._claim(device, name, running) or Battery(
            device, nameplate, self._links, self._timing, *self._memos.battery(name), self._earlier(name)
        )
        battery.nameplate = nameplate
        return battery

    def _claim(self, device: Device, name: str, running: dict[str, P]) -> P | None:
        """The device that runs under this name, unless its entry has changed."""
        found = running.pop(name, None)
        if found and found.device.model_dump_json() != device.model_dump_json():
            self._retire(found)
            return None
        return found

    def _earlier(self, name: str) -> list[asyncio.Task[None]]:
        return [task for task, closing in self._closing.items() if closing == name]

    def _retire(self, device: Polled) -> None:
        name_of = _inverter_name if isinstance(device, Inverter) else unit_name
        self._start(device.close(), name_of(device.device))

    def _start(self, work: Awaitable[Any], name: str) -> None:
        task = asyncio.ensure_future(work)
        self._closing[task] = name
        task.add_done_callback(self._closing.pop)

    def _alarms(self) -> Iterator[Alarm]:
        yield from self._twins
        present = {*self._batteries, *self._inverters, *self._closing.values()}
        stranded, saves = self._memos.stranded(present, self._timing.time())
        for save in saves:
            self._start(save(), "")
        if stranded:
            yield Alarm(RELEASE_FAILED, _STRANDED)
        if self._transformer:
            yield from _alarms_of(self._transformer, None, "meter", "The transformer's meter")
        for home, devices in self._homes.items():
            for role, meter in devices.meters.items():
                yield from _alarms_of(meter, home, role, _METER_NAMES[role])
            for number, battery in enumerate(devices.batteries, 1):
                if battery:
                    yield from _alarms_of(battery, home, f"battery {number}", f"Battery {number}")


def _inverter_name(device: Device) -> str:
    """Maps may read different solar meters at one unit. Only SunSpec has a limit, and so a saved state."""
    return unit_name(device) + SOLAR if device.profile == SUNSPEC else device.model_dump_json()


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
        inverter=devices.inverter.inverter_reading() if devices.inverter else None,
    )
    exported_kw = -reading.meter.power_kw if reading.meter else 0.0
    for battery in filter(None, devices.batteries):
        battery.note_solar(max(exported_kw, reading.solar_kw or 0.0))
    if meter := devices.meters.get("meter"):
        meter.watch_voltage = any(battery and battery.needs_meter for battery in devices.batteries)
    return reading
