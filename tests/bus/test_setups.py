import asyncio

import pytest

from cobatt.bus import keys
from cobatt.bus.client import FORMAT, Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.errors import InputError
from tests.support.processes import eventually
from tests.support.sites import MIDNIGHT, change, make_site, with_owner
from tests.support.valkey import Valkey


async def test_owners_who_change_at_once_all_keep_their_change(bus):
    await bus.setups.apply_file(make_site(homes=12), MIDNIGHT)
    homes = {f"h{n}": n / 20 for n in range(1, 13)}
    await asyncio.gather(
        *(
            bus.setups.change(
                "street", lambda s, h=home, f=fraction: with_owner(s, h, fraction=f), change(home=home)
            )
            for home, fraction in homes.items()
        )
    )
    setup = await bus.setups.get("street")
    assert {home: owner.fraction for home, owner in setup.owners.items()} == homes
    assert len(await bus.journal.changes("street")) == setup.revision == 13


async def test_a_site_file_applies_only_when_changed_and_never_over_an_owner(bus):
    await bus.setups.apply_file(make_site(), MIDNIGHT)
    await bus.setups.change(
        "street", lambda s: with_owner(s.with_site(make_site(name="Edited")), "h1", fraction=0.9), change()
    )
    await bus.setups.apply_file(make_site(), MIDNIGHT)
    assert (await bus.setups.get("street")).site.name == "Edited"
    await bus.setups.apply_file(make_site(homes=3, fraction=0.1), MIDNIGHT)
    setup = await bus.setups.get("street")
    assert [owner.fraction for owner in setup.owners.values()] == [0.9, 0.5, 0.1]


async def test_a_deleted_site_is_gone_but_its_audit_record_stays(bus):
    await bus.setups.apply_file(make_site(), MIDNIGHT)
    await bus.setups.change("street", lambda _: None, change("site_deleted"))
    assert (await bus.setups.ids(), await bus.setups.get("street")) == ([], None)
    assert [entry.action for entry in await bus.journal.changes("street")] == ["site_deleted", "site_set"]


async def test_an_acknowledged_change_survives_the_server_being_killed(bus, valkey):
    await bus.setups.apply_file(make_site(name="Kept"), MIDNIGHT)
    valkey.kill()
    with pytest.raises(BusUnavailable):
        await bus.setups.get("street")
    valkey.start()
    fresh = Bus(valkey.url)

    async def read():
        try:
            return await fresh.setups.get("street")
        except BusUnavailable:
            return None

    assert (await eventually(read)).site.name == "Kept"
    await fresh.close()


async def test_data_of_a_newer_format_is_refused_untouched(bus):
    await bus.connection.call("SET", keys.FORMAT, FORMAT + 1)
    with pytest.raises(InputError, match="newer cobatt"):
        await bus.open()
    assert int(await bus.connection.call("GET", keys.FORMAT)) == FORMAT + 1


async def test_a_server_that_could_lose_data_is_warned_of(bus, tmp_path):
    assert await bus.durability_warnings() == []
    with Valkey(tmp_path / "lax", "--appendonly", "no", "--maxmemory-policy", "allkeys-lru") as lax:
        other = Bus(lax.url)
        first, second = await other.durability_warnings()
        await other.close()
    assert "appendonly no" in first
    assert "evicted" in second
