"""Statements: each owner bears their own choices and is paid for what they lend.

A home pays what it would have paid alone, less its share of what pooling gained. Money is worked
in whole cents, so every figure adds up exactly.
"""

import math
from dataclasses import astuple, dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cobatt.records import Records
from cobatt.settlement.self_consumption import StepLimits, self_consume
from cobatt.site.model import Billing
from cobatt.tariff.billing import bill
from cobatt.tariff.model import Prices
from cobatt.units import STEP_H, STEP_S, Floats
from cobatt.writing.spreadsheet import write_csv

_WHOLE = 0.99
"""Coverage above which a half hour is not listed as a gap: a few missed polls are no news."""


@dataclass(frozen=True)
class Line:
    """One home's part of a statement. Money is in the tariff's currency, to the cent."""

    id: str
    amount: float
    """What the period costs the home: `alone - gain_share`."""
    alone: float
    """Its cost had its shared part served it alone: `own_flows + bought + stored`."""
    meter_bill: float
    """Its physical meter at its own tariff."""
    due: float
    """What it owes the site: `amount`, less `meter_bill` where it has paid the utility itself."""
    own_flows: float
    """The bill for its load and retained part, with its shared part in self-consumption."""
    bought: float
    """For energy bought from the pool, past what its shared part would have held alone."""
    stored: float
    """For what its shared part really holds at the end, past what it would have held alone."""
    gain_share: float
    """Its share of what pooling gained; negative for a loss."""
    bought_kwh: float
    lent_kwh_h: float
    """Capacity that was lent and online, times hours."""
    missing_h: float
    """Hours with no record, between the home's first record and its last. They are not billed."""
    filled_h: float
    """Hours known only from meter counters."""


@dataclass(frozen=True)
class Gap:
    """Half hours, in Unix seconds, that are not fully recorded."""

    start: int
    end: int
    home: str | None
    """None where the gap is in every home."""


@dataclass(frozen=True)
class Statement:
    start: int
    end: int
    billing: Billing
    total: float
    """The community bill, or the sum of the meter bills. The amounts add up to it."""
    gain: float
    """The sum of `alone`, less `total`."""
    homes: tuple[Line, ...]
    gaps: tuple[Gap, ...]


class _Alone(NamedTuple):
    """Each home as it would have been without the pool."""

    meter_kwh: Floats
    bought_cost: Floats
    stored_kwh: Floats
    """The shared part's real closing energy less the replay's."""


def settle(records: Records, billing: Billing) -> Statement:
    """Split the period's bill among the homes."""
    start, end = records.start, records.start + STEP_S * len(records.times)
    if not (records.homes and len(records.times)):
        return Statement(start, end, billing, 0.0, 0.0, (), _gaps(records))
    home = {name: np.nan_to_num(values) for name, values in records.home.items()}
    prices = Prices(home["import_price"], home["export_price"])
    meter_kwh = home["meter_kw"] * home["coverage"] * STEP_H
    lent_kwh_h = home["lent_kwh"].sum(axis=1) * STEP_H
    member = _membership(records)

    replay = _replay_alone(records, home)
    lowest_price = np.nan_to_num(np.fmin.reduce(records.home["import_price"], axis=1))
    own_flows = _cents(bill(replay.meter_kwh, prices))
    bought, stored = _cents(replay.bought_cost), _cents(replay.stored_kwh * lowest_price)
    alone = own_flows + bought + stored
    meter_bills = _cents(bill(meter_kwh, prices))

    if billing == "community":
        site_prices = Prices(*(np.nan_to_num(records.site[f"{way}_price"]) for way in ("import", "export")))
        total = _cents(bill(meter_kwh.sum(axis=0), site_prices))
        netting = own_flows.sum() - _cents(bill(replay.meter_kwh.sum(axis=0), site_prices))
    else:
        total, netting = meter_bills.sum(), 0
    gain = int(alone.sum() - total)
    equally = member.sum(axis=1).astype(float)
    if gain >= 0:
        netted = min(max(int(netting), 0), gain)
        shares = _apportion(netted, equally) + _apportion(gain - netted, lent_kwh_h, equally)
    else:
        shares = -_apportion(-gain, np.maximum(meter_kwh, 0).sum(axis=1), equally)
    amount = alone - shares
    due = amount - meter_bills if billing == "per_meter" else amount

    money = np.stack([amount, alone, meter_bills, due, own_flows, bought, stored, shares]) / 100
    missing_h = (member * np.maximum(1 - home["coverage"], 0)).sum(axis=1) * STEP_H
    facts = np.stack(
        [home["bought_kwh"].sum(axis=1), lent_kwh_h, missing_h, home["filled"].sum(axis=1) * STEP_H]
    )
    # Adding zero turns a -0.0 into 0.0.
    rows = (np.vstack([money, facts.round(3)]).T + 0.0).tolist()
    lines = tuple(Line(home_id, *row) for home_id, row in zip(records.homes, rows, strict=True))
    return Statement(start, end, billing, int(total) / 100, gain / 100, lines, _gaps(records))


def statement_csv(lines: tuple[Line, ...]) -> str:
    return write_csv([field.name for field in fields(Line)], map(astuple, lines))


def _replay_alone(records: Records, home: dict[str, Floats]) -> _Alone:
    """Run each shared part in self-consumption on the flows that its owner chose."""
    coverage = home["coverage"]
    own_kwh = (home["net_kw"] + home["retained_kw"]) * coverage * STEP_H
    capacity_kwh = home["lent_kwh"] / np.where(coverage > 0, coverage, 1)
    charge_kwh, discharge_kwh = home["lent_charge_kw"] * STEP_H, home["lent_discharge_kw"] * STEP_H
    efficiency = np.where(home["efficiency"] > 0, home["efficiency"], 1)
    sold_kwh = home["bought_kwh"]

    energy_kwh = _first_known(records.home["shared_opening_kwh"])
    meter_kwh, free_kwh = own_kwh.copy(), np.zeros_like(own_kwh)
    for t in range(own_kwh.shape[1]):
        free_kwh[:, t] = np.maximum(np.minimum(sold_kwh[:, t], energy_kwh), 0)
        limits = StepLimits(capacity_kwh[:, t], charge_kwh[:, t], discharge_kwh[:, t], efficiency[:, t])
        drawn_kwh, energy_kwh = self_consume(limits, energy_kwh - free_kwh[:, t], own_kwh[:, t])
        meter_kwh[:, t] += drawn_kwh

    paid_share = 1 - free_kwh / np.where(sold_kwh > 0, sold_kwh, 1)
    closing_kwh = _first_known(records.home["shared_kwh"][:, ::-1])
    return _Alone(meter_kwh, (home["bought_cost"] * paid_share).sum(axis=1), closing_kwh - energy_kwh)


def _first_known(values: Floats) -> Floats:
    first: Floats = values[np.arange(len(values)), np.isfinite(values).argmax(axis=1)]
    return np.nan_to_num(first)


def _cents(money: Floats) -> NDArray[np.int64]:
    return np.rint(100 * money).astype(np.int64)


def _apportion(cents: int, *weightings: Floats) -> NDArray[np.int64]:
    """Split whole cents by largest remainder, using the first weighting that is not all zero."""
    weights = next((w for w in weightings if w.sum() > 0), np.ones(len(weightings[0])))
    exact = cents * (weights / math.fsum(weights))
    shares = np.floor(exact).astype(np.int64)
    shares[np.argsort(shares - exact, kind="stable")[: cents - shares.sum()]] += 1
    return shares


def _membership(records: Records) -> NDArray[np.bool_]:
    """For each home, the half hours from its first record to its last."""
    recorded = np.isfinite(records.home["coverage"])
    joined = np.logical_or.accumulate(recorded, axis=1)
    member: NDArray[np.bool_] = joined & np.logical_or.accumulate(recorded[:, ::-1], axis=1)[:, ::-1]
    return member


def _gaps(records: Records) -> tuple[Gap, ...]:
    coverage = np.nan_to_num(records.home["coverage"])
    short = coverage < _WHOLE
    whole_site = np.asarray(short.all(axis=0))
    masks: dict[str | None, NDArray[np.bool_]] = {None: whole_site}
    masks.update(zip(records.homes, short & _membership(records) & ~whole_site, strict=True))
    gaps = [
        Gap(records.start + STEP_S * first, records.start + STEP_S * after, home)
        for home, mask in masks.items()
        for first, after in np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    ]
    return tuple(sorted(gaps, key=lambda gap: gap.start))
