from tests.support.api import MINE, NEIGHBOUR, SITE, at


async def test_the_plan_stands_beside_its_prices_and_limits(api):
    await api.look_ahead({MINE: 1, NEIGHBOUR: 2})
    half_hour = {"start": "2026-01-15T20:30:00Z", "end": "2026-01-15T21:00:00Z"}
    await api.client.post(f"{SITE}/limits", json=half_hour | {"import_kw": 15})
    await api.client.put(f"{SITE}/prices", json=[half_hour | {"import": 2}])
    plan = await api.get(f"{SITE}/plan")
    assert (len(plan["time"]), plan["time"][1]) == (48, half_hour["start"])
    assert plan["expires"].startswith(at(0.25)[:-1])
    assert plan["transformer"]["limit_kw"][:3] == [25, 15, 25]
    assert plan["import_price"][:3] == [0.3, 2, 0.3]
    assert [home["retained"]["power_kw"][0] for home in plan["homes"]] == [-1, -2]


async def test_an_owners_forecast_has_their_home_and_the_whole_sites_total(api):
    await api.look_ahead({MINE: 1, NEIGHBOUR: 2})
    forecast = await api.get(f"{SITE}/forecast", headers=await api.owner())
    assert forecast["net_kw"] == [3.5] * 48
    assert forecast["homes"] == [{"id": MINE, "net_kw": [1] * 48, "filled": 3}]
