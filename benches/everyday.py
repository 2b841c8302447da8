"""Waiting times with default settings, for small models of the costly kinds and for a whole plant."""

import json
import random
import subprocess
import time

import everyday_models
from harness import Bench, row

# An engineer would give up after this long, so the benchmark does too.
MOST_SECONDS = 10.0
SEEDED_MODELS = 300

TESTED = "life: exponential(rate: 1e-6 /h); repair: exponential(mean: 8 h); test_every: 1 year"
STANDBY = """
    component a, b { life: exponential(rate: 1e-4 /h); repair: 8 h }
    component c { life: exponential(rate: 1e-5 /h); repair: 8 h }
    system pair = standby(a, b) { crews: 1 }"""


def wearing(parts: int) -> str:
    stream = random.Random(3)

    def part(number: int) -> str:
        life = f"weibull(scale: {stream.uniform(5e3, 2e4):.0f} h, shape: {stream.uniform(1.2, 3):.1f})"
        repair = stream.randrange(10, 60)
        return f"component part[{number}] {{ life: {life}; repair: lognormal(mean: {repair} h, sd: {repair / 2} h) }}\n"

    return "".join(part(number) for number in range(1, parts + 1))


def pairs(kind: str, count: int) -> str:
    return f"series({kind}(part[2 * i - 1], part[2 * i]) for i in 1..{count})"


def jobs() -> dict[str, str]:
    plant = f"{wearing(2000)}system plant = {pairs('standby', 1000)} {{ crews: 20 }}\nreport "
    mixed = f"series({pairs('parallel', 500)}, series(standby(part[2 * i - 1], part[2 * i]) for i in 501..1000))"
    mixed = f"{wearing(2000)}system plant = {mixed} {{ crews: 20 }}\nreport "
    return {
        "`importance` of three parts with a standby": f"{STANDBY}\nreport importance(series(pair, c))",
        "long run of a standby pair with one crew and a fixed repair": f"{STANDBY}\nreport unavailability(pair)",
        "`mttf` of two tested parts": f"component a, b {{ {TESTED} }}\nreport mttf(parallel(a, b))",
        "tested 2oo3 with common-cause shocks": f"""
            component a, b, c {{ {TESTED} }}
            common_cause shocks {{ members: a, b, c; rate: 5e-8 /h }}
            system voted = at_least(2, a, b, c)
            report unavailability(voted)""",
        "`failures` of five parts with lognormal repair": f"""{wearing(5)}
            report failures(series({pairs("parallel", 2)}, part[5]), 10 years)""",
        "20-year mean of 200 Weibull parts": f"""{wearing(200)}
            report mean_unavailability({pairs("parallel", 100)}, 20 years)""",
        "a pair whose rate has an error factor of 10": """
            param rate ~ lognormal(median: 1e-5 /h, error_factor: 10)
            component a, b { life: exponential(rate: rate); repair: exponential(mean: 8 h) }
            report unavailability(parallel(a, b))""",
        "20-year mean with a day shift": """
            process line {
              states: running, stopped
              down: stopped
              running -> stopped rate if mod(time, 1 day) < 8 h then 1e-3 /h else 1e-5 /h
              stopped -> running rate 0.1 /h
            }
            report mean_unavailability(line, 20 years)""",
        "2,000 parts with standbys and 20 crews: the long run": f"{plant}unavailability(plant)",
        "… a 20-year mean": f"{plant}mean_unavailability(plant, 20 years)",
        "… one year's reliability": f"{plant}reliability(plant, 1 year)",
        "… `importance`": f"{plant}importance(plant)",
        "… `study`": f"{plant}study(plant, mission: 72 h, repair: 24 h)",
        "the same with half of the pairs in parallel: the long run": f"{mixed}unavailability(plant)",
        "… its 20-year mean": f"{mixed}mean_unavailability(plant, 20 years)",
        "… its reliability for a year": f"{mixed}reliability(plant, 1 year)",
        "… its `importance`": f"{mixed}importance(plant)",
        "… its `study`": f"{mixed}study(plant, mission: 72 h, repair: 24 h)",
    }


def timed(bench: Bench, text: str) -> tuple[float, str | None]:
    """The seconds and the method. There is no method unless the run ends in time with exit code 0."""
    command = [str(bench.rel), "run", str(bench.write("everyday.rel", text)), "--format", "json"]
    start = time.perf_counter()
    try:
        done = subprocess.run(command, check=False, capture_output=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        return MOST_SECONDS, None
    seconds = time.perf_counter() - start
    return seconds, None if done.returncode else str(json.loads(done.stdout)["reports"][0]["method"])


def run(bench: Bench) -> None:
    print()
    row("Work", "Time", "Method")
    row(*["---"] * 3)
    for work, text in jobs().items():
        seconds, method = timed(bench, text)
        spent = f"{seconds:.2g} s" if seconds < MOST_SECONDS else f"over {MOST_SECONDS:.0f} s"
        row(work, spent, f"`{method}`" if method else "no answer")
    results = [timed(bench, everyday_models.model(seed)) for seed in range(SEEDED_MODELS)]
    answers = [(seconds, method) for seconds, method in results if method]
    quick = sum(seconds <= 1 for seconds, _ in answers)
    exact = sum("simulation" not in method for _, method in answers)
    print(
        f"\nOf {SEEDED_MODELS} seeded models, {quick} answer within 1 s, {len(answers)} within {MOST_SECONDS:.0f} s,"
        f" and {exact} without sampling."
    )
