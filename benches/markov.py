"""A large Markov chain, against Storm."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import models
from harness import Bench, agree, compare

PROPERTIES = {
    "out": 'P=? [F[1000,1000] "down"]',
    "loss": 'P=? [F<=1000 "down"]',
    "long_run": 'LRA=? ["down"]',
    "life": 'R{"time"}=? [F "down"]',
}


def by_storm(path: str) -> tuple[float, list[tuple[float, float]], float]:
    """The time of the build, the time and the value of each measure, and the memory in MB."""
    import stormpy
    from stormpy import environments

    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(";".join(PROPERTIES.values()), program)
    start = time.perf_counter()
    chain = stormpy.build_model(program, properties)
    build, measures = time.perf_counter() - start, []
    # The default solver and precision are quicker, but miss the sixth digit.
    careful = stormpy.Environment()
    careful.solver().set_linear_equation_solver_type(environments.EquationSolverType.NATIVE)
    careful.solver().native().method = environments.NativeLinearEquationSolverMethod.GAUSS_SEIDEL
    careful.solver().native().precision = stormpy.Rational("1/1000000000000")
    for name, formula in zip(PROPERTIES, properties):
        start = time.perf_counter()
        found = stormpy.model_checking(
            chain, formula, only_initial_states=True, environment=careful if name == "long_run" else None
        )
        measures.append((time.perf_counter() - start, found[chain.initial_states[0]]))
    return build, measures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run(bench: Bench) -> None:
    model = bench.write("plant.rel", models.plant(8))
    exported = bench.write("plant.pm", bench.output("export", model, "--to", "prism").decode())
    # In a process of its own, so that its memory can be measured.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as process:
        build, measures, megabytes = process.submit(by_storm, str(exported)).result()
    total = build + sum(seconds for seconds, _ in measures)
    compare("Markov chain of 390,625 states, four measures", "Storm", total, bench.run(model).seconds)
    for name, (seconds, value) in zip(PROPERTIES, measures):
        alone = bench.run(model, "--only", name)
        agree(name, alone.value(), value, 1e-5)
        compare(f"… `{name}` alone; Storm's build of {build:.2g} s left out", "Storm", seconds, alone.seconds)
    compare("… memory", "Storm", megabytes, bench.megabytes(model), "MB")
