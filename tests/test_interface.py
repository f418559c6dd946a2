"""A program written against one release keeps working in every later one."""

from tests.snapshots import offered


def test_nothing_that_was_offered_has_gone():
    assert sorted(offered.recorded() - offered.present()) == []


def test_everything_that_is_offered_is_recorded():
    assert sorted(offered.present() - offered.recorded()) == [], "run `python -m tests.snapshots.offered`"


def test_the_removal_of_a_nested_field_would_be_seen():
    schema = offered.openapi()
    whole = offered.api_names(schema)
    del schema["components"]["schemas"]["Period"]["properties"]["months"]
    assert "PUT /v1/sites/{site} body application/json.tariff.periods.months" in whole - offered.api_names(
        schema
    )
