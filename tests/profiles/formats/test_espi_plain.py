"""A run of plain Green Button readings is matched without the XML parser, and must read as if parsed."""

import re

import numpy as np
import pytest

from cobatt.errors import InputError
from cobatt.profiles.formats.espi import parse
from cobatt.profiles.formats.espi_plain import PLAIN_READING
from tests.support.usage_files import green_button, noted, read

VALUES = [500, 700, 300, 900, 100]
FEED = green_button((1, {"uom": 72}, VALUES))
LINES = FEED.split("\n")
"""The readings are on lines 3 to 7."""


@pytest.mark.parametrize(
    "feed",
    [
        FEED,
        FEED.replace("><", ">\n  <"),
        re.sub(r"<(/?)(?=\w)", r"<\1espi:", FEED),
        FEED.replace("<timePeriod>", "<cost>12</cost><timePeriod>"),
        FEED.replace("<timePeriod>", "<ReadingQuality><quality>8</quality></ReadingQuality><timePeriod>"),
        FEED.replace("<value>9", "<readingQuality>ESTIMATED</readingQuality><value>9").replace("><", ">\n<"),
        FEED.replace("<value>300", "<value>3e2").replace("<value>100", "<value>-100.5"),
        FEED.replace("<duration>3600</duration>", "").replace(
            "<uom>", "<intervalLength>3600</intervalLength><uom>"
        ),
    ],
    ids=["plain", "indented", "prefixed", "cost", "quality", "Duke's quality", "mixed", "no duration"],
)
def test_plain_readings_give_what_the_parser_gives(tmp_path, feed):
    unmatched = feed.replace("IntervalReading>", "IntervalReading >")
    assert len(PLAIN_READING.findall(feed.encode())) >= 4
    assert not PLAIN_READING.search(unmatched.encode())
    matched, parsed = read(tmp_path, feed), read(tmp_path, unmatched)
    assert (matched.start, matched.step_s, matched.notes) == (parsed.start, parsed.step_s, parsed.notes)
    np.testing.assert_equal(matched.net_kw, parsed.net_kw)
    np.testing.assert_allclose(matched.net_kw[0, :4], [0.5, 0.7, 0.3, 0.9])


@pytest.mark.parametrize(("opening", "closing"), [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?old ", "?>")])
def test_readings_that_are_only_text_are_not_read(tmp_path, opening, closing):
    lines = [*LINES[:3], opening + LINES[3], LINES[4] + closing, *LINES[5:]]
    np.testing.assert_equal(read(tmp_path, lines).load_kw, [[0.5, np.nan, np.nan, 0.9, 0.1]])


def test_a_run_leaves_the_state_that_parsing_it_would():
    nested = "\n".join([*LINES[:3], "<IntervalReading>", *LINES[3:6], "</IntervalReading>", *LINES[6:]])
    unmatched = nested.replace("IntervalReading>", "IntervalReading >")
    matched, parsed = (
        [list(entry.readings) for entry in parse(feed.encode())] for feed in (nested, unmatched)
    )
    np.testing.assert_equal(matched, parsed)


def test_a_note_names_its_line_within_a_run(tmp_path):
    feed = FEED.replace("<value>9", "<readingQuality>Estimated</readingQuality><value>9")
    assert noted(read(tmp_path, feed), "line 6: ", "estimated")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("900</value>", "9x0</value>", "line 6: the value '9x0' is not a usable number"),
        ("900</value>", "900</espi:value>", "line 6: is not well-formed XML: mismatched tag"),
        ("900</value>", "&big;</value>", "line 6: is not well-formed XML: undefined entity"),
        ("1709290800", "9709290800", "line 6: the start '9709290800' is not a likely time"),
        ("</feed>", "", "line 8: is not well-formed XML"),
    ],
)
def test_a_fault_after_a_run_is_refused_at_its_line(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, FEED.replace(right, wrong))


def test_readings_with_no_element_around_them_are_not_xml(tmp_path):
    with pytest.raises(InputError, match="line 2: is not well-formed XML: junk after"):
        read(tmp_path, LINES[3:6])
