"""Keeping the owner's reserve on the device, where it holds with the controller gone."""

import math

from cobatt.devices.registermap import Control
from cobatt.devices.registers import Register
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.equipment import write_budget
from cobatt_services.gateway.equipment.saved_state import NotStored, Save, SavedState
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.link import Fresh

_SAME = 0.002
_RETRY_S = 900.0


class Reserve:
    """The device gets the higher of the installer's reserve and the owner's. Release leaves it there."""

    def __init__(
        self,
        driver: Driver,
        register: Register,
        control: Control,
        saved: SavedState,
        save: Save,
        timing: Timing,
    ) -> None:
        self._driver, self._register, self._control = driver, register, control
        self._saved, self._save, self._timing = saved, save, timing
        self._scan = driver.scan(register)
        self._owner_soc = 0.0
        self._tried_soc, self._tried_at = 0.0, -math.inf

    @property
    def is_held(self) -> bool:
        return self._present_soc is not None and self._target_soc is None

    @property
    def installer_soc(self) -> float:
        saved, present_soc = self._saved, self._present_soc or 0.0
        if saved.installer_reserve_soc is None or saved.written_reserve_soc is None:
            return present_soc
        # A higher one than cobatt's is a person's doing. A lower one may be a reset, and is put right.
        return present_soc if present_soc > saved.written_reserve_soc + _SAME else saved.installer_reserve_soc

    async def keep(self, owner_soc: float, fresh: Fresh) -> None:
        # Whole percents spare the flash, and suit every device.
        self._owner_soc = min(math.ceil(round(100 * owner_soc, 6)), 100) / 100
        saved, timing, wanted_soc = self._saved, self._timing, self._target_soc
        if wanted_soc is None or not write_budget.may_write(
            self._control, saved, timing.time(), urgent=False
        ):
            return
        if wanted_soc == self._tried_soc and timing.uptime() - self._tried_at < _RETRY_S:
            return
        await self._scan.read(self._driver.image)  # The installer may have changed it since it was read.
        if (target_soc := self._target_soc) is None:
            return
        # This is stored before the write, or a restart could take the new reserve for the installer's.
        saved.installer_reserve_soc = self.installer_soc
        saved.written_reserve_soc = max(target_soc, self._present_soc or 0.0)
        saved.count_write(timing.time())
        self._tried_soc, self._tried_at = target_soc, timing.uptime()
        if not await self._save():
            raise NotStored
        words = self._driver.encode(self._register, 100 * target_soc)
        await self._driver.unit.write(self._register.address, words, self._control.single_writes, fresh)
        await self._scan.read(self._driver.image)
        if self.is_held:
            saved.written_reserve_soc = target_soc
            await self._save()

    @property
    def _present_soc(self) -> float | None:
        return self._driver.fraction(self._register)

    @property
    def _target_soc(self) -> float | None:
        """What to write, if anything."""
        present_soc, target_soc = self._present_soc, max(self.installer_soc, self._owner_soc)
        return None if present_soc is None or abs(target_soc - present_soc) <= _SAME else target_soc
