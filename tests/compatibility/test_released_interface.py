"""A program written for the first release still works."""

import copy
import json
import lzma

import pytest

from tests.compatibility.answers import RELEASE, differences, frozen
from tests.compatibility.contract import breaks, contract
from tests.snapshots import offered
from tests.support.processes import cobatt

pytestmark = pytest.mark.slow

RELEASED = json.loads(lzma.decompress((RELEASE / "interface.json.xz").read_bytes()))
STATEMENT = "GET /v1/sites/{site}/statement 200 application/json"
LIMIT = "POST /v1/sites/{site}/limits body application/json"
PERIOD = "PUT /v1/sites/{site} body application/json.tariff.periods"
NUMBER = {"type": "number"}


@pytest.fixture(scope="module")
def schema():
    return offered.openapi()


def test_all_that_the_release_offered_still_works(schema):
    assert list(breaks(RELEASED, contract(schema))) == []


def test_a_study_prints_the_released_keys():
    study = frozen("study.json")
    done = cobatt(*study["arguments"])
    assert done.returncode == 0, done.stderr
    figures = [key for key, value in study["output"]["results"][0].items() if isinstance(value, float)]
    assert list(differences(study["output"], json.loads(done.stdout), loose=figures)) == []


def add(model, required=False):
    model["properties"]["new"] = NUMBER
    model["required"] = [*model.get("required", ()), *["new"] * required]


@pytest.mark.parametrize(
    ("model", "edit", "found"),
    [
        ("SiteStatement", lambda model: add(model, required=True), None),
        ("NewLimit", add, None),
        ("NewLimit", lambda model: add(model, required=True), f"{LIMIT} now requires new"),
        ("Period", lambda model: model["properties"].pop("months"), f"{PERIOD}.months has gone"),
        ("SiteStatement", lambda model: model["properties"].pop("total"), f"{STATEMENT}.total has gone"),
        ("SiteStatement", lambda model: model["required"].remove("total"), f"{STATEMENT} may now lack total"),
        (
            "SiteStatement",
            lambda model: model["properties"].update(total={"anyOf": [NUMBER, {"type": "null"}]}),
            f"{STATEMENT}.total was ['number'], and is ['null', 'number']",
        ),
    ],
)
def test_a_change_to_the_api_is_a_break_unless_it_only_adds(schema, model, edit, found):
    edited = copy.deepcopy(schema)
    edit(edited["components"]["schemas"][model])
    noticed = list(breaks(RELEASED, contract(edited)))
    assert found in noticed if found else noticed == []


@pytest.mark.parametrize("name", ["cobatt --version", "COBATT_SOLVER", "cobatt.run_study(seed)"])
def test_a_lost_flag_variable_or_argument_is_a_break(schema, name):
    today = contract(schema)
    del today[name]
    assert list(breaks(RELEASED, today)) == [f"{name} has gone"]
