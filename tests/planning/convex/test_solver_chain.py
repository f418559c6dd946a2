import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

from cobatt.errors import InputError, PlanningError
from cobatt.planning.case import Case
from cobatt.planning.convex.blocks import Meter, Model, Storage, total
from cobatt.planning.convex.solver_chain import Solver
from tests.support.planning import at
from tests.support.sites import make_setup


def street(model, storage, meter, headroom_kw):
    battery = model.battery(storage)
    model.bill(meter, battery.power_kw)
    model.over(100.0, total(battery.power_kw) - headroom_kw)
    return battery


def inputs(seed, homes=3, steps=48):
    random = np.random.default_rng(seed)
    case = Case.of(make_setup(homes=homes), at(0), random.normal(1, 3, (homes, steps)))
    stores = case.batteries._replace(efficiency=random.uniform(0.8, 1, homes))
    headroom_kw = 2.0 * homes - case.net_kw.sum(axis=0, keepdims=True)
    return (
        Storage.of(stores, case.hours, 0.01),
        Meter.of(case.net_kw, case.home_prices, case.hours),
        headroom_kw,
    )


def cost(solved, storage, meter, headroom_kw):
    charge_kw, discharge_kw, _ = solved
    power_kw = charge_kw - discharge_kw
    bill = meter.premium_per_kw * np.maximum(meter.net_kw + power_kw, 0)
    over = 100 * np.maximum(power_kw.sum(axis=0) - headroom_kw, 0) ** 2
    return bill.sum() + over.sum() + (storage.cost_per_kw * (charge_kw + discharge_kw)).sum()


@pytest.mark.parametrize(("name", "steps"), [("piqp", 48), ("piqp", 120), ("clarabel", 48), ("osqp", 48)])
def test_each_solver_finds_the_optimum_that_cvxpy_itself_does(name, steps):
    given, model = inputs(seed=steps, steps=steps), Model()
    street(model, *given)
    objective = sum(model.costs) + sum(cp.sum_squares(variable) for variable in model.squared)
    least = cp.Problem(cp.Minimize(objective), model.constraints).solve(solver=cp.CLARABEL)
    solver = Solver(name)
    assert cost(solver.solve(street, *given), *given) == pytest.approx(
        least, rel=1e-2 if name == "osqp" else 1e-5
    )
    assert solver.used == name


def test_a_shape_is_built_once_and_a_solve_does_not_depend_on_the_ones_before():
    built = []

    def counted(model, *given):
        built.append(model)
        return street(model, *given)

    first, other, again = (Solver().solve(counted, *inputs(seed)) for seed in (1, 2, 1))
    assert len(built) == 1
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.slow
@pytest.mark.parametrize("homes", [40, 250])
def test_compiling_a_large_street_takes_little_memory(homes):
    given = inputs(0, homes)
    tracemalloc.start()
    Solver().solve(street, *given)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 100e6


def test_a_solver_that_runs_out_of_time_gives_way_to_the_next():
    solver = Solver("clarabel", time_limit_s=1e-9)
    solver.solve(street, *inputs(0))
    assert solver.used == "piqp"


def test_an_impossible_problem_names_every_solvers_status():
    def impossible(model, price):
        amount = cp.Variable(price.shape)
        model.pay(price, amount)
        model.constraints += [amount >= 1, cp.sum(amount) <= 0]
        return [amount]

    with pytest.raises(PlanningError, match=r"osqp: primal infeasible; piqp: .+; clarabel: PrimalInfeasible"):
        Solver("osqp").solve(impossible, np.ones(3))


def test_a_load_that_is_not_a_number_is_refused():
    storage, meter, headroom_kw = inputs(0)
    with pytest.raises(PlanningError, match="not a finite number"):
        Solver().solve(street, storage, meter, headroom_kw * np.nan)


def test_an_unknown_solver_is_refused_by_name():
    with pytest.raises(InputError, match="'gurobi' is not a solver; choose from piqp, clarabel, osqp"):
        Solver("gurobi")
