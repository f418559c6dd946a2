"""Commanding a SunSpec battery: by model 704's setpoint, or else by model 124's limits."""

from cobatt.devices.registermap import Control, Write
from cobatt.devices.registers import Quantity
from cobatt_services.gateway.drivers.points import Points

_FIXED_W = 1 << 1
_WATTS, _PERCENT = 1, 0
_BOTH_LIMITS = 3


def control_704(device: Points, solar_w: Quantity | None) -> Control | None:
    """`solar_w` is the solar that shares the AC port, which is what the model commands."""
    modes = device.value("702.CtrlModes")
    if not device.has("704.WSetEna") or (modes and not int(modes) & _FIXED_W):
        return None
    whole = next(filter(device.value, ("702.WMax", "702.WMaxRtg")), None)
    if device.has("704.WSet"):
        mode, target, power = _WATTS, "704.WSet", {**device.at("704.WSet"), "scale": -1}
    elif device.has("704.WSetPct") and whole:
        mode, target, power = _PERCENT, "704.WSetPct", device.percent_of("704.WSetPct", whole, -1)
    else:
        return None
    timed = device.quirks.timers_work and device.has("704.WSetRvrtTms")
    timer = device.writes(("704.WSetRvrtTms", "timer_s")) if timed else ()
    on_expiry = device.writes((f"{target}Rvrt", 0), ("704.WSetEnaRvrt", 0)) if timed else ()
    changed = ("704.WSetMod", target, f"{target}Rvrt", "704.WSetEnaRvrt", "704.WSetRvrtTms")
    return Control(
        # It is enabled at zero, as some firmware refuses to charge while disabled.
        setup=(
            *on_expiry,
            *timer,
            *device.writes(("704.WSetMod", mode), (target, 0), ("704.WSetEna", 1)),
        ),
        setpoint=(*device.writes(("704.WSetEna", 1), ("704.WSetMod", mode)), Write(**power, value="power_w")),
        keep_alive=timer,
        release=device.writes(("704.WSetEna", 0), *((point, "found") for point in (*changed, "704.WSetEna"))),
        timer_s=30 if timed else None,
        timer_left_s=device.register("704.WSetRvrtRem") if timed else None,
        includes_solar_w=solar_w,
        flash=False,
    )


def control_124(device: Points) -> Control | None:
    """The model has only limits, so both are set to the same power. They stay in force in a blackout."""
    if not all(map(device.has, ("124.WChaMax", "124.StorCtl_Mod", "124.OutWRte", "124.InWRte"))):
        return None
    quirks = device.quirks
    timed = quirks.timers_work and quirks.storage_timer_works and device.has("124.InOutWRte_RvrtTms")
    from_grid = Write(**device.at("124.ChaGriSet"), value=1, grid_charging=True)
    window = (
        *(device.writes(("124.InOutWRte_RvrtTms", "timer_s")) if timed else ()),
        Write(**device.percent_of("124.OutWRte", "124.WChaMax", -1), value="power_w"),
        Write(**device.percent_of("124.InWRte", "124.WChaMax"), value="power_w"),
        *device.writes(("124.StorCtl_Mod", _BOTH_LIMITS)),
    )
    restored = ("124.InOutWRte_RvrtTms", "124.ChaGriSet", "124.StorCtl_Mod")
    return Control(
        setup=(from_grid,) if device.has("124.ChaGriSet") else (),
        charge=window,
        discharge=window,
        keep_alive=window if timed else (),
        release=(
            *device.writes(("124.StorCtl_Mod", 0)),
            *(
                Write(**device.at(rate), value="found", fallback=100)
                for rate in ("124.OutWRte", "124.InWRte")
            ),
            *device.writes(*((point, "found") for point in restored)),
        ),
        timer_s=45 if timed else None,
        holds_off_grid=True,
    )
