"""The guard and the gateway's measure of a car's lag, in one loop, on a street with no home meters."""

import pytest

from cobatt.messages.telemetry import MeterReading
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.metering import Sample
from cobatt_services.gateway.ocpp.obedience import Obedience
from cobatt_services.gateway.ocpp.station import Connector, Status
from tests.virtual.guard.street import Lagging, Street, street_setup


class JudgedStreet(Street):
    """Five cars and a 5 kW house under 25 kW. Each charger takes a limit at once, and reports every 10 s."""

    def __init__(self, lag_s):
        super().__init__(street_setup(6))
        self.cars = {home: Lagging(lag_s) for home in self.cars}
        self.silent_meters, self.load["h6"] = set(self.cars), 5
        timing, charger = Timing(lambda: self.seq, lambda: self.seq), self.setup.site.homes[0].charger
        self.judges = {home: Obedience(timing) for home in self.cars}
        self.connectors = {home: Connector(1, timing, lambda: charger) for home in self.cars}

    def _charger(self, number, home):
        reading, car = super()._charger(number, home), self.cars[home]
        judge, connector = self.judges[home], self.connectors[home]
        connector.set_status(Status.CHARGING if car.power_kw else Status.PAUSED)
        if car.power_kw and reading.power_kw is not None and reading.age_s == 0:
            connector.measure([Sample(self.seq, reading.power_kw, None, None, 0)])
        judge.judge(car.caps[-1] if car.caps else None, 7.2, connector)
        reading.response_s, reading.controllable = judge.lag_s + 2, not judge.ignoring
        return reading

    def _frame(self):
        frame = super()._frame()
        frame.transformer = MeterReading(sum(map(self.meter_kw, self.cars)))
        return frame


@pytest.mark.parametrize("lag_s", [8, 12, 15, 25])
def test_slow_cars_overload_the_street_only_until_they_obey_and_their_limits_settle(lag_s):
    street = JudgedStreet(lag_s).run(2).plug(*[7.2] * 5).run(400)
    assert sum(flow_kw > 25 for flow_kw in street.flows) <= lag_s + 1
    assert min(street.flows[300:]) >= 24
    assert sum(car.changes for car in street.cars.values()) <= 35
    assert sum(car.pauses for car in street.cars.values()) <= 1


def test_cars_that_obey_in_time_are_never_taken_to_be_slow():
    street = JudgedStreet(5).run(2).plug(*[7.2] * 5)
    for second in range(300):
        street.load["h6"] = (5, 12, 2, 14)[second // 47 % 4]
        assert {judge.lag_s for judge in street.run(1).judges.values()} == {5}


def test_even_the_slowest_cars_start_to_resume_within_a_minute_of_there_being_room():
    street = JudgedStreet(25).run(2).plug(7.2).run(60)
    street.load["h6"] = 30
    assert street.run(120).cars["h1"].power_kw == 0
    assert street.judges["h1"].lag_s > 20
    street.load["h6"] = 5
    assert street.run(60).cars["h1"].caps[-1] != 0


def test_slow_cars_do_not_chase_a_load_that_comes_and_goes_each_minute():
    street = JudgedStreet(25).run(2).plug(*[7.2] * 5)
    for second in range(600):
        street.load["h6"] = (5, 14)[second // 50 % 2]
        street.run(1)
    assert sum(flow_kw > 25 for flow_kw in street.flows) <= 26
    assert sum(car.changes for car in street.cars.values()) <= 30
