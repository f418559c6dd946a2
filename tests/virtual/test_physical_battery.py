"""What a battery was doing when its meter was read, on a demo's ticks of a minute."""

import math

from cobatt.messages.books import BatteryBooks
from cobatt.messages.telemetry import BatteryReading
from cobatt.site.model import Battery
from cobatt.virtual.physical_battery import PhysicalBattery


def told_to_charge():
    battery = PhysicalBattery(Battery(), BatteryBooks(13.5, 6.0, 3.0))
    read(battery, 0.0, 0.0)
    battery.command(0.0, 4.0)
    return battery


def read(battery, now, power_kw, **timing):
    battery.reading = BatteryReading(power_kw, 0.5, **timing)
    battery.check_delivery(now)


def test_a_meter_read_a_little_earlier_is_not_compared_with_the_last_ticks_power():
    battery = told_to_charge()
    read(battery, 60.0, 4.0)
    assert battery.power_range(55.0) == (4.0, 4.0)


def test_a_setpoint_that_may_have_landed_between_the_two_readings_allows_either_power():
    battery = told_to_charge()
    read(battery, 60.0, 4.0, response_s=58.0)
    assert battery.power_range(55.0) == (0.0, 4.0)


def test_a_reading_from_before_the_setpoint_is_no_shortfall():
    battery = told_to_charge()
    read(battery, 60.0, 0.0, age_s=59.0)
    assert (battery.most_kw, battery.power_range(60.0)) == (math.inf, (0.0, 4.0))
