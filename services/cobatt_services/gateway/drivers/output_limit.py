"""Where a SunSpec inverter's limit on its AC output is: in model 704, or else in model 123."""

from dataclasses import dataclass

from cobatt.devices.quirks import Quirks
from cobatt.devices.registers import Flag, PowerLimit, Quantity, Register
from cobatt_services.gateway.drivers.points import Points
from cobatt_services.gateway.modbus.errors import Unsuitable

_RATINGS = {
    704: ("702.WMax", "702.WMaxRtg", "121.WMax", "120.WRtg"),
    123: ("121.WMax", "120.WRtg", "702.WMax", "702.WMaxRtg"),
}
_SWITCHES = {704: "704.WMaxLimPctEna", 123: "123.WMaxLim_Ena"}
_TIMERS = {704: "704.WMaxLimPctRvrtTms", 123: "123.WMaxLimPct_RvrtTms"}


@dataclass(frozen=True, slots=True)
class OutputLimit:
    rating_w: Quantity
    """What the percentages are of."""
    percent: Register
    enable: Register
    timer_s: Register | None
    timer_left_s: Register | None
    on_expiry: tuple[Register, Register] | None
    """The percentage and the switch that take over when the timer ends. Without them the limit just ends."""
    other: PowerLimit | None
    """The limit of the model that is not used, in percent."""
    quirks: Quirks

    @property
    def settings(self) -> list[Register]:
        """Every register that curtailing may write."""
        return list(filter(None, (self.percent, self.enable, self.timer_s, *(self.on_expiry or ()))))


def output_limit(device: Points) -> OutputLimit:
    """Raises `Unsuitable`, with the reason, for a device that cannot be curtailed."""
    # Model 704 may be there for other purposes, with these points not implemented.
    models = [m for m, switch in _SWITCHES.items() if device.has(switch) and device.has(f"{m}.WMaxLimPct")]
    if not models:
        raise Unsuitable("it has no output limit in SunSpec model 704 or 123")
    if not device.quirks.curtails:
        raise Unsuitable("this maker's devices are known to ignore their output limit")
    model, *others = models
    if (rating_w := device.rating(*_RATINGS[model])) is None:
        raise Unsuitable("it gives no AC rating, of which its limit would be a percentage")
    percent, enable = device.register("704.WMaxLimPctRvrt"), device.register("704.WMaxLimPctEnaRvrt")
    unused = [
        PowerLimit(**device.at(f"{other}.WMaxLimPct"), when=Flag(**device.at(_SWITCHES[other]), equals=1))
        for other in others
    ]
    return OutputLimit(
        rating_w=rating_w,
        percent=Register(**device.at(f"{model}.WMaxLimPct")),
        enable=Register(**device.at(_SWITCHES[model])),
        timer_s=device.register(_TIMERS[model]) if device.quirks.timers_work else None,
        timer_left_s=device.register("704.WMaxLimPctRvrtRem") if model == 704 else None,
        on_expiry=(percent, enable) if model == 704 and percent and enable else None,
        other=unused[0] if unused else None,
        quirks=device.quirks,
    )
