"""The simulator as a library: homes, their Modbus devices and OCPP chargers, and faults, on any clock."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cobatt.devices.charger import Charger
from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt.reading.documents import open_document
from cobatt.reading.problems import Problem
from cobatt.site import model
from cobatt_services.simulator.faults import WHOLE_HOME, Fault, FaultFile
from cobatt_services.simulator.modbus.device import SunSpecDevice
from cobatt_services.simulator.modbus.inverter import Inverter
from cobatt_services.simulator.modbus.meter import Meter
from cobatt_services.simulator.modbus.port import Port, Write
from cobatt_services.simulator.ocpp.firmware import Firmware
from cobatt_services.simulator.ocpp.station import Station
from cobatt_services.simulator.physics.car import CarSpec
from cobatt_services.simulator.physics.feeder import Feeder
from cobatt_services.simulator.physics.home import Home, HomeSpec
from cobatt_services.simulator.physics.loads import Load

_UNITS = {"transformer": 1, "battery1": 1, "meter": 2, "solar_meter": 3, "ev_meter": 4} | {
    f"battery{number}": 10 + number for number in range(2, 17)
}
_KEPT_WRITES = 20_000
_MOST_UNSUMMED_CHANGES = 5_000
_PLAIN_HOME_KW = 5.0


@dataclass
class _Episode:
    fault: Fault
    devices: list[SunSpecDevice]
    chargers: list[Station]
    start: float
    end: float
    begun: bool = False

    @property
    def next_edge(self) -> float:
        return self.end if self.begun else self.start


class Street:
    """Use as `async with Street(homes) as street`, which gives each home a free loopback port."""

    def __init__(
        self,
        homes: Sequence[HomeSpec],
        *,
        clock: Callable[[], float] = time.time,
        rating_kw: float = 25.0,
        transformer_meter: bool = False,
        noise: float = 0.0005,
        seed: int = 0,
    ) -> None:
        self._clock = clock
        self._time = clock()
        self.feeder = Feeder(self._time, rating_kw)
        self.homes = {spec.id: Home(spec, self._time, self.feeder.note_change) for spec in homes}
        devices = [device for home in self.homes.values() for device in _devices(home, noise, seed)]
        if transformer_meter:
            flow = self.feeder.flow
            devices.append(
                Meter(None, "transformer", noise, seed, flow=flow, rating_kw=rating_kw, advance=self._advance)
            )
        self.devices = {(device.home, device.name): device for device in devices}
        self.chargers: dict[str, Station] = {}
        """By home."""
        self.writes: deque[Write] = deque(maxlen=_KEPT_WRITES)
        self.ports: dict[str | None, int] = {}
        """By home; the transformer's meter is under None."""
        self._listening: list[Port] = []
        self._episodes: list[_Episode] = []
        self._next_edge = math.inf

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def open(self, host: str = "127.0.0.1", ports: Mapping[str | None, int] | None = None) -> None:
        """Give each home its own port, so that one home's silence stalls no other."""
        by_home: dict[str | None, dict[int, SunSpecDevice]] = {}
        for (home, name), device in self.devices.items():
            by_home.setdefault(home, {})[_UNITS[name]] = device
        for home, units in by_home.items():
            self.ports[home] = await self.listen(host, (ports or {}).get(home, 0), units)

    async def listen(
        self, host: str, port: int, units: Mapping[int, SunSpecDevice], rtu: bool = False
    ) -> int:
        listener = Port(units, self.now, self.writes)
        self._listening.append(listener)
        return await listener.open(host, port, rtu)

    def close(self) -> None:
        while self._listening:
            self._listening.pop().close()

    def now(self) -> float:
        """The clock's time, with every fault that is due begun or ended. It never runs backwards."""
        self._time = now = max(self._time, self._clock())
        while self._next_edge <= now:
            self._pass_edge()
        if len(self.feeder.changes) > _MOST_UNSUMMED_CHANGES:
            self._advance(now)
        return now

    def advance(self) -> None:
        """Bring every home and the feeder up to the clock."""
        self._advance(self.now())

    def home(self, home_id: str) -> Home:
        """A home's true state now."""
        home = self.homes[home_id]
        home.advance(self.now())
        return home

    def set_load(self, home_id: str, load: Load) -> None:
        home = self.home(home_id)
        home.load = load
        home.settle()

    def fit_charger(
        self, home_id: str, rating: Charger, firmware: Firmware | None = None, car: CarSpec | None = None
    ) -> Station:
        """From now on the home's car draws only what this offers. `ocpp.link.run_charger` plays it."""
        station = Station(self.home(home_id), rating, firmware or Firmware(), car or CarSpec(), self.now)
        self.chargers[home_id] = station
        return station

    def inject(self, fault: Fault, start: float | None = None) -> None:
        """Schedule a fault, whose `at_s` counts from `start`, or else from now."""
        now = self.now()
        begin = (now if start is None else start) + fault.at_s
        end = begin + (fault.for_s or (0.0 if fault.kind == "reset" else math.inf))
        devices, chargers = self._victims(fault)
        if end >= now:
            self._episodes.append(_Episode(fault, devices, chargers, max(begin, now), end))
            self._find_next_edge()
            self.now()

    def inject_file(self, path: Path, start: float | None = None) -> None:
        document = open_document(path, FaultFile)
        for index, fault in enumerate(document.validate(FaultFile).faults):
            try:
                self.inject(fault, start)
            except InputError as error:
                raise document.error([Problem(("faults", index), str(error))]) from None

    def clear_faults(self) -> None:
        now = self.now()
        devices = [device for episode in self._episodes for device in episode.devices]
        self._episodes = []
        self._apply_faults(devices, self.chargers.values(), now)

    def device(self, home: str | None, name: str, host: str = "127.0.0.1") -> Device:
        """A device as a site file would name it, once the ports are open."""
        url = f"tcp://{host}:{self.ports[home]}"
        return Device(url=url, unit=_UNITS[name], control=isinstance(self.devices[home, name], Inverter))

    def site(self, host: str = "127.0.0.1", **fields: Any) -> model.Site:
        """The site that describes this street; `fields` replace its top-level keys."""

        def named(home: str | None, name: str) -> Device | None:
            return self.device(home, name, host) if (home, name) in self.devices else None

        homes = [
            model.Home(
                id=home.spec.id,
                meter=named(home.spec.id, "meter"),
                solar_meter=named(home.spec.id, "solar_meter"),
                ev_meter=named(home.spec.id, "ev_meter"),
                charger=self.chargers[home.spec.id].rating if home.spec.id in self.chargers else None,
                batteries=tuple(
                    model.Battery(
                        capacity_kwh=spec.capacity_kwh,
                        max_charge_kw=spec.max_charge_kw,
                        max_discharge_kw=spec.max_discharge_kw,
                        efficiency=spec.efficiency,
                        device=named(home.spec.id, f"battery{number}"),
                    )
                    for number, spec in enumerate(home.spec.batteries, 1)
                ),
            )
            for home in self.homes.values()
        ]
        transformer = model.Transformer(rating_kva=self.feeder.rating_kw, meter=named(None, "transformer"))
        defaults = {"id": "demo", "timezone": "America/Los_Angeles", "tariff": "pge-ev2a"}
        return model.Site.model_validate(defaults | {"transformer": transformer, "homes": homes} | fields)

    def _advance(self, now: float) -> None:
        for home in self.homes.values():
            home.advance(now)
        self.feeder.advance(now)

    def _victims(self, fault: Fault) -> tuple[list[SunSpecDevice], list[Station]]:
        if fault.home is not None and fault.home not in self.homes:
            raise InputError(f"there is no home {fault.home!r}; the homes are {', '.join(self.homes)}")
        devices = [
            device
            for device in self.devices.values()
            if fault.home in (None, device.home)
            and fault.device in (None, device.name, device.name.rstrip("0123456789"))
            and (fault.kind in WHOLE_HOME or fault.kind in device.fault_kinds)
            and (fault.point is None or fault.point in device.registers.points)
        ]
        chargers = [
            station
            for home, station in self.chargers.items()
            if fault.home in (None, home)
            and fault.device in (None, "charger")
            and fault.kind in station.fault_kinds
            and fault.point is None
        ]
        if not devices and not chargers:
            where = f" in {fault.home}" if fault.home else ""
            what = f"has the point {fault.point}" if fault.point else f"can have the fault {fault.kind}"
            raise InputError(f"no {fault.device or 'device'}{where} {what}")
        return devices, chargers

    def _pass_edge(self) -> None:
        episode = min(self._episodes, key=lambda episode: episode.next_edge)
        edge = episode.next_edge
        if episode.begun:
            self._episodes.remove(episode)
        elif episode.fault.kind == "reset":
            for device in episode.devices:
                device.advance(edge)
                device.reset()
        episode.begun = True
        self._apply_faults(episode.devices, episode.chargers, edge)

    def _apply_faults(
        self, devices: Iterable[SunSpecDevice], chargers: Iterable[Station], now: float
    ) -> None:
        begun = [episode for episode in self._episodes if episode.begun]
        for device in devices:
            device.advance(now)
            faults = [episode.fault for episode in begun if device in episode.devices]
            device.set_faults({fault.kind: fault for fault in faults})
            if device.home is not None:
                home = self.homes[device.home]
                home.off_grid = any(fault.kind == "blackout" for fault in faults)
                home.extra_load_kw = sum(fault.load_kw or 0.0 for fault in faults)
                home.settle()
        for station in chargers:
            station.set_faults([episode.fault for episode in begun if station in episode.chargers], now)
        self._find_next_edge()

    def _find_next_edge(self) -> None:
        self._next_edge = min((episode.next_edge for episode in self._episodes), default=math.inf)


def _devices(home: Home, noise: float, seed: int) -> list[SunSpecDevice]:
    spec = home.spec
    rating_kw = sum(battery.rating_kw for battery in spec.batteries) or _PLAIN_HOME_KW
    meters = [
        ("meter", home.meter, True),
        ("solar_meter", home.solar, spec.solar_meter),
        ("ev_meter", home.ev, spec.ev_meter),
    ]
    return [
        *(
            Meter(spec.id, name, noise, seed, flow=flow, rating_kw=rating_kw, advance=home.advance)
            for name, flow, fitted in meters
            if fitted
        ),
        *(
            Inverter(home, battery, f"battery{number}", noise, seed)
            for number, battery in enumerate(home.batteries, 1)
        ),
    ]
