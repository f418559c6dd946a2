"""Things that go wrong with devices, and when."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cobatt.reading.fields import Written

FaultKind = Literal[
    "silence",
    "delay",
    "garbage",
    "ignored_writes",
    "reset",
    "flipped_sign",
    "taper",
    "blackout",
    "load_step",
    "disconnect",
    "quirk",
]
Quirk = Literal[
    "refuses_station_maximum",
    "refuses_tx_profile",
    "only_stack_level_0",
    "only_relative",
    "ignores_valid_to",
    "full_power_on_resume",
    "sleeps_when_paused",
    "waits_for_remote_start",
    "read_only_keys",
    "kw_per_phase",
    "empty_vendor",
]
"""Ways in which real chargers are reported to depart from OCPP, or from what a server expects."""
DeviceName = Annotated[str, Field(pattern=r"^(meter|solar_meter|ev_meter|transformer|charger|battery\d*)$")]

WHOLE_HOME = ("blackout", "load_step")

_OPTIONS = {
    "delay_s": "delay",
    "point": "garbage",
    "raw": "garbage",
    "writes": "ignored_writes",
    "above_soc": "taper",
    "load_kw": "load_step",
    "quirk": "quirk",
}


class Fault(Written):
    kind: FaultKind
    home: str | None = None
    """Every home if left out."""
    device: DeviceName | None = None
    """Every device that can have this fault if left out. `battery` is all of them, `battery2` the second."""
    at_s: float = Field(default=0.0, ge=0)
    """Site seconds from the start."""
    for_s: float | None = Field(default=None, gt=0)
    """Site seconds. For ever if left out, except that a reset is then over at once."""
    delay_s: float = Field(default=2.0, gt=0, le=600)
    """How late each reply is, in wall seconds like the timeouts that it provokes."""
    point: str | None = None
    """Spoil only this SunSpec point, such as `713.SoC`."""
    raw: int | None = None
    """What that point's registers then hold; its not-implemented value if left out."""
    writes: Literal["dropped", "stored", "refused"] = "dropped"
    """`stored` writes read back but are not obeyed; `refused` ones get exception 4."""
    above_soc: float = Field(default=0.95, ge=0, lt=1)
    load_kw: float | None = Field(default=None, ge=-1000, le=1000)
    """What a step adds to the home's load."""
    quirk: Quirk | None = None

    @model_validator(mode="after")
    def _options_suit_the_kind(self) -> Self:
        for option, kind in _OPTIONS.items():
            if option in self.model_fields_set and self.kind != kind:
                raise ValueError(f"{option} goes with kind: {kind}, not {self.kind}")
            if self.kind == kind and option in ("load_kw", "quirk") and getattr(self, option) is None:
                raise ValueError(f"kind: {kind} needs {option}")
        if self.raw is not None and self.point is None:
            raise ValueError("raw needs a point, such as 713.SoC")
        if self.kind in WHOLE_HOME and self.device is not None:
            raise ValueError(f"a {self.kind} hits a whole home, so it takes no device")
        return self


class FaultFile(Written):
    faults: tuple[Fault, ...] = Field(max_length=1000)
