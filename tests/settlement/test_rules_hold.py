"""A street to which anything may happen, under the real planner and controller, against its true bills."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from pytest import approx

from benchmarks.ledger_street import START, House, Street, day
from cobatt.settlement.periods import final_lines, last_half_hours
from cobatt.settlement.statement import settle
from cobatt.site.edits import move_out
from cobatt.site.schedule import DatedPrice
from cobatt.site.setup import home_of
from cobatt.units import utc

homes = st.sampled_from(["plain", "solar", "car"])
hours = st.sampled_from([1 / 3, 1, 2.5, 4])


class AnyStreet(RuleBasedStateMachine):
    def __init__(self, billing):
        super().__init__()
        self.billing, self.unbilled, self.earlier, self.final = billing, {}, [], {}
        self.houses = {
            "plain": House(day()),
            "solar": House(day(0.8, 2.5, solar_kw=6)),
            "car": House(day(car_kw=11)),
            "island": House(day(solar_kw=4), off_grid=True),
            "ghost": House(day(), battery=False, meter=False),
            "stuck": House(day(), energy_kwh=13.5, floor_soc=1.0),
        }
        self.street = Street(self.houses, billing, tick_s=600, replan_s=0).run(24)
        self.street.replan_s = 7200

    @initialize(hour=st.integers(0, 23))
    def start(self, hour):
        self.street.run(hour)

    @rule(home=homes, hours=hours, trouble=st.sampled_from(["off_grid", "silent"]))
    def suffer(self, home, hours, trouble):
        self.street.tick()
        setattr(self.houses[home], trouble, True)
        self.street.run(hours)
        setattr(self.houses[home], trouble, False)
        self.street.run(1 / 6)

    @rule(home=homes, jump_kwh=st.sampled_from([-300, 4, 5000]))
    def swap_a_silent_meter(self, home, jump_kwh):
        street, house = self.street, self.houses[home]
        street.tick()
        house.silent, start, account = True, street.time, street.setup.account(home)
        street.run(1)
        self.unbilled.setdefault(account, []).append((start, street.time))
        street.tick()
        house.silent, house.unit, house.counters[0] = False, house.unit + 1, house.counters[0] + jump_kwh
        street.configure()
        street.run(1 / 3)

    @rule(home=homes, floor_soc=st.sampled_from([0, 0.2, 1]), tells=st.booleans(), hours=hours)
    def set_the_devices_reserve(self, home, floor_soc, tells, hours):
        self.houses[home].floor_soc, self.houses[home].tells_floor = floor_soc, tells
        self.street.run(hours)

    @rule(dark_h=st.sampled_from([0, 0, 2, 5]))
    def restart(self, dark_h):
        self.street.go_dark(dark_h)
        self.street.restart()
        self.street.run(1 / 3)

    @rule(home=homes, hours=hours)
    def switch_control(self, home, hours):
        self.houses[home].control ^= True
        self.street.configure()
        self.street.run(hours)

    @rule(home=homes, fraction=st.sampled_from([0.0, 0.3, 1.0]), hours=hours)
    def set_the_fraction(self, home, fraction, hours):
        self.street.owner(home, fraction=fraction)
        self.street.run(hours)

    @rule(home=homes, mode=st.sampled_from(["auto", "backup", "manual"]), kw=st.integers(-3, 3), hours=hours)
    def set_the_mode(self, home, mode, kw, hours):
        self.street.owner(home, mode=mode, power_kw=kw, until=utc(self.street.time + 7200))
        self.street.run(hours)

    @rule(price=st.sampled_from([-0.2, 0.05, 1.5]), minutes=st.sampled_from([10, 40, 120]))
    def post_a_price(self, price, minutes):
        street = self.street
        dated = DatedPrice(start=utc(street.time), end=utc(street.time + 60 * minutes), import_price=price)
        street.configure(street.setup.model_copy(update={"prices": (*street.setup.prices, dated)}))
        street.run(minutes / 60)

    @rule(home=homes | st.just("visitor"))
    def come_or_go(self, home):
        street = self.street
        street.tick()
        if home != "visitor":
            street.configure(move_out(street.setup, home, None, street.time))
        else:
            if not self.houses.pop(home, None):
                self.houses[home] = House(day(0.3, 1.0), energy_kwh=10)
            street.configure()
        street.run(1)

    @invariant()
    def the_rules_hold(self):
        records = self.street.records()
        statement = self.statement(records)
        lines = {line.id: line for line in statement.homes}
        assert sum(round(100 * line.amount) for line in lines.values()) == round(100 * statement.total)
        assert (lines["island"].amount, lines["ghost"].amount) == (0, 0)
        assert lines["stuck"].lent_kwh_h == 0
        if self.billing == "per_meter":
            assert round(sum(line.due for line in lines.values()), 2) == 0
            assert lines["stuck"].due >= -0.01
        staying = [line for line in lines.values() if line.id not in self.final]
        if sum(line.gain_share for line in staying) >= 0:
            assert all(line.amount <= line.alone for line in staying)
        assert all(lines[account] == line for account, line in self.final.items())
        if self.earlier:
            before = self.earlier[-1]
            assert settle(self.street.records(end=before.end), self.billing) == before
        self.earlier.append(settle(records, self.billing))

    @invariant()
    def every_kwh_of_the_pools_is_accounted_for(self):
        home = {name: np.nan_to_num(values) for name, values in self.street.records().home.items()}
        seen = (np.abs(home["coverage"] - 1) < 1e-3) & (home["watched"] > 0.999) & (home["filled"] == 0)
        moved_kwh = home["shared_kwh"] - home["shared_opening_kwh"]
        explained_kwh = home["shared_kw"] / 2 + home["drift_kwh"] - home["bought_kwh"] - home["corrected_kwh"]
        # What is left is the inverter's loss, on at most half an hour at full power.
        assert np.abs(moved_kwh - explained_kwh)[seen].max() < 2.5 * 0.055
        assert home["retained_kwh"].min() > -1e-6

    def statement(self, records):
        left = {account: former.left for account, former in self.street.setup.former.items()}
        ends = last_half_hours(records, left)
        self.final = final_lines(records, self.billing, ends, {}) | self.final
        return settle(records, self.billing, self.final)

    def true_total(self, end):
        """The meters netted for as long as a half hour and its price last."""
        street, net_kwh = self.street, Counter()
        times = sorted({time for _, time in street.true_kwh})
        prices = dict(zip(times, street.setup.site_prices(np.array(times, dtype=float)).buy, strict=True))
        for (account, time), kwh in street.true_kwh.items():
            if time < end and not any(a <= time < b for a, b in self.unbilled.get(account, ())):
                net_kwh[time // 1800, prices[time]] += kwh
        return sum(max(kwh, 0) * price for (_, price), kwh in net_kwh.items())

    def teardown(self):
        street = self.street.run(1)
        statement = settle(street.records(), self.billing)
        if self.billing == "community":
            assert statement.total == approx(self.true_total(statement.end), rel=0.01)
        for line in statement.homes:
            true_bill = street.true_bill(line.id, START, statement.end)
            true_bill -= sum(street.true_bill(line.id, *span) for span in self.unbilled.get(line.id, ()))
            assert line.meter_bill == approx(true_bill, rel=0.01, abs=0.02), (home_of(line.id), line)


@pytest.mark.parametrize("billing", ["community", "per_meter"])
@pytest.mark.parametrize("examples", [1, pytest.param(8, marks=pytest.mark.slow)])
def test_the_rules_hold_whatever_happens(billing, examples):
    seeded = settings(max_examples=examples + 1, stateful_step_count=20, phases=[Phase.generate])
    run_state_machine_as_test(lambda: AnyStreet(billing), settings=seeded)
