"""What each home's own connection allows its battery: its fuse or contract, and the rules on grid energy.

With the home's net load n, in kW, the battery's power p must keep to

    -export limit - n <= p <= import limit - n
    p <= max(-n, 0)     without `grid_charging`: only surplus is stored
    p >= -max(n, 0)     without `grid_export`: only the home's own load is served

Where the load alone passes a limit, the range does not include 0: the battery is asked to relieve it.
"""

from typing import NamedTuple, Self

import numpy as np

from cobatt.planning.stores import Rows
from cobatt.site.model import Site
from cobatt.units import Floats

_NONE_KW = 1e6


class PowerRange(NamedTuple):
    lowest_kw: Floats
    highest_kw: Floats

    def permitted(self) -> Self:
        """Widened to include rest, for a store that need not, or may be unable to, relieve anything."""
        return type(self)(np.minimum(self.lowest_kw, 0), np.maximum(self.highest_kw, 0))

    def expected(self) -> Self:
        """From steps x homes x scenarios to homes x steps."""
        return type(self)(self.lowest_kw[..., 0].T, self.highest_kw[..., 0].T)


class Connections(NamedTuple):
    """By home. Each is the most that may flow, in kW."""

    import_kw: Floats
    export_kw: Floats
    grid_charge_kw: Floats
    """Into the home while its battery is charging."""
    grid_export_kw: Floats

    @classmethod
    def of(cls, site: Site) -> Self | None:
        """None if no home is restricted."""
        rows = np.array(
            [
                (
                    _NONE_KW if home.import_limit_kw is None else home.import_limit_kw,
                    _NONE_KW if home.export_limit_kw is None else home.export_limit_kw,
                    _NONE_KW * home.grid_charging,
                    _NONE_KW * home.grid_export,
                )
                for home in site.homes
            ]
        )
        return cls(*rows.T) if rows.min() < _NONE_KW else None

    def take(self, rows: Rows) -> Self:
        return type(self)(*(values[rows] for values in self))

    def power_range(self, net_kw: Floats, most_kw: Floats) -> PowerRange:
        """`net_kw` has homes as its last axis but one. The range is cut to `most_kw` either way."""
        import_kw, export_kw, charge_kw, sell_kw = (values[:, None] for values in self)
        highest_kw = np.minimum(import_kw - net_kw, np.maximum(charge_kw - net_kw, 0))
        lowest_kw = np.maximum(-export_kw - net_kw, np.minimum(-sell_kw - net_kw, 0))
        most_kw = most_kw[:, None]
        return PowerRange(lowest_kw.clip(-most_kw, most_kw), highest_kw.clip(-most_kw, most_kw))
