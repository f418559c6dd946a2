from cobatt.bus.presence import Instance
from cobatt.messages.base import Alarm
from tests.support.api import HOME, MINE, NEIGHBOUR, NOW, SITE, at, home_status


def codes(status):
    return [alarm["code"] for alarm in status["alarms"]]


async def test_before_the_first_tick_reads_answer_and_invent_no_reading(api):
    status, home = await api.get(f"{SITE}/status"), await api.get(HOME)
    assert (status["stale"], status["plan_age_s"], codes(status)[0]) == (True, None, "status_stale")
    assert (status["transformer"]["power_kw"], status["transformer"]["limit_kw"]) == (None, 25)
    assert (home["online"], home["meter_kw"], home["battery"]["capacity_kwh"]) == (False, None, 0)
    for route in ("plan", "forecast"):
        assert (await api.get(f"{SITE}/{route}"))["time"] == []
    assert (await api.get(f"{SITE}/statement"))["total"] == 0
    assert set((await api.get(f"{HOME}/backup")).values()) == {None}


async def test_status_carries_the_controllers_readings_and_alarms(api):
    alarms = [Alarm(f"of_{home}", "Text.", home, "meter", NOW - 3600) for home in (None, MINE, NEIGHBOUR)]
    await api.tick(alarms=alarms)
    owner = await api.owner()
    await api.services_present()
    status, owners = await api.get(f"{SITE}/status"), await api.get(f"{SITE}/status", headers=owner)
    assert status["time"].startswith(at(0)[:-1])
    assert (status["stale"], status["plan_age_s"], status["alarms"][0]["since"]) == (False, 40, at(-1))
    assert status["transformer"].items() >= {"power_kw": 3, "limit_kw": 25, "hot_spot_c": 48}.items()
    assert status["pool"].items() >= {"capacity_kwh": 10, "energy_kwh": 8, "power_kw": -1.5}.items()
    assert codes(status) == ["of_None", f"of_{MINE}", f"of_{NEIGHBOUR}"]
    assert codes(owners) == ["of_None", f"of_{MINE}"]


async def test_a_stale_status_and_a_missing_service_raise_alarms_that_clear_themselves(api):
    await api.tick()
    await api.set_time(NOW + 60)
    await api.services_present()
    await api.bus.presence.leave(Instance("gateway", "gateway-1"))
    status, home = await api.get(f"{SITE}/status"), await api.get(HOME)
    assert codes(status) == ["status_stale", "service_missing"]
    assert "gateway" in status["alarms"][1]["message"]
    assert (status["time"][:16], status["now"][:16]) == ("2026-01-15T20:10", "2026-01-15T20:11")
    assert round(status["plan_age_s"]) == 100
    assert (home["online"], home["in_pool"], home["devices"][0]["state"]) == (False, False, "offline")

    await api.tick()
    await api.services_present()
    assert codes(await api.get(f"{SITE}/status")) == []
    assert (await api.get(HOME))["devices"][1] == {
        "name": "battery 1",
        "state": "controlled",
        "power_kw": -1,
        "soc_pct": 60,
    }


async def test_a_debt_of_the_pools_never_shows_as_energy_that_the_battery_lacks(api):
    await api.tick(homes=[home_status(MINE, retained_kwh=2, shared_kwh=-0.125)])
    mine, unread = (await api.get(f"{SITE}/homes"))["homes"]
    assert [mine[part]["energy_kwh"] for part in ("battery", "retained", "shared")] == [1.875, 1.875, 0]
    assert (mine["online"], unread["id"], unread["online"]) == (True, NEIGHBOUR, False)
