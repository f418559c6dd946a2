"""The models and points that a SunSpec device turns out to implement, and its maker's quirks."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from cobatt.devices.builtin import quirks_of
from cobatt.devices.quirks import Quirks
from cobatt.devices.registermap import Variable, Write
from cobatt.devices.registers import Quantity, Register, Text
from cobatt_services.gateway.drivers.model_chain import Model, find_base, has_marker, walk
from cobatt_services.gateway.modbus.link import Link, Unit
from cobatt_services.gateway.modbus.scan import Scan, Source

METERS = (201, 202, 203, 204, 211, 212, 213, 214)
INVERTERS = (101, 102, 103, 111, 112, 113)
VOLTAGES = ("PhV", "PhVphA", "PPV")
_USED = {
    **dict.fromkeys(METERS, VOLTAGES),
    120: ("WHRtg", "WRtg"),
    121: ("WMax",),
    123: ("WMaxLimPct", "WMaxLimPct_RvrtTms", "WMaxLim_Ena"),
    124: ("WChaMax", "ChaState", "MinRsvPct", "StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms",
          "ChaGriSet"),
    502: ("OutPw",),
    701: ("W", "ConnSt", "DERMode"),
    702: ("WMaxRtg", "WChaRteMaxRtg", "WDisChaRteMaxRtg", "CtrlModes", "WMax", "WChaRteMax", "WDisChaRteMax"),
    704: ("WMaxLimPctEna", "WMaxLimPct", "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt", "WMaxLimPctRvrtTms",
          "WMaxLimPctRvrtRem", "WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetPct", "WSetPctRvrt",
          "WSetEnaRvrt", "WSetRvrtTms", "WSetRvrtRem"),
    713: ("WHRtg", "SoC"),
    714: ("DCW",),
    802: ("WHRtg", "WChaRteMax", "WDisChaRteMax", "SoC", "SoCRsvMin", "W"),
}  # fmt: skip


class Points:
    """The first of each model, with its points as they read at discovery. Points are named `713.SoC`."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.chain = models
        self.models = {model.id: model for model in reversed(models)}
        self.image: dict[int, int] = {}
        self.quirks = Quirks()

    @classmethod
    async def survey(cls, unit: Unit) -> "Points":
        base = await find_base(unit)
        points = await cls._read(unit, await walk(unit, base))
        better = points.quirks.base
        if better is not None and better != base and await has_marker(unit, better):
            points = await cls._read(unit, await walk(unit, better))
        if strays := points._other_meters():
            points = await cls._read(unit, [model for model in points.chain if model not in strays])
        return points

    @classmethod
    async def _read(cls, unit: Unit, chain: Sequence[Model]) -> "Points":
        points = cls(chain)
        await Scan(unit, points._sources()).read(points.image)
        points.quirks = quirks_of(*(label.read(points.image) if label else None for label in points.labels))
        return points

    @property
    def labels(self) -> tuple[Text | None, Text | None]:
        """The manufacturer and the model."""
        common = self.models.get(1)
        return (common.text("Mn"), common.text("Md")) if common else (None, None)

    def input_names(self) -> list[str]:
        """Of model 160's DC inputs."""
        return [self.models[160].text("module.IDStr", n).read(self.image) or "" for n in self._repeats(160)]

    def port_types(self) -> list[float | None]:
        """Of model 714's DC ports."""
        return [self.models[714].register("Prt.PrtTyp", n).read(self.image) for n in self._repeats(714)]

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

    def register(self, point: str) -> Register | None:
        return Register(**self.at(point)) if self.has(point) else None

    def rating(self, *points: str) -> Quantity | None:
        return next((Quantity(**self.at(point)) for point in points if self.value(point)), None)

    def percent_of(self, point: str, whole: str, sign: int = 1) -> dict[str, Any]:
        return {**self.at(point), "scale": sign / 100, "times": Register(**self.at(whole))}

    def writes(self, *steps: tuple[str, float | Variable]) -> tuple[Write, ...]:
        return tuple(Write(**self.at(point), value=value) for point, value in steps if self.has(point))

    def _meter_labels(self) -> dict[Model, Text]:
        """A meter that is a device of its own follows a common model of its own."""
        pairs = pairwise(self.chain[1:])
        return {meter: common.text("Opt") for common, meter in pairs if common.id == 1 and meter.id in METERS}

    def _other_meters(self) -> list[Model]:
        """Those that are labelled as measuring something other than the whole home."""
        wanted = self.quirks.grid_meter
        labels = {meter: label.read(self.image) for meter, label in self._meter_labels().items()}
        return [meter for meter, label in labels.items() if wanted and label not in (None, wanted)]

    def _repeats(self, model: int) -> range:
        return range(self.models[model].repeats if model in self.models else 0)

    def _sources(self) -> list[Source | None]:
        models = self.models
        return [
            *self.labels,
            *self._meter_labels().values(),
            *(m.register(name) for m in models.values() for name in _USED.get(m.id, ()) if m.holds(name)),
            *(models[160].text("module.IDStr", n) for n in self._repeats(160)),
            *(models[714].register("Prt.PrtTyp", n) for n in self._repeats(714)),
        ]


def sunspec_unit(link: Link, number: int) -> Unit:
    """Patience costs nothing on TCP, but on RTU it holds up every other unit."""
    return Unit(link, number, timeout_s=1.0 if link.address.framing == "rtu" else 3.0)
