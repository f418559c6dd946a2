import asyncio
import threading

import pytest

from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street


class Devices:
    """Two simulated homes that answer from a thread of their own, and site files that name them."""

    def __init__(self, folder):
        self._folder = folder
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.street = Street(
            [HomeSpec(home, Demand(load_kw=1), (BatterySpec(response_s=0),)) for home in ("h01", "h02")]
        )
        asyncio.run_coroutine_threadsafe(self.street.open(), self._loop).result()

    def site_file(self, site="elm", homes=("h01", "h02")):
        whole = self.street.site(id=site)
        path = self._folder / f"{site}.json"
        part = whole.model_copy(update={"homes": tuple(home for home in whole.homes if home.id in homes)})
        path.write_text(part.model_dump_json(exclude_none=True))
        return path

    def setpoint_kw(self, home):
        async def read():
            return self.street.home(home).batteries[0].setpoint_kw

        return asyncio.run_coroutine_threadsafe(read(), self._loop).result()

    def close(self):
        self._loop.call_soon_threadsafe(self.street.close)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()


@pytest.fixture
def devices(tmp_path):
    devices = Devices(tmp_path)
    yield devices
    devices.close()
