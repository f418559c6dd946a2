import json
from typing import Literal

import pytest
from pydantic import Field, ValidationError

from cobatt.errors import InputError
from cobatt.reading.documents import read_document
from cobatt.reading.fields import Written
from cobatt.reading.problems import find_problems


class Part(Written):
    size_kw: float = Field(gt=0)
    kind: Literal["per_meter", "community"] = "community"


class Thing(Written):
    id: str
    on: bool = False
    address: int = 0
    part: str | Part | None = None
    parts: tuple[Part, ...] = ()


def load(tmp_path, content):
    path = tmp_path / "thing.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_document(path, Thing)


def errors(tmp_path, content):
    with pytest.raises(InputError) as caught:
        load(tmp_path, content)
    return str(caught.value).replace(f"{tmp_path / 'thing.yaml'}", "").splitlines()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    thing = load(tmp_path, f"id: Müller{line_end}on: yes{line_end}".encode(encoding))
    assert thing == Thing(id="Müller", on=True)


def test_a_guessed_code_page_is_not_silent(tmp_path, caplog):
    load(tmp_path, "id: Müller".encode("cp1252"))
    assert "Windows-1252" in caplog.text


def test_accents_survive_being_decomposed_or_mixed_with_a_stray_byte(tmp_path):
    assert load(tmp_path, "id: Mu\N{COMBINING DIAERESIS}ller").id == "Müller"
    assert load(tmp_path, "id: Zoë Müller".encode() + " é".encode("cp1252")).id == "Zoë Müller é"


@pytest.mark.parametrize("written", ["007", "1.10", "no", "true", "16:00", "2024-01-01", "0x10", "1e3"])
def test_an_id_stays_as_it_was_written(tmp_path, written):
    assert load(tmp_path, f"id: {written}").id == written


def test_case_spacing_and_a_plain_decimal_comma_are_forgiven(tmp_path):
    text = "ID:\ta\t\nAddress: 0x1F\nparts:\npart:\n\xa0\xa0Size-kW:\xa013,5\n  kind: Per Meter\n"
    assert load(tmp_path, text) == Thing(id="a", address=31, part=Part(size_kw=13.5, kind="per_meter"))


def test_json_reads_as_json_does(tmp_path):
    thing = Thing(id="a/\N{BATTERY}: \t#", parts=(Part(size_kw=1e-7),))
    for options in ({"indent": "\t"}, {"separators": (",", ":")}):
        assert load(tmp_path, json.dumps(thing.model_dump(), **options)) == thing


def test_anchors_and_merges_repeat_settings(tmp_path):
    thing = load(tmp_path, "id: a\nparts:\n- &p {size_kw: 1, kind: per_meter}\n- {size_kw: 2, <<: *p}\n---\n")
    assert thing.parts[1] == Part(size_kw=2, kind="per_meter")


def test_every_mistake_is_listed_once_with_its_line_and_field(tmp_path):
    text = (
        "on: maybe\npart:\n  size_kw: -1\nparts:\n  - size: 1\n  - size_kw: true\n  - size_kw: 1,500\nzzz: 1"
    )
    assert errors(tmp_path, text) == [
        ", line 1: id: is required",
        ", line 1: on: should be true or false, not 'maybe'",
        ", line 3: part.size_kw: should be greater than 0, not -1",
        ", line 5: parts[0].size: is not a known key; did you mean 'size_kw'?",
        ", line 6: parts[1].size_kw: should be a number, not 'true'",
        ", line 7: parts[2].size_kw: should be a number, not '1,500'",
        ", line 8: zzz: is not a known key; the keys here are id, on, address, part, parts",
    ]


BOMB = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(100))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id: a\non: true\nid: b", "line 3: 'id' is already set on line 1"),
        ("id: a\nID: b", "line 2: 'id' is already set on line 1"),
        ("id: a\npart:\n\tsize_kw: 1", "line 3: a tab cannot indent"),
        ("id: a\n on: true", "line 2: is not valid YAML or JSON: mapping values"),
        ("id: 'a\non: true\n", "starts on line 1"),
        ("id: a\npart: [1]", "line 2: part: should be text or keys and values, not a list"),
        ("id: a\npart: {size_kw: 13,5}", "decimal point"),
        ("id: a\npart: {size_kw: .nan}", "part.size_kw: should be a number"),
        ("id: !!python/name:os.name a", "line 1: the tag"),
        ("id: a\n---\nid: b", "line 3: a second document"),
        ("id: &a [*a]", "refers to no anchor"),
        ("id: a\x1b", "control character U+001B"),
        ("# nothing", "is empty"),
        ("- a", "should be keys and values, not a list"),
        pytest.param(BOMB, "counting what its aliases repeat", id="alias bomb"),
        pytest.param(CHAIN, "nested more than 32 deep", id="alias chain"),
        pytest.param("[" * 100_000, "nested more than 32 deep", id="deep"),
        pytest.param("#" * 1_000_001, "larger than the limit of 1 MB", id="large"),
    ],
)
def test_a_malformed_document_says_what_and_where(tmp_path, text, message):
    (error,) = errors(tmp_path, text)
    assert message in error


def test_a_long_list_of_mistakes_is_cut_short(tmp_path):
    assert errors(tmp_path, "id: a\nparts:\n" + "- {}\n" * 50)[20:] == ["and 30 more"]


def test_a_requests_problems_name_fields_without_union_members():
    body = {"id": 1, "part": {"size_kw": 1, "knd": 0}}
    with pytest.raises(ValidationError) as caught:
        Thing.model_validate(body)
    assert [(p.field, p.message) for p in find_problems(caught.value.errors(), body, Thing)] == [
        ("id", "should be text, not 1"),
        ("part.knd", "is not a known key; did you mean 'kind'?"),
    ]
