import gzip

from cobatt.profiles.limits import UPLOAD
from tests.support.api import HOME, MINE, SITE, refused

PATH = f"{HOME}/history"
DAY = {"from": "2026-01-14", "to": "2026-01-15"}


def usage(load_kw, day="2026-01-14", hours=range(24)):
    return "\n".join(["timestamp,load_kw", *(f"{day} {hour:02}:00,{load_kw}" for hour in hours)]).encode()


async def shown(api):
    return {home["id"]: home["net_kw"] for home in (await api.get(f"{SITE}/history", params=DAY))["homes"]}


async def test_a_file_is_taken_as_the_body_or_from_a_form_and_laid_over_the_last(api):
    owner = await api.owner()
    first = (await api.client.post(PATH, content=usage(2), headers=owner)).json()
    assert (first["start"], first["half_hours"], first["net_kwh"]) == ("2026-01-14T08:00:00Z", 48, 48)

    with_gap = gzip.compress(usage(3, hours=(0, 1, 3, 4)))
    second = await api.client.post(PATH, files={"file": ("../=x.csv.gz", with_gap)}, headers=owner)
    assert "gap" in " ".join(second.json()["notes"])
    mine, neighbours = (await shown(api)).values()
    assert mine == [3] * 4 + [2] * 2 + [3] * 4 + [2] * 38
    assert neighbours == [None] * 48
    entry = (await api.get(f"{SITE}/audit"))["changes"][0]
    assert (entry["action"], entry["home"], entry["detail"]["half_hours"]) == ("usage_uploaded", MINE, 8)


async def test_what_is_ambiguous_is_settled_in_the_query(api):
    data = usage(1, "02/01/2026")
    assert "date_order" in refused(await api.client.post(PATH, content=data), 422)
    answer = await api.client.post(PATH, content=data, params={"date_order": "dmy", "timezone": "UTC"})
    assert answer.json()["start"] == "2026-01-02T00:00:00Z"
    refused(await api.client.post(PATH, content=data, params={"timezone": "../UTC"}), 422, "timezone")


async def test_a_failed_upload_changes_nothing(api):
    await api.client.post(PATH, content=usage(2))
    before = await shown(api)
    for status, request in (
        (422, {"content": b""}),
        (422, {"content": usage(5) + b"\n2026-01-15 00:00,much"}),
        (422, {"content": usage(5, "1999-01-14")}),
        (422, {"content": gzip.compress(b"0" * 70_000_000, 1)}),
        (422, {"content": b'<?xml version="1.0"?><!DOCTYPE feed [<!ENTITY a "b">]><feed>&a;</feed>'}),
        (422, {"files": {"one": usage(5), "two": usage(6)}}),
        (400, {"content": usage(5), "headers": {"Content-Type": "multipart/form-data; boundary=x"}}),
        (413, {"content": b" " * (UPLOAD.file_bytes + 1)}),
    ):
        refused(await api.client.post(PATH, **request), status)
    assert await shown(api) == before
    assert before[MINE] == [2] * 48


async def test_a_file_from_another_year_is_kept_beside_the_rest_with_a_note(api):
    for day, useful in (("2026-01-14", True), ("2031-05-05", False), ("2012-05-05", False)):
        notes = (await api.client.post(PATH, content=usage(2, day))).json()["notes"]
        assert any("forecasts read only" in note for note in notes) != useful
    assert (await shown(api))[MINE] == [2] * 48
    old = await api.get(f"{SITE}/history", params={"from": "2012-05-05", "to": "2012-05-06"})
    assert old["homes"][0]["source"] == ["uploaded"] * 48
