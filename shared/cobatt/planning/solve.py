"""Compiling a CVXPY model once for each shape of input, and solving it with a chain of solvers."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cobatt.errors import InputError
from cobatt.planning.blocks import Model
from cobatt.units import Floats

SOLVERS = ("piqp", "clarabel", "osqp")
"""In the order in which they stand in for the selected one."""

_MOST_STEPS_COMPILED = 400
"""A longer horizon is solved once, so parameters would cost more time than they save."""

log = logging.getLogger(__name__)

Build = Callable[..., Sequence[cp.Expression]]


class PlanningError(RuntimeError):
    """No solver found a plan."""


@dataclass
class Solver:
    """The chain for one plan, which may take several solves."""

    selected: str = "piqp"
    time_limit_s: float = 600.0
    """For each attempt. PIQP has no clock, and is bounded by its count of iterations instead."""
    used: str = field(init=False)
    """The furthest down the chain that any solve had to go."""

    def __post_init__(self) -> None:
        if self.selected not in SOLVERS:
            raise InputError(f"{self.selected!r} is not a solver; choose from {', '.join(SOLVERS)}")
        self.used = self.selected

    def solve(self, build: Build, *inputs: Any) -> list[Floats]:
        """Minimise what `build(model, *inputs)` adds to a model, and give the variables it returns.

        An input is an array with steps as its last axis, a named tuple of inputs, or a hashable
        setting. `build` runs once for each combination of shapes and settings, with a parameter
        standing for each array, so it must not multiply one array by another.
        """
        arrays = list(_arrays(inputs))
        if max(array.shape[-1] for array in arrays) > _MOST_STEPS_COMPILED:
            return self._run(_program(build, inputs))
        program = _compiled(build, _swap(inputs, np.ndarray, lambda array: _Shape(array.shape)))
        with program.lock:
            for parameter, array in zip(program.parameters, arrays, strict=True):
                # The `value` setter checks attributes that these parameters lack, which is slow.
                parameter.save_value(array)
            return self._run(program)

    def _run(self, program: "_Program") -> list[Floats]:
        chain = list(dict.fromkeys((self.selected, *SOLVERS)))
        failures = []
        for name in chain:
            started = time.monotonic()
            status = _attempt(program.problem(name), name, self.time_limit_s)
            if status == cp.OPTIMAL:
                self.used = max(self.used, name, key=chain.index)
                return [np.array(variable.value) for variable in program.outputs]
            failures.append(f"{name}: {status} after {time.monotonic() - started:.2f} s")
            log.debug("solver failed, %s", failures[-1])
        raise PlanningError(f"no solver found a plan ({'; '.join(failures)})")


class _Shape(NamedTuple):
    shape: tuple[int, ...]


@dataclass
class _Program:
    model: Model
    outputs: Sequence[cp.Expression]
    parameters: list[cp.Parameter] = field(default_factory=list)
    problems: dict[str, cp.Problem] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def problem(self, solver: str) -> cp.Problem:
        """A problem keeps only its last solver's compiled form, so each solver gets its own."""
        if solver not in self.problems:
            self.problems[solver] = cp.Problem(cp.Minimize(sum(self.model.costs)), self.model.constraints)
        return self.problems[solver]


def _program(build: Build, inputs: tuple[Any, ...]) -> _Program:
    model = Model()
    return _Program(model, build(model, *inputs))


@lru_cache(maxsize=96)
def _compiled(build: Build, shapes: tuple[Any, ...]) -> _Program:
    parameters = []

    def stand_in(array: _Shape) -> cp.Parameter:
        parameters.append(cp.Parameter(array.shape))
        return parameters[-1]

    program = _program(build, _swap(shapes, _Shape, stand_in))
    program.parameters = parameters
    return program


def _attempt(problem: cp.Problem, solver: str, time_limit_s: float) -> str:
    options: dict[str, Any] = {
        "piqp": {"max_iter": 100, "eps_abs": 1e-6, "eps_rel": 1e-7, "eps_duality_gap_abs": 1e-6},
        "clarabel": {"time_limit": time_limit_s},
        "osqp": {"time_limit": time_limit_s, "max_iter": 50_000, "eps_abs": 1e-4, "eps_rel": 1e-5},
    }[solver]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
            # Without a warm start a plan depends on its inputs alone, not on what was solved before.
            problem.solve(solver=solver.upper(), warm_start=False, enforce_dpp=True, **options)
    except cp.SolverError as error:
        return str(error)
    return str(problem.status)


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
