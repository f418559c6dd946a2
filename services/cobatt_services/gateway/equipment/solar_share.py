"""Commanding a hybrid inverter's battery through a setpoint for its whole AC port.

SunSpec's setpoint is for the port, which the solar shares. With powers in kW, positive into the device:

    port = battery - solar

Such a device holds back solar that its battery cannot take, and solar that is held back cannot be measured.
So a battery at its limit is asked for a little less, which lets the solar rise.
"""

from cobatt_services.gateway.drivers.battery_reader import BatterySample

# Shares of the rated power.
_SUNLIT = 0.1
_HEADROOM = 0.02

_FULL_SOC = 0.97
_STRIKES = 3


class SolarShare:
    def __init__(self) -> None:
        self._solar_kw, self._full = 0.0, False
        self._strikes = 0

    def port_kw(self, battery_kw: float, most_charge_kw: float) -> float:
        if self._strikes >= _STRIKES or self._solar_kw <= 0:
            return battery_kw
        headroom_kw = _HEADROOM * most_charge_kw
        if self._full:
            battery_kw = min(battery_kw, -headroom_kw)
        return min(battery_kw, most_charge_kw - headroom_kw) - self._solar_kw

    def observe(
        self, sample: BatterySample, written_kw: float | None, bounds_kw: tuple[float, float]
    ) -> None:
        """Some devices give the whole setpoint to the battery. Once that is seen, no solar is added."""
        steady = abs(sample.solar_kw - self._solar_kw) < sample.solar_kw / 4
        self._solar_kw, self._full = sample.solar_kw, (sample.soc or 0.0) > _FULL_SOC
        if self._strikes >= _STRIKES or written_kw is None or sample.power_kw is None:
            return
        charge_kw, discharge_kw = bounds_kw
        if_port_kw = min(written_kw + sample.solar_kw, charge_kw)
        if_battery_kw = max(written_kw, -discharge_kw)
        apart_kw = if_port_kw - if_battery_kw
        told_apart = steady and apart_kw > _SUNLIT * max(bounds_kw) and if_battery_kw < 0
        alone = told_apart and abs(sample.power_kw - if_battery_kw) < apart_kw / 10
        self._strikes = self._strikes + 1 if alone else 0
