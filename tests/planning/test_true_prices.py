"""Awkward tariffs and homes' own limits, under `live` and `perfect`, against the exact optimum."""

import numpy as np
import pytest

from cobatt.profiles.model import Profiles
from cobatt.site.model import Planning, Site
from cobatt.site.schedule import DatedPrice
from cobatt.study.controls import dispatch
from cobatt.study.period import Period
from cobatt.study.trials import Trial
from cobatt.study.variants import Variant
from cobatt.units import utc
from tests.support.optimum import least_bill
from tests.support.planning import Scene, at, between
from tests.support.sites import MIDNIGHT, idle_frame, make_setup

HISTORY_DAYS = 7
HOUSE_KW = 0.5 + 1.0 * between(17, 22)
CAR_KW = 0.5 + 11.0 * between(1, 4)


def period(start, end, buy, sell=None):
    return {"start": start, "end": end, "import": buy} | ({} if sell is None else {"export": sell})


def by_step(usual, *spans):
    """A day's half-hourly prices, written out apart from any tariff."""
    return usual + sum((price - usual) * between(start, end) for start, end, price in spans) + np.zeros(48)


QUARTERS = [period(f"{h}:{m:02}", f"{h}:{m + 15:02}", 0.1) for h in (12, 13, 14) for m in (0, 30)]
NIGHT = {"import": 0.28, "export": 0.15, "periods": [period("00:30", "05:30", 0.07)]}
NIGHT_PRICES = by_step(0.28, (0.5, 5.5, 0.07)), by_step(0.15)
CASES = {
    "quarter hours": (
        {"import": 0.3, "periods": [*QUARTERS, period("12:00", "15:00", 0.7)]},
        (by_step(0.3, (12, 15, 0.4)), by_step(0)),
        {},
    ),
    "a spike": (
        {"import": 0.3, "periods": [period("18:05", "18:30", 15, 15)]},
        (by_step(0.3, (18, 18.5, 12.55)), by_step(0, (18, 18.5, 12.5))),
        {},
    ),
    "negative": (
        {"import": 0.22, "periods": [period("10:00", "13:00", -0.2), period("13:00", "16:00", -0.01)]},
        (by_step(0.22, (10, 13, -0.2), (13, 16, -0.01)), by_step(0)),
        {},
    ),
    "an export event": (
        {"import": 0.28, "periods": [period("18:00", "19:00", 0.28, 1.0)]},
        (by_step(0.28), by_step(0, (18, 19, 1.0))),
        {},
    ),
    "free hours": (
        {"import": 0.3, "periods": [period("11:00", "14:00", 0)]},
        (by_step(0.3, (11, 14, 0)), by_step(0)),
        {},
    ),
    "reselling": (NIGHT, NIGHT_PRICES, {}),
    "no reselling": (NIGHT, NIGHT_PRICES, {"batteries": [{"grid_export": False}]}),
    "a fuse": (NIGHT | {"export": 0}, (NIGHT_PRICES[0], by_step(0)), {"import_limit_kw": 13.8}),
}


def run(tariff, control, day_kw=HOUSE_KW, days=2, homes=1, home=(), **site):
    """Each home's battery power and energy, as homes x steps."""
    listed = [{"id": f"h{n}", "batteries": [{}], **dict(home)} for n in range(homes)]
    fields = {
        "id": "s",
        "timezone": "UTC",
        "tariff": tariff,
        "transformer": {"rating_kva": 25},
        "homes": listed,
    }
    site, load_kw = Site.model_validate(fields | site), np.tile(day_kw, (homes, HISTORY_DAYS + days))
    ids, start = tuple(home.id for home in site.homes), int(MIDNIGHT) - HISTORY_DAYS * 86400
    span = Period.of(
        Profiles(ids, start, 1800, load_kw, 0 * load_kw, 0 * load_kw), "UTC", utc(MIDNIGHT).date(), days
    )
    done = dispatch(Trial(0, site, span), Variant("hybrid", control), "piqp")
    return done.retained_kw + done.shared_kw, done.retained_kwh + done.shared_kwh


@pytest.mark.parametrize("control", [pytest.param("live", marks=pytest.mark.slow), "perfect"])
@pytest.mark.parametrize("name", CASES)
def test_one_home_loses_little_against_the_exact_optimum(name, control):
    tariff, (buy, sell), home = CASES[name]
    day_kw, days = CAR_KW if name == "a fuse" else HOUSE_KW, 2
    (power_kw,), (energy_kwh,) = run(tariff, control, day_kw, days, home=home)
    net_kw, buy, sell = (np.tile(values, days) for values in (day_kw, buy, sell))
    meter_kw = net_kw + power_kw
    rules = {"import_kw": home.get("import_limit_kw", 50), "grid_export": "batteries" not in home}
    best = least_bill(net_kw, buy, sell, 6.75, min(energy_kwh[-1], 13.5), **rules)
    loss = (meter_kw * np.where(meter_kw > 0, buy, sell)).sum() / 2 - best
    assert -0.02 <= loss / days <= 0.25
    assert meter_kw.max() <= rules["import_kw"] + 1e-3
    assert rules["grid_export"] or meter_kw.min() >= -1e-3


def test_six_homes_all_fill_in_three_free_hours_on_a_cool_transformer():
    setup = make_setup(
        homes=6, billing="per_meter", tariff=CASES["free hours"][0], transformer={"rating_kva": 50}
    )
    plan = Scene.usual(setup, 1.0, hour=11, soc=0.0).plan()
    assert (np.subtract(plan.flow_kw, plan.net_kw)[:6].sum() / 2 / 6) == pytest.approx(14.2, abs=0.05)


@pytest.mark.parametrize("billing", ["community", "per_meter"])
def test_a_battery_sells_at_full_power_only_while_a_short_event_lasts(billing):
    event = DatedPrice(start=utc(at(18) + 300), end=utc(at(18.5)), import_price=15, export_price=15)
    setup = make_setup(homes=1, billing=billing, tariff={"import": 0.3}).model_copy(
        update={"prices": (event,)}
    )
    scene = Scene.usual(setup, 0.0, hour=17.9)
    plan, sent = scene.plan(), []
    for seq, seconds in enumerate((290, 310, 1790, 1810), 1):
        tick = scene.controller.tick(idle_frame(setup.site, seq, at(18) + seconds, load_kw=0.0), plan)
        sent.append(tick.setpoints.homes["h1"][0].power_kw)
    assert sent == pytest.approx([0, -5, -5, 0], abs=1e-3)


def scaled(tariff, factor):
    prices = {key: factor * tariff[key] for key in ("import", "export") if key in tariff}
    return (
        tariff
        | prices
        | ({"periods": [scaled(p, factor) for p in tariff["periods"]]} if "periods" in tariff else {})
    )


@pytest.mark.parametrize("control", ["live", "perfect"])
def test_the_size_of_the_currency_changes_nothing(control):
    usual, cents, tiny = (
        run(scaled(NIGHT, x), control, 3 * HOUSE_KW, 1, 2, transformer={"rating_kva": 8})[0]
        for x in (1, 100, 0.001)
    )
    assert cents == pytest.approx(usual, abs=0.02)
    assert tiny == pytest.approx(usual, abs=0.02)


def test_a_weight_that_is_stated_is_money_even_at_its_default_and_after_being_read_back():
    cheap, stated = scaled(NIGHT, 0.01), Planning.model_validate({"use_weight": 0.01})
    for planning, cycles in ((Planning(), True), (stated, False)):
        read_back = Planning.model_validate_json(planning.model_dump_json())
        assert (run(cheap, "perfect", days=1, planning=read_back)[0].max() > 1) == cycles


def test_a_plan_is_as_good_however_many_distinct_prices_there_are():
    price = 0.3 + 0.1 * np.sin(np.linspace(-np.pi, np.pi, 48))
    spans = [{"start": utc(at(n / 2)), "end": utc(at(n / 2 + 0.5))} for n in range(48)]

    def bill_with(export_prices):
        dated = [
            DatedPrice(**s, import_price=p, export_price=e)
            for s, p, e in zip(spans, price, export_prices, strict=True)
        ]
        setup = make_setup(homes=1, scheme="joint").model_copy(update={"prices": tuple(dated)})
        scene = Scene.usual(setup, 2.0, soc=0.0)
        return np.array(scene.plan().flow_kw) @ price / 2

    best = least_bill(np.full(48, 2.0), price, np.zeros(48), 0, 0)
    assert [bill_with(np.zeros(48)), bill_with(np.linspace(-0.05, 0, 48))] == pytest.approx(
        [best] * 2, abs=0.03
    )
