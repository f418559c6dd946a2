"""The `perfect` control: the whole period planned at once, knowing all of it."""

from dataclasses import replace

import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.schemes.objectives import solve_scheme
from cobatt.profiles.model import Profiles
from cobatt.site.setup import SiteSetup
from cobatt.study.dispatch import Dispatch
from cobatt.study.flexible import Flexible
from cobatt.study.shifting import shift


def run_perfect(setup: SiteSetup, during: Profiles, solver: str) -> Dispatch:
    """Cars and solar are placed as if all batteries worked as one, and then again around the plan."""
    case, flexible = Case.of(setup, during.start, during.net_kw), Flexible.of(setup, during)
    shifted_kw = np.add(*shift(case, flexible, Solver(solver, weights=case.weights)))
    plan = solve_scheme(replace(case, net_kw=case.net_kw + shifted_kw), solver)
    shifted = shift(case, flexible, Solver(solver, weights=case.weights), plan.power_kw, shifted_kw)
    parts = plan.retained_kw, plan.shared_kw, plan.retained_kwh, plan.shared_kwh
    return Dispatch(*parts, plan.fraction, *shifted)
