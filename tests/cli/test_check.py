from tests.support.processes import cobatt

SITE = """id: elm
timezone: America/Los_Angeles
tariff: pge-ev2a
transformer: {rating_kva: 25}
homes:
  - id: h01
    batteries:
      - device: {url: "tcp://127.0.0.1:5020", control: true}
"""


def test_a_valid_site_passes_with_its_warnings_on_standard_error(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    result = cobatt("check", tmp_path / "site.yaml")
    assert result.returncode == 0
    assert "elm is valid" in result.stdout
    assert "line 6: homes[0]: 'h01' has no meter" in result.stderr


def test_every_bad_file_is_reported_and_the_exit_status_is_2(tmp_path):
    for name, text in (("a", SITE), ("b", SITE), ("c", SITE.replace("25", "-25"))):
        (tmp_path / f"{name}.yaml").write_text(text)
    result = cobatt("check", *(tmp_path / f"{name}.yaml" for name in "abcd"))
    assert result.returncode == 2
    assert "b.yaml: id: 'elm' is already the id" in result.stderr
    assert "c.yaml, line 4: transformer.rating_kva: should be greater than 0, not -25" in result.stderr
    assert "d.yaml: cannot be read" in result.stderr
    assert "Traceback" not in result.stderr
