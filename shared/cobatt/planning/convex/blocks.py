"""The few blocks from which every objective is built: a battery, a bill and a limit.

With charge c and discharge d in kW, steps of h hours and a one-way efficiency e:

    battery   E[t] = E[t-1] + h * (e * c[t] - d[t] / e), in kWh, with E, c and d within their ranges
    bill      h * (sell * m + (buy - sell) * max(m, 0)), for a meter at m = net + c - d kW
    limit     weight * max(flow - limit, 0)^2

The bill is convex only while sell <= buy. Elsewhere the caller says which way the meter flows, and `one_way`
gives both directions that way's price. The limit is a cost and not a constraint, so a street that cannot be
protected still gets a plan.

Arrays are rows x steps. The inputs hold ready-made products, such as a price times a step's
length, because a compiled model may multiply a parameter only by a variable.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from cobatt.planning.connections import PowerRange
from cobatt.planning.stores import Stores
from cobatt.tariff.model import Prices
from cobatt.units import Floats


class Storage(NamedTuple):
    start_kwh: Floats
    """One column."""
    min_kwh: Floats
    max_kwh: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    stored_kwh_per_kw: Floats
    drawn_kwh_per_kw: Floats
    cost_per_kw: Floats

    @classmethod
    def of(
        cls, stores: Stores, hours: Floats, use_weight: float | Floats, prices: Prices | None = None
    ) -> Self:
        """A store that starts outside its range may stay there, but goes no further out."""
        column = Stores(*(values[:, None] for values in stores))
        steps, per_kwh = np.ones_like(hours), column.wear_per_kwh
        if prices:
            # At a negative price the model would charge and discharge at once, to be paid for the losses.
            lost = (1 - column.efficiency**2) / (1 + column.efficiency**2)
            per_kwh = per_kwh + lost * np.maximum(-np.minimum(*prices), 0)
        return cls(
            column.energy_kwh,
            np.minimum(column.energy_kwh, 0) * steps,
            np.maximum(column.energy_kwh, column.capacity_kwh) * steps,
            column.max_charge_kw * steps,
            column.max_discharge_kw * steps,
            hours * column.efficiency,
            hours / column.efficiency,
            use_weight + hours * per_kwh,
        )


class Meter(NamedTuple):
    net_kw: Floats
    """The flow without the batteries being planned."""
    export_per_kw: Floats
    premium_per_kw: Floats
    """What an import costs above what an export earns."""

    @classmethod
    def of(cls, net_kw: Floats, prices: Prices, hours: Floats) -> Self:
        buy, sell = prices.buy, np.minimum(*prices)
        rows = np.ones_like(net_kw)
        return cls(net_kw, rows * sell * hours, rows * (buy - sell) * hours)


def one_way(prices: Prices, importing: NDArray[np.bool_]) -> Prices:
    """Where export pays more than import costs, both at the price of the way that the meter flows."""
    inverted = prices.sell > prices.buy
    return Prices(
        np.where(inverted & ~importing, prices.sell, prices.buy), np.where(inverted & importing, *prices)
    )


class Connection(NamedTuple):
    permitted: PowerRange
    asked: PowerRange | None
    """None if rest is within it throughout."""

    @classmethod
    def of(cls, allowed: PowerRange | None) -> Self | None:
        if allowed is None:
            return None
        relief = allowed.highest_kw.min() < 0 or allowed.lowest_kw.max() > 0
        lowest_kw, highest_kw = allowed.permitted()
        # A hair of width leaves the solver an interior.
        return cls(PowerRange(lowest_kw - 1e-6, highest_kw + 1e-6), allowed if relief else None)


class Battery(NamedTuple):
    charge_kw: cp.Variable
    discharge_kw: cp.Variable
    energy_kwh: cp.Variable
    """At the end of each step."""

    @property
    def power_kw(self) -> cp.Expression:
        power_kw: cp.Expression = self.charge_kw - self.discharge_kw
        return power_kw


@dataclass
class Model:
    """The costs and constraints of one problem, to which each block adds its own."""

    costs: list[cp.Expression] = field(default_factory=list)
    """Linear."""
    squared: list[cp.Variable] = field(default_factory=list)
    """The sum of their squares is a cost too."""
    constraints: list[cp.Constraint] = field(default_factory=list)

    def battery(self, storage: Storage, start_kwh: cp.Expression | None = None) -> Battery:
        charge, discharge, energy = (cp.Variable(storage.max_kwh.shape) for _ in range(3))
        first = storage.start_kwh if start_kwh is None else start_kwh
        before = cp.hstack([first, energy[:, :-1]]) if energy.shape[1] > 1 else first
        stored = cp.multiply(storage.stored_kwh_per_kw, charge)
        drawn = cp.multiply(storage.drawn_kwh_per_kw, discharge)
        self.constraints.append(energy == before + stored - drawn)
        self.within(energy, storage.min_kwh, storage.max_kwh)
        self.within(charge, 0, storage.max_charge_kw)
        self.within(discharge, 0, storage.max_discharge_kw)
        self.pay(storage.cost_per_kw, charge + discharge)
        return Battery(charge, discharge, energy)

    def bill(self, meter: Meter, power_kw: cp.Expression) -> None:
        """The part of a bill that the batteries change. A single meter bills them all together."""
        if meter.net_kw.shape != power_kw.shape:
            power_kw = total(power_kw)
        self.pay(meter.premium_per_kw, self.excess(meter.net_kw + power_kw))
        self.pay(meter.export_per_kw, power_kw)

    def over(self, weight: float, beyond_kw: cp.Expression) -> None:
        """Penalise the square of `beyond_kw` where it is above zero."""
        # A square is least at zero, so it needs no bound there, which would only slow the solver.
        excess = cp.Variable(beyond_kw.shape)
        self.constraints.append(excess >= weight**0.5 * beyond_kw)
        self.squared.append(excess)

    def limit_export(self, headroom_kw: Floats | None, power_kw: cp.Expression, weight: float) -> None:
        if headroom_kw is not None:
            self.over(weight, -total(power_kw) - headroom_kw)

    def keep_to(self, connection: Connection | None, power_kw: cp.Expression, weight: float) -> None:
        """Never push a home past its own limits, and relieve one that its load has passed."""
        if connection:
            self.within(power_kw, *connection.permitted)
            if connection.asked:
                self.over(weight, power_kw - connection.asked.highest_kw)
                self.over(weight, connection.asked.lowest_kw - power_kw)

    def pay(self, price: Floats, amount: cp.Expression) -> None:
        self.costs.append(cp.sum(cp.multiply(price, amount)))

    def excess(self, amount: cp.Expression) -> cp.Variable:
        """The larger of `amount` and zero, provided that it is given a cost."""
        excess = cp.Variable(amount.shape)
        self.constraints += [excess >= amount, excess >= 0]
        return excess

    def within(self, amount: cp.Expression, low: float | Floats, high: Floats) -> None:
        self.constraints += [amount >= low, amount <= high]

    def named(self, amount: cp.Expression) -> cp.Variable:
        """A variable equal to `amount`, so that a long sum stands in one row however often it is used."""
        variable = cp.Variable(amount.shape)
        self.constraints.append(variable == amount)
        return variable


def total(power_kw: cp.Expression) -> cp.Expression:
    summed: cp.Expression = cp.sum(power_kw, axis=0, keepdims=True)
    return summed


def net_power(solved: list[Floats]) -> Floats:
    """The power of a solved `Battery`, with any charge and discharge in one step netted."""
    charge_kw, discharge_kw, _ = solved
    return charge_kw - discharge_kw
