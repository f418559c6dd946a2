import time

from cobatt.bus.clock import ClockSetting
from cobatt.bus.presence import Instance
from tests.support.api import NOW, SITE, refused


async def readiness(api, absent=None):
    await api.services_present()
    if absent:
        await api.bus.presence.leave(Instance(absent, f"{absent}-1"))
    return await api.client.get("/readyz", headers={"Authorization": ""})


async def test_ready_means_every_service_is_present_and_every_site_is_being_controlled(api):
    await api.tick()
    assert (await readiness(api)).status_code == 200
    assert refused(await readiness(api, "optimizer"), 503) == "Not ready: the optimizer is not running."

    await api.put_site("oak")
    assert refused(await readiness(api), 503) == "Not ready: 1 of 2 sites have no fresh status."
    await api.client.delete("/v1/sites/oak")
    assert (await readiness(api)).status_code == 200

    await api.set_time(NOW + 6)
    assert "1 of 1 sites" in refused(await readiness(api), 503)
    await api.bus.clock.set(ClockSetting(site_time=NOW, wall_time=time.time(), runs_for_s=0))
    assert "clock is standing still" in refused(await readiness(api), 503)

    await api.client.delete(SITE)
    assert "no site is set up" in refused(await readiness(api), 503)
