import numpy as np
import pytest

from cobatt.forecast import forecast_site
from cobatt.records import LoadHistory
from cobatt.site.schedule import EvCharge
from cobatt.units import utc
from tests.support.sites import MIDNIGHT, make_setup
from tests.virtual.rig import Rig


@pytest.mark.parametrize("powers_kw", [[110], [11] * 10])
def test_stored_notices_count_for_no_more_than_the_home_can_draw(powers_kw):
    charges = tuple(EvCharge(start=utc(MIDNIGHT + 7200), energy_kwh=kw, power_kw=kw) for kw in powers_kw)
    setup = make_setup().model_copy(update={"ev_charges": {"h1": charges}})
    past_kw = np.zeros((2, 48))
    history = LoadHistory(int(MIDNIGHT) - 86400, ("h1", "h2"), past_kw, past_kw, past_kw[0])
    forecast = forecast_site(setup, history, Rig(setup).run().status)
    assert max(forecast.homes["h1"]) == pytest.approx(22.2)
