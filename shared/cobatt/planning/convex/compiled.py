"""Turning a CVXPY model into a solver's matrices, without rebuilding them for each plan.

Every plan of one shape is the same quadratic program with other numbers:

    minimise x'Px / 2 + q'x, where Ax = b, Gx <= h and lower <= x <= upper

Each of those numbers is linear in the model's parameters (loads in kW, energies in kWh, prices), so
one sparse product gives them all. `Problem.solve` would apply the same map, but spends longer
rebuilding its matrices than a solver spends on a day's plan, and needs memory quadratic in the homes
once a square meets parameters. So CVXPY compiles the linear part, and the squares, which are of plain
variables, are added here.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cobatt.planning.convex.blocks import Model
from cobatt.units import Floats


class Program(NamedTuple):
    """Minimise `x'Px / 2 + q'x`, where `Ax = b`, `Gx <= h` and `lower <= x <= upper`."""

    P: Any
    q: Floats
    A: Any
    b: Floats
    G: Any
    h: Floats
    lower: Floats
    upper: Floats


class Compiled:
    """Holds nothing from any one solve, so threads may share it."""

    def __init__(
        self, model: Model, parameters: Sequence[cp.Parameter], outputs: Sequence[cp.Variable]
    ) -> None:
        problem = cp.Problem(cp.Minimize(sum(model.costs)), model.constraints)
        for parameter in parameters:
            parameter.value = np.zeros(parameter.shape)
        # Only a conic solver's form, with the COO backend, keeps the costs sparse.
        data = problem.get_problem_data(cp.CLARABEL, enforce_dpp=True, canon_backend=cp.COO_CANON_BACKEND)[0]
        cone = data[cp.settings.PARAM_PROB]
        self._size, self._parameter_size = cone.x.size, cone.total_param_size
        self._parameter_starts = [cone.param_id_to_col.get(parameter.id) for parameter in parameters]
        self._outputs = [(cone.var_id_to_col[output.id], output.size, output.shape) for output in outputs]
        self._costs = sparse.csr_array(cone.q)[: self._size]
        squared = np.zeros(self._size)
        for variable in model.squared:
            squared[cone.var_id_to_col[variable.id] :][: variable.size] = 2
        self._squares = sparse.csc_matrix(sparse.diags_array(squared))

        # CVXPY lists the entries of [M | c] by column, for the rows Mx + c = 0 and then Mx + c >= 0.
        entries = sparse.coo_array(cone.A)
        places, index = np.unique(entries.row, return_inverse=True)
        self._entries = sparse.csr_array(
            (entries.data, (index, entries.col)), (len(places), entries.shape[1])
        )
        self._rows = cone.cone_dims.zero + cone.cone_dims.nonneg
        column, row = np.divmod(places, self._rows)
        constant = column == self._size
        self._constants = np.flatnonzero(constant), row[constant]
        equality = np.arange(self._rows) < cone.cone_dims.zero
        # A row that holds one variable by a fixed factor is a bound, which is cheaper to solve with.
        varies = np.bincount(index[entries.col < self._parameter_size], minlength=len(places)) > 0
        bound = ~equality & (np.bincount(row[~constant], 1 + varies[~constant], self._rows) == 1)
        self._equalities, self._inequalities, self._bounds = (
            _Rows(rows, row, column, ~constant & rows[row], self._size)
            for rows in (equality, ~equality & ~bound, bound)
        )

    def program(self, arrays: Sequence[Floats]) -> Program:
        values = np.ones(self._parameter_size + 1)
        for start, array in zip(self._parameter_starts, arrays, strict=True):
            if start is not None:
                values[start : start + array.size] = array.ravel(order="F")
        entries = self._entries @ values
        constants = np.zeros(self._rows)
        constants[self._constants[1]] = entries[self._constants[0]]
        bounds, factors = self._bounds, entries[self._bounds.entries]
        limits = -constants[bounds.rows][bounds.entry_rows] / factors
        lower, upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        np.maximum.at(lower, bounds.entry_columns[factors > 0], limits[factors > 0])
        np.minimum.at(upper, bounds.entry_columns[factors < 0], limits[factors < 0])
        return Program(
            self._squares,
            self._costs @ values,
            self._equalities.matrix(entries),
            -constants[self._equalities.rows],
            self._inequalities.matrix(-entries),
            constants[self._inequalities.rows],
            lower,
            upper,
        )

    def outputs(self, solution: Floats) -> list[Floats]:
        return [solution[at : at + size].reshape(shape, order="F") for at, size, shape in self._outputs]


class _Rows:
    """Where the entries of some of the constraints go in a matrix of their own."""

    def __init__(
        self,
        rows: NDArray[np.bool_],
        row: NDArray[Any],
        column: NDArray[Any],
        inside: NDArray[np.bool_],
        size: int,
    ) -> None:
        self.rows, self.entries = np.flatnonzero(rows), np.flatnonzero(inside)
        self.entry_rows = (np.cumsum(rows) - 1)[row[inside]].astype(np.int32)
        self.entry_columns = column[inside]
        self._column_starts = np.searchsorted(self.entry_columns, np.arange(size + 1)).astype(np.int32)
        self._shape = len(self.rows), size

    def matrix(self, entries: Floats) -> Any:
        return sparse.csc_matrix((entries[self.entries], self.entry_rows, self._column_starts), self._shape)
