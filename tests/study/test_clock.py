from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from cobatt.errors import InputError
from cobatt.study.clock import read_on_clock

TEXAS = (
    "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
    "CONSUMPTION_SURPLUSGENERATION\n"
    "'1,06/20/2024,06/21/2024 06:00:00,00:00,00:15,.2,A,Consumption\n"
    "'1,06/20/2024,06/21/2024 06:00:00,00:15,00:30,.3,A,Consumption\n"
)
PLAIN = "timestamp,load_kw\n2024-06-20 00:00,1\n2024-06-20 00:15,2\n"


def read(tmp_path, texts, tariff=None, timezone=None):
    paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return read_on_clock(paths, None, tariff, timezone, None, None)


@pytest.mark.parametrize(
    ("texts", "flags", "zone"),
    [
        ([TEXAS], {}, "America/Chicago"),
        ([TEXAS], {"timezone": "America/Denver"}, "America/Denver"),
        ([TEXAS], {"tariff": "pge-ev2a"}, "America/Los_Angeles"),
        ([PLAIN], {}, "America/Los_Angeles"),
        ([TEXAS, PLAIN], {}, "America/Los_Angeles"),
    ],
)
def test_a_known_download_keeps_its_own_clock_unless_another_is_named(tmp_path, texts, flags, zone):
    profiles, found = read(tmp_path, texts, **flags)
    assert found == zone
    assert profiles.start == datetime(2024, 6, 20, tzinfo=ZoneInfo(zone)).timestamp()


def test_a_tariff_with_no_zone_takes_the_downloads_or_is_refused(tmp_path):
    (tariff := tmp_path / "flat.yaml").write_text("import: 0.2\n")
    assert read(tmp_path, [TEXAS], tariff)[1] == "America/Chicago"
    with pytest.raises(InputError, match="names no time zone"):
        read(tmp_path, [PLAIN], tariff)
