"""A stand-in that drives a battery: its lag, its timer, and what it leaves of the home's backup."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

from cobatt_services.simulator.faults import Fault, FaultKind
from cobatt_services.simulator.vendors.device import VendorDevice, Wiring


class Storage(VendorDevice):
    """A blackout overrides every command, except in a subclass whose sources say otherwise."""

    fault_kinds = VendorDevice.fault_kinds | {"taper"}
    lag_s: float
    """From a write to the new power."""
    reads_grid = True
    """Whether the home's meter can be read at the same unit."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.battery = wiring.home.batteries[int(wiring.name.removeprefix("battery")) - 1]
        self.battery.spec = replace(self.battery.spec, response_s=self.lag_s)
        self._expiry = math.inf
        self._describe()
        self.reset()

    @property
    def is_commanded(self) -> bool:
        return self._setpoint_kw() is not None

    def advance(self, now: float) -> None:
        if self._expiry <= now:
            self._home.advance(self._expiry)
            self._expiry = math.inf
            self._expire()
            self._obey()
        self._home.advance(now)
        if self.is_commanded and not self.faults.get("ignored_writes"):
            self._obey()  # What a command amounts to may depend on the sun.

    def reset(self) -> None:
        self._expiry = math.inf
        self._restart()
        self._obey()

    def set_faults(self, faults: Mapping[FaultKind, Fault]) -> None:
        super().set_faults(faults)
        self.battery.taper_soc = faults["taper"].above_soc if "taper" in faults else None
        self._obey()

    @abstractmethod
    def _describe(self) -> None:
        """Fill in what does not change, and the settings as an installer leaves them."""

    @abstractmethod
    def _restart(self) -> None:
        """Set what a restart sets."""

    @abstractmethod
    def _expire(self) -> None:
        """Change the registers as the end of the timer does."""

    @abstractmethod
    def _setpoint_kw(self) -> float | None:
        """What the registers ask for, positive when charging. None is self-consumption."""

    def _limits_w(self) -> tuple[float, float]:
        """On charge and discharge, whether or not there is a setpoint."""
        return math.inf, math.inf

    def _after_expiry_kw(self) -> float | None:
        return None

    def _start_timer(self, seconds: float) -> None:
        self._expiry = self._now + seconds if seconds else math.inf

    def _obey(self) -> None:
        battery = self.battery
        charge_w, discharge_w = self._limits_w()
        battery.charge_limit_kw = min(battery.spec.max_charge_kw, charge_w / 1000)
        battery.discharge_limit_kw = min(battery.spec.max_discharge_kw, discharge_w / 1000)
        fallback = None if math.isinf(self._expiry) else (self._expiry, self._after_expiry_kw())
        battery.command(self._setpoint_kw(), fallback)
        self._home.settle()

    @property
    def _off_grid(self) -> bool:
        return "blackout" in self.faults

    @property
    def _charge_w(self) -> float:
        return self._watts_per_kw * self.battery.power_kw

    @property
    def _rated_w(self) -> tuple[float, float]:
        return 1000 * self.battery.spec.max_charge_kw, 1000 * self.battery.spec.max_discharge_kw
