"""Each commanding profile, against raw register values from the vendors' documents."""

from contextlib import asynccontextmanager

import pytest

from tests.support.bench import Bench, site_with
from tests.support.registers import Bank, at, chain, dump, fronius, serving, text, words


@asynccontextmanager
async def commanding(bank, profile="sunspec", scheme="tcp", tick_s=1.0, **device):
    """On the way out, checks that release has left every register as it was found."""
    found = dict(bank.holding)
    except_at = device.pop("except_at", {})
    async with serving(bank, scheme) as url:
        site = site_with({"url": url, "profile": profile, "control": True, **device})
        async with Bench(site, tick_s=tick_s) as bench:
            yield bench
    assert bank.holding == found | except_at


def unbranded(bank):
    """An aGate's registers without its maker's name, and so without its quirks."""
    bank.set(4, *text("Acme"))
    return bank


async def test_a_real_agates_timer_is_never_written(reference):
    bank = dump(reference, "franklinwh-agate")
    async with commanding(bank) as bench:
        await bench.hold(1.5, 2)
        assert (bank.get(318, 4), bench.alarms) == ([1, 1, 65535, 64036], {"no_timer"})
    assert max(address + len(values) for address, values in bank.writes) == 322


async def test_704_in_watts_arms_its_timer_before_it_is_enabled(reference):
    bank = unbranded(dump(reference, "franklinwh-agate"))
    async with commanding(bank) as bench:
        await bench.hold(1.5)
        assert bank.get(318, 4) == [1, 1, 65535, 64036]
        assert bank.get(322, 2) + bank.get(326, 3) == [0, 0, 0, 0, 30]
        addresses = [address for address, _ in bank.writes]
        assert addresses.index(327) < addresses.index(318)


async def test_704_whose_countdown_never_runs_is_flagged_but_still_commanded(reference):
    async with commanding(unbranded(dump(reference, "franklinwh-agate"))) as bench:
        await bench.hold(0.0, 15)
        assert bench.alarms == {"no_timer"}
        assert bench.battery.controllable


async def test_704_divides_by_its_scale_factor(reference):
    bank = dump(reference, "der-emulator-7xx")
    bank.set(41070, 10000, 5000, 50)
    bank.set(40080, 0)
    async with commanding(bank) as bench:
        await bench.hold(1.5)
        assert bank.get(40320, 2) == [65535, 50536]


def percent_only():
    controls = {22: 0, 23: 1, 24: [0x8000, 0], 28: 0, 29: 0, 30: 0, 31: [0, 0], 56: -2}
    return chain(
        (701, 153, {5: 1, 10: 0, 116: 0}),
        (702, 50, {2: 4000, 45: 0}),
        (704, 65, controls),
        (713, 7, {4: 50, 8: 0}),
    )


async def test_minus_100_percent_with_a_scale_factor_of_minus_2_is_minus_10000():
    bank, start = percent_only()
    async with commanding(bank) as bench:
        await bench.hold(5.0)
        assert bank.get(start[704] + 22, 2) + bank.get(start[704] + 28) == [1, 0, *words("h", -10000)]


async def test_124_sets_both_rates_in_one_request():
    bank, start = fronius()
    model = start[124]
    async with commanding(bank) as bench:
        await bench.hold(5.0)
        assert (model + 12, [*words("h", -10000), 10000]) in bank.writes
        assert [bank.holding[model + offset] for offset in (5, 15, 17)] == [3, 45, 1]
        await bench.hold(-1.25)
        assert bank.get(model + 12, 2) == [2500, *words("h", -2500)]


async def test_124_keeps_within_an_installers_limit_that_it_overwrites():
    bank, start = fronius(at5=2, at12=4000)
    async with commanding(bank) as bench:
        await bench.hold(1.0, 40)
        await bench.hold(-5.0, 2)
        assert bank.get(start[124] + 12) == [4000]
        assert (bench.battery.max_discharge_kw, bench.battery.max_charge_kw) == (2, 5)


async def test_124_without_a_timer_is_only_read_as_its_limit_would_outlast_a_blackout():
    bank, _ = fronius(at15=0xFFFF)
    async with commanding(bank) as bench:
        await bench.hold(1.0, 2, reserve_soc=0.5)
        assert (bench.alarms, bench.battery.controllable, bank.writes) == ({"no_timer"}, False, [])


async def test_solaredge(reference):
    bank = dump(reference, "solaredge-se10000h-two-batteries")
    async with commanding(bank, "solaredge", except_at={57357: 7}) as bench:
        await bench.hold(2.5)
        assert bank.get(57348, 2) + bank.get(57354, 6) == [4, 1, 7, 1800, 0, 3, 0x4000, 0x451C]
        await bench.hold(-1.5)
        assert bank.get(57357) + bank.get(57360, 2) == [4, 0x8000, 0x44BB]
        await bench.hold(0.0)
        assert bank.get(57357) == [0]


async def test_sma_gets_the_whole_group_and_gets_it_again_within_a_minute():
    bank = Bank(at(30775, [0, 0]) | at(30845, [0, 50]) | at(40236, [0, 2424]) | at(40793, [0] * 10))
    async with commanding(bank, "sma", except_at={40796: 5000, 40800: 5000}) as bench:
        await bench.hold(0.4, 60)
        assert bank.writes == 2 * [(40236, [0, 2289]), (40793, [0, 400, 0, 400, 0, 0, 0, 0, 0, 0])]
        assert bench.alarms == {"no_timer"}
        await bench.hold(-1.5)
        assert bank.writes[4:] == [(40236, [0, 2290]), (40793, [0, 0, 0, 0, 0, 1500, 0, 1500, 0, 0])]


@pytest.mark.parametrize("scheme", ["tcp", "rtu"])
async def test_sungrow_has_a_heartbeat_that_is_all_that_repeats(scheme):
    bank = Bank(at(13049, [0, 0xCC, 100]) | {13079: 0}, inputs=at(5213, [0, 0]) | {13022: 500})
    async with commanding(bank, "sungrow", scheme) as bench:
        await bench.hold(2.5)
        assert bank.get(13049, 3) + bank.get(13079) == [3, 0xAA, 2500, 60]
        await bench.hold(-1.5)
        assert bank.get(13050, 2) == [0xBB, 1500]
        await bench.hold(0.0)
        assert bank.get(13050) == [0xCC]
        bank.writes.clear()
        await bench.hold(0.0, 45)
        assert bank.writes == 2 * [(13079, [60])]


async def test_huawei_gets_its_command_last_and_within_its_rating():
    readings = at(37046, [0, 2500, 0, 2500]) | {37760: 500} | at(37765, [0, 0])
    bank = Bank(readings | {47083: 0, 47087: 0, 47100: 0} | at(47246, [1, 0, 0, 0, 0]))
    async with commanding(bank, "huawei", tick_s=5.0) as bench:
        await bench.hold(5.0)
        assert bank.writes == [(47087, [1]), (47246, [0]), (47247, [0, 2500]), (47083, [15]), (47100, [1])]
        await bench.hold(-1.5)
        assert bank.writes[5:] == [(47249, [0, 1500]), (47083, [15]), (47100, [2])]


async def test_a_read_only_profile_with_control_says_so_and_is_not_written_to():
    bank = Bank(at(842, [0, 50]))
    async with commanding(bank, "victron") as bench:
        await bench.hold(1.0, 2)
        assert (bench.alarms, bench.battery.controllable) == ({"read_only"}, False)
    assert bank.writes == []
