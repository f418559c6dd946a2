"""Identifying and reading a device without writing to it, for `cobatt probe`."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cobatt.devices.device import Device
from cobatt.devices.registermap import PROFILE_NAMES, SUNSPEC, Control
from cobatt.devices.registers import Text
from cobatt.errors import InputError
from cobatt_services.gateway.drivers.battery_reader import BatteryReader, BatterySample, Ratings
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.drivers.meter_reader import MeterReader
from cobatt_services.gateway.drivers.output_limit import output_limit
from cobatt_services.gateway.drivers.points import sunspec_unit
from cobatt_services.gateway.drivers.sunspec import dc_side, read_manufacturer
from cobatt_services.gateway.equipment.plausibility import SOC_RANGE
from cobatt_services.gateway.modbus.errors import DeviceError, Refused, Silent, Unsuitable
from cobatt_services.gateway.modbus.link import Link

_UNITS_ADVICE = "Usual units are 1, SMA 3 or 126, Victron 100, a Fronius meter 200 and Huawei 0."
_SOLAREDGE = "solaredge"
_ABSURD_KW = 100_000.0


@dataclass(frozen=True, slots=True)
class BatteryFinding:
    sample: BatterySample
    ratings: Ratings
    packs: list[tuple[float | None, float | None]]
    """The charge in percent and the capacity in kWh of each."""
    control: Control | None


@dataclass(frozen=True, slots=True)
class Finding:
    device: Device
    manufacturer: str | None
    model: str | None
    battery: BatteryFinding | None
    meter_kw: float | None
    solar_kw: float | None
    settle_s: float
    """How long the profile expects a new setpoint to take to show in a reading."""
    notes: tuple[str, ...] = ()
    curtailable: bool = False

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.manufacturer, self.model))) or "an unnamed device"

    def as_json(self) -> dict[str, Any]:
        battery = self.battery and {
            "soc_pct": _tidy(self.battery.sample.soc, 100),
            "power_kw": _tidy(self.battery.sample.power_kw),
            "capacity_kwh": _tidy(self.battery.ratings.capacity_kwh),
        }
        meter = None if self.meter_kw is None else {"power_kw": _tidy(self.meter_kw)}
        return {"manufacturer": self.manufacturer, "model": self.model, "battery": battery, "meter": meter}


async def probe(device: Device, choose_profile: bool = False) -> Finding:
    """With `choose_profile`, a device that SunSpec would misread is read by its vendor's profile."""
    link = Link(device.address)
    try:
        # SolarEdge keeps its battery outside the SunSpec chain, and its meter reads export as positive.
        if choose_profile and _SOLAREDGE in await _maker(link, device):
            found = await _read(device.model_copy(update={"profile": _SOLAREDGE}), link)
            if found.battery or found.meter_kw is not None:
                return found
        found = await _read(device, link)
        if not _makes_sense(found):
            raise Unsuitable(await _profile_advice(link, device))
        return found
    except DeviceError as error:
        raise _explain(device, error) from None
    finally:
        link.close()


def _explain(device: Device, error: DeviceError) -> InputError:
    message = f"{device.url}: {error}."
    if isinstance(error, Silent | Refused):
        message += f" {_UNITS_ADVICE}"
    elif isinstance(error, Unsuitable):
        message += f" --profile takes {', '.join(PROFILE_NAMES)} or a register map's file."
    return InputError(message)


async def _maker(link: Link, device: Device) -> str:
    return (await read_manufacturer(sunspec_unit(link, device.unit)) or "").lower()


async def _read(device: Device, link: Link) -> Finding:
    driver = await Driver.identify(device, link)
    layout = driver.layout
    labels = (layout.manufacturer, layout.model)
    await driver.scan(*(label for label in labels if isinstance(label, Text))).read(driver.image)
    manufacturer, model = (text.read(driver.image) if isinstance(text, Text) else text for text in labels)
    battery = await _read_battery(driver) if layout.battery else None
    meter_kw, solar_kw, notes = None, None, []
    try:
        meter_kw = (await MeterReader(driver).sample()).power_kw if layout.meter else None
    except Unsuitable as error:
        notes.append(f"  {str(error).partition(';')[0]}")
    # Beside a battery, an inverter's AC output is not its solar.
    if layout.solar_w and (not battery or (driver.points and dc_side(driver.points).solar_w)):
        drawn_kw = (await MeterReader(driver, solar=True).sample()).power_kw
        solar_kw = None if drawn_kw is None else -drawn_kw
    settle_s, curtailable = layout.response_s + layout.poll_s, solar_kw is not None and _has_limit(driver)
    return Finding(device, manufacturer, model, battery, meter_kw, solar_kw, settle_s, (*notes,), curtailable)


def _has_limit(driver: Driver) -> bool:
    try:
        return bool(driver.points and output_limit(driver.points))
    except Unsuitable:
        return False


async def _read_battery(driver: Driver) -> BatteryFinding | None:
    reader = BatteryReader(driver)
    await reader.read_settings()
    sample, ratings = await reader.sample(), reader.ratings(driver.image)
    if sample.soc is None and not ratings.capacity_kwh and driver.layout.name != SUNSPEC:
        return None  # An inverter without its battery.
    packs = [(pack.soc_pct.read(driver.image), driver.kilo(pack.capacity_wh)) for pack in reader.packs]
    return BatteryFinding(sample, ratings, packs, reader.map.control)


def _makes_sense(found: Finding) -> bool:
    if found.device.profile == SUNSPEC:
        return True  # The device has said what it is, so even odd readings are its own.
    sample = found.battery.sample if found.battery else BatterySample(0.0, None, None, False)
    powers = [kw for kw in (sample.power_kw, found.meter_kw, found.solar_kw) if kw is not None]
    if found.battery and isinstance(found.device.profile, str) and not (sample.soc or any(powers)):
        return False  # Many devices answer 0 for a register that they lack.
    if found.device.profile == _SOLAREDGE and _SOLAREDGE not in (found.manufacturer or _SOLAREDGE).lower():
        return False  # Its meter's registers lie within any other device's SunSpec chain.
    soc_is_possible = sample.soc is None or SOC_RANGE[0] <= sample.soc <= SOC_RANGE[1]
    return bool(powers or found.battery) and soc_is_possible and all(abs(kw) < _ABSURD_KW for kw in powers)


async def _profile_advice(link: Link, device: Device) -> str:
    problem = f"unit {device.unit} answers, but gives no sensible readings under this profile"
    try:
        await _maker(link, device)
    except DeviceError:
        return f"{problem}; try another unit or profile"
    return f"{problem}; it speaks SunSpec, so try --profile sunspec"


def describe(found: Finding, profile: str) -> Iterator[str]:
    """Lines for a person, ending with those for a site file. `profile` is the name or path to put there."""
    device = found.device
    yield f"{found.name} at {device.url}, unit {device.unit}, profile {profile}"
    if found.battery:
        yield from _describe_battery(found.battery)
    else:
        yield "Battery: none; this is not a battery"
    yield f"Meter: {_flow(found.meter_kw, 'importing', 'exporting', 'none at this unit')}"
    yield from found.notes
    if found.solar_kw is not None:
        yield f"Inverter: {_flow(found.solar_kw, 'generating', 'drawing')}"
    if lines := list(_site_lines(found, profile)):
        # Only a battery begins a home, so that a meter's line can be pasted straight after it.
        home = ("homes:", "  - id: h01") if found.battery else ("    # Under its home's id or battery:",)
        yield from ("", "For the site file:", "", *home, *lines)


def _describe_battery(battery: BatteryFinding) -> Iterator[str]:
    sample, ratings, control = battery.sample, battery.ratings, battery.control
    yield (
        f"Battery: {_amount(sample.soc, '%', 100)} of {_amount(ratings.capacity_kwh, 'kWh')}, "
        f"{_flow(sample.power_kw, 'charging at', 'discharging at')}"
    )
    if len(battery.packs) > 1:
        for number, (soc_pct, capacity_kwh) in enumerate(battery.packs, 1):
            yield f"  Pack {number}: {_amount(soc_pct, '%')} of {_amount(capacity_kwh, 'kWh')}"
    charge, discharge = (_amount(kw, "kW") for kw in (ratings.max_charge_kw, ratings.max_discharge_kw))
    yield f"  Limits: charge {charge}, discharge {discharge}"
    if ratings.absurd_kw:
        given = " and ".join(f"{1000 * kw:g} W" for kw in ratings.absurd_kw)
        yield f"  Its rating of {given} is not believed."
    if ratings.reserve_soc is not None:
        yield f"  Reserve: {_amount(ratings.reserve_soc, '%', 100)}"
    if sample.off_grid:
        yield "  It is off the grid."
    if control is None:
        yield "  Control: none; it can only be read"
    elif control.holds_off_grid and not control.timer_s:
        yield "  Control: none; it has NO TIMER, and a setpoint would hold back its backup in a blackout"
    else:
        timer = f"its timer ends a setpoint after {control.timer_s:g} s" if control.timer_s else None
        yield f"  Control: yes; {timer or 'NO TIMER, so a setpoint outlasts a dead gateway'}"
        if control.flash:
            yield f"  Setpoints may wear its flash: at most {control.writes_per_day} a day are written"


def _site_lines(found: Finding, profile: str) -> Iterator[str]:
    device = found.device
    name = profile if profile in PROFILE_NAMES else json.dumps(profile)
    entry = f"profile: {name}, url: {json.dumps(device.url)}, unit: {device.unit}"
    entry += ", invert: true" if device.invert else ""
    if found.meter_kw is not None:
        yield f"    meter: {{{entry}}}"
    if found.solar_kw is not None:
        control = ", control: false}  # true lets cobatt curtail it" if found.curtailable else "}"
        yield f"    solar_meter: {{{entry}{control}"
    if not found.battery:
        return
    yield "    batteries:"
    control = ", control: false}  # true lets cobatt command it" if found.battery.control else "}"
    yield f"      - device: {{{entry}{control}"
    ratings = found.battery.ratings
    for field, value, own in (
        ("capacity_kwh", ratings.capacity_kwh, ratings.capacity_kwh),
        ("max_charge_kw", ratings.max_charge_kw, ratings.rated_charge_kw),
        ("max_discharge_kw", ratings.max_discharge_kw, ratings.rated_discharge_kw),
    ):
        if value:
            doubt = "" if own else "  # the inverter's limit; check the battery's nameplate"
            yield f"        {field}: {_tidy(value):f}".rstrip("0").rstrip(".") + doubt
        else:
            yield f"        # {field}: the device does not say; copy it from the nameplate"


def _tidy(value: float | None, factor: float = 1.0) -> float | None:
    """Without the noise of binary fractions, or a minus on zero."""
    return None if value is None else round(value * factor, 6) + 0.0


def _amount(value: float | None, unit: str, factor: float = 1.0) -> str:
    return f"unknown {unit}" if value is None else f"{value * factor:.4g} {unit}"


def _flow(power_kw: float | None, inward: str, outward: str, unknown: str = "power unknown") -> str:
    if power_kw is None:
        return unknown
    return f"{inward if power_kw > 0 else outward} {abs(power_kw):.4g} kW" if power_kw else "0 kW"
