"""A street that runs days in seconds: the real forecaster, planner, controller and settlement, with modelled
homes and no bus. It keeps its own account of what each meter really cost.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from cobatt.bus.archive import pack_half_hour, record_field, unpack_half_hour
from cobatt.forecast import forecast_site
from cobatt.messages.books import Books
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.planning.mpc.planner import make_plan
from cobatt.records import LoadHistory, gather
from cobatt.settlement.statement import settle
from cobatt.site.edits import replace_site
from cobatt.site.model import Site
from cobatt.units import DAY_S, HOUR_S, STEP_S, step_start
from cobatt.virtual.controller import Controller

START = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp())
TARIFF = {"import": 0.3, "periods": [{"start": "16:00", "end": "21:00", "import": 0.6}]}
CAPACITY_KWH, POWER_KW, EFFICIENCY = 13.5, 5.0, 0.9487


def day(base_kw=0.5, evening_kw=2.0, solar_kw=0.0, car_kw=0.0):
    """A home's net load by hour."""
    hours = np.arange(24) + 0.5
    sun = np.maximum(np.sin((hours - 7) / 9 * np.pi), 0) * (abs(hours - 11.5) < 4.5)
    return (
        np.where(abs(hours - 18.5) < 2.5, evening_kw, base_kw)
        + car_kw * (abs(hours - 19) < 1)
        - solar_kw * sun
    )


@dataclass
class House:
    day_kw: np.ndarray
    battery: bool = True
    meter: bool = True
    fraction: float = 0.5
    energy_kwh: float = CAPACITY_KWH / 2
    floor_soc: float = 0.0
    tells_floor: bool = True
    control: bool = True
    off_grid: bool = False
    silent: bool = False
    unit: int = 1
    counters: list = field(default_factory=lambda: [1000.0, 1000.0])
    setpoint_kw: float | None = None
    power_kw: float = 0.0
    meter_kw: float = 0.0

    def run(self, time, hours):
        net_kw = float(self.day_kw[int(time // HOUR_S) % 24])
        self.power_kw = 0.0
        if self.battery:
            asked_kw = -net_kw if self.setpoint_kw is None or self.off_grid else self.setpoint_kw
            floor_kwh = 0.0 if self.off_grid else self.floor_soc * CAPACITY_KWH
            most_kw = min(POWER_KW, (CAPACITY_KWH - self.energy_kwh) / EFFICIENCY / hours)
            least_kw = -min(POWER_KW, max(self.energy_kwh - floor_kwh, 0) * EFFICIENCY / hours)
            self.power_kw = max(least_kw, min(most_kw, asked_kw))
            self.energy_kwh += self.power_kw * hours * (EFFICIENCY if self.power_kw > 0 else 1 / EFFICIENCY)
        self.meter_kw = 0.0 if self.off_grid else net_kw + self.power_kw
        self.counters[self.meter_kw < 0] += abs(self.meter_kw) * hours

    def reading(self):
        battery = BatteryReading(
            self.power_kw,
            self.energy_kwh / CAPACITY_KWH,
            controllable=self.control,
            released=self.setpoint_kw is None or self.off_grid,
            floor_soc=self.floor_soc * self.tells_floor,
            response_s=0.0,
            off_grid=self.off_grid,
        )
        meter = MeterReading(self.meter_kw, 0.0, *self.counters) if self.meter and not self.silent else None
        return HomeReading(meter, [battery] * self.battery)

    def entry(self, home):
        device = {"url": f"tcp://{home}.invalid"}
        return {
            "id": home,
            "retained_fraction": self.fraction,
            "meter": device | {"unit": self.unit} if self.meter else None,
            "batteries": [{"device": device | {"unit": 0, "control": self.control}}] * self.battery,
        }


class Street:
    def __init__(self, houses, billing, tick_s=300, replan_s=HOUR_S, **site):
        self.houses, self.tick_s, self.replan_s = houses, tick_s, replan_s
        self.fields = {"id": "street", "timezone": "UTC", "billing": billing, "tariff": TARIFF}
        self.fields |= {"transformer": {"rating_kva": 25}, **site}
        self.time, self.gateway, self.seq = START, 0, 0
        self.setup = replace_site(None, self.site(), START, first=True)
        self.controller = Controller(self.setup)
        self.stored, self.events, self.true_bills, self.true_kwh = {}, [], {}, {}
        self.plan, self._basis = None, None

    def site(self):
        return Site.model_validate(
            self.fields | {"homes": [h.entry(name) for name, h in self.houses.items()]}
        )

    def configure(self, setup=None):
        """With no setup, take up what has been changed in `houses`."""
        setup = setup or replace_site(self.setup, self.site(), self.time)
        self.setup = setup.model_copy(update={"revision": self.setup.revision + 1})
        self.controller.configure(self.setup)

    def owner(self, home, **settings):
        owners = {**self.setup.owners, home: self.setup.owners[home].model_copy(update=settings)}
        self.configure(self.setup.model_copy(update={"owners": owners}))

    def restart(self):
        self.controller = Controller(
            self.setup, Books.model_validate_json(self.controller.books.model_dump_json())
        )

    def run(self, hours):
        for _ in range(round(hours * HOUR_S / self.tick_s)):
            self.tick()
            self._live()
        return self

    def go_dark(self, hours):
        """No gateway, so the batteries run on their own."""
        self.tick()
        for house in self.houses.values():
            house.setpoint_kw = None
        for _ in range(round(hours * HOUR_S / self.tick_s)):
            self._live()
        self.gateway += 1

    def tick(self):
        self.seq += 1
        homes = {name: house.reading() for name, house in self.houses.items()}
        clock = {"time": self.time, "uptime_s": self.time - START, "tick_s": self.tick_s}
        self.controller.observe(
            Telemetry(site="street", run=str(self.gateway), seq=self.seq, homes=homes, **clock)
        )
        self._replan(self.controller.status())
        tick = self.controller.decide(self.plan)
        self.status = tick.status
        self.events += tick.events
        for record in tick.half_hours:
            self.stored.setdefault(record_field(record), unpack_half_hour(pack_half_hour(record)))
        for name, house in self.houses.items():
            house.setpoint_kw = tick.setpoints.homes[name][0].power_kw if house.battery else None

    def records(self, start=START, end=None):
        return gather(
            list(self.stored.values()), start, end or step_start(self.controller.books.recorded_until())
        )

    def lines(self, hours):
        """The statement's lines for the first `hours`, once those are on record."""
        end = START + int(hours * HOUR_S)
        while self.time <= end or self.controller.books.recorded_until() < end:
            self.run(self.tick_s / HOUR_S)
        return {line.id: line for line in settle(self.records(end=end), self.setup.site.billing).homes}

    def true_bill(self, account, start, end):
        return sum(
            cost for (own, time), cost in self.true_bills.items() if own == account and start <= time < end
        )

    def _replan(self, status):
        if not self.replan_s:
            return
        basis = (status.revision, self.time // self.replan_s, [home.in_pool for home in status.homes])
        if basis == self._basis:
            return
        self._basis, start = basis, step_start(self.time) - 4 * DAY_S
        hours = (start + STEP_S * np.arange(4 * 48)) // HOUR_S % 24
        net_kw = np.array([house.day_kw[hours] * house.meter for house in self.houses.values()])
        history = LoadHistory(start, tuple(self.houses), net_kw, np.nan * net_kw, np.zeros(len(hours)))
        self.plan = make_plan(
            self.setup, status, forecast_site(self.setup, history, status), self.plan, "piqp"
        )

    def _live(self):
        hours, prices = self.tick_s / HOUR_S, self.setup.site_prices(np.array([float(self.time)]))
        for name, house in self.houses.items():
            house.run(self.time, hours)
            if house.meter:
                key, kwh = (self.setup.account(name), self.time), house.meter_kw * hours
                self.true_kwh[key] = kwh
                self.true_bills[key] = kwh * float(prices.buy[0] if kwh > 0 else prices.sell[0])
        self.time += self.tick_s
