"""A home's wiring: its load, car and batteries behind one meter."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cobatt_services.simulator.physics.battery import Battery, BatterySpec
from cobatt_services.simulator.physics.car import Car
from cobatt_services.simulator.physics.flow import Flow
from cobatt_services.simulator.physics.loads import Demand, Load


@dataclass(frozen=True)
class HomeSpec:
    id: str
    load: Load = field(default_factory=Demand)
    batteries: tuple[BatterySpec, ...] = (BatterySpec(),)
    meter_lag_s: float = 0.0
    solar_meter: bool = False
    ev_meter: bool = False


class Home:
    """Steps from one change to the next, and only when asked, so an idle home costs nothing."""

    def __init__(self, spec: HomeSpec, time: float, on_change: Callable[[float, float], None]) -> None:
        """`on_change` is told the time and size of each step in the meter's power."""
        self.spec = spec
        self.load = spec.load
        self.batteries = [Battery(battery, time) for battery in spec.batteries]
        self.meter = Flow(time, spec.meter_lag_s)
        self.solar = Flow(time, spec.meter_lag_s)
        self.ev = Flow(time, spec.meter_lag_s)
        self.car: Car | None = None
        """Without one, nothing can slow the charging that the load asks for."""
        self.extra_load_kw = 0.0
        self.off_grid = False
        self._on_change = on_change
        self._next_change = time
        self.settle()

    def advance(self, now: float) -> None:
        while self._next_change <= now:
            self._run(self._next_change)
            self.settle()
        self._run(now)

    def settle(self) -> None:
        """Work out every power afresh. Call it after changing anything that they depend on."""
        time = self.meter.time
        demand, next_change = self.load.at(time)
        # Off the grid nothing charges a car, and whatever the batteries cannot balance is shed.
        ev_kw = 0.0 if self.off_grid else demand.ev_kw
        if self.car:
            next_change = min(next_change, self.car.draw(demand.ev_kw, powered=not self.off_grid))
            ev_kw = self.car.power_kw
        meter_kw = demand.load_kw + self.extra_load_kw + ev_kw - demand.solar_kw
        for battery in self.batteries:
            battery.take_due_commands()
        for battery in sorted(self.batteries, key=lambda battery: battery.setpoint_kw is None):
            setpoint_kw = None if self.off_grid else battery.setpoint_kw
            next_change = min(next_change, battery.deliver(-meter_kw if setpoint_kw is None else setpoint_kw))
            meter_kw += battery.power_kw
        if self.off_grid:
            meter_kw = 0.0
        if meter_kw != self.meter.power_kw:
            self._on_change(time, meter_kw - self.meter.power_kw)
        self.meter.change(time, meter_kw)
        self.solar.change(time, -demand.solar_kw)
        self.ev.change(time, ev_kw)
        self._next_change = next_change

    def _run(self, until: float) -> None:
        if until > self.meter.time:
            for battery in self.batteries:
                battery.run(until)
            if self.car:
                self.car.run(until)
            for flow in (self.meter, self.solar, self.ev):
                flow.run(until)
