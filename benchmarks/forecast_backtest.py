"""Forecast methods, judged by the bill and the overload that the live controller gets from them.

Each runs `joint` for one week of each month given, with four weeks of history before it.
"""

import argparse
import os
from datetime import datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from street import HOMES, REFERENCE, TIMEZONE

from cobatt import read_profiles
from cobatt.forecast import HISTORY_DAYS, forecast_site
from cobatt.forecast.days import DAY_STEPS, fill_gaps, past_days
from cobatt.messages.forecast import Forecast, pack_scenarios
from cobatt.messages.status import SiteStatus
from cobatt.records import LoadHistory
from cobatt.site.setup import SiteSetup
from cobatt.study.equipment import study_site
from cobatt.study.live import run_live
from cobatt.tariff.billing import bill
from cobatt.units import HOUR_S, STEP_S, step_start

WEEK_STEPS = 7 * DAY_STEPS


def plain_days(setup: SiteSetup, history: LoadHistory, status: SiteStatus, days: int, mean: bool) -> Forecast:
    """The last days as they were, or their mean alone."""
    start, net_kw = step_start(status.time), np.vstack([history.net_kw, history.other_kw])
    days_kw = fill_gaps(past_days(net_kw, history.start, start, days, TIMEZONE), np.zeros(len(net_kw)))
    *homes_kw, other_kw = days_kw.mean(axis=1).tolist()
    return Forecast(
        site=setup.site.id,
        made=status.time,
        start=start,
        step_s=STEP_S,
        homes=dict(zip(history.homes, homes_kw, strict=True)),
        other_kw=other_kw,
        scenarios="" if mean else pack_scenarios(days_kw),
    )


METHODS = {
    "mean of 4 days": partial(plain_days, days=4, mean=True),
    "mean of 28 days": partial(plain_days, days=28, mean=True),
    "7 days as scenarios": partial(plain_days, days=7, mean=False),
    "28 days as scenarios": partial(plain_days, days=28, mean=False),
    "the same, moved towards the present (cobatt)": forecast_site,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=REFERENCE.with_name("year.csv.gz"))
    parser.add_argument("--months", type=int, nargs="+", default=[2, 6, 8, 11, 12])
    parser.add_argument("--billing", choices=["community", "per_meter"], default="community")
    arguments = parser.parse_args()
    year = read_profiles(arguments.file)
    net_kw = year.net_kw[[year.homes.index(home) for home in HOMES]]
    site = study_site(None, HOMES, arguments.billing, None, TIMEZONE, wear=False)
    setup = SiteSetup(site=site.model_copy(update={"scheme": "joint"}))
    hours = STEP_S / HOUR_S
    for name, method in METHODS.items():
        cost = overload_kwh = 0.0
        for month in arguments.months:
            start = int(datetime(2018, month, 15, tzinfo=ZoneInfo(TIMEZONE)).timestamp())
            step = (start - year.start) // STEP_S
            first = max(0, step - HISTORY_DAYS * DAY_STEPS)
            seen_kw = net_kw[:, first : step + WEEK_STEPS]
            unknown = np.full_like(seen_kw, np.nan)
            history = LoadHistory(year.start + first * STEP_S, tuple(HOMES), seen_kw, unknown, 0 * seen_kw[0])
            meters_kw = (
                seen_kw[:, -WEEK_STEPS:] + run_live(setup, history, start, forecaster=method).shared_kw
            )
            flow_kw = meters_kw.sum(axis=0)
            billed_kw = flow_kw if arguments.billing == "community" else meters_kw
            cost += bill(billed_kw * hours, setup.site_prices(year.times[step : step + WEEK_STEPS])).sum()
            overload_kwh += np.maximum(np.abs(flow_kw) - site.transformer.rating_kw, 0).sum() * hours
        print(f"{name:45} bill {cost:8.2f}, overload {overload_kwh:6.1f} kWh", flush=True)


if __name__ == "__main__":
    main()
