from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.records import HOME_COLUMNS, SITE_COLUMNS, Records, gather
from cobatt.settlement.flows import Flows
from cobatt.settlement.statement import Gap, settle
from cobatt.tariff.builtin import BUILT_IN_TARIFFS
from cobatt.units import STEP_S

ZONE = "America/Los_Angeles"
seeded = settings(max_examples=60, derandomize=True, deadline=None)
billings = st.sampled_from(["community", "per_meter"])
seeds = st.integers(0, 2**32)


def records(net_kw, price, *, start=0, homes=None, **columns):
    """Fully recorded, lossless homes that lend nothing, unless `columns` says otherwise."""
    net_kw = np.array(net_kw, dtype=float)
    given_columns = {"net_kw": net_kw, "coverage": 1, "efficiency": 1, "import_price": price, **columns}
    home = {name: np.zeros_like(net_kw) + given_columns.get(name, 0) for name in HOME_COLUMNS}
    home["meter_kw"] = net_kw + home["retained_kw"] + home["shared_kw"]
    site = {name: np.zeros(net_kw.shape[1]) for name in SITE_COLUMNS}
    site["coverage"] += 1
    site["import_price"] += price
    return Records(start, homes or tuple(f"h{i}" for i in range(len(net_kw))), home, site)


def lending(kwh):
    kwh = np.array(kwh, dtype=float)
    return {"lent_kwh": kwh, "lent_charge_kw": kwh * 10, "lent_discharge_kw": kwh * 10}


def forget(period, homes, steps):
    for values in period.home.values():
        values[homes, steps] = np.nan


def random_period(seed):
    """Any prices, sales and gaps, and a pool that may be run well or very badly."""
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 7), rng.integers(1, 40))
    bought_kwh = rng.uniform(0, 3, shape) * (rng.random(shape) < 0.05)
    price = rng.uniform(-0.1, 0.9, shape[1])
    period = records(
        rng.normal(0.5, 4, shape),
        price,
        export_price=rng.uniform(0, 0.1),
        retained_kw=rng.normal(0, 1, shape),
        shared_kw=rng.normal(0, rng.choice([0, 1, 20]), shape),
        shared_kwh=rng.uniform(0, 5, shape),
        shared_opening_kwh=rng.uniform(-0.2, 5, shape),
        efficiency=0.95,
        bought_kwh=bought_kwh,
        bought_cost=bought_kwh * price,
        coverage=rng.choice([1, 1, 0.4, 0], shape),
        **lending(rng.choice([0, 0, 3, 7], (shape[0], 1))),
    )
    forget(period, 0, slice(rng.integers(shape[1] + 1)))
    return period


def cents(money):
    assert money * 100 == pytest.approx(round(money * 100), abs=1e-6)
    return round(money * 100)


@seeded
@given(seeds, billings)
def test_every_figure_adds_up_to_the_cent(seed, billing):
    statement = settle(random_period(seed), billing)
    assert sum(cents(line.amount) for line in statement.homes) == cents(statement.total)
    assert sum(cents(line.gain_share) for line in statement.homes) == cents(statement.gain)
    owed = 0 if billing == "per_meter" else cents(statement.total)
    assert sum(cents(line.due) for line in statement.homes) == owed
    for line in statement.homes:
        assert cents(line.alone) == cents(line.own_flows) + cents(line.bought) + cents(line.stored)
        assert cents(line.amount) == cents(line.alone) - cents(line.gain_share)


@seeded
@given(seeds, billings)
def test_no_home_pays_more_than_alone_unless_the_pool_loses(seed, billing):
    statement = settle(random_period(seed), billing)
    for line in statement.homes:
        assert line.amount <= line.alone if statement.gain >= 0 else line.amount >= line.alone


@seeded
@given(seeds, billings, st.floats(0.5, 5))
def test_an_owner_who_charges_at_the_peak_bears_that_cost(seed, billing, charge_kw):
    rng = np.random.default_rng(seed)
    price = np.array([0.3] * 4 + [0.7] * 4)
    street = {"net_kw": rng.uniform(0, 3, (4, 8)), "price": price, **lending(rng.uniform(0, 7, (4, 1)))}
    charging = np.zeros((4, 8))
    charging[0, 5] = charge_kw
    before = settle(records(**street), billing).homes
    after = settle(records(**street, retained_kw=charging), billing).homes
    extra = [late.amount - early.amount for early, late in zip(before, after, strict=True)]
    assert extra == pytest.approx([charge_kw / 2 * 0.7, 0, 0, 0], abs=0.035)


def test_an_exporter_gets_half_of_what_their_surplus_saves_and_its_users_and_keepers_the_rest():
    # Home 0 has 4 kWh to spare at noon. Home 1 uses 1 at once and the pool keeps 3 for its evening.
    period = records(
        [[-8, 0], [2, 6], [0, 0]],
        1.0,
        shared_kw=[[0, 0], [2, -2], [4, -4]],
        shared_kwh=[[0, 0], [1, 0], [2, 0]],
        **lending([[0], [1], [2]]),
    )
    statement = settle(period, "community")
    assert (statement.total, statement.gain) == (0, 4)
    assert [line.alone for line in statement.homes] == [0, 4, 0]
    assert [line.gain_share for line in statement.homes] == [2, 0.5 + 0.5, 1]


def test_a_loss_is_shared_by_energy_imported():
    # The pool buys 1 kWh at 1.00 and ends with it, where it is worth the lowest price.
    period = records([[0, 4], [0, 2]], [1.0, 0.2], shared_kw=[[2, 0], [0, 0]], shared_kwh=[[1], [0]])
    statement = settle(period, "per_meter")
    assert statement.gain == -0.8
    assert [line.gain_share for line in statement.homes] == [-0.6, -0.2]
    assert [line.due for line in statement.homes] == [-0.2, 0.2]


def test_energy_bought_is_free_as_far_as_the_home_would_have_held_it_alone():
    sale = {"bought_kwh": [[0, 3]], "bought_cost": [[0, 1.5]], "shared_opening_kwh": 1}
    charged = {"shared_kw": [[4, 0]]}
    (line,) = settle(records([[0, 0]], 0.5, **sale, **charged, **lending([[5]])), "community").homes
    assert (line.bought_kwh, line.bought, line.stored) == (3, 1.0, 0)


def test_a_month_with_a_clock_change_a_gap_and_a_home_that_joins_midway():
    def local(day, hour=0, month=3):
        return int(datetime(2026, month, day, hour, tzinfo=ZoneInfo(ZONE)).timestamp())

    def step(day, hour=0):
        return (local(day, hour) - local(1)) // STEP_S

    times = np.arange(local(1), local(1, month=4), STEP_S, dtype=float)
    assert len(times) == 31 * 48 - 2
    price = BUILT_IN_TARIFFS["pge-ev2a"].prices(times, ZONE).buy
    period = records(np.array([[1], [2], [-1]]) * np.ones(len(times)), price, start=local(1))
    forget(period, 2, slice(step(17)))
    forget(period, slice(None), slice(step(10, 16), step(10, 19)))
    forget(period, 1, slice(step(12, 1), step(12, 2)))

    statement = settle(period, "community")

    off_peak, part_peak, peak = 0.34578, 0.51447, 0.53117
    day = 15 * off_peak + 4 * part_peak + 5 * peak
    one_kw = 31 * day - off_peak - 3 * peak
    alone = [one_kw, 2 * (one_kw - off_peak), 0]
    assert [line.alone for line in statement.homes] == pytest.approx(alone, abs=0.005)
    assert statement.total == pytest.approx(sum(alone) - 15 * day, abs=0.005)
    shares = 15 * day * np.array([1 / 6, 2 / 6, 1 / 2])
    assert [line.gain_share for line in statement.homes] == pytest.approx(shares, abs=0.02)
    assert [line.missing_h for line in statement.homes] == [3, 4, 0]
    assert statement.gaps == (Gap(local(10, 16), local(10, 19), None), Gap(local(12, 1), local(12, 2), "h1"))


def test_a_partly_known_half_hour_is_billed_for_the_known_part_and_flagged():
    statement = settle(records([[4, 4]], 1.0, coverage=[[1, 0.5]], filled=[[0.5, 0]]), "per_meter")
    (line,) = statement.homes
    assert (line.amount, line.missing_h, line.filled_h) == (3, 0.25, 0.25)
    assert statement.gaps == (Gap(STEP_S, 2 * STEP_S, None),)


@pytest.mark.parametrize("steps", [0, 4])
def test_a_period_with_no_records_is_one_gap_and_no_charge(steps):
    statement = settle(gather([], 0, steps * STEP_S), "community")
    assert (statement.total, statement.homes) == (0, ())
    assert statement.gaps == ((Gap(0, steps * STEP_S, None),) if steps else ())


def test_short_notice_is_charged_for_the_other_homes_dearer_imports_in_the_next_twelve_hours():
    price, most = np.full(30, 0.2), np.zeros((2, 30))
    price[[0, 24, 25, 29]] = 0.9, 0.5, 0.7, 0.3
    most[0, [1, 28]], most[1, 2] = 9, 1
    flows = Flows(records([[4] * 30, [2] * 30], price, notice_cost=most))
    owed = np.zeros((2, 30))
    # The first sale's twelve hours end with step 24, and the second's are cut short by the period's end.
    owed[0, [1, 28]] = 1 * (0.5 - 0.2), 1 * (0.3 - 0.2)
    owed[1, 2] = 1  # The most that it was told, and not 2 * (0.3 + 0.5).
    assert flows.notice_cost == pytest.approx(owed)


def test_what_buyers_pay_for_short_notice_goes_to_the_other_lenders_by_their_capacity():
    most = [[0.8, 0], [0.4, 0], [0, 0]]
    period = records([[0, 4]] * 3, [0.2, 0.6], notice_cost=most, **lending([[1], [1], [3]]))
    lines = settle(period, "community").homes
    assert [line.bought for line in lines] == [0.8, 0.4, 0]
    assert [line.gain_share for line in lines] == [0.1, 0.2, 0.9]
