from cobatt_services.api.quotas import MAX_PRICES
from tests.support.api import SITE, at, refused

PATH = f"{SITE}/prices"


def price(start, end, amount=0.5):
    return {"start": at(start), "end": at(end), "import": amount, "export": None}


async def test_a_list_of_prices_replaces_the_last_and_reads_back_in_order(api):
    prices = [price(-1, 1, -0.1), price(1, 2) | {"export": 0.2}]
    assert (await api.client.put(PATH, json=prices[::-1])).json() == prices
    assert await api.get(PATH, headers=await api.owner()) == prices
    assert (await api.client.put(PATH, json=[])).status_code == 200
    assert await api.get(PATH) == []


async def test_overlapping_or_reversed_prices_are_refused_by_name(api):
    await api.client.put(PATH, json=[price(0, 1)])
    answer = await api.client.put(PATH, json=[price(5, 6), price(1, 2), price(4, 5.5)])
    assert f"overlaps [2], from {at(4)} to {at(5.5)}" in refused(answer, 422, "[0].start")
    refused(await api.client.put(PATH, json=[price(0, 1), price(3, 2)]), 422, "[1].end")
    refused(await api.client.put(PATH, json=[price(0, 1, True)]), 422, "[0].import")
    too_many = [price(n, n + 1) for n in range(MAX_PRICES + 1)]
    assert str(MAX_PRICES) in refused(await api.client.put(PATH, json=too_many), 422)
    assert await api.get(PATH) == [price(0, 1)]

    assert (await api.client.put(PATH, json=too_many[1:])).status_code == 200
    assert (await api.get(f"{SITE}/audit"))["changes"][0]["detail"]["count"] == MAX_PRICES
