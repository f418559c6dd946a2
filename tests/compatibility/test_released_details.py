"""The release's running state, defaults, bounds, metrics and printed keys. See the fixtures' README."""

import asyncio
import contextlib
import json
import lzma
from pathlib import Path

import pytest

from cobatt import load_site, records
from cobatt.bus.client import Bus
from cobatt.reading.documents import read_document
from cobatt.virtual.recorder import Recorder
from cobatt_services.gateway.equipment.saved_state import SavedState
from cobatt_services.simulator.faults import FaultFile
from cobatt_services.simulator.street import Street
from tests.compatibility import details
from tests.compatibility.answers import differences
from tests.compatibility.test_released_data import restored, unpacked
from tests.snapshots import offered
from tests.support.bench import one_home
from tests.support.processes import running, wait_until
from tests.support.valkey import Valkey

FOLDER = Path(__file__).parents[1] / "fixtures/release-1"


def released(name):
    return json.loads((FOLDER / name).read_text())


async def loaded(redis_url):
    bus = Bus(redis_url)
    try:
        await bus.open()
        books = await bus.virtualizer_port(bus.lease("demo", "virtualizer")).books()
        return books, await bus.setups.get("demo")
    finally:
        await bus.close()


def closed_half_hour(books, setup):
    """The record that the open sums make, which is what they mean however they are stored."""
    recorder = Recorder(books, setup)
    recorder.start_lap()
    (record,) = recorder.take()
    homes = [dict(zip(records.HOME_COLUMNS, row, strict=True)) for row in record.home_values.tolist()]
    return {
        "start": record.start,
        "site": dict(zip(records.SITE_COLUMNS, record.site_values.tolist(), strict=True)),
        "homes": dict(zip(record.homes, homes, strict=True)),
    }


@pytest.mark.slow
@pytest.mark.parametrize("data_dir", [unpacked, restored])
def test_the_books_keep_their_heat_overload_and_open_half_hour(data_dir, tmp_path):
    with Valkey(data_dir(tmp_path)) as server:
        books, setup = asyncio.run(loaded(server.url))
    today = books.model_dump(mode="json") | {"half_hour": closed_half_hour(books, setup)}
    assert list(differences(released("books.json"), today)) == []


def test_a_memo_with_every_field_set_loads_with_the_same_values():
    saved = SavedState.model_validate_json((FOLDER / "memo.json").read_text())
    assert list(differences(released("memo.json"), saved.model_dump(mode="json"))) == []
    assert (saved.found[40311], saved.writes_on(1_768_200_000)) == (65535, 7)


def test_a_minimal_site_file_gets_the_same_defaults():
    site = load_site(FOLDER / "minimal.yaml").model_dump(mode="json", by_alias=True)
    assert list(differences(released("minimal.json"), site)) == []


def test_a_fault_file_gives_the_same_faults():
    faults = read_document(FOLDER / "faults.yaml", FaultFile).model_dump(mode="json")
    assert list(differences(released("faults.json"), faults)) == []


@pytest.mark.slow
def test_flags_variables_and_python_arguments_keep_their_defaults():
    assert list(differences(released("defaults.json"), details.defaults())) == []


@pytest.mark.slow
def test_no_bound_of_a_request_a_site_file_or_a_fault_file_is_tighter():
    before = json.loads(lzma.decompress((FOLDER / "bounds.json.xz").read_bytes()))
    assert list(details.tightened(before, details.bounds(offered.openapi()))) == []


@pytest.mark.parametrize(
    ("before", "now", "tighter"),
    [
        ({"minimum": 0}, {}, False),
        ({"exclusiveMinimum": 0}, {"minimum": 0}, False),
        ({"enum": ["a"]}, {"enum": ["a", "b"]}, False),
        ({"minimum": 0}, {"exclusiveMinimum": 0}, True),
        ({"maximum": 5}, {"maximum": 4}, True),
        ({}, {"maxItems": 9}, True),
        ({}, {"enum": ["a"]}, True),
        ({"pattern": "^(a|b)$"}, {"pattern": "^(a|c|b)$"}, False),
        ({"pattern": "^(a|b)$"}, {"pattern": "^(a|c)$"}, True),
        ({"pattern": "a+"}, {"pattern": "a"}, True),
    ],
)
def test_a_bound_may_only_widen(before, now, tighter):
    assert bool(list(details.tightened({"x": [before]}, {"x": [now]}))) == tighter


@pytest.mark.slow
def test_every_metric_keeps_its_name_type_and_labels():
    with running("demo", "--homes", "h01") as demo:

        def missing():
            return set(released("metrics.json")) - details.metrics(demo.api.get("/metrics").text)

        # Some appear only after the first plan. What never does is named below.
        with contextlib.suppress(AssertionError):
            wait_until(lambda: not missing(), 60)
        assert missing() == set()


@pytest.mark.slow
async def test_probe_and_steptest_print_the_released_keys(tmp_path):
    async with Street(one_home()) as street:
        today = await details.printed(street, tmp_path)
    assert details.keys(released("printed.json")) - details.keys(today) == set()
