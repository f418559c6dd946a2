import json

import pytest

from tests.support.processes import cobatt
from tests.support.streets import save, steady

FIGURES = {"community_bill", "home_bills", "overload_kwh", "peak_kw", "max_hot_spot_c", "loss_of_life_pct"}
HELD_BACK = {"ev_delayed_kwh", "ev_late_kwh", "solar_curtailed_kwh"}


def test_json_is_alone_on_standard_output_with_progress_beside_it(tmp_path):
    file, report = save(steady([20, 10, 5]), tmp_path / "street.csv"), tmp_path / "out.html"
    done = cobatt(
        "study", file, "--homes", "h02, h01", "--scheme", "none,hybrid", "--report", report, "--json"
    )
    none, hybrid = json.loads(done.stdout)["results"]
    assert set(none) == {"scheme", "control", "trial", "homes", "retained", "cycles", *FIGURES, *HELD_BACK}
    assert (none["homes"], none["overload_kwh"], none["trial"]) == (["h02", "h01"], 120, 0)
    assert (hybrid["scheme"], hybrid["control"], hybrid["retained"]) == ("hybrid", "perfect", 0.5)
    assert "2/2" in done.stderr
    assert report.stat().st_size > 1e6


def test_with_no_file_a_generated_street_is_tabled_beside_the_baselines():
    done = cobatt("study", "--control", "self", "--days", "2")
    assert done.stdout.startswith("12 homes, 2 days")
    assert "no batteries" in done.stdout
    assert "self-consumption" in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert "generated" in done.stderr


def test_a_site_file_alone_is_studied_on_generated_load(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(
        "id: elm\ntimezone: Europe/Paris\ntariff: {import: 0.2}\n"
        "transformer: {rating_kva: 9}\nhomes: [{id: a}]\n"
    )
    assert (
        "1 home, 7 days from 2026-07-06, 9 kW" in cobatt("study", "--site", site, "--scheme", "none").stdout
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--retained", "half"], "--retained"),
        (["--days", "0"], "--days"),
        (["--report", "no/a.html"], "--report"),
    ],
)
def test_bad_input_exits_2_with_one_message(flags, cause):
    done = cobatt("study", *flags, "--json")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert cause in done.stderr


def test_a_report_never_replaces_an_input(tmp_path):
    file = save(steady([1]), tmp_path / "street.csv")
    before = file.read_bytes()
    assert cobatt("study", file, "--report", file).returncode == 2
    assert file.read_bytes() == before
