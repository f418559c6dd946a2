"""Dividing what pooling gained, or lost, among the homes that brought it about.

Under community billing, up to three parts of a gain are taken in turn:

1. Netting. A kWh that a home would have exported, and that the street used or stored, saves the import
   price less the export price. Half goes to the exporter. The other half goes to the homes that were
   importing or, if the pool stored it, stays in the third part.
2. The margin of homes' own tariffs over the site's, by energy imported.
3. The rest, by what each shared part contributed. In each half hour that is

       (the home's meter alone - its real meter) * what the pool's kWh were then worth to the street

Under per-meter billing there is only the third, and a contribution is `alone` less the meter's bill.
A loss is shared by energy imported.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cobatt.settlement.alone import Alone
from cobatt.settlement.flows import Flows, costs
from cobatt.site.model import Billing
from cobatt.units import Floats

Cents = NDArray[np.int64]


def share_gain(gain: int, flows: Flows, alone: Alone, billing: Billing, sharing: NDArray[np.bool_]) -> Cents:
    """Whole cents that add up to `gain`, for the homes that are `sharing`."""
    by_use = [sharing * kwh for kwh in (flows.imported_kwh, flows.exported_kwh, 1.0)]
    if gain < 0:
        return -_apportion(-gain, *by_use)
    shares = np.zeros(len(sharing), dtype=np.int64)
    if billing == "community":
        contributed = _contributed(flows, alone)
        for worth in (_netting(flows, alone), _margin(flows, alone)):
            cents = min(max(round(100 * float(worth @ sharing)), 0), gain - int(shares.sum()))
            shares += _apportion(cents, sharing * worth, *by_use)
    else:
        contributed = alone.own_flows + alone.bought + alone.stored - flows.meter_bills()
    return shares + _apportion(gain - int(shares.sum()), sharing * contributed, *by_use)


def _netting(flows: Flows, alone: Alone) -> Floats:
    into_kwh, out_kwh = np.maximum(alone.meter_kwh, 0), np.maximum(-alone.meter_kwh, 0)
    traded_kwh = np.minimum(into_kwh.sum(axis=0), out_kwh.sum(axis=0))
    kept_kwh = np.maximum(out_kwh.sum(axis=0) - np.maximum(-flows.meter_kwh.sum(axis=0), 0), traded_kwh)
    shares_kwh = sum(
        kwh * whole_kwh / np.maximum(kwh.sum(axis=0), 1e-12)
        for kwh, whole_kwh in ((into_kwh, traded_kwh), (out_kwh, kept_kwh))
    )
    # A meter that swings inside a half hour is netted against itself.
    swings = np.minimum(flows.meter_extra, flows.own_extra).sum(axis=1)
    unnetted = (
        flows.community_bill(alone.meter_kwh) - costs(alone.meter_kwh.sum(axis=0), flows.site_prices).sum()
    )
    if swings.sum():
        swings = swings * np.clip(1 - unnetted / swings.sum(), 0, 1)
    netting: Floats = (shares_kwh * (flows.site_prices.buy - flows.site_prices.sell) / 2).sum(axis=1) + swings
    return netting


def _margin(flows: Flows, alone: Alone) -> Floats:
    margin = np.sum(costs(alone.meter_kwh, flows.prices) - costs(alone.meter_kwh, flows.site_prices))
    by_home: Floats = margin * flows.imported_kwh / max(flows.imported_kwh.sum(), 1e-12)
    return by_home


def _contributed(flows: Flows, alone: Alone) -> Floats:
    # The pool's kWh are worth the import price as far as they changed the street's imports.
    with_kwh, without_kwh = flows.meter_kwh.sum(axis=0), flows.own_kwh.sum(axis=0)
    moved_kwh, imported_kwh = with_kwh - without_kwh, np.maximum(with_kwh, 0) - np.maximum(without_kwh, 0)
    importing = np.divide(imported_kwh, moved_kwh, out=1.0 * (with_kwh >= 0), where=np.abs(moved_kwh) > 1e-6)
    buy, sell = flows.site_prices
    worth = importing * buy + (1 - importing) * np.where(moved_kwh > 0, (buy + sell) / 2, sell)
    contributed: Floats = ((alone.meter_kwh - flows.meter_kwh) * worth).sum(axis=1) + alone.held_worth
    # What a buyer paid for short notice is owed to those whose shared parts had the room.
    lent_kwh, notice = flows.home["lent_kwh"], flows.notice_cost
    for buyer in np.flatnonzero(notice.any(axis=1)):
        steps = np.flatnonzero(notice[buyer])
        others_kwh = lent_kwh.T[steps] * (np.arange(len(lent_kwh)) != buyer)
        whole_kwh = np.maximum(others_kwh.sum(axis=1, keepdims=True), 1e-12)
        owed_by_sale = notice[buyer, steps, None] * others_kwh / whole_kwh
        contributed = np.vstack([contributed, owed_by_sale]).sum(axis=0)
    return contributed


def _apportion(cents: int, *weightings: Floats) -> Cents:
    """Split whole cents by largest remainder, using the first weighting that has any above zero."""
    weights = next(np.maximum(w, 0) for w in weightings if w.max() > 1e-9)
    exact = cents * (weights / math.fsum(weights))
    shares = np.floor(exact).astype(np.int64)
    shares[np.argsort(shares - exact, kind="stable")[: cents - shares.sum()]] += 1
    return shares
