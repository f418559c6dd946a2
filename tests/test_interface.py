"""A program written against one release keeps working in every later one."""

from tests.snapshots import offered


def test_nothing_that_was_offered_has_gone():
    assert sorted(offered.recorded() - offered.present()) == []


def test_everything_that_is_offered_is_recorded():
    assert sorted(offered.present() - offered.recorded()) == [], "run `python -m tests.snapshots.offered`"
