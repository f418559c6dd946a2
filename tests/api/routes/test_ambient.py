import pytest

from tests.support.api import NOW, SITE, at, refused

PATH = f"{SITE}/ambient"


def air(start, end, ambient_c=35):
    return {"start": at(start), "end": at(end), "ambient_c": ambient_c}


async def test_dated_temperatures_replace_the_sites_own_where_given(api):
    listed = [air(-1, 1, -5), air(2, 3)]
    assert (await api.client.put(PATH, json=listed[::-1])).json() == listed
    assert await api.get(PATH, headers=await api.owner()) == listed
    await api.put_site()
    setup = await api.bus.setups.get("elm")
    assert [setup.ambient_at(NOW + 3600 * hours) for hours in (-2, 0, 1, 2, 3)] == [25, -5, 25, 35, 25]


@pytest.mark.parametrize(
    ("body", "field"),
    [([air(0, 2), air(1, 3)], "[1].start"), ([air(0, 1, 95)], "[0].ambient_c"), ([air(1, 0)], "[0].end")],
)
async def test_a_bad_list_is_refused_by_name_and_the_last_one_stays(api, body, field):
    await api.client.put(PATH, json=[air(0, 1)])
    refused(await api.client.put(PATH, json=body), 422, field)
    assert await api.get(PATH) == [air(0, 1)]
