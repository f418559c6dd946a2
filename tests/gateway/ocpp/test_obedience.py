import pytest

from cobatt.devices.charger import Charger
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.metering import Sample
from cobatt_services.gateway.ocpp.obedience import Obedience, Remedy
from cobatt_services.gateway.ocpp.station import Connector, Status


def watch(limit_kw, power_kw, seconds, skew_s=0, every_s=2, tick_s=1):
    """Both are functions of the second. Returns the judge, and its remedies by the second."""
    now = 0
    timing = Timing(lambda: now, lambda: now, tick_s)
    car, obedience, remedies = Connector(1, timing, lambda: Charger(id="CP", max_kw=8)), Obedience(timing), {}
    car.set_status(Status.CHARGING)
    for now in range(seconds):
        if now % every_s == 0:
            car.measure([Sample(now + skew_s, power_kw(now), None, None, 0)])
        if remedy := obedience.judge(limit_kw(now), 1.5, car):
            remedies[now] = remedy
    return obedience, remedies


def cut_at_100(second):
    return 7 if second < 100 else 2


def test_a_car_on_high_mains_that_lags_behind_a_moving_limit_is_not_blamed():
    def limit_kw(second):
        return 7 - second % 40 / 8

    assert watch(limit_kw, lambda second: 1.08 * limit_kw(second - 8), 600)[1] == {}


def test_a_limit_that_changes_nothing_is_repeated_and_then_distrusted_until_the_meter_agrees():
    obedience, remedies = watch(cut_at_100, lambda second: 7, 140)
    assert remedies == {116: Remedy.REPEAT, 132: Remedy.OTHER_METHOD}
    assert obedience.ignoring
    assert not watch(cut_at_100, lambda second: 7 if second < 140 else 2, 141)[0].ignoring


def test_cuts_on_every_tick_do_not_hide_a_charger_that_ignores_them():
    assert watch(lambda second: 7 - second / 20, lambda second: 7, 70)[0].ignoring


def test_a_slow_car_lengthens_the_response_time_and_a_prompt_one_does_not():
    assert watch(cut_at_100, lambda second: cut_at_100(second - 12), 130)[0].lag_s == 12
    assert watch(cut_at_100, lambda second: cut_at_100(second - 3), 130)[0].lag_s == 5


def test_a_lag_is_learnt_though_the_limit_was_repeated_or_never_rests():
    obedience, remedies = watch(cut_at_100, lambda second: cut_at_100(second - 20), 130)
    assert (obedience.lag_s, remedies) == (20, {116: Remedy.REPEAT})

    def hunting_kw(second):
        return 7 if second % 40 < 20 else 2 + second % 3 / 10

    assert watch(hunting_kw, lambda second: hunting_kw(second - 12), 200)[0].lag_s == 12


def test_a_charger_that_ignores_limits_is_not_taken_for_a_slow_car():
    assert max(watch(cut_at_100, lambda _: 7, end, every_s=10)[0].lag_s for end in range(100, 200, 5)) == 30
    assert watch(cut_at_100, lambda second: 7 if second < 140 else 2, 150)[0].lag_s == 5


def test_a_lag_comes_down_only_when_a_cut_is_seen_to_be_obeyed_sooner():
    def lag_s(limits, later_lag_s):
        def limit_kw(second):
            return [7, *(kw for at, kw in ({101: 2, 150: 7} | limits).items() if at <= second)][-1]

        def power_kw(second):
            return limit_kw(second - (15 if second < 180 else later_lag_s))

        return watch(limit_kw, power_kw, 250, every_s=10)[0].lag_s

    assert lag_s({}, 15) == 19
    assert lag_s({206: 2}, 3) == 5
    assert lag_s({206: 0}, 3) == 19
    assert lag_s({205: 2}, 15) == 15  # No report falls between 5 s and 15 s after this cut.
    assert lag_s({205: 2, 212: 7, 214: 2}, 15) == 15


def test_a_car_that_a_wrong_clock_leaves_on_the_fallback_gets_its_limit_in_another_form():
    obedience, remedies = watch(lambda _: 7, lambda _: 1.45, 120, skew_s=-3600)
    assert (remedies, obedience.ignoring) == ({94: Remedy.OTHER_METHOD}, False)
    assert watch(lambda _: 7, lambda _: 1.45, 120)[1] == {}
    assert watch(lambda _: 7, lambda _: 3.3, 120, skew_s=-3600)[1] == {}


@pytest.mark.parametrize(
    ("limit_kw", "power_kw", "heeding"),
    [
        (7, 7, True),
        (7, 3, True),
        (1, 1, True),
        (7, 1.5, False),
        (1.5, 1.5, False),
        (1, 0, False),
        (3, 7, False),
    ],
)
def test_a_limit_is_borne_out_only_by_a_power_that_the_fallback_does_not_explain(limit_kw, power_kw, heeding):
    assert watch(lambda second: limit_kw, lambda second: power_kw, 11)[0].heeding is heeding


@pytest.mark.parametrize("tick_s", [1, 3])
def test_a_limit_that_is_ignored_for_a_while_never_passes_for_a_lag_of_over_30_s(tick_s):
    obedience, _ = watch(cut_at_100, lambda second: cut_at_100(second - 45), 200, tick_s=tick_s)
    assert obedience.lag_s <= 30
