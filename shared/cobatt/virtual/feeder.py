"""The transformer through a tick: its flow with and without the batteries, its limits and its heat.

In kW, flow = the sum of the homes' meters + other load. Where the transformer has a meter of its own,
that gives the flow, and the other load is what the homes do not explain. The flow drives the thermal
model of `cobatt.transformer`, and each tick adds max(flow - limit, 0) * hours to the kWh of overload,
and likewise for export.
"""

import numpy as np

from cobatt.messages.books import Books
from cobatt.messages.status import TransformerStatus
from cobatt.messages.telemetry import Telemetry
from cobatt.site.setup import SiteSetup
from cobatt.transformer import advance_heat, steady_heat
from cobatt.units import DAY_S, HOUR_S
from cobatt.virtual.guard.pool import Band
from cobatt.virtual.home import VirtualHome
from cobatt.virtual.net_load import NetLoad

_AN_INSTANT_S = 1e-3


class Feeder:
    def __init__(self, books: Books) -> None:
        self._books = books
        self._net, self._other = NetLoad(), NetLoad()
        self.known = False
        """Whether the flow is measured, rather than partly a cautious estimate."""
        self.life_used_pct = 0.0
        """Since the last frame."""

    def observe(
        self,
        setup: SiteSetup,
        frame: Telemetry,
        homes: list[VirtualHome],
        now: float,
        seconds: float,
        gap_s: float,
    ) -> TransformerStatus:
        """Since the last frame there have been either `seconds` that this one stands for, or a gap."""
        books, model = self._books, setup.site.transformer
        homes_kw = sum(home.net.power_kw for home in homes)
        if meter := frame.transformer:
            least, most = zip(*(home.power_range(now - meter.age_s) for home in homes), strict=True)
            self._net.update(meter.power_kw, sum(least), sum(most), seconds)
            self._other.update(self._net.power_kw, homes_kw, homes_kw, seconds)
            power_kw, other_kw, self.known = meter.power_kw, self._other.power_kw, True
        else:
            self._other.lose()
            other_kw = self._other.power_kw if model.meter else 0.0
            self._net.power_kw = homes_kw + other_kw
            power_kw = other_kw + sum(home.meter_kw for home in homes)
            self.known = model.meter is None and not any(home.stale for home in homes)

        before = books.heat or steady_heat(model)
        # An overload seen after a gap is not taken to have lasted throughout, nor a gap to be years long.
        heating_kw = min(abs(power_kw), model.rating_kw) if gap_s else power_kw
        heat = books.heat = advance_heat(model, before, heating_kw, seconds + min(gap_s, DAY_S))
        self.life_used_pct = heat.loss_of_life_pct - before.loss_of_life_pct

        import_kw, export_kw = _limits_kw(setup, frame.time, _AN_INSTANT_S)
        status = TransformerStatus(
            power_kw,
            import_kw,
            export_kw,
            other_kw,
            heat.oil_rise_k,
            heat.hot_spot_c,
            heat.loss_of_life_pct,
            0.0,
        )
        status.overload_kwh = books.overload_kwh = books.overload_kwh + status.overload_kw * seconds / HOUR_S
        return status

    def band(self, setup: SiteSetup, frame: Telemetry) -> Band:
        """What the batteries may do until the next tick."""
        limits_kw = _limits_kw(setup, frame.time, frame.tick_s)
        return Band.around(self._net.power_kw, *limits_kw, setup.site.transformer.rating_kw)


def _limits_kw(setup: SiteSetup, time: float, ahead_s: float) -> tuple[float, float]:
    if not setup.limits:
        return setup.site.transformer.rating_kw, setup.site.transformer.rating_kw
    limits = setup.flow_limits(np.array([time]), ahead_s)
    return float(limits.import_kw[0]), float(limits.export_kw[0])
