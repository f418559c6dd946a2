"""What the first release stored opens whole. The fixtures' README says how they were made."""

import asyncio
import tarfile

import pytest

from cobatt import load_site
from tests.compatibility.answers import RELEASE, api_on, ask, differences, frozen, journal, unlisted
from tests.support.processes import cobatt, running, site_time, wait_until
from tests.support.valkey import Valkey

ANSWERS, STORE = frozen("answers.json"), frozen("store.json")
STATEMENT = next(path for path in ANSWERS if "/statement" in path and "csv" not in path)
DIVISION = ("gain", "amount", "alone", "due", "own_flows", "bought", "stored", "gain_share")
"""How a statement divides its total, which a later release may correct."""
LIVE = ("effective_fraction", "reserve_on_device", "pending")
"""These come from the running controller, not from what is stored."""


def unpacked(folder):
    with tarfile.open(RELEASE / "data-dir.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "data"


def restored(folder, backup=RELEASE / "backup.jsonl.gz"):
    done = cobatt("restore", backup, "--data-dir", folder / "data")
    assert done.stdout == "Restored 1 site(s).\n", done.stderr
    return folder / "data"


def backed_up_again(folder):
    done = cobatt("backup", folder / "backup", "--data-dir", unpacked(folder))
    assert done.returncode == 0, done.stderr
    return restored(folder / "second", folder / "backup")


def changed_answers(api):
    for path, released in ANSWERS.items():
        today = ask(api, path)
        if path == STATEMENT:
            assert sum(line["amount"] for line in today["homes"]) == pytest.approx(today["total"])
        yield from differences(released, today, DIVISION if "/statement" in path else LIVE, path)
    for token, released in STORE["tokens"].items():
        yield from differences(released, ask(api, "/v1/me", token), place="/v1/me")
    yield from differences(STORE["journal"], journal(api, len(STORE["journal"])), place="journal")


@pytest.mark.slow
@pytest.mark.parametrize("data_dir", [unpacked, restored, backed_up_again])
def test_a_released_store_gives_what_the_release_gave(data_dir, tmp_path):
    with Valkey(data_dir(tmp_path)) as server, api_on(server.url) as api:
        assert list(changed_answers(api)) == []
        revoked = {"Authorization": f"Bearer {STORE['revoked_token']}"}
        assert api.get("/v1/me", headers=revoked).status_code == 401
        stored = asyncio.run(unlisted(server.url, STORE["start"], STORE["end"]))
        assert list(differences(STORE["unlisted"], stored)) == []


@pytest.mark.slow
def test_a_released_demo_resumes_and_adds_to_its_records(tmp_path):
    with running("demo", "--data-dir", unpacked(tmp_path)) as demo:
        since = f"/v1/sites/demo/history?home=h01&from={ANSWERS[STATEMENT]['end']}"
        wait_until(lambda: site_time(demo.api) > STORE["end"] + 2 * 1800)
        # The release itself recorded the first of these half hours.
        wait_until(lambda: "measured" in ask(demo.api, since)["homes"][0]["source"][1:])
        # This owner is in backup mode and full, so their energy stays as it was.
        home = ask(demo.api, "/v1/sites/demo/homes/h01")
        assert home["retained"]["energy_kwh"] == pytest.approx(
            STORE["unlisted"]["owners_kwh"]["h01"], abs=0.1
        )
        assert list(differences(ANSWERS[STATEMENT], ask(demo.api, STATEMENT), DIVISION)) == []


def test_a_site_file_with_every_released_key_gives_the_same_values():
    site = load_site(RELEASE / "every-key.yaml").model_dump(mode="json", by_alias=True)
    assert list(differences(frozen("every-key.json"), site)) == []


@pytest.mark.parametrize(
    ("today", "found"),
    [
        ({"homes": [{"kw": 1.0, "due": 3.5, "new": 0}], "new": 0}, []),
        ({"homes": [{"due": 2}]}, [".homes[0].kw has gone"]),
        ({"homes": [{"kw": 1}]}, [".homes[0].due has gone"]),
        ({"homes": [{"kw": 1.01, "due": 2}]}, [".homes[0].kw was 1, and is 1.01"]),
        ({"homes": [{"kw": True, "due": 2}]}, [".homes[0].kw was 1, and is True"]),
        ({"homes": [{"kw": 1, "due": None}]}, [".homes[0].due was 2, and is None"]),
        ({"homes": []}, [".homes had 1 entries, and has 0"]),
    ],
)
def test_the_comparison_allows_additions_and_notices_losses(today, found):
    assert list(differences({"homes": [{"kw": 1, "due": 2}]}, today, loose=["due"])) == found
