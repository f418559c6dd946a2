"""The chargers of one site: their part of each frame, and of the setpoints that answer it."""

import time
from collections.abc import Iterator

from cobatt.bus.clock import Clock
from cobatt.messages.base import Alarm
from cobatt.messages.setpoints import SETPOINT_TICKS, Setpoints
from cobatt.messages.telemetry import Telemetry
from cobatt.site.model import Site
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.limiter import Order
from cobatt_services.gateway.ocpp.server import Server
from cobatt_services.gateway.ocpp.session import Berth


class SiteChargers:
    def __init__(self, site: str, server: Server, timing: Timing, clock: Clock) -> None:
        self._site, self._server, self._timing, self._clock = site, server, timing, clock
        self._berths: dict[str, Berth] = {}
        self._meter_age_s: dict[str, float] = {}
        """The oldest that each home's meter reading has lately been."""
        self._asked: dict[tuple[str, int], float] = {}
        """The uptime of each frame that setpoints may still answer."""

    def configure(self, site: Site) -> None:
        """A charger that stays at its home keeps its connection."""
        self._server.sites.add(self._site)
        before, self._berths = self._berths, {}
        for home in site.homes:
            if home.charger is None:
                continue
            if home.id in before and before[home.id].settings.id == home.charger.id:
                berth = before.pop(home.id)
                berth.settings = home.charger
            else:
                berth = Berth(self._site, home.id, home.charger, self._timing, away_since=time.monotonic())
                self._server.add(berth)
            self._berths[home.id] = berth
        for berth in before.values():
            self._server.remove(berth)

    def fill(self, frame: Telemetry) -> None:
        """Add the chargers' readings and alarms."""
        self._asked = {key: at for key, at in self._asked.items() if key[1] > frame.seq - SETPOINT_TICKS}
        self._asked[frame.run, frame.seq] = frame.uptime_s
        if self._berths and self._server.trouble:
            frame.alarms.append(Alarm("charger_port", self._server.trouble, device="charger"))
        for home, berth in self._berths.items():
            if berth.session:
                berth.session.wake.set()
            if berth.session and berth.session.is_known and home in frame.homes:
                reading = frame.homes[home]
                age_s = reading.meter.age_s if reading.meter else 0.0
                age_s = self._meter_age_s[home] = max(age_s, 0.99 * self._meter_age_s.get(home, 0.0))
                reading.charger = berth.session.reading(self._clock.speed, age_s)
            for code, message in self._troubles(berth):
                frame.alarms.append(Alarm(code, f"The charger {message}", home, "charger"))

    def apply(self, setpoints: Setpoints) -> None:
        frame_at = self._asked.get((setpoints.run, setpoints.seq))
        if frame_at is None:
            return
        self._asked = {key: at for key, at in self._asked.items() if key[1] > setpoints.seq}
        for home, berth in self._berths.items():
            power_kw = setpoints.chargers.get(home)
            if power_kw is None and berth.order and berth.session and not berth.session.controllable:
                # It goes on being offered the limit that it failed, to show when it works again.
                power_kw = max(berth.order.power_kw, berth.settings.floor_kw)
            if power_kw is not None:
                berth.order = Order(power_kw, frame_at)
                if berth.session:
                    berth.session.note_order(power_kw)

    def close(self) -> None:
        self._server.sites.discard(self._site)
        for berth in self._berths.values():
            self._server.remove(berth)
        self._berths = {}

    def _troubles(self, berth: Berth) -> Iterator[tuple[str, str]]:
        if self._server.is_repeated(berth):
            yield "charger_repeated", "has the same id as one in another site, so only one can connect."
        if berth.session:
            yield from berth.session.troubles()
        elif (
            time.monotonic() - berth.away_since > max(30 / self._clock.speed, 5) and not self._server.trouble
        ):
            advice = berth.turned_away or "Check its network, and the address that it dials."
            yield "charger_offline", f"is not connected. {advice}"
