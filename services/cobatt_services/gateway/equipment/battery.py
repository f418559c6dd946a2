"""A battery of a site: read on every poll, and commanded only with `control: true`."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from prometheus_client import Histogram

from cobatt.devices.device import Device
from cobatt.messages.setpoints import SETPOINT_TICKS, BatterySetpoint
from cobatt.messages.telemetry import BatteryReading
from cobatt.site.model import Battery as Nameplate
from cobatt.units import clamp
from cobatt_services.gateway.drivers.driver import BatteryReader, Driver, Ratings
from cobatt_services.gateway.equipment import write_budget
from cobatt_services.gateway.equipment.backoff import WRONG_SIGN, Backoff
from cobatt_services.gateway.equipment.commander import Bounds, Commander
from cobatt_services.gateway.equipment.plausibility import (
    Obedience,
    Reading,
    SignCheck,
    plausible_reading,
    rating_kw,
)
from cobatt_services.gateway.equipment.polling import Polled, Trouble
from cobatt_services.gateway.equipment.reserve import Reserve
from cobatt_services.gateway.equipment.saved_state import NotStored, Save, SavedState
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Expired, Implausible, Silent, Unreachable
from cobatt_services.gateway.modbus.link import Links

_SETTINGS_POLLS = 30
_READ_BACK_POLLS = 5
_SUNLIT = 0.1
_LAST_RELEASE_WALL_S = 4.0

WRITE_LATENCY = Histogram(
    "cobatt_gateway_latency_seconds",
    "Wall time from the start of a tick's readings to a battery's acknowledgement of the setpoint",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.5, 1.0, 2.5, 5.0),
)

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Order:
    setpoint: BatterySetpoint
    frame_at: float
    """The uptime of the frame that it answers."""
    read_at: float
    """When the readings that it answers were begun, on the monotonic wall clock."""


class Battery(Polled):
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
        self._sunlit = False
        self._saved, self._save = saved, save
        self._reader: BatteryReader
        self._commander: Commander | None = None
        """Every write goes through this or `_reserve`, and a device without `control` has neither."""
        self._reserve: Reserve | None = None
        self._ratings = Ratings()
        self._reading: Reading | None = None
        self._order: Order | None = None
        self._delivered_frame = -math.inf
        self._delays_s = deque([0.0], maxlen=SETPOINT_TICKS)
        self._signs, self._obedience, self._backoff = SignCheck(), Obedience(), Backoff(timing)
        self._polls_to_settings = self._polls_to_read_back = 0
        self._release_failures, self._release_at = 0, -math.inf
        self._release_trouble: Trouble | None = None

    def give(self, order: Order | None) -> None:
        """Act on a new order, or with None on the standing one, which may by now have expired."""
        self._order = order or self._order
        if self._commander:
            self._rouse(act=True)

    def note_solar(self, solar_kw: float) -> None:
        """The least that its home is generating. A map may not know that the two share an inverter."""
        self._sunlit = solar_kw > _SUNLIT * rating_kw(self.nameplate)

    def reading(self) -> BatteryReading | None:
        reading, commander, ratings = self._reading, self._commander, self._ratings
        if self._trouble or reading is None:
            return None
        now = self._timing.uptime()
        return BatteryReading(
            reading.power_kw,
            reading.soc,
            age_s=now - reading.time,
            controllable=self._controllable,
            released=commander is None
            or not commander.held
            or (commander.power_kw is None and now - commander.written_at > (commander.timer_s or math.inf)),
            max_charge_kw=ratings.max_charge_kw,
            max_discharge_kw=ratings.max_discharge_kw,
            floor_soc=self._reserve.installer_soc if self._reserve else ratings.reserve_soc or 0.0,
            response_s=self._response_s + max(self._delay_s - self.poll_s, 0.0),
            flash_backed=bool(commander and commander.control.flash),
            holds_reserve=bool(self._reserve and self._reserve.is_held),
            off_grid=reading.off_grid,
        )

    def troubles(self) -> Iterator[Trouble]:
        yield from super().troubles()
        commander = self._commander
        if self._signs.wrong:
            yield Trouble(WRONG_SIGN, "reports a power that its charge moves against; try invert: true.")
        elif self._backoff.trouble:
            yield self._backoff.trouble
        if self._release_trouble and not self._backoff.trouble:  # A deaf battery needs one alarm, not two.
            yield self._release_trouble
        if self.device.control and self._driver and commander is None:
            yield Trouble("read_only", "has control: true, but its profile offers no way to command it.")
        if commander and not commander.has_timer:
            yield Trouble("no_timer", "has no timer, so it keeps its last setpoint if the gateway dies.")
        if commander and commander.control.flash and not self._may_write(commander, urgent=False):
            yield Trouble("flash_budget", "has used today's writes to flash, and is left to its own control.")

    @property
    def _controllable(self) -> bool:
        commander = self._commander
        if commander is None or self._signs.wrong or self._backoff.banned:
            return False
        return not commander.control.flash or self._may_write(commander, urgent=True)

    @property
    def _response_s(self) -> float:
        # A slow device's write can wait a poll as well as its reading.
        polls = 2 if self.poll_s > self._timing.tick_s else 1
        return self._reader.driver.layout.response_s + polls * self.poll_s

    @property
    def _delay_s(self) -> float:
        """How late setpoints are reaching it. In a demo, milliseconds of wall time are many site seconds."""
        overdue_s = self._timing.uptime() - self._delivered_frame - self._timing.tick_s
        return (
            max(overdue_s, *self._delays_s) if overdue_s < 2 * SETPOINT_TICKS * self._timing.tick_s else 0.0
        )

    @property
    def _bounds(self) -> Bounds:
        ratings, nameplate = self._ratings, self.nameplate
        return Bounds(
            min(
                nameplate.max_charge_kw, math.inf if ratings.max_charge_kw is None else ratings.max_charge_kw
            ),
            min(
                nameplate.max_discharge_kw,
                math.inf if ratings.max_discharge_kw is None else ratings.max_discharge_kw,
            ),
        )

    def _may_write(self, commander: Commander, urgent: bool) -> bool:
        return write_budget.may_write(commander.control, self._saved, self._timing.time(), urgent)

    def _use(self, driver: Driver) -> None:
        self._reader = BatteryReader(driver)
        battery = self._reader.map
        self._commander = self._reserve = None
        self._polls_to_settings = 0
        if self.device.control and battery.control:
            self._commander = Commander(driver, battery.control, self._saved, self._save, self._timing)
            if register := battery.reserve_pct:
                self._reserve = Reserve(
                    driver, register, battery.control, self._saved, self._save, self._timing
                )

    async def _read(self) -> None:
        if self._polls_to_settings <= 0:
            await self._reader.read_settings()
            self._polls_to_settings = _SETTINGS_POLLS
            self._update_ratings()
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
        self._signs.observe(reading, before, self._ratings.capacity_kwh or self.nameplate.capacity_kwh)
        if before and self._commander and self._commander.power_kw is not None:
            floor_soc, hybrid = self._ratings.reserve_soc or 0.0, self._reader.map.hybrid
            conduct = self._obedience.conduct(
                reading, 2 * self._response_s, rating_kw(self.nameplate), floor_soc, hybrid, self._sunlit
            )
            self._backoff.observe(conduct, reading.time - before.time)
            await self._read_back_if_due(self._commander)

    async def _read_back_if_due(self, commander: Commander) -> None:
        self._polls_to_read_back -= 1
        if self._polls_to_read_back <= 0 or self._backoff.doubtful:
            self._backoff.read_back(await commander.read_back())
            self._polls_to_read_back = _READ_BACK_POLLS

    def _update_ratings(self) -> None:
        commander = self._commander
        self._ratings = self._reader.ratings(commander.as_found() if commander else self._reader.driver.image)

    async def _act(self) -> None:
        commander, order, reading = self._commander, self._order, self._reading
        if commander is None:
            return
        if order is None or not self._is_fresh(order) or self._trouble or reading is None:
            await self._release(commander)
            return
        try:
            if order.setpoint.power_kw is None or reading.off_grid or not self._controllable:
                await self._release(commander)
            elif not self._failed:
                await self._obey(commander, order, order.setpoint.power_kw)
                self._note_delivery(order)
            await self._keep_reserve(order)
        except Expired:
            await self._release(commander)
        except NotStored:
            log.warning("left unit %d at %s alone: Redis is unavailable", self.device.unit, self.device.url)
        except DeviceError as error:
            # Part of a sequence may have gone in, so the next command starts from the setup.
            commander.power_kw = None
            self._backoff.write_failed(str(error))

    def _note_delivery(self, order: Order) -> None:
        if order.frame_at != self._delivered_frame:
            # Orders that this one overtook were never written, so the wait ran from the first of them.
            first = self._delivered_frame + self._timing.tick_s
            overtook = 0 < order.frame_at - first < SETPOINT_TICKS * self._timing.tick_s
            self._delays_s.append(self._timing.uptime() - (first if overtook else order.frame_at))
            self._delivered_frame = order.frame_at

    async def _obey(self, commander: Commander, order: Order, wanted_kw: float) -> None:
        fresh = partial(self._is_fresh, order)
        control, urgent, bounds = commander.control, order.setpoint.urgent, self._bounds
        power_kw = clamp(wanted_kw, -bounds.discharge_kw, bounds.charge_kw)
        if control.flash and not self._may_write(commander, urgent):
            await self._release(commander)
        elif commander.power_kw is None or self._is_worth_writing(commander, power_kw, urgent):
            if commander.power_kw is None:
                await commander.take()
                self._update_ratings()
                bounds, self._polls_to_read_back = self._bounds, 0
                power_kw = clamp(wanted_kw, -bounds.discharge_kw, bounds.charge_kw)
            await commander.command(power_kw, bounds, fresh)
            WRITE_LATENCY.observe(time.monotonic() - order.read_at)
            self._obedience.commanded(self._timing.uptime(), power_kw)
            self._backoff.write_taken()
            self._release_failures, self._release_at, self._release_trouble = 0, -math.inf, None
        elif commander.keep_alive_due:
            await commander.keep_alive(bounds, fresh)

    def _is_worth_writing(self, commander: Commander, power_kw: float, urgent: bool) -> bool:
        last_kw, timing = commander.power_kw or 0.0, self._timing
        if (
            self.poll_s > timing.tick_s
            and timing.uptime() - commander.written_at < self.poll_s - timing.tick_s / 2
        ):
            return False
        share = write_budget.deadband(commander.control, self._saved, timing.time(), urgent)
        # Stopping always counts: a small power left running would empty the battery in the end.
        return abs(power_kw - last_kw) > share * rating_kw(self.nameplate) or (power_kw == 0 != last_kw)

    async def _keep_reserve(self, order: Order) -> None:
        if self._reserve is None or self._failed:
            return
        try:
            await self._reserve.keep(order.setpoint.reserve_soc, partial(self._is_fresh, order))
        except DeviceError as error:  # It is still worth commanding, and its readings say `holds_reserve`.
            log.warning(
                "unit %d at %s did not take its reserve: %s", self.device.unit, self.device.url, error
            )
        self._update_ratings()

    def _is_fresh(self, order: Order) -> bool:
        return self._timing.uptime() < order.frame_at + SETPOINT_TICKS * self._timing.tick_s

    async def _release(self, commander: Commander) -> None:
        if not commander.held or self._timing.uptime() < self._release_at:
            return
        self._obedience.released()
        try:
            await commander.release(self._bounds)
        except DeviceError as error:
            if isinstance(error, Unreachable | Silent) and self._failed:
                ticks = 0  # Nothing is getting through, so nothing is being worn.
            else:
                self._release_failures += 1
                ticks = min(2**self._release_failures, 1024 if commander.control.flash else 8)
            self._release_at = self._timing.uptime() + ticks * self._timing.tick_s
            self._release_trouble = Trouble("release_failed", f"could not be released: {error}.")
        else:
            self._release_failures, self._release_trouble = 0, None
            self._polls_to_settings = 0

    async def _let_go(self) -> None:
        if self._saved.found is None or not self.device.control:
            return
        patience_s = max(_LAST_RELEASE_WALL_S, 2 * self._driver.layout.timeout_s if self._driver else 0.0)
        try:
            async with asyncio.timeout(patience_s):
                await self._release_at_last()
        except (DeviceError, TimeoutError) as error:
            unit, url = self.device.unit, self.device.url
            log.error("could not release unit %d at %s: %s", unit, url, str(error) or "no answer")

    async def _release_at_last(self) -> None:
        for attempts_left in (1, 0):
            self._link.hurry(self.device.unit)
            try:
                if self._commander is None:
                    await self._identify()
                if self._commander:
                    await self._commander.release(self._bounds)
                return
            except DeviceError:
                if not attempts_left:
                    raise
