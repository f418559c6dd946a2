from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cobatt.profiles.grid.resampling import local_midnight
from cobatt.tariff.builtin import BUILT_IN_TARIFFS
from cobatt.tariff.model import Tariff

LA = "America/Los_Angeles"
PRICES = {  # summer's months; then peak, part-peak and off-peak in summer and in winter
    "pge-ev2a": (range(6, 10), (0.65828, 0.54779, 0.34578), (0.53117, 0.51447, 0.34578)),
    "pge-evb": (range(5, 11), (0.72540, 0.48129, 0.36874), (0.54280, 0.41079, 0.33906)),
    "pge-toud": (range(6, 10), (0.58873, None, 0.45377), (0.49913, None, 0.46052)),
}
HOURS = {  # a working day, then any other: Peak, part-peak or off-peak for each hour from midnight
    "pge-ev2a": ("...............pPPPPPppp", "...............pPPPPPppp"),
    "pge-evb": (".......pppppppPPPPPPPpp.", "...............PPPP....."),
    "pge-toud": (".................PPP....", "........................"),
}
# In 2021 Independence Day fell on a Sunday, which moves it, and Christmas on a Saturday, which does not.
HOLIDAYS_2021 = {(1, 1), (2, 15), (5, 31), (7, 5), (9, 6), (11, 11), (11, 25)}


def day_prices(tariff, day, timezone=LA):
    times = np.arange(
        local_midnight(day, timezone), local_midnight(day + timedelta(days=1), timezone), 1800.0
    )
    return tariff.prices(times, timezone)


@pytest.mark.parametrize("name", BUILT_IN_TARIFFS)
def test_a_built_in_tariff_prices_every_half_hour_of_a_year(name):
    summer, *seasons = PRICES[name]
    times = np.arange(local_midnight(date(2021, 1, 1), LA), local_midnight(date(2022, 1, 1), LA), 1800.0)
    expected = []
    for local in (datetime.fromtimestamp(time, ZoneInfo(LA)) for time in times):
        day_off = local.weekday() >= 5 or (local.month, local.day) in HOLIDAYS_2021
        expected.append(seasons[local.month not in summer]["Pp.".index(HOURS[name][day_off][local.hour])])
    prices = BUILT_IN_TARIFFS[name].prices(times, LA)
    assert prices.buy.tolist() == expected
    assert not prices.sell.any()


@pytest.mark.parametrize(("day", "steps", "peak"), [(date(2026, 3, 8), 46, 30), (date(2026, 11, 1), 50, 34)])
def test_the_peak_follows_the_clock_when_it_changes(day, steps, peak):
    buy = day_prices(BUILT_IN_TARIFFS["pge-ev2a"], day).buy
    assert (len(buy), np.flatnonzero(buy == 0.53117).tolist()) == (steps, list(range(peak, peak + 10)))


def test_a_period_may_cross_midnight_and_the_first_that_matches_wins():
    periods = [
        {"start": "23:00", "end": "0:30", "import": -0.1},
        {"start": "22:00", "end": "00:00", "import": 0.2, "export": 0},
        {"start": "23:30", "end": "24:00", "import": 9},
    ]
    tariff = Tariff.model_validate({"import": 0.3, "export": 0.05, "periods": periods})
    prices = day_prices(tariff, date(2026, 1, 5), "Australia/Sydney")
    assert prices.buy.tolist() == [-0.1, *[0.3] * 43, 0.2, 0.2, -0.1, -0.1]
    assert prices.sell.tolist() == [*[0.05] * 44, 0, 0, 0.05, 0.05]
    assert tariff.unused_periods() == [2]


def at_noon_and_half_past_midnight(tariff, day, timezone="Europe/London"):
    midnight = datetime.fromisoformat(f"{day}T00:00Z").timestamp()
    return Tariff.model_validate(tariff).prices(midnight + np.array([43200.0, 1800.0]), timezone).buy.tolist()


def test_a_period_can_name_its_weekdays_and_a_holiday_is_a_sunday():
    tariff = {"import": 0.3, "holidays": "us", "periods": [{"days": ["sunday"], "import": 0.1}]}
    days = ("2026-07-11", "2026-07-12", "2026-07-13", "2026-12-25")
    assert [at_noon_and_half_past_midnight(tariff, day)[0] for day in days] == [0.3, 0.1, 0.3, 0.1]


def test_a_night_rate_on_a_clock_of_its_own_ignores_summer_time():
    tariff = {"import": 0.3, "periods": [{"start": "00:00", "end": "01:00", "import": 0.1}]}
    assert at_noon_and_half_past_midnight(tariff, "2026-07-12") == [0.3, 0.3]
    assert at_noon_and_half_past_midnight(tariff | {"clock": "UTC"}, "2026-07-12") == [0.3, 0.1]
