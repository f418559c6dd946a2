import gzip
import struct

import pytest

from cobatt.errors import InputError
from cobatt.profiles import limits, read_profiles, read_upload
from tests.support.usage_files import LA, read, unzipped, workbook, zipped

SHEET = "xl/worksheets/sheet1.xml"
ENTITIES = (
    '<!DOCTYPE feed [<!ENTITY e0 "ha">'
    + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    + "]><feed>&e9;</feed>"
)


def upload(data):
    return read_upload(data, home="h01", timezone=LA)


def book_with(sheet):
    return zipped(unzipped(workbook(a=[["time", "kW"]])) | {SHEET: sheet})


def test_an_oversized_file_is_refused_without_being_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE.file_bytes + 1)
    with pytest.raises(InputError, match=r"huge.csv: is larger than the limit of 1,000 MB"):
        read_profiles(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="the upload: is larger than the limit of 32 MB"):
        upload(bytes(limits.UPLOAD.file_bytes + 1))


def test_a_gzip_bomb_is_refused_long_before_its_end(tmp_path):
    ten_gigabytes = gzip.compress(bytes(10_000_000)) * 1000
    with pytest.raises(InputError, match="compression bomb"):
        read(tmp_path, ten_gigabytes)


def test_a_workbook_bomb_is_refused_even_if_it_lies_about_its_size(tmp_path):
    bomb = book_with(b" " * 40_000_000)
    with pytest.raises(InputError, match="compression bomb"):
        read(tmp_path, bomb)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, bomb.replace(struct.pack("<I", 40_000_000), struct.pack("<I", 1000)))


def test_archives_do_not_nest(tmp_path):
    with pytest.raises(InputError, match="inside another"):
        read(tmp_path, zipped({"inner.zip": zipped({"a.csv": "time,kW"})}))


def test_a_cut_download_says_so(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, gzip.compress(b"time,kW\n" * 100)[:-10])


@pytest.mark.parametrize(
    "rows", ['<row r="999999999"/>', '<row><c r="XFD1"/></row>' * 100, f"<row>{'<c/>' * 3_100_000}</row>"],
    ids=["far row", "far column", "many cells"],
)  # fmt: skip
def test_a_small_workbook_cannot_stand_for_a_vast_one(rows):
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with pytest.raises(InputError, match="workbook's limit"):
        upload(book_with(f'<worksheet xmlns="{namespace}"><sheetData>{rows}</sheetData></worksheet>'))


def test_xml_entities_are_refused_in_feeds_and_workbooks(tmp_path):
    (tmp_path / "other.txt").write_text("1")
    external = f'<!DOCTYPE feed [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]><feed>&e;</feed>'
    for data in (ENTITIES, ENTITIES.encode("utf-16"), external, book_with(ENTITIES)):
        with pytest.raises(InputError, match="XML entities"):
            read(tmp_path, data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<a>" * 100_000, "nested more than"),
        ("time,kW\n2024-01-15 00:00,1\n" + "\n" * 1_300_000, "rows, more than the limit"),
        ("time,kW\n2024-01-15 00:00,1\n" + "1" * 3_000_000, "line 3: is longer than the limit"),
        ('time,kW\n2024-01-15 00:00,1\n2024-01-15 01:00,"' + "1" * 200_000, "line 3: .*quotation mark"),
        ("time,kW\n2024-01-15 00:00,1\n2024-01-15 00:01,1\n2081-01-15 00:00,1", r"line 4\).*30 years"),
        ("time,kW\n2024-01-15 00:00,1\n2024-01-15 00:01,1\n2042-01-15 00:00,1", r"line 4\).*mistyped"),
        ("%PDF-1.7", "is a PDF"),
    ],
    ids=["deep", "rows", "long line", "open quote", "decades", "sparse", "pdf"],
)
def test_an_absurd_file_gets_a_clear_refusal(text, message):
    with pytest.raises(InputError, match=message):
        upload(text.encode())
