"""A meter of a site."""

import asyncio
import math
from collections.abc import Sequence
from enum import Enum, auto

from cobatt.devices.device import Device
from cobatt.messages.telemetry import MeterReading
from cobatt.units import HOUR_S
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.drivers.meter_reader import Count, MeterReader, MeterSample
from cobatt_services.gateway.equipment.polling import Polled
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Implausible
from cobatt_services.gateway.modbus.link import Links

_COUNTER_S = 10.0
"""How often the counters are read. They only fill gaps, and on some meters cost a request."""
_COUNTER_SLACK_S = 120.0
"""Meters bring their counters up to date in steps."""
_COUNTER_RETRIES = 2
"""Polls. Without its counters at both ends, a gap cannot be billed."""
_SILENT_S = 5.0
_DEAD_V, _DEAD_SHARE = 1.0, 0.2
"""A dead line reads under this, or under this share of the last live reading."""
_MOST_LIVE_V = 250.0
"""A higher reading counts as this, so that a wild one cannot make every later one seem dead."""
_NO_FLOW_KW = 0.05


class Supply(Enum):
    """What a home's meter says of the grid. 0 W alone is ordinary."""

    LIVE = auto()
    DEAD = auto()
    SILENT = auto()


class Counter:
    """A meter's energy count, carried on across its wraps.

    After a reset or a change of scale it is the meter's own count again, as it is for a gateway that has
    just started. A count that hid the jump would disagree with that one, and the difference be billed.
    """

    def __init__(self) -> None:
        self.kwh: float | None = None
        """None while the meter gives no count, and for the reading in which it jumped."""
        self._last: tuple[float, float] | None = None
        self._total_kwh = 0.0

    def update(self, count: Count | None, time: float, most_kw: float) -> None:
        self.kwh = None
        if count is None:
            return
        if self._last is None:
            self._last, self._total_kwh = (count.kwh, time), count.kwh
        last_kwh, changed_at = self._last
        rise_kwh = count.kwh - last_kwh
        if rise_kwh:
            self._last = count.kwh, time
        if rise_kwh < 0 and count.wraps_at_kwh:
            rise_kwh += count.wraps_at_kwh
        if 0 <= rise_kwh <= most_kw * (time - changed_at + _COUNTER_SLACK_S) / HOUR_S:
            self.kwh = self._total_kwh = self._total_kwh + rise_kwh
        else:
            self._total_kwh = count.kwh


class Meter(Polled):
    def __init__(
        self,
        device: Device,
        links: Links,
        timing: Timing,
        solar: bool = False,
        after: Sequence[asyncio.Task[None]] = (),
    ) -> None:
        super().__init__(device, links, timing, after)
        self.watch_voltage = False
        """It can cost a request, so it is read only for a battery that cannot tell a blackout itself."""
        self._live_v = 0.0
        self._has_voltage, self._dead = True, False
        self.most_kw = 0.0
        """More than this cannot be flowing."""
        self._solar = solar
        self._reader: MeterReader
        self._power: tuple[float, float] | None = None
        self._imported, self._exported = Counter(), Counter()
        self._counted_at = -math.inf
        self._retries = 0

    def reading(self) -> MeterReading | None:
        if self._trouble or self._power is None:
            return None
        (power_kw, time), now = self._power, self._timing.uptime()
        counts_kwh = self._imported.kwh, self._exported.kwh
        return MeterReading(power_kw, now - time, *counts_kwh, round(now - self._counted_at, 2))

    @property
    def supply(self) -> Supply:
        if self._dead:
            return Supply.DEAD
        return Supply.SILENT if self.unanswered_s >= self._timing.at_least(_SILENT_S, 2) else Supply.LIVE

    def _note_voltage(self, sample: MeterSample) -> None:
        volts = sample.voltage_v
        low = volts is not None and volts < max(_DEAD_V, _DEAD_SHARE * self._live_v)
        sane = sample.power_kw is not None and abs(sample.power_kw) <= self.most_kw
        if sane and volts is not None and not low:
            self._live_v, self._has_voltage = min(volts, _MOST_LIVE_V), True
        elif sane and low and not self._live_v and abs(sample.power_kw or 0.0) > _NO_FLOW_KW:
            self._has_voltage = False  # Power at 0 V is a meter that leaves its voltage unfilled.
        self._dead = low and self._has_voltage

    def _use(self, driver: Driver) -> None:
        # A meter is identified again after each dropout, which must not make a blank counter pass for 0.
        has_exported = self._driver is not None and self._reader.has_exported
        self._reader = MeterReader(driver, self._solar, has_exported)

    async def _read(self) -> None:
        counters = self._trouble is not None or self._timing.uptime() >= self._counted_at + _COUNTER_S
        sample = await self._reader.sample(counters, self._timing.uptime, self.watch_voltage)
        self._note_voltage(sample)
        now = sample.time
        if sample.power_kw is None:
            raise Implausible("it gives no power")
        if abs(sample.power_kw) > self.most_kw:
            raise Implausible(
                f"its power reads {sample.power_kw:.4g} kW, far more than the transformer carries"
            )
        self._power = sample.power_kw, now
        whole = bool(sample.imported and sample.exported)
        if counters and not whole and self._retries:
            self._retries -= 1
            if self._trouble:
                raise DeviceError("it gives no energy counters yet")
        elif counters:
            self._retries = _COUNTER_RETRIES if whole else 0
            self._imported.update(sample.imported, now, self.most_kw)
            self._exported.update(sample.exported, now, self.most_kw)
            self._counted_at = now
