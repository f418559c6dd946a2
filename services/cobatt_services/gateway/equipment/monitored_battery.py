"""The reading half of a battery: its samples, its ratings, and whether its home is on the grid."""

import asyncio
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence

from cobatt.devices.device import Device
from cobatt.devices.registers import Image
from cobatt.site.model import Battery as Nameplate
from cobatt_services.gateway.drivers.battery_reader import BatteryReader, BatterySample, Ratings
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.equipment.charge_count import ChargeCount
from cobatt_services.gateway.equipment.meter import Meter, Supply
from cobatt_services.gateway.equipment.plausibility import (
    Reading,
    SignCheck,
    nameplate_troubles,
    plausible_reading,
)
from cobatt_services.gateway.equipment.polling import Polled, Trouble
from cobatt_services.gateway.equipment.saved_state import Save, SavedState
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import Implausible
from cobatt_services.gateway.modbus.link import Links

_SETTINGS_POLLS = 30
_DOUBTS = {Supply.DEAD: "reads 0 V", Supply.SILENT: "is silent"}


class MonitoredBattery(Polled):
    def __init__(
        self,
        device: Device,
        nameplate: Nameplate,
        links: Links,
        timing: Timing,
        saved: SavedState,
        save: Save,
        after: Sequence[asyncio.Task[None]],
    ) -> None:
        super().__init__(device, links, timing, after)
        self.nameplate = nameplate
        self.home_meter: Meter | None = None
        self.uncurtailed: Callable[[], Image] = dict
        """Words to read in place of a limit that cobatt has put on the same unit's solar."""
        self._saved, self._save = saved, save
        self._reader: BatteryReader
        self._ratings = Ratings()
        self._reading: Reading | None = None
        self._signs, self._count = SignCheck(), ChargeCount(saved)
        self._polls_to_settings, self._has_settings = 0, False

    @property
    def power_kw(self) -> float:
        return self._reading.power_kw if self._reading else 0.0

    @property
    def needs_meter(self) -> bool:
        """Whether only its home's meter can show that the grid is there."""
        return not (self._reading and self._reading.on_grid)

    @property
    def is_safely_on_grid(self) -> bool:
        return not (self._trouble or self._reading is None or self._is_off_grid or self._meter_doubt)

    def troubles(self) -> Iterator[Trouble]:
        yield from super().troubles()
        if self._trouble or self._reading is None:
            return
        yield from nameplate_troubles(self._ratings, self.nameplate)
        if self._count.soc is not None:
            message = f"reports a charge of {100 * self._reading.soc:.0f} % that does not move with its power"
            yield Trouble("charge_stuck", f"{message}, so its energy is counted instead; restart the device.")

    @property
    def _supply(self) -> Supply:
        return self.home_meter.supply if self.home_meter and self.needs_meter else Supply.LIVE

    @property
    def _is_off_grid(self) -> bool:
        return bool(self._reading and self._reading.off_grid) or self._supply is Supply.DEAD

    @property
    def _meter_doubt(self) -> str | None:
        """What is amiss with its home's meter, where the device itself says nothing of the grid."""
        return None if self._reading and self._reading.off_grid else _DOUBTS.get(self._supply)

    def _use(self, driver: Driver) -> None:
        self._reader = BatteryReader(driver)
        self._polls_to_settings, self._has_settings = 0, False

    async def _read(self) -> None:
        if self._polls_to_settings <= 0:
            await self._read_settings()
        self._polls_to_settings -= 1
        sample = await self._reader.sample(self._timing.uptime)
        before = self._reading
        try:
            reading = plausible_reading(sample, self.nameplate, before)
        except Implausible:
            self._reading, self._polls_to_settings = None, 0
            raise
        self._reading = reading
        before = None if self._trouble else before
        capacity_kwh = self._ratings.capacity_kwh or self.nameplate.capacity_kwh
        self._signs.observe(reading, before, capacity_kwh)
        if self._count.observe(reading, before, capacity_kwh, self.nameplate.efficiency):
            await self._save()
        await self._check(sample, reading, before)

    @abstractmethod
    async def _check(self, sample: BatterySample, reading: Reading, before: Reading | None) -> None:
        """Compare a good reading with what was commanded. `before` is None after a gap."""

    async def _read_settings(self) -> None:
        uncurtailed = self.uncurtailed()
        await self._reader.read_settings()
        self._reader.driver.image.update({**uncurtailed, **self.uncurtailed()})
        self._polls_to_settings, self._has_settings = _SETTINGS_POLLS, True
        self._update_ratings()

    def _as_found(self) -> Image:
        return self._reader.driver.image

    def _update_ratings(self) -> None:
        self._ratings = self._reader.ratings(self._as_found(), self.nameplate)
