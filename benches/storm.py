"""Storm on a model in the PRISM language, in a process of its own so that its memory can be measured."""

import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from harness import ENOUGH_SECONDS, MOST_REPEATS


@dataclass
class Checked:
    build: float
    seconds: list[float]
    values: list[float]
    megabytes: float

    def total(self) -> float:
        return self.build + sum(self.seconds)


def environment(solver: str) -> Any:
    """The default solver and precision are quicker for a long run, but miss the sixth digit."""
    import stormpy
    from stormpy import environments

    chosen, precision = stormpy.Environment(), stormpy.Rational("1/1000000000000")
    if solver == "gauss_seidel":
        chosen.solver().set_linear_equation_solver_type(environments.EquationSolverType.NATIVE)
        chosen.solver().native().method = environments.NativeLinearEquationSolverMethod.GAUSS_SEIDEL
        chosen.solver().native().precision = precision
    elif solver == "gmres":
        chosen.solver().set_linear_equation_solver_type(environments.EquationSolverType.GMMXX)
    return chosen


def check_once(path: Path, properties: list[tuple[str, str]]) -> Checked:
    import stormpy

    # Storm prints its warnings on standard output, where they would break the table.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    formulas = stormpy.parse_properties(";".join(text for text, _ in properties), program)
    start = time.perf_counter()
    chain = stormpy.build_model(program, formulas)
    checked = Checked(time.perf_counter() - start, [], [], 0)
    for formula, (_, solver) in zip(formulas, properties):
        start = time.perf_counter()
        found = stormpy.model_checking(chain, formula, only_initial_states=True, environment=environment(solver))
        checked.seconds.append(time.perf_counter() - start)
        checked.values.append(float(found[chain.initial_states[0]]))
    checked.megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return checked


def check_repeatedly(path: Path, properties: list[tuple[str, str]]) -> Checked:
    runs = [check_once(path, properties)]
    while sum(run.total() for run in runs) < ENOUGH_SECONDS and len(runs) < MOST_REPEATS:
        runs.append(check_once(path, properties))
    best = min(runs, key=Checked.total)
    best.megabytes = runs[0].megabytes
    return best


def check(path: Path, properties: list[tuple[str, str]]) -> Checked:
    """Each property comes with its solver: `default`, `gauss_seidel` or `gmres`."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as process:
        return process.submit(check_repeatedly, path, properties).result()
