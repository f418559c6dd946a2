"""A SunSpec device's register map, made from the models and points that it turns out to implement."""

from collections.abc import Sequence
from typing import Any

from cobatt.devices.registermap import (
    MAX_READ,
    SUNSPEC,
    BatteryMap,
    Control,
    MeterMap,
    RegisterMap,
    Variable,
    Write,
)
from cobatt.devices.registers import Flag, PowerLimit, Product, Quantity, Register
from cobatt_services.gateway.drivers.model_chain import Model, find_base, walk
from cobatt_services.gateway.modbus.errors import Unsuitable
from cobatt_services.gateway.modbus.link import Link, Unit
from cobatt_services.gateway.modbus.scan import Scan, Source

_METERS = (201, 202, 203, 204, 211, 212, 213, 214)
_INVERTERS = (101, 102, 103, 111, 112, 113)
_USED = {
    120: ("WHRtg",),
    124: ("WChaMax", "ChaState", "MinRsvPct", "StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms",
          "ChaGriSet"),
    701: ("W", "ConnSt", "DERMode"),
    702: ("WMaxRtg", "WChaRteMaxRtg", "WDisChaRteMaxRtg", "CtrlModes", "WMax", "WChaRteMax", "WDisChaRteMax"),
    704: ("WMaxLimPctEna", "WMaxLimPct", "WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetPct", "WSetPctRvrt",
          "WSetEnaRvrt", "WSetRvrtTms", "WSetRvrtRem"),
    713: ("WHRtg", "SoC"),
    802: ("WHRtg", "WChaRteMax", "WDisChaRteMax", "SoC", "SoCRsvMin", "W"),
}  # fmt: skip
_FIXED_W = 1 << 1
_GRID_FORMING_BIT = 1
_WATTS, _PERCENT = 1, 0
_BOTH_LIMITS = 3


class _Device:
    """The first of each model, with its points as they read at discovery. Points are named `713.SoC`."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = {model.id: model for model in reversed(models)}
        self.image: dict[int, int] = {}
        self.inputs = range(self.models[160].repeats if 160 in self.models else 0)

    def sources(self) -> list[Source]:
        sources: list[Source] = [
            model.register(name)
            for model in self.models.values()
            for name in _USED.get(model.id, ())
            if model.holds(name)
        ]
        return sources + [self.models[160].text("module.IDStr", index) for index in self.inputs]

    def first(self, ids: Sequence[int]) -> Model | None:
        found = [model for model in self.models.values() if model.id in ids and model.holds("W")]
        return min(found, key=lambda model: model.address, default=None)

    def at(self, point: str) -> dict[str, Any]:
        model, _, name = point.partition(".")
        return self.models[int(model)].point(name)

    def value(self, point: str) -> float | None:
        """None where the model or the point is not implemented."""
        model_id, _, name = point.partition(".")
        model = self.models.get(int(model_id))
        return model.register(name).read(self.image) if model and model.holds(name) else None

    def has(self, point: str) -> bool:
        return self.value(point) is not None

    def rating(self, *points: str) -> Quantity | None:
        return next((Quantity(**self.at(point)) for point in points if self.value(point)), None)

    def writes(self, *steps: tuple[str, float | Variable]) -> tuple[Write, ...]:
        return tuple(Write(**self.at(point), value=value) for point, value in steps if self.has(point))


def sunspec_unit(link: Link, number: int) -> Unit:
    """Patience costs nothing on TCP, but on RTU it holds up every other unit."""
    return Unit(link, number, timeout_s=1.0 if link.address.framing == "rtu" else 3.0)


async def discover(unit: Unit) -> RegisterMap:
    models = await walk(unit, await find_base(unit))
    device = _Device(models)
    await Scan(unit, device.sources()).read(device.image)
    battery, meter, solar_w = _battery(device), _meter(device), _solar(device)
    if not (battery or meter or solar_w):
        found = f"only models {', '.join(str(model.id) for model in models)}" if models else "no models"
        raise Unsuitable(
            f"unit {unit.number} speaks SunSpec but has no battery, meter or inverter ({found}); "
            "try another unit, or the vendor's profile"
        )
    common = device.models.get(1)
    return RegisterMap(
        name=SUNSPEC,
        manufacturer=common.text("Mn") if common else None,
        model=common.text("Md") if common else None,
        max_gap=MAX_READ,
        battery=battery,
        meter=meter,
        solar_w=solar_w,
    )


async def read_manufacturer(unit: Unit) -> str | None:
    """From where the common model must be, so it works on a chain that cannot be walked."""
    name = Model(1, await find_base(unit) + 2, 66).text("Mn")
    image: dict[int, int] = {}
    await Scan(unit, [name]).read(image)
    return name.read(image)


def _meter(device: _Device) -> MeterMap | None:
    if (model := device.first(_METERS)) is None:
        return None
    counters = {
        field: Quantity(**model.point(name))
        for field, name in (("import_wh", "TotWhImp"), ("export_wh", "TotWhExp"))
        if model.holds(name)
    }
    return MeterMap(power_w=Quantity(**model.point("W")), **counters)


def _solar(device: _Device) -> Quantity | None:
    model = device.first((*_INVERTERS, 701))
    return Quantity(**model.point("W")) if model else None


def _battery(device: _Device) -> BatteryMap | None:
    # A listed model can be empty, and a device without storage fixes its charge at 0.
    storage = (("713.SoC", "713.WHRtg"), ("124.ChaState", "124.WChaMax"), ("802.SoC", "802.WHRtg"))
    charges = [soc for soc, size in storage if device.value(soc) or device.value(size)]
    if not charges:
        return None
    by_704 = _control_704(device)
    dc_power = _dc_power(device)
    ac_power = Quantity(**device.at("701.W"), scale=-1) if device.first([701]) else None
    # Model 704 commands the AC port, so that is the power to compare a setpoint with.
    power = (ac_power or dc_power) if by_704 else (dc_power or ac_power)
    if power is None:
        raise Unsuitable(
            "the device has storage but no SunSpec reading of its power (model 701, 802, or 160 with "
            "StCha and StDisCha); use the vendor's profile or a register map"
        )
    reserves = [point for point in ("124.MinRsvPct", "802.SoCRsvMin") if device.has(point)]
    return BatteryMap(
        soc_pct=Quantity(**device.at(next(filter(device.has, charges), charges[0]))),
        power_w=power,
        capacity_wh=device.rating("713.WHRtg", "802.WHRtg", "120.WHRtg"),
        max_charge_w=device.rating("702.WChaRteMaxRtg", "124.WChaMax", "802.WChaRteMax", "702.WMaxRtg"),
        max_discharge_w=device.rating(
            "702.WDisChaRteMaxRtg", "124.WChaMax", "802.WDisChaRteMax", "702.WMaxRtg"
        ),
        charge_limits_w=_limits(device, "702.WChaRteMax", "124.InWRte", bit=0),
        discharge_limits_w=(
            *_limits(device, "702.WDisChaRteMax", "124.OutWRte", bit=1),
            *_output_limit(device),
        ),
        reserve_pct=Register(**device.at(reserves[0])) if reserves else None,
        off_grid=_off_grid(device),
        hybrid=power is dc_power,
        control=by_704 or _control_124(device),
    )


def _dc_power(device: _Device) -> Quantity | None:
    if device.inputs:
        inputs = device.models[160]
        names = {inputs.text("module.IDStr", index).read(device.image): index for index in device.inputs}
        if "StCha" in names and "StDisCha" in names:
            discharge = Product(**inputs.point("module.DCW", names["StDisCha"]), scale=-1)
            return Quantity(**inputs.point("module.DCW", names["StCha"]), plus=(discharge,))
    return Quantity(**device.at("802.W"), scale=-1) if device.has("802.W") else None


def _off_grid(device: _Device) -> tuple[Flag, ...]:
    if not device.first([701]):
        return ()
    return Flag(**device.at("701.ConnSt"), equals=0), Flag(**device.at("701.DERMode"), bit=_GRID_FORMING_BIT)


def _limits(device: _Device, setting: str, rate: str, bit: int) -> tuple[PowerLimit, ...]:
    # A setting of 0 beside a rating of 0 is a device that fills in neither.
    limits = [
        PowerLimit(**device.at(point))
        for point in (setting, "702.WMax")
        if device.value(point) or (device.has(point) and device.value(f"{point}Rtg"))
    ]
    if device.has(rate) and device.has("124.WChaMax"):
        switch = Flag(**device.at("124.StorCtl_Mod"), bit=bit)
        limits.append(PowerLimit(**_percent_of(device, rate, "124.WChaMax"), when=switch))
    return tuple(limits)


def _output_limit(device: _Device) -> tuple[PowerLimit, ...]:
    if not (device.has("704.WMaxLimPct") and device.value("702.WMax")):
        return ()
    switch = Flag(**device.at("704.WMaxLimPctEna"), equals=1)
    return (PowerLimit(**_percent_of(device, "704.WMaxLimPct", "702.WMax"), when=switch),)


def _percent_of(device: _Device, point: str, whole: str, sign: int = 1) -> dict[str, Any]:
    return {**device.at(point), "scale": sign / 100, "times": Register(**device.at(whole))}


def _control_704(device: _Device) -> Control | None:
    modes = device.value("702.CtrlModes")
    if not device.has("704.WSetEna") or (modes and not int(modes) & _FIXED_W):
        return None
    whole = next(filter(device.value, ("702.WMax", "702.WMaxRtg")), None)
    if device.has("704.WSet"):
        mode, target, power = _WATTS, "704.WSet", {**device.at("704.WSet"), "scale": -1}
    elif device.has("704.WSetPct") and whole:
        mode, target, power = _PERCENT, "704.WSetPct", _percent_of(device, "704.WSetPct", whole, -1)
    else:
        return None
    timed = device.has("704.WSetRvrtTms")
    timer = device.writes(("704.WSetRvrtTms", "timer_s"))
    changed = ("704.WSetMod", target, f"{target}Rvrt", "704.WSetEnaRvrt", "704.WSetRvrtTms")
    return Control(
        # It is enabled at zero, as some firmware refuses to charge while disabled.
        setup=(
            *device.writes((f"{target}Rvrt", 0), ("704.WSetEnaRvrt", 0)),
            *timer,
            *device.writes(("704.WSetMod", mode), (target, 0), ("704.WSetEna", 1)),
        ),
        setpoint=(*device.writes(("704.WSetEna", 1), ("704.WSetMod", mode)), Write(**power, value="power_w")),
        keep_alive=timer,
        release=device.writes(("704.WSetEna", 0), *((point, "found") for point in (*changed, "704.WSetEna"))),
        timer_s=30 if timed else None,
        timer_left_s=Register(**device.at("704.WSetRvrtRem")) if device.has("704.WSetRvrtRem") else None,
        flash=False,
    )


def _control_124(device: _Device) -> Control | None:
    """The model has only limits, so both are set to the same power."""
    if not all(map(device.has, ("124.WChaMax", "124.StorCtl_Mod", "124.OutWRte", "124.InWRte"))):
        return None
    timed = device.has("124.InOutWRte_RvrtTms")
    window = (
        *device.writes(("124.InOutWRte_RvrtTms", "timer_s")),
        Write(**_percent_of(device, "124.OutWRte", "124.WChaMax", -1), value="power_w"),
        Write(**_percent_of(device, "124.InWRte", "124.WChaMax"), value="power_w"),
        *device.writes(("124.StorCtl_Mod", _BOTH_LIMITS)),
    )
    restored = ("124.InOutWRte_RvrtTms", "124.ChaGriSet", "124.StorCtl_Mod")
    return Control(
        setup=device.writes(("124.ChaGriSet", 1)),
        charge=window,
        discharge=window,
        release=(
            *device.writes(("124.StorCtl_Mod", 0)),
            *(
                Write(**device.at(rate), value="found", fallback=100)
                for rate in ("124.OutWRte", "124.InWRte")
            ),
            *device.writes(*((point, "found") for point in restored)),
        ),
        timer_s=900 if timed else None,
        keep_alive_s=600 if timed else None,
    )
