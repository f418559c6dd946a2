"""A pattern for the readings of a Green Button feed that are written in the usual way.

Readings are nearly all of a feed, and an XML parser calls into Python at least eight times for each.
Matching a whole reading at once is several times faster. The pattern admits only well-formed XML with
usable numbers, and no attribute, comment or entity. So whatever could be refused is left to the parser.
"""

import re

PLAIN_READING = re.compile(
    # \1 is the namespace's prefix, and ~ is any white space that XML allows between elements.
    rb"""
    <((?:[A-Za-z]\w{0,20}:)?)IntervalReading> ~
        (?: <\1cost> -?\d+ </\1cost> ~ )?
        (?: <\1ReadingQuality> ~ <\1quality> (\w+) </\1quality> ~ </\1ReadingQuality> ~ )?
        <\1timePeriod> ~
            (?: <\1duration> (\d{1,9}) </\1duration> ~ )?
            <\1start> ([1-3]\d{9}) </\1start> ~  # from 2001 to 2096
        </\1timePeriod> ~
        (?: <\1readingQuality> (\w+) </\1readingQuality> ~ )?
        <\1value> (-?\d{1,15}(?:\.\d+)?) </\1value> ~
    </\1IntervalReading> ~
    """.replace(b"~", rb"[ \t\n]*"),
    re.VERBOSE,
)
"""Its groups are the prefix, the quality, the duration, the start, Duke Energy's quality and the value."""
