"""Getting an answer quickly, and getting one even when a solver fails.

Compiling a model takes far longer than solving it, so each is compiled once for each shape of input
and kept. The fastest solver fails on a few problems in a hundred, often by wrongly calling them
infeasible. So the selected solver goes first, and the others follow until one reports success.
Clarabel and OSQP have a time limit in seconds, and PIQP stops after 100 iterations.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cobatt.errors import InputError, PlanningError
from cobatt.planning.convex.blocks import Model
from cobatt.planning.convex.compiled import Compiled, Program
from cobatt.planning.convex.solvers import SOLVERS, NotSolvedError
from cobatt.planning.weights import Weights
from cobatt.units import Floats

_MOST_STEPS_KEPT = 96
"""A longer horizon is seldom solved twice, so it is compiled with its numbers and not kept."""
_MOST_ENTRIES_KEPT = 128 * 48
"""So is a larger array: for a moment, CVXPY takes memory by the square of a parameter's size."""

log = logging.getLogger(__name__)

Build = Callable[..., Sequence[cp.Variable]]


@dataclass
class Solver:
    """The chain for one plan, which may take several solves."""

    selected: str = "piqp"
    time_limit_s: float = 600.0
    """For each attempt."""
    weights: Weights | None = None
    """The case's, whose units are divided out so that tolerances mean the same in any currency."""
    used: str = field(default="none", init=False)
    """The furthest down the chain that any solve had to go."""

    def __post_init__(self) -> None:
        if self.selected not in SOLVERS:
            raise InputError(f"{self.selected!r} is not a solver; choose from {', '.join(SOLVERS)}")

    def solve(self, build: Build, *inputs: Any) -> list[Floats]:
        """Minimise what `build(model, *inputs)` adds to a model, and give the variables it returns.

        An input is an array with steps as its last axis, a named tuple of inputs, or a hashable
        setting. `build` runs once for each combination of shapes and settings, with a parameter
        standing for each array, so it must not multiply one array by another.
        """
        arrays = list(_arrays(inputs))
        if not all(np.isfinite(array).all() for array in arrays):
            raise PlanningError("a load, price or limit is not a finite number")
        if any(array.shape[-1] > _MOST_STEPS_KEPT or array.size > _MOST_ENTRIES_KEPT for array in arrays):
            model, arrays = Model(), []
            compiled = Compiled(model, [], build(model, *inputs))
        else:
            compiled = _compiled(build, _swap(inputs, np.ndarray, lambda array: _Shape(array.shape)))
        program = compiled.program(arrays)
        if weights := self.weights:
            squares = weights.overload_unit / weights.unit
            program = program._replace(
                P=program.P if squares == 1 else program.P * squares, q=program.q / weights.unit
            )
        return compiled.outputs(self._run(program))

    def _run(self, program: Program) -> Floats:
        chain = list(dict.fromkeys((self.selected, *SOLVERS)))
        failures = []
        for name in chain:
            try:
                solution = SOLVERS[name](program, self.time_limit_s)
            except NotSolvedError as error:
                failures.append(f"{name}: {error}")
                log.debug("a solver failed, %s", failures[-1])
            else:
                self.used = max(self.used, name, key=["none", *chain].index)
                return solution
        raise PlanningError(f"no solver found a plan ({'; '.join(failures)})")


class _Shape(NamedTuple):
    shape: tuple[int, ...]


@lru_cache(maxsize=96)
def _compiled(build: Build, shapes: tuple[Any, ...]) -> Compiled:
    model, parameters = Model(), []

    def stand_in(array: _Shape) -> cp.Parameter:
        parameters.append(cp.Parameter(array.shape))
        return parameters[-1]

    outputs = build(model, *_swap(shapes, _Shape, stand_in))
    return Compiled(model, parameters, outputs)


def _arrays(value: Any) -> Iterator[Floats]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays(item)


def _swap(value: Any, kind: type, swap: Callable[[Any], Any]) -> Any:
    """`value` with each `kind` inside it swapped, in the order of `_arrays`."""
    if isinstance(value, kind):
        return swap(value)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)([_swap(item, kind, swap) for item in value])
    return value
