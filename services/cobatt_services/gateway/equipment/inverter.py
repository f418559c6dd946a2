"""A home's solar meter, which with `control: true` is a SunSpec inverter that can be curtailed."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence

from cobatt.devices.device import Device
from cobatt.messages.telemetry import InverterReading
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.drivers.output_limit import output_limit
from cobatt_services.gateway.drivers.sunspec import dc_side
from cobatt_services.gateway.equipment.backoff import Backoff
from cobatt_services.gateway.equipment.battery import Battery
from cobatt_services.gateway.equipment.curtailer import Curtailer
from cobatt_services.gateway.equipment.meter import Meter
from cobatt_services.gateway.equipment.orders import Order, Orders
from cobatt_services.gateway.equipment.plausibility import Conduct
from cobatt_services.gateway.equipment.polling import Trouble
from cobatt_services.gateway.equipment.release import LEFT_COMMANDED, Release, release_at_last
from cobatt_services.gateway.equipment.saved_state import NotStored, Save, SavedLimit
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Expired, Unsuitable
from cobatt_services.gateway.modbus.link import Links

_LOOK_POLLS = 5
_SURVEY_S = 300.0
"""An inverter that was asleep when it was first asked may show its controls once it wakes."""

# In percent of the AC rating.
_DEADBAND_PCT = 2.0
_TOLERANCE_PCT = 5.0
_RAMP_PCT_PER_S = 0.05
"""An output that falls this fast is on its way. The slowest factory ramp known is 5 % a minute."""

_RAISE_S, _TRIM_S = 5.0, 60.0
"""The least time since the last change, for one that is no real cut: above the deadband, and within it."""

log = logging.getLogger(__name__)


class Inverter(Meter):
    def __init__(
        self,
        device: Device,
        links: Links,
        timing: Timing,
        saved: SavedLimit,
        save: Save,
        after: Sequence[asyncio.Task[None]],
    ) -> None:
        super().__init__(device, links, timing, solar=True, after=after)
        self.battery: Battery | None = None
        """The home's battery at the same unit, whose output the limit also holds down."""
        self._saved, self._save = saved, save
        self._curtailer: Curtailer | None = None
        self._unfit: str | None = None
        self._has_storage = False
        self._orders: Orders[float | None] = Orders(timing)
        self._backoff, self._release = Backoff(timing), Release(timing)
        self._backoff.spare_flash()
        self._history: deque[tuple[float, float, float]] = deque(maxlen=1000)
        """While it is capped: the time, the limit and the output, in percent."""
        self._polls_to_look, self._survey_at, self._changed_at = 0, math.inf, -math.inf
        self._own_charge_kw = math.inf

    def give(self, order: Order[float | None] | None) -> None:
        """An order of None kW leaves it alone. No order at all leaves the standing one, until it expires."""
        self._orders.give(order)
        if self._curtailer and self.device.control:
            self._rouse(act=True)

    def inverter_reading(self) -> InverterReading | None:
        curtailer = self._curtailer
        if curtailer is None or curtailer.found is None or not self._is_curtailable:
            return None
        return InverterReading(
            curtailer.found.ceiling / 100 * curtailer.rating_kw,
            self._response_s + max(self._orders.delay_s - self.poll_s, 0.0),
        )

    def found_words(self) -> dict[int, int]:
        return self._curtailer.found_words() if self._curtailer else {}

    def troubles(self) -> Iterator[Trouble]:
        yield from super().troubles()
        if not self.device.control:
            if self._saved.found and self._started:
                yield LEFT_COMMANDED
            return
        if trouble := self._backoff.trouble or self._release.trouble:
            yield trouble
        if reason := self._obstacle:
            yield Trouble("not_curtailable", f"has control: true, but cannot be curtailed: {reason}.")
        elif self._curtailer and not self._curtailer.has_timer:
            why = "has no timer"
            if self._curtailer.timer_would_lift_limit:
                why = "is curtailed without its timer, which would also end the limit that was found set"
            yield Trouble("no_timer", f"{why}, so it stays curtailed if the gateway dies.")

    @property
    def _obstacle(self) -> str | None:
        curtailer = self._curtailer
        if curtailer is None:
            return self._unfit
        if curtailer.needs_enabling:
            return "switch on active power control by Modbus in its own settings"
        if self._has_storage and self.battery is None:
            return "its limit also holds down its battery, so name that among the home's batteries"
        if self.battery and not curtailer.has_timer:
            return "its limit would also hold down its battery in a blackout, and no timer would end that"
        return None

    @property
    def _is_curtailable(self) -> bool:
        if not self.device.control or self._trouble or self._obstacle or self._backoff.banned:
            return False
        return self._power is not None and (self.battery is None or self.battery.is_safely_on_grid)

    @property
    def _response_s(self) -> float:
        return self._driver.layout.response_s + self.poll_s if self._driver else 0.0

    @property
    def _ac_kw(self) -> float:
        """The output that the limit acts on."""
        solar_kw = -self._power[0] if self._power else 0.0
        return solar_kw - self.battery.power_kw if self.battery and self._has_storage else solar_kw

    def _use(self, driver: Driver) -> None:
        super()._use(driver)
        self._curtailer, self._polls_to_look, self._survey_at = None, 0, math.inf
        self._has_storage = driver.layout.battery is not None
        if not (self.device.control or self._saved.found):
            return
        if driver.points is None:
            self._unfit = "only the profile sunspec can be"
        elif self._has_storage and dc_side(driver.points).solar_w is None:
            self._unfit = "it does not measure its solar apart from its battery"
        else:
            try:
                limit = output_limit(driver.points)
            except Unsuitable as error:
                self._unfit, self._survey_at = str(error), self._timing.uptime() + _SURVEY_S
            else:
                self._curtailer = Curtailer(driver, limit, self._saved, self._save, self._timing)

    async def _read(self) -> None:
        await super()._read()
        self._must_identify |= self._timing.uptime() >= self._survey_at
        if (curtailer := self._curtailer) is None:
            return
        curtailer.output_kw = self._ac_kw
        self._polls_to_look -= 1
        if self._polls_to_look <= 0 or (self._backoff.doubtful and curtailer.percent is not None):
            await self._look(curtailer)
            if not self.device.control and curtailer.is_as_found:
                await curtailer.forget()
        if curtailer.percent is not None and curtailer.rating_kw:
            await self._judge(curtailer, curtailer.percent)

    async def _look(self, curtailer: Curtailer) -> None:
        await curtailer.look()
        self._polls_to_look = _LOOK_POLLS
        if curtailer.percent is not None:
            self._backoff.read_back(curtailer.holds())

    async def _judge(self, curtailer: Curtailer, limit_pct: float) -> None:
        """An inverter may keep a limit and ignore it, so its output is what counts."""
        now, output_pct = self._timing.uptime(), 100 * self._ac_kw / curtailer.rating_kw
        history, settled = self._history, now - 2 * self._response_s
        elapsed_s = now - history[-1][0] if history else 0.0
        history.append((now, limit_pct, output_pct))
        while len(history) > 1 and history[1][0] <= settled:
            history.popleft()
        since, _, output_then_pct = history[0]
        if since > settled:
            return
        excess_pct = output_pct - max(limit for _, limit, _ in history)
        if excess_pct > _TOLERANCE_PCT and output_then_pct - output_pct < _RAMP_PCT_PER_S * (now - since):
            if await curtailer.start_toggling():
                history.clear()
            else:
                self._backoff.observe(Conduct.STRAYS, elapsed_s)
        else:
            binding = abs(excess_pct) <= _TOLERANCE_PCT
            self._backoff.observe(Conduct.OBEYS if binding else Conduct.UNCLEAR, elapsed_s)

    async def _act(self) -> None:
        curtailer, order = self._curtailer, self._orders.valid
        if curtailer is None:
            return
        try:
            if order is None or order.setpoint is None or not self._is_curtailable:
                await self._hand_back(curtailer)
            elif not self._failed and curtailer.found:
                await self._obey(curtailer, order, self._limit_kw(order.setpoint))
            self._orders.note_delivery(order)
        except Expired:
            await self._hand_back(curtailer)
        except NotStored:
            log.warning("left unit %d at %s alone: Redis is unavailable", self.device.unit, self.device.url)
        except DeviceError as error:
            curtailer.percent = None
            self._backoff.write_failed(str(error))

    def _limit_kw(self, solar_kw: float) -> float:
        """The limit on the AC port that lets this much solar through, beside a battery on the same port."""
        if self.battery is None or not self._has_storage:
            return solar_kw
        # On its own control the battery stores whatever the limit holds back, which must not lower the limit.
        self._own_charge_kw = min(self._own_charge_kw, max(self.battery.power_kw, 0.0))
        wanted_kw = self.battery.commanded_kw
        return solar_kw - min(self.battery.power_kw, self._own_charge_kw if wanted_kw is None else wanted_kw)

    async def _obey(self, curtailer: Curtailer, order: Order[float | None], limit_kw: float) -> None:
        percent = curtailer.nearest(100 * limit_kw / (curtailer.rating_kw or math.inf))
        if not curtailer.held and percent >= curtailer.nearest(100.0):
            return
        if curtailer.percent is not None and not self._is_worth_writing(
            curtailer, curtailer.percent, percent
        ):
            if not curtailer.keep_alive_due:
                return
            percent = curtailer.percent
        await curtailer.take()
        if (before := curtailer.percent) is not None:
            self._backoff.read_back(curtailer.holds())

        def fresh() -> bool:
            latest = self._orders.valid
            return bool(latest and latest.setpoint is not None and self._orders.may_finish(order))

        await curtailer.cap(percent, fresh)
        if curtailer.percent != before:
            self._changed_at, self._polls_to_look = self._timing.uptime(), min(self._polls_to_look, 2)
        self._backoff.write_taken()
        self._release.reset()

    def _is_worth_writing(self, curtailer: Curtailer, last_pct: float, percent: float) -> bool:
        """Each write may wear flash. A cut below the present output is never put off, however small."""
        if percent < last_pct and percent / 100 * curtailer.rating_kw < self._ac_kw:
            return True
        waited_s, change_pct = self._timing.uptime() - self._changed_at, abs(percent - last_pct)
        return change_pct > 0 and waited_s >= (_RAISE_S if change_pct > _DEADBAND_PCT else _TRIM_S)

    async def _hand_back(self, curtailer: Curtailer) -> None:
        self._history.clear()
        self._own_charge_kw = math.inf
        if curtailer.held:
            await self._release.try_if_due(curtailer.release, flash=True, unreadable=bool(self._failed))

    async def _let_go(self) -> None:
        async def attempt() -> None:
            if self._curtailer is None:
                await self._identify()
            if self._curtailer:
                await self._curtailer.release()

        if self._saved.found and self.device.control:
            await release_at_last(attempt, self.device, self._link, self._timeout_s)
