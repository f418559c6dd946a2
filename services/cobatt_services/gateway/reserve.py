"""Keeping the owner's reserve on the device, where it holds with the controller gone."""

import math

from cobatt.devices.registers import Register
from cobatt_services.gateway.driver import Driver
from cobatt_services.gateway.errors import Unsuitable
from cobatt_services.gateway.link import Fresh
from cobatt_services.gateway.memory import Memory

_SAME = 0.002


class Reserve:
    """The device gets the higher of the installer's reserve and the owner's. Release leaves it there."""

    def __init__(self, driver: Driver, register: Register, memory: Memory) -> None:
        self._driver, self._register, self._memory = driver, register, memory
        self._scan = driver.scan(register)

    def installers(self, present_soc: float) -> float:
        memory = self._memory
        if memory.installer_reserve_soc is None or memory.written_reserve_soc is None:
            return present_soc
        # A higher one than cobatt's is a person's doing. A lower one may be a reset, and is put right.
        return (
            present_soc if present_soc > memory.written_reserve_soc + _SAME else memory.installer_reserve_soc
        )

    def target(self, present_soc: float, owner_soc: float) -> float | None:
        """What to write, if anything. Whole percents spare the flash, and suit every device."""
        target_soc = max(self.installers(present_soc), min(math.ceil(round(100 * owner_soc, 6)), 100) / 100)
        return None if abs(target_soc - present_soc) <= _SAME else target_soc

    def note(self, present_soc: float, target_soc: float) -> None:
        """To be stored before the write, or a restart would take the new reserve for the installer's."""
        self._memory.installer_reserve_soc = self.installers(present_soc)
        self._memory.written_reserve_soc = max(target_soc, present_soc)

    async def write(self, target_soc: float, single: bool, fresh: Fresh) -> None:
        register, image = self._register, self._driver.image
        try:
            words = register.encode(100 * target_soc, image)
        except ValueError as error:
            raise Unsuitable(str(error)) from None
        await self._driver.unit.write(register.address, words, single, fresh)
        await self._scan.read(image)
        if (stored_pct := register.read(image)) is not None and stored_pct <= 100 * (target_soc + _SAME):
            self._memory.written_reserve_soc = target_soc
