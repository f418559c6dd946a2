import pytest

from cobatt.study.run import run_study
from tests.support.streets import steady, street

LOADS = {f"h{number:02}": number for number in range(1, 13)}


def streets(**options):
    profiles = steady(list(LOADS.values()), ev_kw=7, solar_kw=3)
    return [result.homes for result in run_study(profiles, scheme="none", **options).results]


def test_homes_are_drawn_until_their_load_without_evs_passes_the_limit():
    for homes in streets(trials=20):
        loads = [LOADS[home] for home in homes]
        assert sum(loads[:-1]) <= 25 < sum(loads)
        assert len(set(homes)) == len(homes)


def test_a_seed_fixes_the_streets_whatever_else_changes():
    drawn = streets(trials=4, seed=7)
    assert len(set(drawn)) == 4
    assert streets(trials=6, seed=7, ev_share=0.5, home_tariffs=["pge-evb"])[:4] == drawn
    assert streets(trials=4, seed=8) != drawn


def test_too_few_homes_to_pass_the_limit_are_all_taken_with_a_note():
    study = run_study(steady([1, 2]), scheme="none", trials=2)
    assert [sorted(result.homes) for result in study.results] == [["h01", "h02"]] * 2
    assert any("every trial has them all" in note for note in study.notes)


@pytest.mark.slow
def test_workers_give_the_results_of_one_process_and_report_progress():
    profiles, calls = street(24, 7), []
    many = run_study(profiles, scheme="joint", trials=16, progress=lambda *call: calls.append(call))
    assert many.results[:2] == run_study(profiles, scheme="joint", trials=2).results
    assert calls == [(done, 16) for done in range(17)]
