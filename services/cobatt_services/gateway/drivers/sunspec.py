"""A SunSpec device's register map, made from the models and points that it turns out to implement."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cobatt.devices.registermap import MAX_READ, SUNSPEC, BatteryMap, MeterMap, RegisterMap
from cobatt.devices.registers import Flag, PowerLimit, Product, Quantity
from cobatt_services.gateway.drivers.model_chain import Model, find_base
from cobatt_services.gateway.drivers.points import INVERTERS, METERS, VOLTAGES, Points
from cobatt_services.gateway.drivers.storage_control import control_124, control_704
from cobatt_services.gateway.modbus.errors import Unsuitable
from cobatt_services.gateway.modbus.link import Unit
from cobatt_services.gateway.modbus.scan import Scan

_GRID_FORMING_BIT = 1
_SOLAR_PORT, _STORAGE_PORT = 0, 1
_DISCHARGING = 3
_MOST_INPUTS = 9
"""As many as a `Quantity` can add."""


class DcSide(NamedTuple):
    """What a device says of its battery and its solar, before the two meet in the inverter."""

    battery_w: Quantity | None = None
    solar_w: Quantity | None = None


async def discover(unit: Unit) -> RegisterMap:
    return build_map(await Points.survey(unit), unit.number)


def build_map(device: Points, unit: int) -> RegisterMap:
    battery, meter = _battery(device), _meter(device)
    solar_w = (dc_side(device).solar_w if battery else None) or _ac_solar(device)
    if not (battery or meter or solar_w):
        ids = ", ".join(str(model.id) for model in device.chain)
        raise Unsuitable(
            f"unit {unit} speaks SunSpec but has no battery, meter or inverter "
            f"({f'only models {ids}' if ids else 'no models'}); try another unit, or the vendor's profile"
        )
    manufacturer, model = device.labels
    return RegisterMap(
        name=SUNSPEC,
        manufacturer=manufacturer,
        model=model,
        response_s=device.quirks.response_s,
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


def dc_side(device: Points) -> DcSide:
    by_802 = DcSide(Quantity(**device.at("802.W"), scale=-1) if device.has("802.W") else None)
    return next((side for side in (_ports(device), _inputs(device)) if side.battery_w), by_802)


def _meter(device: Points) -> MeterMap | None:
    points = {"import_wh": "TotWhImp", "export_wh": "TotWhExp"}
    if model := device.first(METERS):
        voltages = {name: device.value(f"{model.id}.{name}") for name in VOLTAGES}
        if given := [name for name, volts in voltages.items() if volts is not None]:
            points["voltage_v"] = max(given, key=lambda name: bool(voltages[name]))
    elif device.quirks.ac_is_grid and (model := device.first([701])):
        points = {"import_wh": "TotWhAbs", "export_wh": "TotWhInj"}
    else:
        return None
    found: dict[str, Any] = {
        field: Quantity(**model.point(name)) for field, name in points.items() if model.holds(name)
    }
    return MeterMap(power_w=Quantity(**model.point("W")), **found)


def _ac_solar(device: Points) -> Quantity | None:
    if device.quirks.ac_is_grid:
        return Quantity(**device.at("502.OutPw")) if device.has("502.OutPw") else None
    model = device.first((*INVERTERS, 701))
    return Quantity(**model.point("W"), missing_is_zero=True) if model else None


def _battery(device: Points) -> BatteryMap | None:
    # A listed model can be empty, and a device without storage fixes its charge at 0.
    storage = (("713.SoC", "713.WHRtg"), ("124.ChaState", "124.WChaMax"), ("802.SoC", "802.WHRtg"))
    charges = [soc for soc, size in storage if device.value(soc) or device.value(size)]
    if not charges:
        return None
    dc = dc_side(device)
    by_704 = control_704(device, dc.solar_w)
    own_port = device.first([701]) and not device.quirks.ac_is_grid
    ac_power = Quantity(**device.at("701.W"), scale=-1) if own_port else None
    # Model 704 commands the AC port, so that is the power to compare a setpoint with, unless solar shares it.
    ac_first = by_704 and not dc.solar_w
    power = (ac_power or dc.battery_w) if ac_first else (dc.battery_w or ac_power)
    if power is None:
        raise Unsuitable(
            "the device has storage but no SunSpec reading of its power (model 701, 714, 802, or 160 with "
            "inputs named for charge and discharge); use the vendor's profile or a register map"
        )
    inverter = device.first(INVERTERS)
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
        reserve_pct=device.register("124.MinRsvPct") or device.register("802.SoCRsvMin"),
        off_grid=_off_grid(device),
        frequency_hz=Quantity(**inverter.point("Hz")) if inverter and inverter.holds("Hz") else None,
        hybrid=power is dc.battery_w and not device.quirks.ac_is_grid,
        control=by_704 or control_124(device),
    )


def _ports(device: Points) -> DcSide:
    """Model 714, where a port's power is positive towards the inverter."""
    if device.quirks.dc_total_is_battery and device.has("714.DCW"):
        return DcSide(Quantity(**device.at("714.DCW"), scale=-1))
    kinds = device.port_types()[:_MOST_INPUTS]
    ports = [(kind, device.models[714].point("Prt.DCW", n)) for n, kind in enumerate(kinds)]
    return DcSide(
        _sum([port | {"scale": -1} for kind, port in ports if kind == _STORAGE_PORT]),
        _sum([port for kind, port in ports if kind == _SOLAR_PORT], missing_is_zero=True),
    )


def _inputs(device: Points) -> DcSide:
    """Model 160, whose powers have no sign. A battery's inputs are named like `StCha 3` and `StDisCha 4`."""
    charge, discharge, solar, battery_w = [], [], [], None
    for n, name in enumerate(device.input_names()[:_MOST_INPUTS]):
        point = device.models[160].point("module.DCW", n)
        if name == device.quirks.battery_input and 124 in device.models:
            outward = Flag(**device.at("124.ChaSt"), equals=_DISCHARGING)
            battery_w = Quantity(**point, negative_when=outward)
        elif "discha" in name.casefold():
            discharge.append(point | {"scale": -1})
        elif "stcha" in name.casefold() or "charge" in name.casefold():
            charge.append(point)
        else:
            solar.append(point)
    if charge and discharge:
        battery_w = _sum([*charge, *discharge])
    return DcSide(battery_w, _sum(solar, missing_is_zero=True))


def _sum(terms: Sequence[dict[str, Any]], missing_is_zero: bool = False) -> Quantity | None:
    if not terms:
        return None
    rest = tuple(Product(**term) for term in terms[1:])
    return Quantity(**terms[0], plus=rest, missing_is_zero=missing_is_zero)


def _off_grid(device: Points) -> tuple[Flag, ...]:
    if not device.first([701]):
        return ()
    return Flag(**device.at("701.ConnSt"), equals=0), Flag(**device.at("701.DERMode"), bit=_GRID_FORMING_BIT)


def _limits(device: Points, setting: str, rate: str, bit: int) -> tuple[PowerLimit, ...]:
    # A setting of 0 beside a rating of 0 is a device that fills in neither.
    limits = [
        PowerLimit(**device.at(point))
        for point in (setting, "702.WMax")
        if device.value(point) or (device.has(point) and device.value(f"{point}Rtg"))
    ]
    if device.has(rate) and device.has("124.WChaMax"):
        switch = Flag(**device.at("124.StorCtl_Mod"), bit=bit)
        limits.append(PowerLimit(**device.percent_of(rate, "124.WChaMax"), when=switch))
    return tuple(limits)


def _output_limit(device: Points) -> tuple[PowerLimit, ...]:
    if not (device.has("704.WMaxLimPct") and device.value("702.WMax")):
        return ()
    switch = Flag(**device.at("704.WMaxLimPctEna"), equals=1)
    return (PowerLimit(**device.percent_of("704.WMaxLimPct", "702.WMax"), when=switch),)
