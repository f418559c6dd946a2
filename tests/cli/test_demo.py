import re
from pathlib import Path

import pytest

from tests.support.processes import cobatt, running, site_time, wait_until

HOME = "/v1/sites/demo/homes/h01"


def test_a_bad_flag_is_refused_before_anything_is_stored(tmp_path):
    done = cobatt("demo", "--homes", "h01,h99", "--data-dir", tmp_path / "data")
    assert (done.returncode, done.stdout) == (2, "")
    assert "h99" in done.stderr
    assert not (tmp_path / "data").exists()


@pytest.mark.slow
def test_a_demo_obeys_an_owner_outlives_its_simulator_and_resumes(tmp_path):
    with running("demo", "--homes", "h01,h02", "--speed", 30, "--data-dir", tmp_path) as demo:
        api = demo.api
        api.patch(f"{HOME}/retained", json={"fraction": 1, "mode": "backup"}).raise_for_status()
        wait_until(lambda: api.get(HOME).json()["battery"]["power_kw"] > 4.9)

        alerted_on = set(re.findall(r"cobatt_\w+", Path("deploy/prometheus/alerts.yml").read_text()))
        assert alerted_on <= set(re.findall(r"^# TYPE (\w+)", api.get("/metrics").text, re.MULTILINE))

        next(child for child in demo.children() if "simulator" in child.cmdline()).kill()
        killed_at = site_time(api)
        wait_until(lambda: site_time(api) > killed_at + 120 and api.get(HOME).json()["in_pool"])
        stopped_at, energy_kwh = site_time(api), api.get(HOME).json()["battery"]["energy_kwh"]

    with running("demo", "--data-dir", tmp_path) as demo:
        api = demo.api
        wait_until(lambda: site_time(api) > stopped_at and api.get(HOME).json()["in_pool"])
        hours = (site_time(api) - stopped_at) / 3600
        assert api.get(HOME).json()["battery"]["energy_kwh"] == pytest.approx(energy_kwh, abs=0.1 + 5 * hours)
        assert api.get(f"{HOME}/retained").json()["mode"] == "backup"
        assert len(api.get("/v1/sites/demo/homes").json()["homes"]) == 2


@pytest.mark.slow
def test_the_demo_opens_on_cars_being_slowed_to_hold_the_limit():
    with running("demo", "--speed", 400) as demo:

        def held():
            car = demo.api.get("/v1/sites/demo/homes/h02/charging").json()
            flow_kw = demo.api.get("/v1/sites/demo/status").json()["transformer"]["power_kw"] or 0
            return car["held_back_kwh"] > 0.5 and 1.5 < (car["power_kw"] or 0) < 7 and 23.5 < flow_kw <= 25

        wait_until(held)
