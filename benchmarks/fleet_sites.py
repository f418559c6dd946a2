"""A fleet with no devices: stored sites, two weeks of records, and telemetry put straight on the bus."""

import json
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import redis

from cobatt.bus.archive import pack_half_hour, record_field
from cobatt.bus.keys import SiteKeys
from cobatt.bus.ports import compact
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.profiles.generated import generate_street
from cobatt.site.model import Site
from cobatt.site.setup import SiteSetup
from cobatt.units import DAY_S, step_start
from cobatt.virtual.controller import Controller

HOMES = 17
RECORD_DAYS = 14
STREETS = 5
"""Distinct load profiles, which the sites take in turn."""
_NOISE = np.random.default_rng(0)


def fleet_site(number, billing):
    homes = [{"id": f"h{n + 1:02}", "batteries": [{}]} for n in range(HOMES)]
    fields = {"timezone": "America/Los_Angeles", "tariff": "pge-ev2a", "transformer": {"rating_kva": 37.5}}
    return Site.model_validate({"id": f"site{number}", "billing": billing, "homes": homes} | fields)


def street(number):
    first_day = datetime.now(UTC).date() - timedelta(days=RECORD_DAYS + 2)
    return generate_street(HOMES, start=first_day, days=RECORD_DAYS + 4, seed=number % STREETS)


class StandIn:
    """One site's gateway and devices: noisy meters, and batteries that obey from the next frame."""

    def __init__(self, site, profiles, encode=compact):
        self.encode = encode
        self.site, self.keys, self.seq = site, SiteKeys(site.id), 0
        self._profiles, self._net_kw = profiles, profiles.net_kw
        self._power_kw, self._soc = np.zeros(HOMES), np.full(HOMES, 0.5)

    def obey(self, powers_kw, seconds):
        self._power_kw = np.array([kw or 0.0 for kw in powers_kw])
        stored_kw = self._power_kw * np.where(self._power_kw > 0, 0.9487, 1 / 0.9487)
        self._soc = np.clip(self._soc + stored_kw * seconds / 3600 / 13.5, 0, 1)

    def frame(self, now, tick_s=1.0):
        self.seq += 1
        net_kw = self._net_kw[:, int(now - self._profiles.start) // self._profiles.step_s]
        meters = np.round(net_kw + self._power_kw + _NOISE.normal(0, 0.02, HOMES), 3).tolist()
        powers = np.round(self._power_kw + _NOISE.normal(0, 0.005, HOMES), 3).tolist()
        homes = {
            home.id: HomeReading(MeterReading(meter_kw), [BatteryReading(power_kw, soc)])
            for home, meter_kw, power_kw, soc in zip(
                self.site.homes, meters, powers, self._soc.round(4).tolist(), strict=True
            )
        }
        return Telemetry(
            site=self.site.id, run="fleet", seq=self.seq, time=now, uptime_s=now, tick_s=tick_s, homes=homes
        )


def past_records(site, profiles, tick_s=900):
    """Two weeks of records from the real controller, so that they pack as real ones do."""
    controller, devices, records = Controller(SiteSetup(site=site)), StandIn(site, profiles), []
    end = step_start(time.time())
    for now in range(end - RECORD_DAYS * DAY_S, end + tick_s + 1, tick_s):
        tick = controller.tick(devices.frame(now, tick_s), None)
        devices.obey([home[0].power_kw for home in tick.setpoints.homes.values()], tick_s)
        records += [(r.start // DAY_S, record_field(r), pack_half_hour(r)) for r in tick.half_hours]
    return records


def store_records(server: redis.Redis, site, records):
    """Returns the bytes of server memory that they take."""
    names = SiteKeys(site.id)
    with server.pipeline(transaction=False) as batch:
        for day, field, packed in records:
            batch.hset(names.records(day), field, packed)
        batch.execute()
    return sum(server.memory_usage(names.records(day), samples=0) for day in {day for day, _, _ in records})


def exchange(server: redis.Redis, stand_ins):
    """Take the answers and send the next frames. Returns each answer's delay, or None for a missed tick."""
    with server.pipeline(transaction=False) as batch:
        for site in stand_ins:
            batch.xrevrange(site.keys["setpoints"], count=1)
        delays = []
        for site, entries in zip(stand_ins, batch.execute(), strict=True):
            answer = json.loads(entries[0][1][b"json"]) if entries else {"seq": -1}
            delays.append(_ms(entries[0][0]) - site.sent_ms if answer["seq"] == site.seq else None)
            if entries:
                site.obey([home[0]["power_kw"] for home in answer["homes"].values()], 1)
            batch.xadd(
                site.keys["telemetry"],
                {"json": site.encode(site.frame(time.time()))},
                maxlen=1,
                approximate=False,
            )
        for site, entry_id in zip(stand_ins, batch.execute(), strict=True):
            site.sent_ms = _ms(entry_id)
    return delays


def _ms(entry_id):
    return int(entry_id.split(b"-")[0])
