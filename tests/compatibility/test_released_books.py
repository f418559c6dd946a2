"""The books of format 1 carry on: their open half hour, their counters, and the store's mark."""

import json
import zlib

import numpy as np
from pytest import approx

from cobatt.bus import keys
from cobatt.bus.backup import restore_backup
from cobatt.bus.client import FORMAT
from cobatt.messages import format_1
from cobatt.messages.books import Books
from cobatt.records import gather
from cobatt.settlement.statement import settle
from cobatt.virtual.controller import Controller
from tests.compatibility.answers import RELEASE
from tests.support.sites import idle_frame


async def test_the_open_half_hour_is_recorded_with_all_that_the_release_had_summed(bus):
    await restore_backup(bus, RELEASE / "backup.jsonl.gz")
    stored = json.loads(zlib.decompress(await bus.connection.call("GET", keys.SiteKeys("demo")["books"])))
    setup, books = await bus.setups.get("demo"), await bus.latest.books("demo")
    assert (stored["version"], books.version) == (1, 2)
    assert Books.model_validate_json(books.model_dump_json()) == books

    start = stored["half_hour"]["start"]
    records = gather(
        Controller(setup, books).tick(idle_frame(setup.site, 0, start + 9e5), None).half_hours,
        start,
        start + 1800,
    )
    lines = settle(records, "per_meter").homes
    for row, home in enumerate(records.homes):
        old = dict(zip(format_1.HOME_COLUMNS, stored["half_hour"]["homes"][home], strict=True))
        new = {name: values[row, 0] for name, values in records.home.items()}
        assert old["coverage"] > 0
        for name in (
            "coverage",
            "lent_kwh",
            "lent_charge_kw",
            "retained_kwh",
            "shared_opening_kwh",
            "bought_kwh",
        ):
            assert new[name] == approx(old[name]), name
        for name in ("meter_kw", "net_kw", "retained_kw", "shared_kw"):
            assert new[name] == approx(old[name] / old["coverage"]), name
        price = new["import_price"] if old["meter_kw"] > 0 else new["export_price"]
        assert lines[row].meter_bill == approx(old["meter_kw"] / 2 * price, abs=0.005)
    assert np.isfinite(records.site["power_kw"][0])


async def test_a_store_keeps_its_format_until_a_service_would_write_to_it(bus):
    await bus.connection.call("SET", keys.FORMAT, 1)
    await bus.open()
    assert await bus.connection.call("GET", keys.FORMAT) == b"1"
    await bus.upgrade()
    assert int(await bus.connection.call("GET", keys.FORMAT)) == FORMAT == 2
