"""Invariants of the virtual battery under noisy readings, lagging and deaf batteries, and restless owners."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.units import utc
from cobatt.virtual.offer import Offer, split
from cobatt.virtual.partition import SLACK, Request, owners_power
from tests.support.sites import make_setup
from tests.virtual.rig import Rig

CAPACITY = 13.5
flaws = st.fixed_dictionaries(
    {
        "soc_step": st.sampled_from([0, 0.01]),
        "soc_noise": st.sampled_from([0, 0.0005, 0.003]),
        "power_noise_kw": st.sampled_from([0, 0.02]),
        "lag_ticks": st.integers(0, 3),
        "seed": st.integers(0, 1000),
        "soc": st.floats(0.02, 0.98),
    }
)
fractions = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1))
spells = st.lists(
    st.fixed_dictionaries(
        {
            "loads": st.tuples(*[st.floats(-8, 14)] * 3),
            "fraction": fractions,
            "mode": st.sampled_from(["auto", "backup", "manual"]),
            "power_kw": st.floats(-6, 6),
            "reserve": st.floats(0, 1),
            "deaf": st.booleans(),
            "ticks": st.integers(1, 80),
        }
    ),
    min_size=2,
    max_size=7,
)


def idle(rig, home):
    rig.owner(home, mode="manual", power_kw=0.0, until=utc(rig.time + 1e7))


@settings(max_examples=40)
@given(flaws, spells, st.sampled_from(["community", "per_meter"]))
def test_the_books_match_the_battery_and_no_limit_is_passed(flaws, spells, billing):
    rig = Rig(make_setup(homes=3, billing=billing), tick_s=20, **flaws)
    for spell in spells:
        rig.load = dict(zip(rig.load, spell["loads"], strict=True))
        rig.cells["h2"][0].deaf = spell["deaf"]
        reserve_kwh = spell["reserve"] * spell["fraction"] * CAPACITY
        chosen = {name: spell[name] for name in ("fraction", "mode", "power_kw")}
        rig.owner("h1", **chosen, reserve_kwh=reserve_kwh, until=utc(rig.time + 1e5))
        for _ in range(spell["ticks"]):
            rig.run()
            for home in rig.status.homes:
                cell = rig.cells[home.id][0]
                # The cell has run one tick on since the status was taken.
                assert home.battery.energy_kwh == pytest.approx(cell.energy_kwh, abs=0.015 * CAPACITY + 0.03)
                assert -1e-9 <= home.retained.energy_kwh <= home.retained.capacity_kwh + 1e-4
                slack_kwh = SLACK * CAPACITY + 1e-4
                assert -slack_kwh <= home.shared.energy_kwh <= home.shared.capacity_kwh + slack_kwh
                assert abs(rig.setpoints[home.id][0].power_kw) <= 5 + 1e-9


@settings(max_examples=25)
@given(flaws, spells, st.floats(0.05, 0.95))
def test_the_pool_never_drains_an_idle_owner(flaws, spells, fraction):
    rig = Rig(make_setup(homes=3, fraction=fraction), tick_s=30, **flaws)
    idle(rig, "h1")
    held_kwh = rig.run().home("h1").retained.energy_kwh
    for spell in spells:
        rig.load = dict(zip(rig.load, spell["loads"], strict=True))
        rig.cells["h1"][0].deaf = spell["deaf"]
        rig.owner("h2", fraction=spell["fraction"])
        rig.run(2 * spell["ticks"])
        assert rig.home("h1").retained.energy_kwh == pytest.approx(held_kwh, abs=1e-9)


def test_a_day_of_sensor_noise_beside_an_empty_pool_costs_an_idle_owner_nothing():
    rig = Rig(
        make_setup(homes=1), tick_s=15, soc_noise=0.0005, soc_step=0.01, power_noise_kw=0.02, lag_ticks=1
    )
    idle(rig, "h1")
    rig.load["h1"] = 4.0
    held_kwh = rig.run().home("h1").retained.energy_kwh
    rig.run(24 * 240)
    assert rig.home("h1").shared.energy_kwh < 0.05
    assert rig.home("h1").retained.energy_kwh == held_kwh


@settings(max_examples=30)
@given(flaws, st.lists(st.tuples(fractions, st.integers(1, 30)), min_size=2, max_size=12), st.floats(-8, 8))
def test_cycling_the_fraction_wins_no_free_energy(flaws, changes, neighbours_kw):
    rig = Rig(make_setup(homes=2), tick_s=20, **flaws)
    idle(rig, "h1")
    rig.load["h2"] = neighbours_kw
    held_kwh = rig.run().home("h1").retained.energy_kwh
    for fraction, ticks in changes:
        rig.owner("h1", fraction=fraction)
        rig.run(ticks)
    end_kwh = rig.home("h1").retained.energy_kwh
    rig.run(100)
    records = [record.home_values[0] for record in rig.half_hours]
    bought_kwh, cost = sum(values[14] for values in records), sum(values[15] for values in records)
    assert end_kwh <= held_kwh + bought_kwh + 1e-6
    assert cost == pytest.approx(0.3 * bought_kwh)


@given(st.floats(-6, 6), st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=1, max_size=4))
def test_an_owner_is_booked_only_what_they_lately_asked_for(delivered_kw, asked):
    booked_kw = owners_power(delivered_kw, [Request(*pair) for pair in asked], noise_kw=0.0)
    owners = [0.0, *(retained_kw for retained_kw, _ in asked)]
    assert min(owners) - 1e-9 <= booked_kw <= max(owners) + 1e-9


@given(st.floats(-30, 30), st.lists(st.builds(Offer, *[st.floats(0.01, 10)] * 4), max_size=8))
def test_a_split_delivers_all_it_can_with_one_sign_and_within_limits(power_kw, offers):
    shares = split(power_kw, offers)
    most = Offer(sum(o.discharge_kw for o in offers), sum(o.charge_kw for o in offers), 0, 0)
    assert sum(shares) == pytest.approx(most.limit(power_kw), abs=1e-6)
    assert all(
        share * power_kw >= 0 and share == offer.limit(share)
        for share, offer in zip(shares, offers, strict=True)
    )
