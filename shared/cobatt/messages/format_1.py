"""Reading what the first release stored: records and books whose columns had places but no names."""

from typing import Any

from cobatt.units import STEP_H, step_start

HOME_COLUMNS = (
    *("coverage", "filled", "net_kw", "meter_kw", "ev_kw", "retained_kw", "shared_kw", "retained_kwh"),
    *("shared_kwh", "shared_opening_kwh", "lent_kwh", "lent_charge_kw", "lent_discharge_kw", "efficiency"),
    *("bought_kwh", "bought_cost", "corrected_kwh", "deferred_kwh", "import_price", "export_price"),
)
SITE_COLUMNS = (
    *("coverage", "power_kw", "other_kw", "limit_kw", "overload_kwh", "hot_spot_c", "loss_of_life_pct"),
    *("import_price", "export_price"),
)

# The open half hour summed each value times its share of the half hour. Today's sums are times hours.
_HOME_RATES = {
    "coverage": "metered_h",
    "filled": "filled_h",
    "meter_kw": "meter_kwh",
    "ev_kw": "ev_kwh",
    "retained_kw": "into_retained_kwh",
    "shared_kw": "into_shared_kwh",
    "lent_kwh": "lent_kwh_h",
    "lent_charge_kw": "lent_charge_kwh",
    "lent_discharge_kw": "lent_discharge_kwh",
    "import_price": "ev_h",  # until the half hour closed, this place held the EV meter's coverage
}
_HOME_KEPT = (
    *("retained_kwh", "shared_kwh", "shared_opening_kwh", "efficiency"),
    *("bought_kwh", "bought_cost", "corrected_kwh", "deferred_kwh"),
)
_SITE_RATES = {"coverage": "known_h", "power_kw": "flow_kwh", "other_kw": "other_kwh"}
_SITE_KEPT = ("overload_kwh", "hot_spot_c", "loss_of_life_pct")


def migrate_books(books: dict[str, Any]) -> dict[str, Any]:
    """The JSON of version 1 as that of version 2."""
    homes = {home: {**own, "counter": _counter(own.get("counter"))} for home, own in books["homes"].items()}
    return {**books, "version": 2, "homes": homes, "half_hour": _half_hour(books.get("half_hour"))}


def _counter(counter: dict[str, Any] | None) -> dict[str, Any] | None:
    if counter is None:
        return None
    flows_kwh = [counter["retained_kwh"], counter["shared_kwh"]]
    return {**counter, "flows_kwh": {step_start(counter["time"]): flows_kwh} if any(flows_kwh) else {}}


def _half_hour(stored: dict[str, Any] | None) -> dict[str, Any] | None:
    if stored is None:
        return None
    site = _named(stored["site"], SITE_COLUMNS, _SITE_RATES, _SITE_KEPT)
    homes = {
        home: _named(sums, HOME_COLUMNS, _HOME_RATES, _HOME_KEPT) for home, sums in stored["homes"].items()
    }
    for sums in homes.values():
        sums["watched_h"] = max(sums["metered_h"] - sums["filled_h"], site["known_h"])
    site["watched_h"] = max((sums["watched_h"] for sums in homes.values()), default=0.0)
    return {"start": stored["start"], "site": site, "homes": homes, "unpriced_from": stored["start"]}


def _named(
    sums: list[float], columns: tuple[str, ...], rates: dict[str, str], kept: tuple[str, ...]
) -> dict[str, float]:
    by_name = dict(zip(columns, sums, strict=False))
    return {new: by_name[old] * STEP_H for old, new in rates.items()} | {name: by_name[name] for name in kept}
