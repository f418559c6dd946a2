"""When limits are sent and what they say, a second at a time on a clock that the test moves."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.devices.charger import Charger
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.dialect import stamp
from cobatt_services.gateway.ocpp.limiter import Limiter, Method, Order
from cobatt_services.gateway.ocpp.link import Unanswered
from cobatt_services.gateway.ocpp.preparation import Findings, read_abilities
from cobatt_services.gateway.ocpp.profiles import Profile, to_amps
from cobatt_services.gateway.ocpp.station import Station
from cobatt_services.gateway.ocpp.v16 import V16
from cobatt_services.gateway.ocpp.v201 import V201
from tests.support.chargers import CHARGER, flatten, seconds

START = 1.7e9


class Bench:
    """Stands in for the link. `takes` says whether a profile is accepted, or None for no answer."""

    name = "CP"

    def __init__(self, takes=lambda profile: True, keys=None, tick_s=1, speaks=V16):
        self.now, self.takes, self._keys = START, takes, keys or {}
        self.offered, self.taken, self.order = [], [], None
        self.settings = Charger(id="CP", **CHARGER)
        self.stepped_s = 0.0
        self._timing = Timing(lambda: self.now - START, lambda: self.now + self.stepped_s, tick_s)
        self.dialect = speaks(self, Station(self._timing, lambda: self.settings))
        self._findings = Findings()
        self.limiter = Limiter(self.dialect, self._findings.abilities)

    async def begin(self, **start):
        await read_abilities(self.dialect, self._findings)
        await self.run(None)
        self.dialect.answer("StartTransaction", {"connectorId": 1} | start)
        return self

    async def run(self, power_kw, ticks=1):
        """The limits accepted over these ticks."""
        before = len(self.taken)
        for _ in range(ticks):
            self.now += self._timing.tick_s
            if power_kw is not None:
                self.order = Order(power_kw, self.now - START)
            for _ in range(10):
                if not await self.limiter.step(self.settings, self.order):
                    break
            else:
                pytest.fail("it never comes to rest")
        return [profile["limit"] for profile in self.taken[before:]]

    async def call(self, action, payload):
        if action == "GetConfiguration":
            return {"configurationKey": [{"key": key, "value": value} for key, value in self._keys.items()]}
        if action != "SetChargingProfile":
            return {"status": "Accepted"}
        self.offered.append(profile := flatten(payload) | {"at": self.now})
        if (taken := self.takes(profile)) is None:
            raise Unanswered(action)
        self.taken += [profile] * taken
        return {"status": "Accepted" if taken else "Rejected"}


def only_standing(profile):
    return profile["purpose"] == "TxDefaultProfile"


async def test_the_fallback_stands_for_ever_and_a_limit_is_backdated_and_expires_both_ways():
    bench = await Bench().begin()
    await bench.run(3.0)
    standing, limit = bench.taken
    assert (standing["purpose"], standing["limit"], standing["numberPhases"]) == ("TxDefaultProfile", 8, 1)
    assert not standing.keys() & {"duration", "validTo"}
    assert (limit["purpose"], limit["kind"], limit["limit"]) == ("TxProfile", "Absolute", 12.5)
    assert seconds(limit["startSchedule"]) == bench.now - 60
    assert seconds(limit["startSchedule"]) + limit["duration"] == seconds(limit["validTo"]) == bench.now + 115


async def test_every_cut_goes_at_once_and_a_raise_waits_until_it_is_worth_a_write():
    bench = await Bench().begin()
    assert await bench.run(7.2) == [30]
    for tenths in range(299, 279, -1):
        assert await bench.run(tenths * 0.024) == [tenths / 10]
    assert await bench.run(28.5 * 0.24, 20) == []
    assert await bench.run(29 * 0.24) == [29]
    assert await bench.run(31 * 0.24, 9) == []
    assert await bench.run(31 * 0.24) == [31]
    assert await bench.run(0) == [0]
    assert await bench.run(1.44) == [6, 6], "a resumption is never held, and is sent twice"


@pytest.mark.parametrize(("tick_s", "lapse_s"), [(1, 120), (6, 120), (60, 1200)])
@pytest.mark.parametrize("power_kw", [0, 1.44, 7.68])
async def test_a_limit_is_renewed_in_good_time_until_the_setpoints_stop(tick_s, lapse_s, power_kw):
    bench = await Bench(tick_s=tick_s).begin()
    for _ in range(300):
        await bench.run(power_kw)
        assert seconds(bench.taken[-1]["validTo"]) >= bench.now + 12 * tick_s
    assert len(bench.taken) <= 2 + 300 / (60 if tick_s == 1 else 5), "each minute, or twice a real second"
    stopped = bench.now
    await bench.run(None, lapse_s // tick_s)
    assert seconds(bench.taken[-1]["validTo"]) <= stopped + lapse_s
    assert bench.limiter.amps == 8


async def test_a_car_that_may_draw_just_its_fallback_costs_no_renewals():
    bench = await Bench().begin()
    assert await bench.run(1.92, 600) == [8]


@pytest.mark.parametrize(
    ("keys", "takes", "wanted"),
    [
        ({"chargingscheduleallowedchargingrateunit": "W"}, lambda p: True, {"unit": "W", "limit": 3000}),
        ({"ChargingScheduleAllowedChargingRateUnit": "Current, Power"}, lambda p: True, {"unit": "A"}),
        ({}, lambda p: p["unit"] == "W", {"limit": 3000}),
        ({"ChargeProfileMaxStackLevel": "8"}, lambda p: True, {"stackLevel": 8}),
        ({"ChargeProfileMaxStackLevel": "8"}, lambda p: p["stackLevel"] == 0, {"stackLevel": 0}),
        ({}, lambda p: p["kind"] == "Relative", {"kind": "Relative", "purpose": "TxProfile"}),
        ({}, lambda p: p["kind"] == "Absolute", {"kind": "Absolute", "purpose": "TxProfile"}),
        ({}, lambda p: p["kind"] == "Relative" or None, {"kind": "Relative", "purpose": "TxProfile"}),
        ({"MaxChargingProfilesInstalled": "1"}, lambda p: True, {"purpose": "TxDefaultProfile"}),
    ],
)
async def test_it_finds_the_form_that_a_charger_takes_and_then_keeps_to_it(keys, takes, wanted):
    bench = await Bench(takes, keys).begin()
    await bench.run(7.68, 5)
    refused = len(bench.offered) - len(bench.taken)
    await bench.run(3.0, 900)
    assert bench.taken[-1].items() >= wanted.items()
    assert (bench.limiter.amps, bench.limiter.lacks_fallback) == (12.5, False)
    assert len(bench.offered) - len(bench.taken) == refused


async def test_a_relative_limit_counts_from_the_start_of_the_transaction():
    bench = await Bench(lambda profile: profile["kind"] == "Relative").begin()
    began = bench.now
    await bench.run(0, 1000)
    last = bench.taken[-1]
    assert "startSchedule" not in last
    assert began + last["duration"] == seconds(last["validTo"]) == last["at"] + 115


@pytest.mark.parametrize("step_s", [-3600, 3600])
async def test_a_relative_limit_lasts_as_long_after_a_step_of_the_clock(step_s):
    bench = await Bench(lambda profile: profile["kind"] == "Relative").begin()
    began = bench.now
    await bench.run(0, 100)
    bench.stepped_s = step_s
    await bench.run(0, 200)
    assert began + bench.taken[-1]["duration"] == bench.taken[-1]["at"] + 115


@pytest.mark.parametrize(
    ("behind_s", "pauses"), [(0, True), (8 * 3600, False)], ids=["offline", "wrong clock"]
)
async def test_a_start_hours_ago_is_believed_only_of_a_clock_that_is_right(behind_s, pauses):
    began = START - 8 * 3600
    bench = await Bench(lambda profile: profile["kind"] == "Relative").begin(timestamp=stamp(began))
    for _ in range(10):
        await bench.run(0, 10)
        bench.dialect.answer("MeterValues", {"meterValue": [{"timestamp": stamp(bench.now - behind_s)}]})
    assert bench.limiter.amps == (0 if pauses else 6)
    ends = [began + behind_s + p["duration"] - p["at"] for p in bench.taken if "duration" in p]
    assert set(ends) == ({115} if pauses else set())


@pytest.mark.parametrize(("site_ahead_s", "charger_behind_s"), [(3600, 0), (0, 3600)])
async def test_a_clock_that_is_put_right_during_a_charge_makes_no_pause_too_long(
    site_ahead_s, charger_behind_s
):
    bench = Bench(lambda profile: profile["kind"] == "Relative")
    bench.stepped_s = site_ahead_s
    await bench.begin(timestamp=stamp(START - charger_behind_s))
    for behind_s in [charger_behind_s] * 6 + [0] * 10:
        await bench.run(0, 10)
        bench.dialect.answer("MeterValues", {"meterValue": [{"timestamp": stamp(bench.now - behind_s)}]})
        bench.stepped_s = 0
    assert (bench.limiter.working, bench.limiter.amps) == (Method.STANDING, 6)


@pytest.mark.parametrize(("site_ahead_s", "charger_behind_s"), [(3600, 0), (0, 3600)])
async def test_a_clock_that_was_right_in_the_last_charge_must_prove_it_again(site_ahead_s, charger_behind_s):
    async def charge(behind_s):
        for _ in range(6):
            await bench.run(0, 10)
            bench.dialect.answer("MeterValues", {"meterValue": [{"timestamp": stamp(bench.now - behind_s)}]})

    bench = await Bench(lambda profile: profile["kind"] == "Relative").begin()
    await charge(0)
    bench.dialect.answer("StatusNotification", {"connectorId": 1, "status": "Available"})
    bench.stepped_s = site_ahead_s
    await bench.begin(timestamp=stamp(bench.now - charger_behind_s))
    await charge(charger_behind_s)
    assert (bench.limiter.working, bench.limiter.amps) == (Method.STANDING, 6)


async def test_a_transaction_whose_id_is_never_heard_is_limited_by_the_standing_profile_until_it_is():
    bench = Bench(speaks=V201)
    power = {"sampledValue": [{"measurand": "Power.Active.Import", "value": 7000}]}
    bench.dialect.answer("MeterValues", {"evseId": 1, "meterValue": [power]})
    assert await bench.run(1.44, 12) == [8, 6]
    bench.dialect.answer("TransactionEvent", {"transactionInfo": {"transactionId": "t"}})
    assert await bench.run(0) == [0, 8]


async def test_a_charger_with_only_a_standing_profile_is_never_paused_and_goes_back_to_its_fallback():
    bench = await Bench(only_standing).begin()
    assert await bench.run(0, 400) == [6]
    assert bench.limiter.working is Method.STANDING
    assert await bench.run(None, 110) == []
    assert await bench.run(None, 10) == [8]


@pytest.mark.parametrize("failure", [False, None])
async def test_a_charger_that_fails_for_a_while_gets_its_expiring_limit_back(failure):
    bench = await Bench().begin()
    await bench.run(7.68)
    bench.takes = lambda profile: failure
    await bench.run(3.0, 30)
    assert bench.limiter.refusing
    assert len(bench.offered) < 20
    bench.takes = lambda profile: True
    await bench.run(3.0, 60)
    assert not bench.limiter.lacks_fallback
    assert (bench.limiter.refusing, bench.limiter.working, bench.limiter.amps) == (
        False,
        Method.ABSOLUTE,
        12.5,
    )


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.none() | st.floats(0, 9), st.sampled_from("yyyns_"), st.integers(1, 70)), max_size=12
    )
)
def test_whatever_happens_no_profile_could_strand_a_car(script):
    moods = {"y": lambda p: True, "n": lambda p: False, "s": only_standing, "_": lambda p: None}

    async def play():
        bench = await Bench().begin()
        for power_kw, mood, ticks in script:
            bench.takes = moods[mood]
            await bench.run(power_kw, ticks)
        return bench.offered

    for profile in asyncio.run(play()):
        amps = profile["limit"] / (240 if profile["unit"] == "W" else 1)
        assert amps >= 6 or (amps == 0 and "duration" in profile)
        assert only_standing(profile) or seconds(profile["validTo"]) <= profile["at"] + 120


@given(st.floats(0, 30), st.floats(100, 480), st.integers(1, 3))
def test_a_limit_is_rounded_down_to_a_tenth_of_an_amp_and_never_to_below_the_floor(power_kw, volts, phases):
    charger = Charger(id="CP", max_kw=30, volts=volts, phases=phases)
    exact, amps = power_kw * 1000 / volts / phases, to_amps(power_kw, charger)
    assert amps == round(amps, 1)
    assert exact - 0.1 < amps <= exact + 1e-6 if amps else exact < 6
    assert amps == 0 or amps >= 6
    assert to_amps(charger.floor_kw, charger) == 6
    assert Profile(6, charger, "Relative", 0, unit="W").limit >= 1000 * charger.floor_kw - 1e-6


async def test_a_refusal_before_the_charger_knows_its_transaction_does_not_change_the_unit():
    bench = await Bench().begin()
    bench.takes = lambda profile: profile is not bench.offered[1]
    assert await bench.run(3.0, 2) == [12.5]
    assert {profile["unit"] for profile in bench.offered} == {"A"}


async def ignore_every_expiring_limit(bench):
    while bench.limiter.working is not Method.STANDING:
        bench.limiter.distrust()
        await bench.run(3.0, 15)


@pytest.mark.parametrize(("heeded_after_s", "method"), [(90, Method.ABSOLUTE), (10, Method.STANDING)])
async def test_only_a_method_that_the_meter_had_borne_out_is_tried_again(heeded_after_s, method):
    bench = await Bench().begin()
    await bench.run(3.0, heeded_after_s)
    bench.limiter.trust()
    await ignore_every_expiring_limit(bench)
    await bench.run(3.0, 300)
    assert bench.limiter.working is method


async def test_a_method_that_fails_its_second_try_is_not_given_a_third():
    bench = await Bench().begin()
    await bench.run(3.0, 90)
    bench.limiter.trust()
    await ignore_every_expiring_limit(bench)
    await bench.run(3.0, 300)
    await ignore_every_expiring_limit(bench)
    assert await bench.run(3.0, 3600) == []
    assert bench.limiter.working is Method.STANDING


async def test_a_fallback_that_was_sent_while_limits_were_ignored_is_sent_once_more():
    bench = await Bench().begin()
    await bench.run(7.2, 90)
    await ignore_every_expiring_limit(bench)
    bench.limiter.distrust()
    assert await bench.run(3.0, 15) == [12.5, 8]
    before = len(bench.taken)
    for _ in range(60):
        bench.limiter.trust()
        await bench.run(3.0, 10)
    assert [profile["limit"] for profile in bench.taken[before:] if only_standing(profile)] == [8]
