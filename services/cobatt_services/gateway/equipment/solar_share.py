"""Commanding a hybrid inverter's battery through a setpoint for its whole AC port.

SunSpec's setpoint is for the port, which the solar shares. With powers in kW, positive into the device:

    port = battery - solar

Such a device holds back solar that its battery cannot take, and solar that is held back cannot be measured.
So a battery at its limit is asked for a little less, which lets the solar rise.
"""

import math

from cobatt_services.gateway.drivers.battery_reader import BatterySample

# Shares of the rated power.
_SUNLIT = 0.1
_HEADROOM = 0.02

_FULL_SOC = 0.97


class SolarShare:
    def __init__(self, most_port_kw: float, settle_s: float) -> None:
        """`settle_s` is ample time for a setpoint to show in a reading."""
        self._most_port_kw, self._settle_s = most_port_kw, settle_s
        self._solar_kw, self._full = 0.0, False
        self._battery_only, self._contrary_since = False, math.inf

    def port_kw(self, battery_kw: float, most_charge_kw: float) -> float:
        if self._battery_only or self._solar_kw <= 0:
            return battery_kw
        headroom_kw = _HEADROOM * most_charge_kw
        if self._full:
            battery_kw = min(battery_kw, -headroom_kw)
        return max(min(battery_kw, most_charge_kw - headroom_kw) - self._solar_kw, -self._most_port_kw)

    def observe(self, sample: BatterySample, written_kw: float | None, most_discharge_kw: float) -> None:
        """Some devices give the whole setpoint to the battery. While that is seen, no solar is added.

        A battery that is slow, or cannot take its share, looks the same. So the finding can be overturned.
        """
        self._solar_kw, self._full = sample.solar_kw, (sample.soc or 0.0) > _FULL_SOC
        contrary = False
        if written_kw is not None and sample.power_kw is not None:
            alone_kw = max(written_kw, -most_discharge_kw)
            apart_kw = written_kw + sample.solar_kw - alone_kw
            if apart_kw > _SUNLIT * most_discharge_kw:
                share = (sample.power_kw - alone_kw) / apart_kw
                contrary = abs(share - 1) < 0.25 if self._battery_only else abs(share) < 0.25
        self._contrary_since = min(self._contrary_since, sample.time) if contrary else math.inf
        if sample.time - self._contrary_since > self._settle_s:
            self._battery_only, self._contrary_since = not self._battery_only, math.inf
