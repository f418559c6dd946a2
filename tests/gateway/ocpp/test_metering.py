import pytest

from cobatt.devices.charger import Charger
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.metering import Sample, samples
from cobatt_services.gateway.ocpp.station import ClockCheck, Connector, Station, Status

POWER = {"measurand": "Power.Active.Import"}


def power_after(*messages, phases=1, status=Status.CHARGING):
    """Each message is a list of sampled values, and comes 20 s after the last."""
    now = 0
    timing = Timing(lambda: now, lambda: now)
    connector = Connector(1, timing, lambda: Charger(id="CP", max_kw=11, volts=230, phases=phases))
    connector.set_status(status)
    for number, values in enumerate(messages, 1):
        now = 20 * number
        connector.measure(
            samples([{"timestamp": f"2026-01-05T00:00:{now - 20:02}Z", "sampledValue": values}])
        )
    return connector.power_kw


@pytest.mark.parametrize(
    "values",
    [
        [POWER | {"value": "6900"}],
        [POWER | {"value": "6.9", "unit": "kW"}],
        [{"measurand": "power.active.import", "value": " 6900.0", "unit": "w"}],
        [POWER | {"value": 6.9, "unitOfMeasure": {"unit": "W", "multiplier": 3}}],
        [POWER | {"value": "2300", "phase": phase} for phase in ("L1", "L2-N", "L3")],
        [POWER | {"value": "6900"}, POWER | {"value": "2300", "phase": "L1"}],
        [{"measurand": "Current.Import", "value": "10", "phase": phase} for phase in ("L1", "L2", "L3", "N")],
        [{"measurand": "Current.Import", "value": "10"}],
        [None, {"measurand": "Frost", "value": "x"}, POWER | {"value": "6900"}, POWER | {"value": "NaN"}],
    ],
)
def test_power_is_read_however_a_charger_words_it(values):
    assert power_after(values, phases=3) == pytest.approx(6.9)


@pytest.mark.parametrize(("phases", "amps"), [(1, ("10", "10")), (3, ("10", "0", "0"))])
def test_current_counts_once_on_a_split_phase_and_for_a_one_phase_car(phases, amps):
    values = [{"measurand": "Current.Import", "value": a, "phase": f"L{n}"} for n, a in enumerate(amps, 1)]
    assert power_after(values, phases=phases) == pytest.approx(2.3)


@pytest.mark.parametrize(("unit", "before", "after"), [({}, "1000", "1040"), ({"unit": "kWh"}, "1", "1.04")])
def test_a_value_with_no_measurand_is_the_energy_register(unit, before, after):
    assert power_after([unit | {"value": before}]) is None
    assert power_after([unit | {"value": before}], [unit | {"value": after}]) == pytest.approx(7.2)


@pytest.mark.parametrize(
    "value",
    [
        {"value": "7200", "unit": "kW"},
        {"value": "-7200"},
        {"value": "1e999"},
        {"value": []},
        {"value": 1, "unitOfMeasure": {"multiplier": 10**6}},
        {"value": "7200", "unit": "var"},
        {"value": "7200", "format": "SignedData"},
        {},
    ],
)
def test_a_value_that_makes_no_sense_leaves_the_last_one_standing(value):
    assert power_after([POWER | {"value": "2000"}], [POWER | value]) == 2


def test_the_meter_is_believed_over_a_status_that_says_paused_but_not_without_a_transaction():
    assert power_after([POWER | {"value": "7200"}], status=Status.PAUSED) == 7.2
    assert power_after([POWER | {"value": "7200"}], status=Status.EMPTY) == 0


@pytest.mark.parametrize(
    ("stamp", "error_s"),
    [(lambda now: now - 3600, -3600), (lambda now: now + 5, 0), (lambda now: min(30 * now - 3600, now), 0)],
    ids=["an hour behind", "near enough", "a backlog"],
)
def test_a_wrong_clock_is_told_from_a_backlog(stamp, error_s):
    now = 0
    check = ClockCheck(Timing(lambda: now, lambda: now))
    for now in range(0, 100, 2):
        check.note(stamp(now))
    assert check.error_s == error_s


@pytest.mark.parametrize(("step_s", "power_kw"), [(0.1, None), (2, 7)], ids=["a backlog", "a wrong clock"])
def test_old_values_that_are_catching_up_are_not_the_power_now(step_s, power_kw):
    now = 0
    connector = Connector(1, Timing(lambda: now, lambda: now), lambda: Charger(id="CP", max_kw=11))
    connector.set_status(Status.CHARGING)
    for stamped in range(-3600, -3500, 2):
        now += step_s
        connector.measure([Sample(stamped, 7, None, None, 0)])
    assert connector.power_kw == power_kw
    connector.measure([Sample(now, 2, None, None, 0)])
    assert connector.power_kw == 2


def test_the_main_meter_serves_only_a_connector_that_has_none():
    station = Station(Timing(lambda: 0, lambda: 0), lambda: Charger(id="CP", max_kw=11))
    station.car.set_status(Status.CHARGING)
    for number, power_kw, shown_kw in ((0, 9, 9), (1, 7, 7), (0, 9, 7)):
        station.measure(number, [Sample(None, power_kw, None, None, 0)])
        assert station.car.power_kw == shown_kw
