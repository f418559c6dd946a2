import numpy as np
import pytest

from cobatt.units import DAY_S, step_start
from tests.support.api import HOME, MINE, NOW


async def test_hours_of_backup_leave_out_the_car_and_hours_of_solar_surplus(api):
    net_kw, ev_kw = np.array([0.5, 7.7, -4, np.nan]), np.array([np.nan, 7, 0, 0])
    await api.bus.archive.add_usage("elm", MINE, step_start(NOW) - DAY_S, net_kw, ev_kw)
    await api.client.patch(f"{HOME}/retained", json={"reserve_kwh": 1})
    await api.tick()
    assert await api.get(f"{HOME}/backup") == pytest.approx(
        {"usual_load_kw": 0.6, "reserve_h": 1.5, "retained_h": 3, "battery_h": 9}
    )
