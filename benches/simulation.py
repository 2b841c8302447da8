"""The simulator against RePyability, and the solver for seasons against the simulator."""

import models
from harness import Bench, agree, best_of, compare

RUNS = 20_000


def radar(bench: Bench) -> None:
    import surpyval
    from repyability import RepairableRBD

    edges: list[tuple[int | str, int | str]] = [("in", 1), *((part, part + 1) for part in range(1, 9))]
    edges += [(9, 10), (9, 11), (10, 12), (10, 13), (11, 12), (11, 13), (12, "out"), (13, "out")]
    part = {
        "reliability": surpyval.Weibull.from_params([800, 1.5]),
        "repairability": surpyval.LogNormal.from_params([1.5, 0.8]),
    }
    system = RepairableRBD(edges, {number: dict(part) for number in range(1, 14)})

    def simulate(runs: int) -> float:
        found = system.availability(
            87_600,
            mc_samples=runs,
            seed=1,
            engine="numba",
            n_jobs=2,
            curve_points=1,
            control_variate=False,
            conditional=False,
        )
        return float(found.sample_mean_availability)

    simulate(500)  # This compiles it.
    seconds, value = best_of(lambda: simulate(RUNS))
    ours = bench.run(bench.write("radar.rel", models.radar(RUNS)), "--threads", "2")
    agree("the radar", ours.value(), value, 0, 3 * ours.row()["error"])
    compare("Simulation of 13 parts for 10 years, 20,000 runs", "RePyability", seconds, ours.seconds)


def seasons(bench: Bench) -> None:
    solved = bench.run(bench.write("heating.rel", models.heating("")))
    simulated = bench.run(bench.write("heating.rel", models.heating("using simulation(precision: 0.1%)")))
    agree("the heating", solved.value(), simulated.value(), 2e-3)
    compare("Semi-Markov process with seasons", "`rel`'s simulation to 0.1%", simulated.seconds, solved.seconds)
