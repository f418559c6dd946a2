"""Curtailing solar, so that together the inverters export just what the transformer has room for.

A kWh that a home uses or stores is worth more to it than one that it exports. So each inverter first gets
its own home's use, and the room that is left is shared evenly. In kW:

    cap = the home's load + its battery's charging + an equal share of the export

A capped inverter does not show what the sun would give. The output that is held back is taken to be what
it gave just before the cap, less the cap.
"""

from cobatt.messages.telemetry import HomeReading
from cobatt.units import clamp
from cobatt.virtual.guard.rationing import Claim, LastingRoom, OwnRoom, aim_kw, fill, scale_kw, set_caps
from cobatt.virtual.guard.throttle import Report, Throttle

_PROBE = 0.2
"""Of the rating: how much more sun a capped inverter's battery is told to expect."""


class Solar:
    """One home's inverter."""

    def __init__(self) -> None:
        self.throttle = Throttle()
        self.own = OwnRoom()
        self.active = False
        self._free_kw = 0.0

    @property
    def held_kw(self) -> float:
        return max(self._free_kw - self.throttle.allowed_kw, 0.0) if self.throttle.capped else 0.0

    @property
    def hidden_kw(self) -> float:
        """Surplus for the home's battery to ask for. It would otherwise see none, and never make room."""
        throttle = self.throttle
        return (
            min(throttle.max_kw - throttle.allowed_kw, _PROBE * throttle.max_kw) if throttle.capped else 0.0
        )

    def observe(self, home: HomeReading, net_kw: float | None, now: float) -> None:
        throttle = self.throttle
        self.active = home.inverter is not None and home.solar_kw is not None
        if home.inverter is None or home.solar_kw is None:
            throttle.set_cap(now, None)
            return
        throttle.max_kw, throttle.response_s = home.inverter.max_kw, home.inverter.response_s
        throttle.observe(now, Report(max(home.solar_kw, 0.0), 0.0), None if net_kw is None else -net_kw)
        self._free_kw = max(self._free_kw, throttle.power_kw) if throttle.held else throttle.power_kw


class Curtailment:
    def __init__(self) -> None:
        self._lasting = LastingRoom()

    def limit(
        self, own_use: dict[Solar, float], room_kw: float, limit_kw: float, now: float, tick_s: float
    ) -> None:
        """Cap the inverters so that they give `room_kw` together. Each one's home takes `own_use`."""
        throttles = [solar.throttle for solar in own_use]
        limit_kw = scale_kw(limit_kw, throttles)
        lasting_kw = self._lasting.update(now, room_kw, tick_s, max(t.response_s for t in throttles))
        total_kw = aim_kw(throttles, room_kw, lasting_kw, limit_kw)
        most = [min(solar.throttle.demand_kw, solar.own.aim_kw) for solar in own_use]
        uses = [
            Claim(0.0, clamp(kw, 0.0, most_kw)) for kw, most_kw in zip(own_use.values(), most, strict=True)
        ]
        claims = [Claim(kw, most_kw, kw) for kw, most_kw in zip(fill(uses, total_kw), most, strict=True)]
        shares = list(zip(throttles, fill(claims, total_kw), strict=True))
        set_caps(now, shares, [solar.own for solar in own_use], room_kw, lasting_kw, limit_kw)
