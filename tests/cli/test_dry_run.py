import asyncio
import json

from tests.support.processes import cobatt
from tests.support.sites import MIDNIGHT, make_site

BATTERY = {"device": {"url": "tcp://127.0.0.1:9", "unit": 7, "control": True}}


async def test_a_dry_run_shows_what_a_file_would_change_or_why_it_would_be_refused(bus, valkey, tmp_path):
    async def dry_run(**fields):
        site = make_site(homes=1, batteries=(BATTERY,), **fields)
        (tmp_path / "site.yaml").write_text(json.dumps(site.model_dump(mode="json", exclude_defaults=True)))
        return await asyncio.to_thread(
            cobatt, "run", tmp_path / "site.yaml", "--dry-run", "--redis", valkey.url
        )

    await bus.setups.apply_file(make_site(homes=1, batteries=(BATTERY,)), MIDNIGHT)
    before = await bus.setups.get("street")
    assert (await dry_run(name="Elm")).stdout == 'street: name changes from null to "Elm"\n'
    renamed = await dry_run(id="renamed")
    assert renamed.returncode != 0
    assert "belongs to the site 'street'" in " ".join(renamed.stderr.split())
    assert (await bus.setups.ids(), await bus.setups.get("street")) == (["street"], before)


def test_two_files_that_command_one_battery_are_refused_before_either_is_applied(tmp_path):
    for name in ("ash", "oak"):
        site = make_site(id=name, homes=1, batteries=(BATTERY,))
        (tmp_path / f"{name}.yaml").write_text(site.model_dump_json(exclude_defaults=True))
    files = tmp_path / "ash.yaml", tmp_path / "oak.yaml"
    answer = cobatt("run", *files, "--dry-run", "--data-dir", tmp_path / "data")
    assert answer.returncode == 2
    assert "is in the site 'ash' too" in " ".join(answer.stderr.split())
