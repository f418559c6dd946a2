from dataclasses import replace

from cobatt.messages.status import CarStatus
from tests.support.api import HOME, MINE, NEIGHBOUR, SITE, home_status, refused, site_body

PATH = f"{HOME}/charging"
SLOWED = CarStatus(True, True, True, 2.0, 5.2, 1.3, 0.5, 0.0, False, None)


async def add_charger(api):
    body = site_body()
    body["homes"][0]["charger"] = {"id": "CP-1", "max_kw": 7.2, "control": True}
    assert (await api.client.put(SITE, json=body)).is_success


async def show(api, car):
    await api.tick(homes=[home_status(MINE, ev_kw=2.0, car=car), home_status(NEIGHBOUR, solar_held_kw=0.5)])


async def test_an_owner_sets_when_the_car_is_due_and_sees_it_slowed(api):
    await add_charger(api)
    owner = await api.owner()
    unknown = {"plugged_in": False, "power_kw": None, "limit_kw": None, "held_back_kwh": 0}
    assert await api.get(PATH, headers=owner) == {"ready_by": "07:00", "charge_now": False, **unknown}
    await show(api, SLOWED)
    answer = await api.client.patch(PATH, json={"ready_by": "05:30"}, headers=owner)
    slowed = {"plugged_in": True, "power_kw": 2, "limit_kw": 2, "held_back_kwh": 1.3}
    assert answer.json() == await api.get(PATH) == {"ready_by": "05:30", "charge_now": False, **slowed}
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.9})
    await add_charger(api)
    assert (await api.get(PATH))["ready_by"] == "05:30"


async def test_charge_now_ends_when_the_car_leaves_and_can_be_asked_for_again(api):
    await add_charger(api)

    async def ask(charge_now):
        assert (await api.client.patch(PATH, json={"charge_now": charge_now})).json()[
            "charge_now"
        ] is charge_now
        return (await api.bus.setups.get("elm")).owners[MINE].charging.charge_now_id

    first = await ask(True)
    second = await ask(True)
    await show(api, replace(SLOWED, ended_charge_now_id=first))
    assert (await api.get(PATH))["charge_now"], "asked again before the car's leaving had shown"
    await show(api, replace(SLOWED, ended_charge_now_id=second))
    assert not (await api.get(PATH))["charge_now"]
    assert await ask(True) != second
    assert await ask(False) is None


async def test_a_bad_change_names_its_cause_and_stores_nothing(api):
    assert "no charger" in refused(await api.client.patch(PATH, json={"charge_now": True}), 409)
    await add_charger(api)
    bad = [
        ("ready_by", "24:00"),
        ("ready_by", "7"),
        ("ready_by", None),
        ("charge_now", "no"),
        ("limit_kw", 3),
    ]
    for field, value in bad:
        refused(await api.client.patch(PATH, json={"ready_by": "05:00", field: value}), 422, field)
    assert (await api.get(PATH))["ready_by"] == "07:00"


async def test_the_operator_sees_what_is_held_back(api):
    await show(api, SLOWED)
    status, home = await api.get(f"{SITE}/status"), await api.get(HOME)
    assert (status["ev_held_kw"], status["solar_held_kw"], home["ev_held_kw"]) == (5.2, 0.5, 5.2)
    metrics = (await api.client.get("/metrics")).text
    for line in ("site_chargers_online", 1.0), ("site_cars_slowed", 1.0), ("site_ev_held_kw", 5.2):
        assert 'cobatt_{}{{site="elm"}} {}'.format(*line) in metrics
