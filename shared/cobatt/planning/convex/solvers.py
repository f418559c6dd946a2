"""The three solvers behind one signature, so that any can stand in for another.

Each takes a `Program` (minimise x'Px / 2 + q'x under linear constraints) and a time limit in seconds. It
returns x, or raises `NotSolvedError` for any status short of solved: a nearly solved plan is never used.
"""

from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np
import osqp
import piqp
from scipy import sparse

from cobatt.planning.convex.compiled import Program
from cobatt.units import Floats


class NotSolvedError(Exception):
    """The message is the solver's status."""


def _piqp(program: Program, time_limit_s: float) -> Floats:
    """PIQP has no clock, so its count of iterations bounds its time."""
    solver = piqp.SparseSolver()
    solver.settings.max_iter, solver.settings.preconditioner_iter = 100, 2
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-6
    solver.settings.eps_rel = 1e-7
    solver.setup(*program[:5], None, program.h, program.lower, program.upper)
    if (status := solver.solve()) != piqp.PIQP_SOLVED:
        raise NotSolvedError(status.name)
    return np.array(solver.result.x)


def _clarabel(program: Program, time_limit_s: float) -> Floats:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, time_limit_s, 1
    matrix, highest = _as_rows(program)
    cones = [clarabel.ZeroConeT(len(program.b)), clarabel.NonnegativeConeT(len(highest) - len(program.b))]
    solution = clarabel.DefaultSolver(program.P, program.q, matrix, highest, cones, settings).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        raise NotSolvedError(str(solution.status))
    return np.array(solution.x)


def _osqp(program: Program, time_limit_s: float) -> Floats:
    matrix, highest = _as_rows(program)
    lowest = np.r_[program.b, np.full(len(highest) - len(program.b), -np.inf)]
    settings = {"time_limit": time_limit_s, "max_iter": 20_000, "eps_abs": 1e-3, "eps_rel": 1e-4}
    settings["adaptive_rho_interval"] = 200  # Adapting more often, it can circle for ever.
    solver = osqp.OSQP()
    solver.setup(program.P, program.q, matrix, lowest, highest, verbose=False, **settings)
    result = solver.solve(raise_error=False)
    if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
        raise NotSolvedError(result.info.status)
    return np.array(result.x)


def _as_rows(program: Program) -> tuple[Any, Floats]:
    """Every constraint as a row with an upper limit, the equalities first."""
    identity = sparse.identity(len(program.q), format="csr")
    low, high = np.isfinite(program.lower), np.isfinite(program.upper)
    matrix = sparse.vstack([program.A, program.G, -identity[low], identity[high]], format="csc")
    return matrix, np.r_[program.b, program.h, -program.lower[low], program.upper[high]]


SOLVERS: dict[str, Callable[[Program, float], Floats]] = {"piqp": _piqp, "clarabel": _clarabel, "osqp": _osqp}
"""In the order in which they stand in for the selected one."""
