"""What a street must remember across a restart. As in a power cut, setpoints and transactions end."""

from pydantic import BaseModel

from cobatt_services.simulator.ocpp.station import Memory, Station
from cobatt_services.simulator.physics.feeder import Totals
from cobatt_services.simulator.physics.flow import Flow
from cobatt_services.simulator.physics.home import Home
from cobatt_services.simulator.street import Street


class ChargerSnapshot(BaseModel):
    memory: Memory
    leaves: float | None
    owed_kwh: float
    late_kwh: float

    @classmethod
    def of(cls, station: Station) -> "ChargerSnapshot":
        car = station.car
        return cls(memory=station.memory, leaves=car.leaves, owed_kwh=car.owed_kwh, late_kwh=car.late_kwh)

    def restore(self, station: Station) -> None:
        car = station.car
        car.leaves, car.owed_kwh, car.late_kwh = self.leaves, self.owed_kwh, self.late_kwh
        station.memory = self.memory.model_copy(deep=True)
        station.reboot()


class HomeSnapshot(BaseModel):
    port: int
    energy_kwh: list[float]
    counters_kwh: list[tuple[float, float]]


class Snapshot(BaseModel):
    format: int = 1
    """2 adds the chargers."""
    started: float
    """When the demo first began, from which its faults are timed."""
    totals: Totals
    half_hours: list[Totals]
    homes: dict[str, HomeSnapshot]
    chargers: dict[str, ChargerSnapshot] = {}

    @classmethod
    def of(cls, street: Street, started: float) -> "Snapshot":
        street.advance()
        homes = {
            home_id: HomeSnapshot(
                port=street.ports[home_id],
                energy_kwh=[battery.energy_kwh for battery in home.batteries],
                counters_kwh=[(flow.import_kwh, flow.export_kwh) for flow in _flows(home)],
            )
            for home_id, home in street.homes.items()
        }
        feeder = street.feeder
        return cls(
            format=2,
            started=started,
            totals=feeder.totals(),
            half_hours=list(feeder.half_hours),
            homes=homes,
            chargers={home_id: ChargerSnapshot.of(station) for home_id, station in street.chargers.items()},
        )

    def restore(self, street: Street) -> None:
        """The street must be new, and its clock at `totals.time`."""
        feeder = street.feeder
        _, feeder.flow.import_kwh, feeder.flow.export_kwh, feeder.overload_kwh = self.totals
        feeder.half_hours.clear()
        feeder.half_hours.extend(self.half_hours)
        for home_id in self.homes.keys() & street.homes.keys():
            home, stored = street.homes[home_id], self.homes[home_id]
            for battery, energy_kwh in zip(home.batteries, stored.energy_kwh, strict=True):
                battery.energy_kwh = energy_kwh
            for flow, counters_kwh in zip(_flows(home), stored.counters_kwh, strict=True):
                flow.import_kwh, flow.export_kwh = counters_kwh
            home.settle()
        for home_id in self.chargers.keys() & street.chargers.keys():
            self.chargers[home_id].restore(street.chargers[home_id])


def _flows(home: Home) -> list[Flow]:
    return [home.meter, home.solar, home.ev, *(battery.flow for battery in home.batteries)]
