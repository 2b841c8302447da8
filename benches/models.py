"""The models and the data that the benchmarks use, at any size."""

import math
import random

SCALE, SHAPE, Q = 1000.0, 1.8, 0.3


def plant(groups: int) -> str:
    """It has 5 ** groups states."""
    return f"""
        process plant {{
          let stressed = any(failed[i] >= 3 for i in 1..{groups})
          for i in 1..{groups} {{
            var failed[i]: 0..4 = 0
            when failed[i] < 4 -> failed[i] += 1 rate (4 - failed[i]) * i * 1e-3 /h
            when failed[i] > 0 -> failed[i] -= 1 rate (if stressed then 0.5 else 1) * i * 0.1 /h
          }}
          down: stressed
        }}
        report out = unavailability(plant, 1000 h)
        report loss = unreliability(plant, 1000 h)
        report long_run = unavailability(plant)
        report life = mttf(plant)"""


def plant_in_prism(groups: int) -> str:
    """The same plant in the form that Storm solves soonest."""
    numbers = range(1, groups + 1)
    modules = (
        f"""module group{i}
          failed{i}: [0..4] init 0;
          [] failed{i} < 4 -> (4 - failed{i}) * {i} * 0.001: (failed{i}' = failed{i} + 1);
          [] failed{i} > 0 -> (stressed ? 0.5 : 1) * {i} * 0.1: (failed{i}' = failed{i} - 1);
        endmodule
        """
        for i in numbers
    )
    return f"""ctmc
        formula stressed = {" | ".join(f"failed{i} >= 3" for i in numbers)};
        {"".join(modules)}
        label "down" = stressed;
        rewards "time" true: 1; endrewards"""


def radar(runs: int) -> str:
    return f"""
        for i in 1..13 {{
          component part[i] {{ life: weibull(scale: 800 h, shape: 1.5); repair: lognormal(mu: 1.5, sigma: 0.8, unit: h) }}
        }}
        system radar = series(series(part[i] for i in 1..9), parallel(part[10], part[11]), parallel(part[12], part[13]))
        report mean_availability(radar, 10 years) using simulation(runs: {runs})"""


def heating(method: str) -> str:
    return f"""
        process heating {{
          let log_tolerance = ln(20) - ln(10) * min(entered / 14 weeks, 1)
          states: running, cooling, cold
          down: cold
          running -> cooling rate 1e-3 /h
          cooling -> cold after lognormal(mu: log_tolerance, sigma: 0.1 * log_tolerance, unit: h)
          cooling, cold -> running rate 0.01 /h
        }}
        report unavailability(heating, 500 h) {method}"""


def pairs(parts: int) -> str:
    return f"""
        for i in 1..{parts} {{
          component part[i] {{ life: exponential(rate: (1 + i / {parts}) * 1e-5 /h); repair: exponential(mean: 8 h) }}
        }}
        system line = series(parallel(part[2 * i - 1], part[2 * i]) for i in 1..{parts // 2})
        report unavailability(line, 1000 h)"""


def declarations(lines: int) -> str:
    chain = (f"let x{line} = 0.5 * x{line - 1} + {line} h\n" for line in range(1, lines))
    return f"param x0 = 1 h\n{''.join(chain)}report x{lines - 1}"


def parts_list(rows: int) -> str:
    lines = (f"T-{row},{1 + row % 97},{2 + row % 23} h\n" for row in range(rows))
    return f"Tag,FPMH,MTTR\n{''.join(lines)}"


def skids(file: str) -> str:
    """An instance of ten parts for each row of a parts list. The report leaves the solvers next to nothing to do."""
    return f"""let parts = table("{file}")
    template skid(row) {{
      for i in 1..10 {{ component part[i] {{ life: exponential(rate: i * row.fpmh * 1 FPMH); repair: row.mttr }} }}
      system skid = series(part[i] for i in 1..10)
    }}
    for row in parts {{ instance unit[row.tag] = skid(row) }}
    report unavailability(unit["T-0"])"""


def censored_lives(count: int) -> list[tuple[float, bool]]:
    """Each with whether it ended in a failure."""
    stream = random.Random(1)
    both = ((stream.weibullvariate(SCALE, SHAPE), stream.uniform(0, 2 * SCALE)) for _ in range(count))
    return [(round(min(life, watched), 3) + 0.001, life < watched) for life, watched in both]


def as_csv(lives: list[tuple[float, bool]]) -> str:
    return "hours,failed\n" + "".join(f"{time:.3f},{int(failed)}\n" for time, failed in lives)


def weibull_fit(data: str) -> str:
    return f"""
        data lives = load("{data}", time: "hours", event: "failed", unit: h)
        fit life {{ data: lives; family: weibull }}
        report life.scale
        report life.shape"""


def histories(units: int, failures: int) -> list[list[float]]:
    """The runs of each unit under Kijima's first rule."""
    stream = random.Random(2)

    def history() -> list[float]:
        runs: list[float] = []
        for _ in range(failures):
            age = Q * sum(runs)
            runs.append(SCALE * math.pow((age / SCALE) ** SHAPE + stream.expovariate(1), 1 / SHAPE) - age)
        return runs

    return [history() for _ in range(units)]
