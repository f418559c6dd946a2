from pytest import approx

from cobatt_services.gateway.drivers.battery_reader import BatterySample
from cobatt_services.gateway.equipment.solar_share import SolarShare


def port_kw(battery_kw, soc, solar_kw):
    share = SolarShare()
    share.observe(BatterySample(0.0, soc, 0.0, False, solar_kw=solar_kw), None, (5.0, 5.0))
    return share.port_kw(battery_kw, 5.0)


def test_the_port_passes_whatever_solar_the_battery_does_not_store():
    assert [port_kw(kw, 0.5, 3.0) for kw in (1.0, 0.0, -1.0)] == [-2, -3, -4]


def test_a_battery_that_can_take_no_more_leaves_the_solar_room_to_rise():
    assert (port_kw(0.0, 1.0, 3.0), port_kw(5.0, 0.5, 3.0)) == approx((-3.1, 1.9))
    assert port_kw(0.0, 1.0, 0.0) == 0
