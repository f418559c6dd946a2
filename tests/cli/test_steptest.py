import asyncio
import json
import signal
from asyncio.subprocess import PIPE

import pytest

from cobatt_services.simulator.street import Street
from tests.support.bench import one_home
from tests.support.processes import COBATT, eventually

pytestmark = pytest.mark.slow


async def start(street, folder, *flags):
    url = street.device("h01", "battery1").url
    pipes = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE}
    return await asyncio.create_subprocess_exec(*COBATT, "steptest", url, *flags, cwd=folder, **pipes)


async def test_it_moves_no_power_without_a_yes(tmp_path):
    async with Street(one_home()) as street:
        process = await start(street, tmp_path)
        _, said = await process.communicate(b"\n")
    assert b"This moves real power" in said
    assert (process.returncode, list(street.writes)) == (1, [])


async def test_a_ten_watt_testbed_gets_its_figures_a_plot_and_a_release(tmp_path):
    testbed = one_home(0.001, capacity_kwh=0.02, max_charge_kw=0.01, max_discharge_kw=0.01, response_s=0.2)
    async with Street(testbed) as street:
        process = await start(street, tmp_path, "--hold-s", "0.6", "--power-kw", "0.01", "--json")
        printed, _ = await process.communicate(b"y\n")
    result = json.loads(printed)
    assert [step["setpoint_kw"] for step in result["steps"]] == [0.005, 0.01, 0, -0.005, -0.01, 0]
    assert result["response_s"] >= 0.2
    assert result["settled_rmse_kw"] < 0.00005
    assert (process.returncode, street.devices["h01", "battery1"].registers["704.WSetEna"]) == (0, 0)
    (plot,) = tmp_path.glob("steptest-*.html")
    assert "Response time" in plot.read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
async def test_a_signal_releases_the_battery(tmp_path, number):
    async with Street(one_home()) as street:
        registers = street.devices["h01", "battery1"].registers
        process = await start(street, tmp_path, "--yes", "--hold-s", "20")
        await eventually(lambda: registers["704.WSetEna"] == 1)
        process.send_signal(number)
        _, said = await process.communicate()
    assert b"The battery is released" in said
    assert (process.returncode, registers["704.WSetEna"], registers["704.WSetRvrtTms"]) == (1, 0, 0)
