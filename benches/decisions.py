"""Capacity, cost and optimisation, against RePyability. The peer's time includes building its diagram."""

from itertools import pairwise, product
from typing import Any

from harness import Bench, agree, best_of, compare

# The IEEE Reliability Test System of 1979: how many units there are of each size, with their mean life and repair.
GENERATORS = [
    (5, 12, 2940, 60),
    (4, 20, 450, 50),
    (6, 50, 1980, 20),
    (4, 76, 1960, 40),
    (3, 100, 1200, 50),
    (4, 155, 960, 40),
    (3, 197, 950, 50),
    (1, 350, 1150, 100),
    (2, 400, 1100, 150),
]
PAIRS = 50
# For each stage, the chance that one unit fails, and its price.
STAGES = [(0.2, 2), (0.1, 3), (0.05, 5), (0.15, 4)]
MOST_UNITS = 6


def capacity(bench: Bench) -> None:
    from repyability import RepairableRBD
    from surpyval import Exponential

    units = [(size, life, repair) for count, size, life, repair in GENERATORS for _ in range(count)]

    def peer() -> float:
        parts = {
            n: {"reliability": Exponential.from_params([1 / life]), "repairability": Exponential.from_params([1 / fix])}
            for n, (_, life, fix) in enumerate(units)
        }
        edges = [edge for n in parts for edge in [("in", n), (n, "out")]]
        grid = RepairableRBD(edges, parts, capacity={n: unit[0] for n, unit in enumerate(units)})
        return 1 - float(grid.capacity_distribution().meets(2850))

    seconds, theirs = best_of(peer)
    model = "".join(
        f"component u[{n}] {{ life: exponential(mean: {life} h); repair: exponential(mean: {fix} h); capacity: {size} }}\n"
        for n, (size, life, fix) in enumerate(units)
    )
    model += f"report probability(capacity(parallel(u[n] for n in 0..{len(units) - 1})) < 2850)"
    ours = bench.run(bench.write("grid.rel", model))
    agree("the loss of load", ours.value(), theirs, 1e-6)
    compare("Capacity distribution of 32 generators", "RePyability", seconds, ours.seconds)


def cost_rate(bench: Bench) -> None:
    from repyability import RepairableRBD
    from surpyval import LogNormal, Weibull

    def peer() -> float:
        stages: list[list[Any]] = [["in"], *([(n, 0), (n, 1)] for n in range(PAIRS)), ["out"]]
        parts = {
            (n, side): {
                "reliability": Weibull.from_params([1000 + 20 * n, 1.5]),
                "repairability": LogNormal.from_params([2, 0.8]),
                "repair_cost": 500.0,
            }
            for n, side in product(range(PAIRS), range(2))
        }
        edges = [edge for before, after in pairwise(stages) for edge in product(before, after)]
        return float(RepairableRBD(edges, parts, downtime_cost_rate=1000.0).expected_cost_rate())

    seconds, theirs = best_of(peer)
    model = f"""
        for n in 0..{PAIRS - 1} {{
          component a[n], b[n] {{
            life: weibull(scale: (1000 + 20 * n) * 1 h, shape: 1.5); repair_cost: 500
            repair: lognormal(mean: exp(2.32) * 1 h, sd: exp(2.32) * sqrt(exp(0.64) - 1) * 1 h)
          }}
        }}
        system plant = series(parallel(a[n], b[n]) for n in 0..{PAIRS - 1}) {{ downtime_cost: 1000 /h }}
        report cost_rate(plant)"""
    ours = bench.run(bench.write("costs.rel", model))
    agree("the cost rate", ours.value(), theirs, 1e-6)
    compare(f"Cost rate of {PAIRS} wearing pairs", "RePyability", seconds, ours.seconds)


def replacement_age(bench: Bench) -> None:
    from repyability import NonRepairable
    from surpyval import Weibull

    def peer() -> float:
        unit = NonRepairable(Weibull.from_params([1000, 2.5]), planned_cost=1, unplanned_cost=5)
        return float(unit.find_optimal_replacement())

    seconds, theirs = best_of(peer)
    model = """
        param age_limit = 500 h
        component seal {
          life: weibull(scale: 1000 h, shape: 2.5); repair: 0; replace_at: age_limit; replace_cost: 1; repair_cost: 5
        }
        report minimize(cost_rate(seal), age_limit: 10 h .. 10000 h)"""
    ours = bench.run(bench.write("seal.rel", model))
    agree("the best age", ours.value(), theirs, 1e-3)
    compare("Best age of replacement", "RePyability", seconds, ours.seconds)


def redundancy(bench: Bench) -> None:
    from repyability import NonRepairableRBD
    from surpyval import FixedEventProbability

    def peer() -> float:
        units = {n: FixedEventProbability.from_params(chance) for n, (chance, _) in enumerate(STAGES)}
        line = NonRepairableRBD(list(pairwise(["in", *units, "out"])), units)
        prices = {n: float(price) for n, (_, price) in enumerate(STAGES)}
        best = line.allocate_redundancy(prices, target=0.998, max_units=MOST_UNITS)
        return float(sum(prices[n] * count for n, count in best.units.items()))

    seconds, theirs = best_of(peer)
    model = "".join(
        f"param n[{n}] = 1\nfor i in 1..n[{n}] {{ component u[{n}, i] {{ probability: {chance} }} }}\n"
        for n, (chance, _) in enumerate(STAGES)
    )
    last = len(STAGES) - 1
    model += f"""
        system line = series(parallel(u[k, i] for i in 1..n[k]) for k in 0..{last})
        let price = {" + ".join(f"{price} * n[{n}]" for n, (_, price) in enumerate(STAGES))}
        report minimize(price, n[k]: [1..{MOST_UNITS}] for k in 0..{last}, such_that: availability(line) >= 0.998)"""
    ours = bench.run(bench.write("line.rel", model))
    agree("the cheapest design", ours.reports[0]["rows"][-1]["value"], theirs, 1e-9)
    compare(f"Redundancy allocation, {len(STAGES)} stages of up to {MOST_UNITS}", "RePyability", seconds, ours.seconds)


def run(bench: Bench) -> None:
    for work in (capacity, cost_rate, replacement_age, redundancy):
        work(bench)
