import numpy as np
import pytest

from cobatt import InputError, run_study
from cobatt.profiles.model import Profiles
from tests.support.sites import MIDNIGHT

STEADY = Profiles(("a",), int(MIDNIGHT), 1800, np.full((1, 48), 10.0), np.zeros((1, 48)), np.zeros((1, 48)))


def study(tmp_path, rows, header="timestamp,ambient_c"):
    (tmp_path / "air.csv").write_text("\n".join([header, *rows]))
    return run_study(STEADY, scheme="none", timezone="UTC", ambient=tmp_path / "air.csv")


def hourly(*values):
    return [f"2026-01-05T{hour:02}:00:00Z,{value}" for hour, value in enumerate(values)]


def test_the_hot_spot_follows_the_air_and_a_gap_is_noted(tmp_path):
    found = study(tmp_path, hourly(*[-5] * 6, *[40] * 6))
    usual = run_study(STEADY, scheme="none", timezone="UTC").results[0].series.hot_spot_c
    assert found.results[0].series.hot_spot_c - usual == pytest.approx([-30] * 12 + [15] * 12 + [0] * 24)
    assert any("no temperature for 24 half hours, which count as 25 C" in note for note in found.notes)


@pytest.mark.parametrize(
    ("rows", "header", "cause"),
    [
        (hourly(60, 95, 61), "timestamp,ambient_c", "line 3: 95 is not an air temperature"),
        (hourly(5, "#DIV/0!"), "timestamp,ambient_c", "line 3: .* is not a usable temperature"),
        (hourly(60, 61), "timestamp,temp_f", "needs the columns timestamp and ambient_c"),
        (
            [row.replace("2026", "2020") for row in hourly(5, 6)],
            "timestamp,ambient_c",
            "no temperature from 2026-01-05",
        ),
    ],
)
def test_a_wrong_file_is_refused_by_its_cause(tmp_path, rows, header, cause):
    with pytest.raises(InputError, match=cause):
        study(tmp_path, rows, header)
