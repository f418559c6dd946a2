"""A battery of a site, which is commanded only with `control: true`."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator, Sequence
from functools import partial

from prometheus_client import Histogram

from cobatt.devices.device import Device
from cobatt.devices.registers import Image
from cobatt.messages.setpoints import BatterySetpoint
from cobatt.messages.telemetry import BatteryReading
from cobatt.site.model import Battery as Nameplate
from cobatt.units import clamp
from cobatt_services.gateway.drivers.battery_reader import BatterySample
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.equipment import write_budget
from cobatt_services.gateway.equipment.backoff import WRONG_SIGN, Backoff
from cobatt_services.gateway.equipment.commander import Bounds, Commander, rated
from cobatt_services.gateway.equipment.monitored_battery import MonitoredBattery
from cobatt_services.gateway.equipment.orders import Order, Orders
from cobatt_services.gateway.equipment.plausibility import Excuses, Obedience, Reading, rating_kw
from cobatt_services.gateway.equipment.polling import Trouble
from cobatt_services.gateway.equipment.release import LEFT_COMMANDED, Release, release_at_last
from cobatt_services.gateway.equipment.reserve import Reserve
from cobatt_services.gateway.equipment.saved_state import NotStored, Save, SavedState
from cobatt_services.gateway.equipment.solar_share import SolarShare
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Expired
from cobatt_services.gateway.modbus.link import Links

_READ_BACK_POLLS = 5
_SUNLIT = 0.1

WRITE_LATENCY = Histogram(
    "cobatt_gateway_latency_seconds",
    "Wall time from the start of a tick's readings to a battery's acknowledgement of the setpoint",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.5, 1.0, 2.5, 5.0),
)

log = logging.getLogger(__name__)


class Battery(MonitoredBattery):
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
        super().__init__(device, nameplate, links, timing, saved, save, after)
        self._sunlit = False
        self._commander: Commander | None = None
        """Every write goes through this or `_reserve`, and a device without `control` has neither."""
        self._reserve: Reserve | None = None
        self._onlooker: Commander | None = None
        """Only read through: for a device that lost `control` while a release was owed."""
        self._left_commanded = saved.found is not None and not device.control
        self._orders: Orders[BatterySetpoint] = Orders(timing)
        self._obedience, self._backoff, self._release = Obedience(), Backoff(timing), Release(timing)
        self._share: SolarShare
        self._battery_kw = 0.0
        self._polls_to_read_back = 0

    def give(self, order: Order[BatterySetpoint] | None) -> None:
        """Act on a new order, or with None on the standing one, which may by now have expired."""
        self._orders.give(order)
        if self._commander:
            self._rouse(act=True)

    def note_solar(self, solar_kw: float) -> None:
        """The least that its home is generating. A map may not know that the two share an inverter."""
        self._sunlit = solar_kw > _SUNLIT * rating_kw(self.nameplate)

    @property
    def commanded_kw(self) -> float | None:
        return self._battery_kw if self._commander and self._commander.power_kw is not None else None

    def reading(self) -> BatteryReading | None:
        reading, commander, ratings = self._reading, self._commander, self._ratings
        if self._trouble or reading is None:
            return None
        now = self._timing.uptime()
        return BatteryReading(
            reading.power_kw,
            reading.soc if self._count.soc is None else self._count.soc,
            age_s=now - reading.time,
            controllable=self._controllable,
            released=commander is None
            or not commander.held
            or (commander.power_kw is None and now - commander.written_at > (commander.timer_s or math.inf)),
            max_charge_kw=ratings.max_charge_kw,
            max_discharge_kw=ratings.max_discharge_kw,
            floor_soc=self._reserve.installer_soc if self._reserve else ratings.reserve_soc or 0.0,
            response_s=self._response_s + max(self._orders.delay_s - self.poll_s, 0.0),
            flash_backed=bool(commander and commander.control.flash),
            holds_reserve=bool(self._reserve and self._reserve.is_held and self._count.soc is None),
            off_grid=self._is_off_grid,
        )

    def troubles(self) -> Iterator[Trouble]:
        yield from super().troubles()
        commander = self._commander
        if self._signs.wrong:
            yield Trouble(WRONG_SIGN, "reports a power that its charge moves against; try invert: true.")
        elif self._backoff.trouble:
            yield self._backoff.trouble
        if self._release.trouble and not self._backoff.trouble:  # A deaf battery needs one alarm, not two.
            yield self._release.trouble
        if self._left_commanded and self._started and self._saved.found is not None:
            yield LEFT_COMMANDED
        if commander:
            yield from self._control_troubles(commander)
        elif self.device.control and self._driver:
            yield Trouble("read_only", "has control: true, but its profile offers no way to command it.")

    def _control_troubles(self, commander: Commander) -> Iterator[Trouble]:
        if commander.endangers_backup:
            yield Trouble(
                "no_timer", "has no timer, so it is only read: a setpoint could hold back its backup."
            )
        elif not commander.has_timer:
            yield Trouble("no_timer", "has no timer, so it keeps its last setpoint if the gateway dies.")
        if commander.control.flash and not self._may_write(commander, urgent=False):
            yield Trouble("flash_budget", "has used today's writes to flash, and is left to its own control.")
        if self._meter_doubt and not self._trouble:
            message = f"is left to its own control, as its home's meter {self._meter_doubt}"
            yield Trouble("meter_dead", f"{message} and the grid may be down.")

    @property
    def _controllable(self) -> bool:
        commander = self._commander
        if commander is None or commander.endangers_backup or self._signs.wrong or self._backoff.banned:
            return False
        return not self._meter_doubt and (not commander.control.flash or self._may_write(commander, True))

    @property
    def _response_s(self) -> float:
        # A slow device's write can wait a poll as well as its reading.
        polls = 2 if self.poll_s > self._timing.tick_s else 1
        return self._reader.driver.layout.response_s + polls * self.poll_s

    @property
    def _own_bounds(self) -> Bounds:
        return rated(self._ratings, Bounds(self.nameplate.max_charge_kw, self.nameplate.max_discharge_kw))

    @property
    def _bounds(self) -> Bounds:
        own, nameplate = self._own_bounds, self.nameplate
        return Bounds(
            min(own.charge_kw, nameplate.max_charge_kw), min(own.discharge_kw, nameplate.max_discharge_kw)
        )

    def _may_write(self, commander: Commander, urgent: bool) -> bool:
        return write_budget.may_write(commander.control, self._saved, self._timing.time(), urgent)

    def _use(self, driver: Driver) -> None:
        super()._use(driver)
        battery = self._reader.map
        self._share = SolarShare(self._reader.most_port_kw, 2 * driver.layout.response_s)
        self._commander = self._reserve = self._onlooker = None
        if (control := battery.control) is None:
            return
        if self.device.control:
            self._commander = Commander(driver, control, self._saved, self._save, self._timing)
            self._commander.allow_grid_charging(self.nameplate.grid_charging)
            if control.flash:
                self._backoff.spare_flash()
            if battery.reserve_pct and not self._commander.endangers_backup:
                self._reserve = Reserve(
                    driver, battery.reserve_pct, control, self._saved, self._save, self._timing
                )
        elif self._saved.found is not None:
            self._onlooker = Commander(driver, control, self._saved.model_copy(), self._save, self._timing)

    def _as_found(self) -> Image:
        return self._commander.as_found() if self._commander else super()._as_found()

    async def _check(self, sample: BatterySample, reading: Reading, before: Reading | None) -> None:
        commander = self._commander
        self._share.observe(sample, commander.power_kw if commander else None, self._own_bounds.discharge_kw)
        self._polls_to_read_back -= 1
        due = self._polls_to_read_back <= 0
        if before and commander and commander.power_kw is not None:
            floor_soc, hybrid = self._ratings.reserve_soc or 0.0, self._reader.map.hybrid
            if self._count.soc is not None:
                reading = reading._replace(soc=self._count.soc)
            solar_only = bool(commander.control.grid_switches) and not self.nameplate.grid_charging
            excuses = Excuses(floor_soc, hybrid, self._sunlit, solar_only)
            conduct = self._obedience.conduct(
                reading, 2 * self._response_s, rating_kw(self.nameplate), excuses
            )
            self._backoff.observe(conduct, reading.time - before.time)
            if due or self._backoff.doubtful:
                self._backoff.read_back(await commander.read_back(), commander.reverted)
                self._polls_to_read_back = _READ_BACK_POLLS
        elif due and self._onlooker and self._left_commanded:
            self._left_commanded = await self._onlooker.seems_commanded()
            self._polls_to_read_back = _READ_BACK_POLLS

    def _wanted_kw(self) -> float | None:
        """The latest setpoint, if it is valid and the battery may be given it."""
        order = self._orders.valid
        return order.setpoint.power_kw if order and self.is_safely_on_grid and self._controllable else None

    async def _act(self) -> None:
        commander = self._commander
        if commander is None:
            return
        commander.allow_grid_charging(self.nameplate.grid_charging)
        try:
            if self._wanted_kw() is None:
                order = self._orders.valid
                await self._hand_back(commander)
                self._orders.note_delivery(order)
            elif not self._failed:
                await self._obey(commander)
            await self._keep_reserve()
        except Expired:
            await self._hand_back(commander)
        except NotStored:
            log.warning("left unit %d at %s alone: Redis is unavailable", self.device.unit, self.device.url)
        except DeviceError as error:
            # Part of a sequence may have gone in, so the next command starts from the setup.
            commander.power_kw = None
            self._backoff.write_failed(str(error))

    def _latest(self) -> tuple[Order[BatterySetpoint], float]:
        order, wanted_kw = self._orders.valid, self._wanted_kw()
        if order is None or wanted_kw is None:
            raise Expired
        return order, wanted_kw

    async def _obey(self, commander: Commander) -> None:
        order, wanted_kw = self._latest()
        if commander.control.flash and not self._may_write(commander, order.setpoint.urgent):
            await self._hand_back(commander)
            return
        if commander.power_kw is None:
            await commander.take()
            self._update_ratings()
            self._polls_to_read_back = 0
            order, wanted_kw = self._latest()  # On a slow link, those reads outlast an order.

        def fresh() -> bool:
            latest = self._orders.valid
            wanted = latest is not None and latest.setpoint.power_kw is not None
            return wanted and self.is_safely_on_grid and self._orders.may_finish(order)

        bounds = self._bounds
        battery_kw = clamp(wanted_kw, -bounds.discharge_kw, bounds.charge_kw)
        power_kw = self._share.port_kw(battery_kw, self._own_bounds.charge_kw)
        if commander.power_kw is None or self._is_worth_writing(commander, power_kw, order.setpoint.urgent):
            await commander.command(power_kw, bounds, fresh)
            WRITE_LATENCY.observe(time.monotonic() - order.read_at)
            self._battery_kw = battery_kw
            self._obedience.commanded(self._timing.uptime(), battery_kw)
            self._backoff.write_taken()
            self._release.reset()
        elif commander.keep_alive_due:
            await commander.keep_alive(bounds, fresh)
        self._orders.note_delivery(order)

    def _is_worth_writing(self, commander: Commander, power_kw: float, urgent: bool) -> bool:
        last_kw, timing = commander.power_kw or 0.0, self._timing
        if (
            self.poll_s > timing.tick_s
            and timing.uptime() - commander.written_at < self.poll_s - timing.tick_s / 2
        ):
            return False
        # Power that is no longer wanted would come from the grid, or go into it.
        forbidden = (not self.nameplate.grid_charging and last_kw > max(power_kw, 0.0)) or (
            not self.nameplate.grid_export and last_kw < min(power_kw, 0.0)
        )
        share = write_budget.deadband(commander.control, self._saved, timing.time(), urgent or forbidden)
        # Stopping always counts: a small power left running would empty the battery in the end.
        return abs(power_kw - last_kw) > share * rating_kw(self.nameplate) or (power_kw == 0 != last_kw)

    async def _keep_reserve(self) -> None:
        order = self._orders.valid
        if self._reserve is None or order is None or self._reading is None or self._trouble or self._failed:
            return
        try:
            await self._reserve.keep(order.setpoint.reserve_soc, partial(self._orders.may_finish, order))
        except DeviceError as error:  # It is still worth commanding, and its readings say `holds_reserve`.
            log.warning(
                "unit %d at %s did not take its reserve: %s", self.device.unit, self.device.url, error
            )
        self._update_ratings()

    async def _hand_back(self, commander: Commander) -> None:
        if not commander.held:
            return
        self._obedience.released()
        attempt = partial(self._restore, commander)
        if await self._release.try_if_due(attempt, commander.control.flash, bool(self._failed)):
            self._polls_to_settings = 0

    async def _restore(self, commander: Commander) -> None:
        if not self._has_settings:  # A release may write the ratings back.
            await self._read_settings()
        await commander.release(self._own_bounds)

    async def _let_go(self) -> None:
        async def attempt() -> None:
            if self._commander is None:
                await self._identify()
            if self._commander:
                await self._restore(self._commander)

        if self._saved.found is not None and self.device.control:
            await release_at_last(attempt, self.device, self._link, self._timeout_s)
