from cobatt.units import STEP_S, step_start
from tests.support.api import MINE, NEIGHBOUR, NOW, SITE, at, half_hour

PATH = f"{SITE}/statement"


async def test_the_default_is_this_local_month_up_to_the_last_closed_half_hour(api):
    await api.record(4, {MINE: 1, NEIGHBOUR: 2})
    for query in ({}, {"to": "2026-02-01"}):
        statement = await api.get(PATH, params=query)
        assert (statement["start"], statement["end"]) == ("2026-01-01T08:00:00Z", "2026-01-15T20:00:00Z")
        assert statement["gaps"] == [
            {"start": statement["start"], "end": "2026-01-15T18:00:00Z", "home": None}
        ]
        assert statement["total"] == 1.8
        assert [(line["id"], line["amount"], line["due"]) for line in statement["homes"]] == [
            (MINE, 0.6, 0),
            (NEIGHBOUR, 1.2, 0),
        ]
    assert (await api.get(PATH, params={"from": at(48)}))["homes"] == []


async def test_two_periods_that_meet_within_a_half_hour_bill_it_once(api):
    await api.record(4, {MINE: 1, NEIGHBOUR: 2})
    first, second = await api.get(PATH, params={"to": at(-1)}), await api.get(PATH, params={"from": at(-1)})
    assert (first["total"], second["total"]) == (0.9, 0.9)


async def test_an_owners_line_is_the_operators_and_a_neighbours_gap_is_not_shown(api):
    await api.put_site(billing="community")
    both, start = {MINE: 4, NEIGHBOUR: -2}, step_start(NOW) - 3 * STEP_S
    await api.tick(
        half_hours=[half_hour(start + STEP_S * n, x) for n, x in enumerate((both, {MINE: 4}, both))]
    )
    query = {"from": at(-1.5)}
    whole, own = (
        await api.get(PATH, params=query),
        await api.get(PATH, params=query, headers=await api.owner()),
    )
    assert whole["gain"] == 0.6
    assert [gap["home"] for gap in whole["gaps"]] == [NEIGHBOUR]
    assert own == whole | {"homes": whole["homes"][:1], "gaps": []}
