import re
from pathlib import Path

import pytest

from cobatt.devices.builtin import built_in_map
from cobatt.devices.device import Device
from cobatt.devices.registermap import PROFILE_NAMES, SUNSPEC, Control, MeterMap, RegisterMap
from cobatt.errors import InputError
from cobatt.reading.documents import read_document

ROOT = Path(__file__).resolve().parents[2]
MAP = """\
name: bench
battery:
  soc_pct: {address: 0}
  power_w: {address: 1, type: int16}
  control:
    timer_s: 10
    setpoint:
      - {address: 10, type: int16, value: power_w}
    release:
      - {address: 11, value: 0}
"""


@pytest.mark.parametrize("name", [name for name in PROFILE_NAMES if name != SUNSPEC])
def test_a_built_in_profile_is_a_map_like_a_users_and_survives_being_stored(name):
    layout = read_document(ROOT / "shared/cobatt/devices/maps" / f"{name}.yaml", RegisterMap)
    assert (layout.name, layout) == (name, built_in_map(name))
    device = Device(url="tcp://127.0.0.1", profile=layout)
    assert Device.model_validate_json(device.model_dump_json()) == device


@pytest.mark.parametrize(
    ("right", "wrong", "line", "message"),
    [
        ("1, type: int16", "1, type: int17", 4, "int16"),
        ("address: 0", "adress: 0", 3, "address"),
        ("address: 0", "address: 400001", 3, "65535"),
        ("address: 0", "address: 0, scale: 0", 3, "scale cannot be 0"),
        ("value: power_w", "value: watts", 8, "power_w"),
        ("value: power_w", "value: 1", 8, "no step of setpoint writes power_w"),
        ("value: power_w", "value: power_w, table: input", 8, "only holding registers"),
        ("value: 0", "value: 0, grid_charging: true", 10, "marks a step of setup"),
        ("value: 0", "value: 70000", 10, "does not fit"),
        ("timer_s: 10", "timer_s: 10\n    keep_alive_s: 10", 7, "shorter than timer_s"),
    ],
)
def test_a_bad_map_names_its_line(tmp_path, right, wrong, line, message):
    (tmp_path / "map.yaml").write_text(MAP.replace(right, wrong))
    with pytest.raises(InputError, match=rf"map\.yaml, line {line}: .*{message}"):
        read_document(tmp_path / "map.yaml", RegisterMap)


def test_the_manuals_example_is_a_valid_map(tmp_path):
    example = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/register-maps.md").read_text(), re.DOTALL)
    (tmp_path / "map.yaml").write_text(example[1])
    assert read_document(tmp_path / "map.yaml", RegisterMap).battery.control.timer_s == 10


def test_a_cap_that_holds_off_the_grid_needs_a_short_timer():
    writes = {"setpoint": [{"address": 1, "value": "power_w"}], "release": [{"address": 1, "value": 0}]}
    assert Control(**writes, holds_off_grid=True, timer_s=60).timer_s == 60
    with pytest.raises(ValueError, match="60 or less"):
        Control(**writes, holds_off_grid=True, timer_s=61)


def test_a_meters_block_moves_whole_and_must_stay_within_the_addresses():
    power = {"address": 10, "scale_factor": 12, "plus": [{"address": 11}]}
    moved = MeterMap(power_w=power).shifted(100).power_w
    assert (moved.address, moved.scale_factor, moved.plus[0].address) == (110, 112, 111)
    with pytest.raises(ValueError, match="65535"):
        MeterMap(power_w=power, choose={"label": {"address": 0}, "shifts": [65530], "grid": ["Grid"]})
