"""Real downloads, against the totals that were worked out for them independently."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from cobatt.profiles import read_profiles, read_upload
from cobatt.profiles.grid.resampling import resample
from tests.support.usage_files import LA, kwh, noted


@pytest.mark.parametrize(
    ("name", "start", "steps", "load_kwh", "solar_kwh"),
    [
        ("pge-usage-2024-03.csv", "2024-03-01T00:00-08:00", 743, 256.11, 0),
        ("pge-usage-2024-11.csv", "2024-11-01T00:00-07:00", 721, 377.77, 0),
        ("pge-share-my-data-espi.xml", "2019-11-02T00:00-07:00", 49, 60.657299, 0),
        ("green-button-espi-nine-days.xml", "2014-01-01T00:00-05:00", 216, 199.563, 0),
        ("ausgrid-wide-customer-12.csv", "2011-09-19T00:00+10:00", 1342, 462.154, 106.630),
    ],
)
def test_a_sample_gives_its_totals(reference, name, start, steps, load_kwh, solar_kwh):
    path = reference / "samples" / name
    profiles = read_profiles(path)
    assert profiles.start == datetime.fromisoformat(start).timestamp()
    assert profiles.load_kw.shape == (1, steps)
    assert not np.isnan(profiles.net_kw).any()
    for read in (profiles, resample(profiles), read_upload(path.read_bytes(), home="h01", timezone=LA)):
        assert (kwh(read), kwh(read, "solar")) == pytest.approx((load_kwh, solar_kwh), abs=1e-6)


def test_the_oddities_of_november_are_noted(reference):
    profiles = read_profiles(reference / "samples/pge-usage-2024-11.csv", timezone=LA)
    assert noted(profiles, "line 57", "spread over both hours")
    assert noted(profiles, "and 1 more", "estimated")


def test_the_simulated_street_gives_its_totals(reference):
    profiles = read_profiles(reference / "data/alameda-2018/july.csv.gz")
    totals = [kwh(profiles, channel) for channel in ("load", "solar", "ev")]
    assert totals == pytest.approx([39_112.0, 55_773.6, 16_970.1], abs=0.05)
    assert (len(profiles.homes), profiles.notes) == (48, ())


def test_every_form_of_download_gives_its_totals(reference):
    folder = reference / "samples/forms"
    expected = json.loads((folder / "expected.json").read_text())
    assert expected.keys() == {path.name for path in folder.iterdir()} - {"expected.json", "README.md"}
    for name, right in expected.items():
        profiles = read_profiles(folder / name, timezone=right["timezone"])
        net_kwh = profiles.net_kw * profiles.step_s / 3600
        found = {
            "first_instant_utc": f"{datetime.fromtimestamp(profiles.start, UTC):%Y-%m-%dT%H:%M:%SZ}",
            "homes": len(profiles.homes),
            "import_kwh": net_kwh.clip(min=0).sum(),
            "export_kwh": -net_kwh.clip(max=0).sum(),
        }
        found |= {f"{part}_kwh": kwh(profiles, part) for part in ("solar", "ev") if f"{part}_kwh" in right}
        assert found == pytest.approx({key: right[key] for key in found}, abs=0.005), name
