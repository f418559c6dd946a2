"""The controller against modelled batteries on a counted clock: hours of ticks in a moment."""

import random
from dataclasses import dataclass, field

from cobatt.messages.books import Books
from cobatt.messages.plan import HomePlan, Plan, Track
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.site.model import Battery
from cobatt.virtual.controller import Controller
from tests.support.sites import MIDNIGHT, with_owner


@dataclass
class Cell:
    rating: Battery
    energy_kwh: float
    lag_ticks: int = 0
    poll_ticks: int = 1
    soc_step: float = 0.0
    soc_noise: float = 0.0
    power_noise_kw: float = 0.0
    standby_kw: float = 0.0
    most_charge_kw: float = 1e9
    deaf: bool = False
    silent: bool = False
    extras: dict = field(default_factory=dict)
    power_kw: float = 0.0
    released: bool = True
    _queue: list = field(default_factory=list)
    _polled: tuple = ()

    def run(self, setpoint_kw, net_kw, hours):
        self._queue.append(setpoint_kw)
        asked = self._queue.pop(0) if len(self._queue) > self.lag_ticks else 0.0
        self.released = asked is None
        asked = 0.0 if self.deaf else -net_kw if asked is None else asked
        rating = self.rating
        most = min(
            rating.max_charge_kw,
            self.most_charge_kw,
            (rating.capacity_kwh - self.energy_kwh) / rating.efficiency / hours,
        )
        least = -min(rating.max_discharge_kw, self.energy_kwh * rating.efficiency / hours)
        self.power_kw = max(least, min(most, asked))
        stored_kw = self.power_kw * (rating.efficiency if self.power_kw > 0 else 1 / rating.efficiency)
        self.energy_kwh = max(0.0, self.energy_kwh + (stored_kw - self.standby_kw) * hours)

    def read(self, seq, tick_s, noise):
        if seq % self.poll_ticks == 0 or not self._polled:
            soc = self.energy_kwh / self.rating.capacity_kwh + noise.gauss(0, self.soc_noise)
            soc = round(soc / self.soc_step) * self.soc_step if self.soc_step else soc
            self._polled = (self.power_kw + noise.gauss(0, self.power_noise_kw), soc, seq)
        power_kw, soc, at = self._polled
        response_s = (self.lag_ticks + self.poll_ticks) * tick_s
        reading = BatteryReading(
            power_kw, soc, (seq - at) * tick_s, released=self.released, response_s=response_s, **self.extras
        )
        return None if self.silent else reading


class Rig:
    def __init__(self, setup, soc=0.5, tick_s=1.0, meter_lag_ticks=0, seed=0, **cell):
        self.setup, self.tick_s, self.meter_lag_ticks = setup, tick_s, meter_lag_ticks
        self.controller = Controller(setup)
        self.cells = {
            h.id: [Cell(b, soc * b.capacity_kwh, **cell) for b in h.batteries] for h in setup.site.homes
        }
        self.load = dict.fromkeys(self.cells, 0.0)
        self.other_kw = None
        self.meter_age_s = self.counters_age_s = 0.0
        self.silent_meters = set()
        self.counters = {home: [100.0, 100.0] for home in self.cells}
        self.plan = None
        self.seq, self.clock_offset_s, self.run_id = 0, 0.0, "run"
        self.flows, self.events, self.half_hours = [], [], []
        self._meters, self._noise = [], random.Random(seed)

    @property
    def time(self):
        return MIDNIGHT + self.seq * self.tick_s + self.clock_offset_s

    @property
    def flow_kw(self):
        return sum(map(self.meter_kw, self.cells)) + (self.other_kw or 0.0)

    def meter_kw(self, home):
        return self.load[home] + sum(cell.power_kw for cell in self.cells[home])

    def home(self, home):
        return next(status for status in self.status.homes if status.id == home)

    def alarms(self):
        return {(alarm.code, alarm.home) for alarm in self.status.alarms}

    def owner(self, home, **settings):
        self.configure(with_owner(self.setup, home, **settings))

    def configure(self, setup):
        self.setup = setup
        self.controller.configure(setup)

    def restart(self):
        self.controller = Controller(
            self.setup, Books.model_validate_json(self.controller.books.model_dump_json())
        )

    def plan_pool(self, flow_kw, power_kw, **homes):
        """A plan that holds for days. Retained parts self-consume unless `homes` says otherwise."""
        self.plan = Plan(
            site="street",
            made=self.time,
            expires=self.time + 1e6,
            start=int(MIDNIGHT),
            step_s=10**6,
            solver="test",
            net_kw=[0.0],
            flow_kw=[flow_kw],
            pool=track(flow_kw, power_kw),
            homes={name: HomePlan(**plan) for name, plan in homes.items()},
        )

    def run(self, ticks=1):
        for _ in range(ticks):
            tick = self.controller.tick(self._frame(), self.plan)
            self.status, self.setpoints = tick.status, tick.setpoints.homes
            self.events += tick.events
            self.half_hours += tick.half_hours
            self._move({home: [s.power_kw for s in setpoints] for home, setpoints in self.setpoints.items()})
        return self

    def go_dark(self, ticks):
        """No gateway: the batteries run on their own."""
        for _ in range(ticks):
            self._move({home: [None] * len(cells) for home, cells in self.cells.items()})
        self.run_id += "+"

    def _move(self, setpoints):
        for home, cells in self.cells.items():
            for cell, setpoint_kw in zip(cells, setpoints[home], strict=False):
                cell.run(setpoint_kw, self.load[home] / len(cells), self.tick_s / 3600)
            self.counters[home][self.meter_kw(home) < 0] += abs(self.meter_kw(home)) * self.tick_s / 3600
        self.flows.append(self.flow_kw)
        self.seq += 1

    def _frame(self):
        self._meters = [*self._meters, {home: self.meter_kw(home) for home in self.cells}][
            -1 - self.meter_lag_ticks :
        ]
        homes = {
            home: HomeReading(
                None
                if home in self.silent_meters
                else MeterReading(
                    self._meters[0][home], self.meter_age_s, *self.counters[home], self.counters_age_s
                ),
                [cell.read(self.seq, self.tick_s, self._noise) for cell in cells],
            )
            for home, cells in self.cells.items()
        }
        return Telemetry(
            site="street",
            run=self.run_id,
            seq=self.seq,
            time=self.time,
            uptime_s=self.seq * self.tick_s,
            tick_s=self.tick_s,
            homes=homes,
            transformer=None if self.other_kw is None else MeterReading(self.flow_kw),
        )


def track(flow_kw, power_kw, energy_kwh=0.0):
    return Track([flow_kw], [power_kw], [energy_kwh])
