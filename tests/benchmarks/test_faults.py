"""A short fault campaign, and proof that each of its checks can fail."""

import importlib
import subprocess
import sys

import httpx
import numpy as np
import pytest

from cobatt.messages.setpoints import BatterySetpoint, Setpoints
from cobatt.messages.telemetry import Telemetry
from cobatt.records import HOME_COLUMNS, Records
from cobatt_services.simulator.modbus.port import Write
from tests.support.processes import environment

W_SET_ENA = 40_299


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend("benchmarks")
    return importlib.import_module


@pytest.mark.slow
def test_a_short_campaign_breaks_no_promise():
    faults = ["kill:valkey", "kill:api", "pause:gateway", "cut:virtualizer", "step:back"]
    # The full campaign judges the speed of recovery; a busy test machine cannot.
    flags = ["--faults", "5", "--only", *faults, "--speed", "2", "--within", "120", "--slack", "2"]
    done = subprocess.run(
        [sys.executable, "benchmarks/faults.py", *flags], capture_output=True, text=True, env=environment()
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "5 faults, 0 promises broken" in done.stdout


@pytest.mark.parametrize(
    ("time", "watts", "timer_s", "found"),
    [
        (5, 2000, 30, []),
        (6, 2000, 30, ["expired setpoint"]),
        (1, 900, 30, ["expired setpoint"]),
        (1, 2000, 0, ["no timer"]),
    ],
)
def test_a_late_or_unasked_or_untimed_write_is_caught(load, time, watts, timer_s, found):
    watch = load("fault_checks").SetpointWatch(lambda: 0.0, slack_s=0.5)
    watch.saw_frame(Telemetry(site="s", run="r", seq=1, time=0, uptime_s=0, tick_s=1, homes={}))
    watch.saw_setpoints(Setpoints(site="s", run="r", seq=1, homes={"h": [BatterySetpoint(-2.0)]}))
    write = Write(time, "h", "battery1", W_SET_ENA, [1, 1, 0, watts, 0, 0, 0, 0, 0, 0, timer_s])
    assert [problem.partition(":")[0] for problem in watch.judge(write)] == found


@pytest.mark.parametrize(
    ("coverage", "true_s", "steps", "problems"),
    [
        ([1, 1], 3600, [], 0),
        ([1.2, 0.8], 3600, [], 1),
        ([1, 1], 3000, [], 1),
        ([1.2, 1], 3960, [(1000, -360)], 0),
    ],
)
def test_energy_counted_twice_is_caught(load, coverage, true_s, steps, problems):
    home = dict.fromkeys(HOME_COLUMNS, np.zeros((1, 2))) | {"coverage": np.array([coverage], dtype=float)}
    home |= dict.fromkeys(("meter_kw", "net_kw"), np.full((1, 2), 2.0))
    records = Records(0, ("h",), home, {"coverage": np.ones(2)})
    assert len(list(load("fault_checks").check_records(records, "h", 2.0, true_s, steps))) == problems


async def test_a_forgotten_change_is_caught(load):
    forgetful = httpx.MockTransport(lambda _: httpx.Response(200, json={"fraction": 0.5}))
    problems = []
    async with httpx.AsyncClient(transport=forgetful, base_url="http://127.0.0.1") as api:
        owner = load("fault_owners").Owner(api, "s", "h", problems.append)
        await owner.change(0.25, "auto")
        await owner.verify()
    assert problems == ["lost change: h set 0.25 and reads 0.5"]
    assert list(owner.check_audit([]))
