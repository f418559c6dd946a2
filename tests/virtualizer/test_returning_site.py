"""A site that comes back after days, in the same process as another."""

import asyncio
from functools import partial
from itertools import pairwise

import numpy as np

from cobatt.site.schedule import DatedPrice
from cobatt.units import DAY_S, utc
from cobatt_services.runtime.process import cancel
from cobatt_services.runtime.sites import serve_sites
from cobatt_services.virtualizer.service import run_site
from tests.support.sites import MIDNIGHT, change, idle_frame, make_site


async def test_both_sites_answer_every_frame_while_four_days_are_filled_in(bus):
    edges = [utc(MIDNIGHT + 300 * n) for n in range(2881)]
    prices = tuple(DatedPrice(start=start, end=end, import_price=0.2) for start, end in pairwise(edges))
    sites, ports = [make_site(id=name, homes=12) for name in ("back", "other")], []
    for site in sites:
        await bus.setups.apply_file(site, MIDNIGHT)
        ports.append(bus.gateway_port(bus.lease(site.id, "gateway")))
    await bus.setups.change("back", lambda setup: setup.model_copy(update={"prices": prices}), change())

    async def answered(site, port, seq, seconds):
        frame = idle_frame(site, seq, MIDNIGHT + seconds)
        for home in frame.homes.values():
            home.meter.import_kwh, home.meter.export_kwh = seconds / 3600, 0.0
        await port._lease.acquire()
        await port.publish(frame)
        answer = await port.setpoints()
        return answer is not None and answer.seq == seq

    service = asyncio.create_task(serve_sites(bus, "virtualizer", partial(run_site, bus), spread=False))
    try:
        for site, port in zip(sites, ports, strict=True):
            while not await answered(site, port, 0, 0):
                pass
        for seq in range(1, 55):
            assert await answered(sites[0], ports[0], seq, 4 * DAY_S + seq)
            assert await answered(sites[1], ports[1], seq, seq)
    finally:
        await cancel(service)
    home = (await bus.archive.records("back", int(MIDNIGHT), int(MIDNIGHT) + 4 * DAY_S)).home
    assert np.allclose(home["meter_cost"].sum(axis=1), 96 * 0.2, rtol=0.001)
