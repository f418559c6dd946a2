import math

import pytest

from cobatt_services.simulator.ocpp.profiles import Profile, composite_limit

STEPS = {"id": 1, "purpose": "default", "connector": 0, "stack_level": 0, "periods": [(0, 2), (10, 4)]}
BEGAN = 1000


@pytest.mark.parametrize(
    ("fields", "time", "limit_kw", "until"),
    [
        ({"kind": "Absolute", "start": 1100}, 1050, math.inf, 1100),
        ({"kind": "Absolute", "start": 1100}, 1110, 4, math.inf),
        ({"kind": "Absolute"}, 1005, 2, 1010),
        ({"kind": "Relative", "duration_s": 60}, 1059, 4, 1060),
        ({"kind": "Relative", "duration_s": 60}, 1060, math.inf, math.inf),
        ({"kind": "Relative", "valid_from": 1020, "valid_to": 1030}, 1015, math.inf, 1020),
        ({"kind": "Relative", "valid_from": 1020, "valid_to": 1030}, 1025, 4, 1030),
        ({"kind": "Recurring", "start": 0, "recurs_s": 86_400, "duration_s": 20}, 86_405, 2, 86_410),
        ({"kind": "Recurring", "start": 0, "recurs_s": 86_400, "duration_s": 20}, 86_420, math.inf, 172_800),
    ],
)
def test_each_kind_of_schedule_counts_from_its_own_start(fields, time, limit_kw, until):
    assert composite_limit([Profile(**STEPS, **fields)], time, BEGAN) == (limit_kw, until)
