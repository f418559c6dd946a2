from prometheus_client.parser import text_string_to_metric_families

from cobatt.messages.base import Alarm
from tests.support.api import MINE, NEIGHBOUR

SHIPPED = b"# HELP cobatt_ticks_total Ticks\n# TYPE cobatt_ticks_total counter\ncobatt_ticks_total 7.0\n"


async def test_one_scrape_holds_every_site_and_every_process(api):
    await api.put_site("oak")
    await api.tick(power_kw=12, alarms=[Alarm("meter_silent", "Silent.", home) for home in (MINE, NEIGHBOUR)])
    await api.services_present(("gateway", "virtualizer"), SHIPPED)
    families = list(text_string_to_metric_families((await api.client.get("/metrics")).text))
    assert len({family.name for family in families}) == len(families)
    values = {
        (sample.name.removeprefix("cobatt_"), *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }
    expected = {
        ("site_up", "elm"): 1,
        ("site_up", "oak"): 0,
        ("transformer_power_kw", "elm"): 12,
        ("transformer_hot_spot_celsius", "elm"): 48,
        ("transformer_overload_kwh_total", "elm"): 0.5,
        ("site_alarms", "elm", "meter_silent"): 2,
        ("site_alarms", "oak", "status_stale"): 1,
        ("service_instances", "gateway"): 1,
        ("service_instances", "optimizer"): 0,
        ("ticks_total", "gateway", "gateway-1"): 7,
        ("ticks_total", "virtualizer", "virtualizer-1"): 7,
    }
    assert {name: values.get(name) for name in expected} == expected
    assert ("transformer_power_kw", "oak") not in values
