from cobatt_services.simulator.clock import DemoClock
from tests.support.simulated import HandClock


def test_time_runs_evenly_while_extended_and_skips_a_suspension(monkeypatch):
    wall = HandClock(1000.0)
    monkeypatch.setattr("time.time", wall)
    clock = DemoClock(0.0, speed=60)
    seen = []
    for seconds in (50, 1, 1, 3600, 1):
        wall.time += seconds
        clock.extend()
        seen.append(clock.now())
    assert seen == [0, 60, 120, 300, 360]
