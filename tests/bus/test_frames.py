"""The quick reader of frames must agree with the model, on what it accepts and on what it refuses."""

import json

import pytest
from pydantic import ValidationError

from cobatt.bus.frames import read_frame
from cobatt.bus.ports import compact
from cobatt.messages.base import Alarm
from cobatt.messages.telemetry import (
    BatteryReading,
    ChargerReading,
    HomeReading,
    InverterReading,
    MeterReading,
    Telemetry,
)

HOME = HomeReading(
    MeterReading(1.5, import_kwh=20.0),
    [BatteryReading(-2.0, 0.5, off_grid=True), None],
    solar_kw=3.0,
    charger=ChargerReading(True, 7.0),
    inverter=InverterReading(5.0),
)
FRAME = Telemetry(
    site="elm",
    run="a",
    seq=1,
    time=100.0,
    uptime_s=1.0,
    tick_s=1.0,
    homes={"h01": HOME, "h02": HomeReading()},
    transformer=MeterReading(9.0),
    alarms=[Alarm("offline", "It is silent.", "h02")],
)
ODD = (None, True, 2, 2.5, "2", "text", "nan", float("nan"), float("inf"), [], [{}], {}, ...)
"""`...` stands for a field that is left out."""


def outcome(read, body):
    try:
        return repr(read(body))
    except ValidationError as error:
        return [problem["loc"] for problem in error.errors()]


@pytest.mark.parametrize("body", [compact(FRAME), FRAME.model_dump_json()], ids=["compact", "whole"])
def test_a_frame_is_read_as_it_was_written(body):
    assert read_frame(body.encode()) == FRAME


def test_any_field_that_is_odd_missing_or_unknown_has_the_same_outcome_as_with_the_model():
    sent = FRAME.model_dump(mode="json")
    home = sent["homes"]["h01"]
    for part in (sent, home, home["meter"], home["batteries"][0], home["charger"], home["inverter"]):
        sound = dict(part)
        for name in (*sound, "unknown"):
            for value in ODD:
                part[name] = value
                if value is ...:
                    del part[name]
                body = json.dumps(sent).encode()
                assert outcome(read_frame, body) == outcome(Telemetry.model_validate_json, body), (
                    name,
                    value,
                )
            part.clear()
            part.update(sound)


@pytest.mark.parametrize("body", [b"", b"[]", b"{", b"\xff"])
def test_what_is_no_frame_is_refused(body):
    with pytest.raises(ValidationError, match="Telemetry"):
        read_frame(body)
