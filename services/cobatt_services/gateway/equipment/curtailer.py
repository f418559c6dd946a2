"""Lowering a solar inverter's output limit, and putting it back as it was found.

A limit that someone else has set is a ceiling: nothing here writes above it, or arms a timer that would lift
it. All limits are in percent of the inverter's AC rating.
"""

import contextlib
import math

from cobatt.devices.registers import Register
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.drivers.output_limit import OutputLimit
from cobatt_services.gateway.equipment.saved_state import LimitSettings, NotStored, Save, SavedLimit
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Refused
from cobatt_services.gateway.modbus.link import Fresh

_TIMER_S, _TIMER_TICKS = 60.0, 15
_TIMER_STRIKES = 3
_ROUNDING_PCT = 1.0
"""Some devices keep only whole percents."""
_GENERATING_PCT = 3.0
_REMEMBERED = 4
"""A device may show a new limit only after some seconds, so earlier ones are still cobatt's own."""


class Curtailer:
    def __init__(
        self, driver: Driver, limit: OutputLimit, saved: SavedLimit, save: Save, timing: Timing
    ) -> None:
        self._driver, self._limit, self._saved, self._save, self._timing = driver, limit, saved, save, timing
        self._scan = driver.scan(*limit.settings, limit.timer_left_s, limit.rating_w, limit.other)
        self._present: LimitSettings | None = None
        self._timer_strikes = 0
        self._falls_back = limit.on_expiry is not None
        """Whether the end of its timer can be made to leave a limit in force."""
        self._echoes = not limit.quirks.limit_reads_zero
        """Whether a reading of 0 % can be believed."""
        self.output_kw = 0.0
        self.percent: float | None = None
        """The limit that the device has acknowledged."""
        self.written_at = -math.inf

    @property
    def held(self) -> bool:
        """Whether a release is owed, perhaps since an earlier run."""
        return self._saved.found is not None

    @property
    def rating_kw(self) -> float:
        return self._driver.kilo(self._limit.rating_w) or 0.0

    @property
    def found(self) -> LimitSettings | None:
        """None while the device gives no settings, as some do at night."""
        if self._saved.found or self._present is None:
            return self._saved.found
        unset = self._is_blind(self._present) and self.output_kw > _GENERATING_PCT / 100 * self.rating_kw
        return self._present.model_copy(update={"percent": 100.0}) if unset else self._present

    @property
    def needs_enabling(self) -> bool:
        return self._limit.quirks.enable_by_hand and self._present is not None and not self._present.enabled

    @property
    def has_timer(self) -> bool:
        return self._arms_timer and self._timer_strikes < _TIMER_STRIKES

    @property
    def timer_would_lift_limit(self) -> bool:
        return self._limit.timer_s is not None and not self._arms_timer

    @property
    def keep_alive_due(self) -> bool:
        """A timer that was found running ends cobatt's limit too, though cobatt has not armed it."""
        timer_s = self._timer_s if self._arms_timer else self.found and self.found.timer_s
        return self._timing.uptime() - self.written_at >= (timer_s or math.inf) / 3

    @property
    def is_as_found(self) -> bool:
        present, found = self._present, self._saved.found
        return bool(present and found and not self._is_blind(present) and _near(present.own, found.own))

    def found_words(self) -> dict[int, int]:
        """What the limit's registers would hold without cobatt."""
        found, limit = self._saved.found, self._limit
        if found is None or not limit.percent.step(self._driver.image):
            return {}
        (word,) = self._driver.encode(limit.percent, found.percent)
        return {limit.percent.address: word, limit.enable.address: int(found.enabled)}

    async def look(self) -> None:
        """Read the settings. A lower limit that someone else has set meanwhile becomes the one found."""
        present = await self._read()
        found = self._saved.found
        if found and present and self._is_foreign(present, found) and present == await self._read():
            self._saved.found = found.model_copy(update={"percent": present.percent, "enabled": True})
            self.percent = None
            await self._save()

    async def take(self) -> None:
        """Note what is there, unless that is known already. Nothing is written."""
        await self.look()
        if self.held:
            return
        found = self.found
        await self._read()
        if found is None or found != self.found:  # One bad reply must not be what is later written back.
            raise DeviceError("its output limit could not be read the same twice")
        self._saved.found, self._saved.written = found, []
        self._saved.outlasts = not self.has_timer
        if not await self._save():
            self._saved.found = None
            raise NotStored

    async def cap(self, percent: float, fresh: Fresh) -> None:
        """Straight after `take`. The timer is written first, then the limit, then the switch."""
        limit, present, found = self._limit, self._present, self._saved.found
        if present is None or found is None:
            raise DeviceError("it does not give its output limit")
        percent = self.nearest(percent)
        if percent != self.percent:
            # Stored before the write, or a restart could take cobatt's limit for someone else's.
            self._saved.written = [*self._saved.written[-_REMEMBERED:], present.percent, percent]
            if not await self._save():
                raise NotStored
        now = self._timing.uptime()
        if self._arms_timer:
            await self._fall_back_to(found, present, fresh)
        if self._arms_timer:
            await self._write(limit.timer_s, self._timer_s, fresh)
        elif present.timer_s != found.timer_s:
            await self._write(limit.timer_s, found.timer_s, fresh)
        await self._write(limit.percent, percent, fresh)
        await self._switch_on(found, present.enabled and percent != self.percent, fresh)
        self.percent, self.written_at = percent, now

    def nearest(self, percent: float) -> float:
        """The highest limit that the register can hold, and that passes neither this nor the one found."""
        step = self._limit.percent.step(self._driver.image) or 1.0
        percent = max(min(percent, self.found.ceiling if self.found else 0.0), 0.0)
        return math.floor(percent / step + 1e-6) * step

    def holds(self) -> bool:
        """After `look`: whether the device has kept what was written. If not, it is written again."""
        present, limit = self._present, self._limit
        if present is None or self.percent is None:
            return True
        if not (present.enabled and (self._is_blind(present) or _near(present.percent, self.percent))):
            self.percent = None
            return False
        self._echoes |= present.percent > 0
        if self._arms_timer:
            stopped = limit.timer_left_s is not None and limit.timer_left_s.read(self._driver.image) == 0
            wrong = stopped or present.timer_s != self._timer_s
            self._timer_strikes = self._timer_strikes + 1 if wrong else 0
        return True

    async def start_toggling(self) -> bool:
        """For a limit that was kept but not obeyed. Returns whether this is something new to try."""
        found, saved = self._saved.found, self._saved
        if not self._limit.quirks.toggle_enable or found is None or self._toggles(found):
            return False
        saved.toggles, self.percent = True, None
        await self._save()
        return True

    async def release(self) -> None:
        """Raises `DeviceError`, with the release still owed, unless the device is seen to have taken it."""
        await self.look()
        limit, present, found = self._limit, self._present, self._saved.found
        self.percent = None
        if present is None or found is None:
            raise DeviceError("it does not give its output limit")
        percent = found.percent
        if present.enabled and not found.enabled and not limit.quirks.enable_by_hand:
            with contextlib.suppress(Refused):
                await self._write(limit.enable, 0)
            present = await self._read() or present
        if present.enabled and not found.enabled:
            percent = 100.0  # Its switch stays on, so the percentage that was found would now be in force.
        if present.timer_s != found.timer_s:
            with contextlib.suppress(Refused):  # Some refuse the 0 that they came with.
                await self._write(limit.timer_s, found.timer_s)
        if present.percent != percent:
            await self._write(limit.percent, percent)
        if found.enabled and present != found:
            await self._switch_on(found, present.enabled and present.percent != percent)
        present = await self._read() or present
        # A timer that would not be put back must go on falling back to the limit that was found.
        if found.own >= 100 or present.timer_s == found.timer_s:
            await self._set_expiry(found.expiry_percent, found.expiry_enabled, present)
        present = await self._read()
        if present is None or not (self.is_as_found or self._is_blind(present)):
            raise DeviceError("its output limit did not return to what it was")
        await self.forget()

    async def forget(self) -> None:
        self._saved.found, self._saved.written = None, []
        await self._save()

    @property
    def _timer_s(self) -> float:
        return round(self._timing.at_least(_TIMER_S, _TIMER_TICKS))

    @property
    def _arms_timer(self) -> bool:
        """Only model 704 can fall back to a limit. When model 123's timer ends, every limit does."""
        limited = self.found is not None and self.found.own < 100 and not self._is_blind(self.found)
        return self._limit.timer_s is not None and (self._falls_back or not limited)

    def _toggles(self, found: LimitSettings) -> bool:
        """A toggle lifts the limit for an instant, so under someone else's it waits to be shown necessary."""
        return self._limit.quirks.toggle_enable and (found.ceiling >= 100 or self._saved.toggles)

    def _is_blind(self, settings: LimitSettings) -> bool:
        return settings.percent == 0 and not self._echoes

    def _is_foreign(self, present: LimitSettings, found: LimitSettings) -> bool:
        ours = any(_near(present.percent, percent) for percent in self._saved.written)
        return present.own < found.own and not ours and not self._is_blind(present)

    async def _switch_on(self, found: LimitSettings, changed: bool, fresh: Fresh | None = None) -> None:
        if self._limit.quirks.enable_by_hand:
            return
        if changed and self._toggles(found):
            await self._write(self._limit.enable, 0, fresh)
            fresh = None  # Nothing may leave it off.
        await self._write(self._limit.enable, 1, fresh)

    async def _fall_back_to(self, found: LimitSettings, present: LimitSettings, fresh: Fresh) -> None:
        """A device may acknowledge this and drop it, and its timer would then lift a limit that was found."""
        if (present.expiry_percent, present.expiry_enabled) == (found.own, found.enabled):
            return
        await self._set_expiry(found.own, found.enabled, present, fresh)
        if found.own < 100:
            kept = await self._read()
            self._falls_back = bool(
                kept and kept.expiry_enabled and _near(kept.expiry_percent or 0, found.own)
            )

    async def _set_expiry(
        self, percent: float | None, enabled: bool | None, present: LimitSettings, fresh: Fresh | None = None
    ) -> None:
        if self._limit.on_expiry:
            wanted, held = (percent, enabled), (present.expiry_percent, present.expiry_enabled)
            for register, value, old in zip(self._limit.on_expiry, wanted, held, strict=True):
                if value != old:
                    await self._write(register, value, fresh)

    async def _write(
        self, register: Register | None, value: float | None, fresh: Fresh | None = None
    ) -> None:
        if register and value is not None:
            await self._driver.unit.write(
                register.address, self._driver.encode(register, value), False, fresh
            )

    async def _read(self) -> LimitSettings | None:
        limit, image = self._limit, self._driver.image
        await self._scan.read(image)
        percent, enabled = limit.percent.read(image), limit.enable.raw(image)
        expiry = [register.read(image) for register in limit.on_expiry] if limit.on_expiry else [None, None]
        other = limit.other.read(image) if limit.other else None
        self._present = None
        if percent is not None and enabled is not None and self.rating_kw > 0:
            self._present = LimitSettings(
                percent=percent,
                enabled=enabled == 1,
                timer_s=limit.timer_s.read(image) if limit.timer_s else None,
                expiry_percent=expiry[0],
                expiry_enabled=None if expiry[1] is None else expiry[1] == 1,
                other_percent=100.0 if other is None or (other == 0 and not self._echoes) else other,
            )
        return self._present


def _near(percent: float, other: float) -> bool:
    return abs(percent - other) < _ROUNDING_PCT
