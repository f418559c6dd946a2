from pytest import approx

from cobatt_services.gateway.drivers.battery_reader import BatterySample
from cobatt_services.gateway.equipment.solar_share import SolarShare


def port_kw(battery_kw, soc, solar_kw):
    share = SolarShare(7.0, 4.0)
    share.observe(BatterySample(0.0, soc, 0.0, False, solar_kw=solar_kw), None, 5.0)
    return share.port_kw(battery_kw, 5.0)


def test_the_port_passes_whatever_solar_the_battery_does_not_store():
    assert [port_kw(kw, 0.5, 3.0) for kw in (1.0, 0.0, -1.0)] == [-2, -3, -4]


def test_a_battery_that_can_take_no_more_leaves_the_solar_room_to_rise():
    assert (port_kw(0.0, 1.0, 3.0), port_kw(5.0, 0.5, 3.0)) == approx((-3.1, 1.9))
    assert port_kw(0.0, 1.0, 0.0) == 0


def test_the_port_is_never_asked_for_more_than_its_rating():
    assert port_kw(-5.0, 0.5, 6.0) == -7


def test_a_battery_that_is_only_lagging_is_not_taken_to_have_the_setpoint_to_itself():
    """With 1 kW of solar, a step from -2 to -1 kW writes -2 kW, which is what the battery still reads."""
    for ticks, expected_kw in ((4, -2), (6, -1)):
        share = SolarShare(7.0, 4.0)
        for tick in range(ticks):
            share.observe(BatterySample(tick, 0.5, -2.0, False, solar_kw=1.0), -2.0, 5.0)
        assert share.port_kw(-1.0, 5.0) == expected_kw
