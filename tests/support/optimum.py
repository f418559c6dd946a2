"""One home's least bill, exactly, by a mixed-integer program that shares nothing with cobatt's planners."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

CAPACITY_KWH, POWER_KW, EFFICIENCY = 13.5, 5.0, 0.9487


def least_bill(net_kw, buy, sell, start_kwh, end_kwh, import_kw=50.0, grid_export=True):
    """Over half hours, from and to these energies. A meter, and a battery, go one way at a time."""
    steps = len(net_kw)
    one, none = sparse.eye_array(steps), None
    gained = one - sparse.eye_array(steps, k=-1)
    # charge, discharge, import, export, energy, is charging, is importing
    rows = sparse.block_array(
        [
            [-one, one, one, -one, none, none, none],
            [-EFFICIENCY / 2 * one, one / EFFICIENCY / 2, none, none, gained, none, none],
            [one, none, none, none, none, -POWER_KW * one, none],
            [none, one, none, none, none, POWER_KW * one, none],
            [none, none, one, none, none, none, -sparse.diags_array(np.maximum(net_kw + POWER_KW, 0))],
            [none, none, none, one, none, none, sparse.diags_array(np.maximum(POWER_KW - net_kw, 0))],
        ]
    )
    zeros, first = np.zeros(steps), np.r_[start_kwh, np.zeros(steps - 1)]
    most = np.r_[net_kw, first, zeros, zeros + POWER_KW, zeros, np.maximum(POWER_KW - net_kw, 0)]
    least = np.r_[net_kw, first, np.full(4 * steps, -np.inf)]
    discharge_kw = zeros + POWER_KW if grid_export else net_kw.clip(0, POWER_KW)
    upper = np.r_[
        zeros + POWER_KW,
        discharge_kw,
        zeros + import_kw,
        zeros + 50,
        zeros + CAPACITY_KWH,
        zeros + 1,
        zeros + 1,
    ]
    lower = np.zeros(7 * steps)
    lower[5 * steps - 1] = upper[5 * steps - 1] = end_kwh
    found = milp(
        np.r_[zeros, zeros, buy / 2, -sell / 2, zeros, zeros, zeros],
        constraints=LinearConstraint(rows, least, most),
        bounds=Bounds(lower, upper),
        integrality=np.r_[np.zeros(5 * steps), np.ones(2 * steps)],
        options={"mip_rel_gap": 1e-3},
    )
    assert found.success, found.message
    return found.fun
