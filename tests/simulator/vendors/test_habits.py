"""The stand-ins do the harm that their sources report, when written to as the first release did."""

import pytest

from cobatt.errors import InputError
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.standin import wire
from cobatt_services.simulator.street import Street
from tests.support.bench import site_with
from tests.support.simulated import HandClock
from tests.support.vendors import installed

URL = "tcp://127.0.0.1:5020"


@pytest.mark.parametrize(
    ("model", "powers_kw"), [("franklinwh-v10", [-1.5, -1.5]), ("franklinwh-v12", [0, -1.5])]
)
async def test_an_agates_timer_ends_nothing(model, powers_kw):
    clock = HandClock()
    async with installed(model, Demand(load_kw=3.0), clock) as rig:
        rig.device.write(327, [0, 30])
        rig.device.write(318, [1, 1, 0, 1500])
        for power_kw in powers_kw:
            clock.time += 20
            assert rig.battery_kw == power_kw


async def test_an_smas_limits_count_only_as_a_group_and_then_bind_its_own_control():
    async with installed("sma", Demand(load_kw=3.0), HandClock()) as rig:
        rig.device.write(40793, [0, 0, 0, 200, 0, 0, 0, 200, 0, 0])
        assert rig.battery_kw == -3
        rig.device.write(40236, [0, 2424])
        assert rig.battery_kw == -0.2


async def test_a_gen24_takes_a_new_output_limit_only_when_its_switch_is_toggled():
    async with installed("fronius-gen24", Demand(), HandClock()) as rig:
        device, limit = rig.device, rig.device.limit
        percent, enable = (
            40000 + device.registers.points[name].offset for name in (limit.percent, limit.enable)
        )
        applied = []
        for address, word in ((percent, 5000), (enable, 1), (percent, 2000), (enable, 0), (enable, 1)):
            device.write(address, [word])
            applied.append(limit.applied_pct)
    assert applied == [100, 50, 50, 100, 20]


def played(site, *models):
    street = Street([HomeSpec("h01", solar_meter=True)])
    (units,) = wire(site, street, {"h01": models}, {"h01": 5.0}).values()
    return {unit: device.product for unit, device in units.items()}


@pytest.mark.parametrize(
    ("profile", "meter", "products"),
    [
        ("solaredge", {"profile": "solaredge"}, {1: "SE11400H"}),
        ("sungrow", {"profile": "sdm630", "unit": 2}, {1: "SH10RT", 2: "SDM"}),
        ("sunspec", {"unit": 200}, {1: "Primo GEN24 6.0", 200: "Simulated meter"}),
        ("sunspec", {}, {1: "aGate X"}),
        ("sunspec", {"unit": 2}, {1: "Simulated battery", 2: "Simulated meter"}),
    ],
)
def test_the_site_file_tells_which_maker_to_play(profile, meter, products):
    assert played(site_with({"url": URL, "profile": profile}, meter={"url": URL, **meter})) == products


def test_a_model_can_be_asked_for_if_it_suits_the_profile():
    site = site_with({"url": URL}, solar={"url": URL, "unit": 3, "control": True})
    assert played(site)[3] == "Simulated solar inverter"
    assert played(site, "fronius-symo-hybrid", "sma-sunny-boy") == {
        1: "Symo Hybrid 5.0-3-S",
        3: "SB3.6-1AV-41",
    }
    for model, message in (
        ("huawei", "no device whose profile suits"),
        ("tesla", "the models are solaredge"),
    ):
        with pytest.raises(InputError, match=message):
            played(site, model)
