import pytest
from pydantic import ValidationError

from cobatt.errors import InputError
from cobatt.site.file import load_site
from cobatt.site.model import Site

HEAD = "id: elm\ntimezone: America/Los_Angeles\ntariff: pge-ev2a\ntransformer: {rating_kva: 25}\nhomes:\n"
METER_MAP = "name: Bench meter\nmeter:\n  power_w: {address: 0x10, type: int16}\n"
DEVICE = '{url: "tcp://127.0.0.1:5020"}'


def load(folder, text):
    (folder / "site.yaml").write_text(text)
    return load_site(folder / "site.yaml")


def test_the_least_site_takes_the_defaults(tmp_path):
    site = load(tmp_path, HEAD + "  - id: 01")
    assert (site.scheme, site.billing, site.homes[0].id) == ("hybrid", "per_meter", "01")


def test_files_are_found_beside_the_site_and_written_out(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/flat.yaml").write_text("import: 0.3")
    (tmp_path / "parts/meter.yaml").write_text(METER_MAP)
    home = '  - id: a\n    tariff: parts/flat.yaml\n    meter: {profile: parts\\meter.yaml, url: "tcp://127.0.0.1"}'
    site = load(tmp_path, HEAD.replace("pge-ev2a", "PGE-EV2A") + home)
    assert site.tariff == "pge-ev2a"
    assert (site.homes[0].tariff.import_price, site.homes[0].meter.profile.name) == (0.3, "Bench meter")
    assert "parts" not in site.model_dump_json()
    assert Site.model_validate_json(site.model_dump_json()) == site


def test_the_model_alone_takes_no_path(tmp_path):
    (tmp_path / "flat.yaml").write_text("import: 0.3")
    written = load(tmp_path, HEAD + "  - id: a").model_dump()
    with pytest.raises(ValidationError, match="not a built-in tariff"):
        Site.model_validate(written | {"tariff": str(tmp_path / "flat.yaml")})


def test_a_mistake_in_a_named_file_gives_both_lines(tmp_path):
    (tmp_path / "meter.yaml").write_text(METER_MAP.replace("int16", "int17"))
    with pytest.raises(
        InputError, match=r"site.yaml, line 7: homes\[0\].meter.profile: .*meter.yaml, line 3"
    ):
        load(tmp_path, HEAD + '  - id: a\n    meter: {profile: meter.yaml, url: "tcp://127.0.0.1"}')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "line 5: homes: should not be empty"),
        (HEAD + "  - id: a\n  - id: a", r"line 7: homes\[1\].id: 'a' is already the id of homes\[0\]"),
        (HEAD + "  - id: a/b", "line 6: .*slash"),
        (HEAD + "  - id: a\n    retained_fraction: 25", "line 7: .*less than or equal to 1, not 25"),
        (HEAD.replace("elm", "Elm Street") + "  - id: a", "line 1: id: should be up to 64 ASCII letters"),
        (HEAD.replace("ev2a", "ev2") + "  - id: a", "line 3: tariff: .*did you mean 'pge-ev2a'"),
        (HEAD.replace("America/", "") + "  - id: a", "line 2: timezone: 'Los_Angeles' is not a time zone"),
        (
            HEAD + f"  - {{id: a, meter: {DEVICE}}}\n  - {{id: b, meter: {DEVICE}}}",
            r"line 7: homes\[1\].meter: unit 1 at .* is already homes\[0\].meter",
        ),
        (
            HEAD + f"  - id: a\n    batteries:\n      - device: {DEVICE}\n      - device: {DEVICE}",
            r"line 9: .*is already homes\[0\].batteries\[0\].device",
        ),
        (
            HEAD
            + '  - id: a\n    meter: {url: "rtu:///dev/x"}\n    ev_meter: {url: "rtu:///dev/x?baud=300"}',
            r"line 8: homes\[0\].ev_meter.url: shares a link with homes\[0\].meter",
        ),
    ],
    ids=lambda text: text[-30:],
)
def test_a_mistake_is_one_message_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, text)
    assert "\n" not in str(caught.value)


def test_one_unit_may_be_a_meter_an_inverter_and_a_battery(tmp_path):
    home = f"  - {{id: a, meter: {DEVICE}, solar_meter: {DEVICE}, batteries: [{{device: {DEVICE}}}]}}"
    assert len(list(load(tmp_path, HEAD + home).placed_devices())) == 3
