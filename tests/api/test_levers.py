"""An operator's limit and prices, posted to a running demo, move its simulated batteries.

The tariff is flat and the load is within the rating, so nothing else gives the pool a reason to charge
or to hold back its energy.
"""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.processes import running, site_time, wait_until

pytestmark = pytest.mark.slow

SITE = "/v1/sites/demo"
HOMES = ("h1", "h2", "h3", "h4")
OPENING_KWH = 27
START = datetime(2026, 1, 15, tzinfo=UTC)
"""A demo starts at midnight on its clock. This one is 14:00 on the site's, so the evening is near."""


def at(hour):
    return START + timedelta(hours=hour - 14)


def span(start, end):
    return {"start": at(start).isoformat(), "end": at(end).isoformat()}


@contextmanager
def street(tmp_path, site_load_kw):
    """Four homes whose load, by the site's hour, is the same each day."""
    rows = [
        f"{at(hour).isoformat()},{home},{site_load_kw(hour % 24) / len(HOMES)}"
        for hour in np.arange(14 - 24 * 14, 14 + 48, 0.5)
        for home in HOMES
    ]
    (tmp_path / "street.csv").write_text("\n".join(["timestamp,home,load_kw", *rows]))
    flags = ("--profiles", tmp_path / "street.csv", "--timezone", "UTC", "--start", START.date())
    with running("demo", *flags, "--scheme", "joint", "--speed", 1000) as demo:
        api = demo.api
        site = api.get(SITE).json() | {"timezone": "Pacific/Honolulu", "tariff": {"import": 0.3}}
        api.put(SITE, json=site).raise_for_status()
        yield api


def history(api, start, end):
    wait_until(lambda: site_time(api) > at(end).timestamp() + 300, 120)
    return api.get(
        f"{SITE}/history", params={"from": at(start).isoformat(), "to": at(end).isoformat()}
    ).json()


def pool(past, column):
    return np.sum([home[column] for home in past["homes"]], axis=0)


def test_a_limit_posted_for_the_evening_is_charged_for_beforehand_and_held(tmp_path):
    unhelped_kwh = (24 - 15) * 3.5
    with street(tmp_path, lambda hour: 24 if 16.5 <= hour < 21 else 4) as api:
        api.post(f"{SITE}/limits", json=span(17, 20.5) | {"import_kw": 15}).raise_for_status()
        before, during = history(api, 16.5, 17), history(api, 17, 20.5)
    assert pool(before, "shared_kwh")[-1] > unhelped_kwh > OPENING_KWH
    assert during["transformer"]["limit_kw"] == pytest.approx([15] * 7, abs=0.7)
    assert np.median(during["transformer"]["power_kw"]) <= 15
    # A tick is 100 s here, and a busy machine can cost the control loop a few.
    assert sum(during["transformer"]["overload_kwh"]) < 0.1 * unhelped_kwh


def test_a_posted_price_spike_moves_the_discharge(tmp_path):
    def planned_kw(api):
        """The pool's power at the spike, by a plan that was made on the flat tariff."""
        plan = api.get(f"{SITE}/plan").json()
        if plan["made"] and datetime.fromisoformat(plan["made"]).timestamp() > flat_from:
            return [plan["pool"]["power_kw"][plan["time"].index(f"{at(18):%Y-%m-%dT%H:%M:%SZ}")]]
        return None

    with street(tmp_path, lambda hour: 16) as api:
        flat_from = site_time(api) + 300
        (without_spike_kw,) = wait_until(lambda: planned_kw(api))
        api.put(f"{SITE}/prices", json=[span(18, 19) | {"import": 3}]).raise_for_status()
        before, during = history(api, 17, 18), history(api, 18, 19)
    assert during["import_price"] == pytest.approx([3, 3], rel=0.1)
    assert max(-without_spike_kw, -pool(before, "shared_kw").mean()) < 6
    assert -pool(during, "shared_kw").mean() > 13
