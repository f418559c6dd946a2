"""A period's records as energy and money, for each home and half hour."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cobatt.records import Records
from cobatt.tariff.model import Prices
from cobatt.units import STEP_H, Floats

_SHORTAGE_STEPS = 24
"""Twelve hours: a pool that was left short is so until the peak is over."""


def costs(energy_kwh: Floats, prices: Prices) -> Floats:
    """What each net energy costs."""
    return energy_kwh * np.where(energy_kwh > 0, prices.buy, prices.sell)


class Flows:
    """What was not recorded counts as nothing."""

    def __init__(self, records: Records) -> None:
        self.records = records
        home = self.home = {name: np.nan_to_num(values) for name, values in records.home.items()}
        self.prices = Prices(home["import_price"], home["export_price"])
        self.site_prices = Prices(
            *(np.nan_to_num(records.site[f"{way}_price"]) for way in ("import", "export"))
        )
        hours = home["coverage"] * STEP_H
        self.meter_kwh = home["meter_kw"] * hours
        self.own_kwh = (home["net_kw"] + home["retained_kw"]) * hours
        """The home with its retained part, but without its shared part."""
        priced = (home["priced"] > 0) & (np.abs(home["priced"] - home["coverage"]) < 1e-3)
        self.meter_extra = priced * (home["meter_cost"] - costs(self.meter_kwh, self.prices))
        """What the meter cost beyond its half hour's net energy at the mean price."""
        self.own_extra = priced * (home["own_cost"] - costs(self.own_kwh, self.prices))
        self.imported_kwh = np.maximum(np.maximum(self.meter_kwh, 0), home["filled_import_kwh"]).sum(axis=1)
        self.exported_kwh = np.maximum(np.maximum(-self.meter_kwh, 0), home["filled_export_kwh"]).sum(axis=1)
        self.notice_cost = self._notice_cost()

    def meter_bills(self) -> Floats:
        bills: Floats = (costs(self.meter_kwh, self.prices) + self.meter_extra).sum(axis=1)
        return bills

    def community_bill(self, meters_kwh: Floats) -> float:
        """For the sum of `meters_kwh`, netted for as long as a half hour and its prices last.

        Where counters gave both imports and exports, those cannot have been at the same time. So the half
        hour is billed in two parts, one for each direction, with the other homes' flow steady through both.
        """
        into_kwh, out_kwh = (self.home[f"filled_{way}_kwh"].sum(axis=0) for way in ("import", "export"))
        both_kwh = np.minimum(self.home["filled_import_kwh"], self.home["filled_export_kwh"]).sum(axis=0)
        apart = np.where(both_kwh > 0, both_kwh / np.maximum(np.minimum(into_kwh, out_kwh), 1e-12), 0.0)
        into_kwh, out_kwh = into_kwh * apart, out_kwh * apart
        share = into_kwh / np.maximum(into_kwh + out_kwh, 1e-12)
        steady_kwh = meters_kwh.sum(axis=0) - into_kwh + out_kwh
        parts = (share * steady_kwh + into_kwh, (1 - share) * steady_kwh - out_kwh)
        by_step = sum(costs(part_kwh, self.site_prices) for part_kwh in parts)
        return float(np.sum(by_step) + np.nansum(self.records.site["timing_cost"]))

    def _notice_cost(self) -> Floats:
        """A sale at short notice costs no more than the other homes then paid for imports above its price."""
        most, buy = self.home["notice_cost"], self.site_prices.buy
        buyers, steps = np.nonzero(most > 0)
        others_kwh = np.maximum(self.meter_kwh.sum(axis=0) - np.maximum(self.meter_kwh, 0), 0)
        dearer = np.maximum(_ahead(buy)[steps] - np.maximum(buy[steps, None], 0), 0)
        shortage_cost = np.vecdot(_ahead(others_kwh)[buyers, steps], dearer)
        owed: Floats = np.zeros_like(self.meter_kwh)
        owed[buyers, steps] = np.minimum(most[buyers, steps], shortage_cost)
        return owed


def _ahead(values: Floats) -> Floats:
    """Adds an axis: for each step, the `_SHORTAGE_STEPS` values from it on. Past the end they are zero."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], _SHORTAGE_STEPS))], axis=-1)
    return sliding_window_view(padded, _SHORTAGE_STEPS, axis=-1)
