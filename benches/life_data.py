"""Mixtures, accelerated life, Turnbull's estimate and confidence bounds against surpyval, and the coverage of bounds."""

import json
import math
import random
import subprocess
from collections.abc import Sequence
from pathlib import Path

from harness import Bench, Run, agree, best_of, compare, row

LIVES = 2000
END_OF_TEST = 1500.0
COLUMNS = 'time: "t", event: "failed", unit: h'
# For the study of coverage: the numbers of failures, and how many samples each method gets.
FAILURES = [3, 5, 10, 20, 50]
SAMPLES = {"the likelihood ratio": 4000, "the bootstrap": 400}


def run_on(bench: Bench, lives: Sequence[float], model: str, volts: Sequence[float] = ()) -> Run:
    rows = (f"{min(life, END_OF_TEST)},{life < END_OF_TEST},{own}\n" for life, own in zip(lives, volts or lives))
    bench.write("test.csv", "t,failed,volts\n" + "".join(rows))
    return bench.run(bench.write("test.rel", f'data d = load("test.csv", {COLUMNS})\n{model}'))


def censored(lives: Sequence[float]) -> dict[str, list[float]]:
    return {"x": [min(life, END_OF_TEST) for life in lives], "c": [int(life >= END_OF_TEST) for life in lives]}


def mixture(bench: Bench, stream: random.Random) -> None:
    from surpyval import MixtureModel, Weibull

    lives = [stream.weibullvariate(*((150, 1.5) if stream.random() < 0.3 else (1200, 4))) for _ in range(LIVES)]
    seconds, theirs = best_of(lambda: MixtureModel.fit(**censored(lives), dist=Weibull, m=2))
    ours = run_on(bench, lives, "fit f { data: d; family: weibull; populations: 2 }\nreport f.share[1]")
    agree("the weak share", ours.value(), min(theirs.w), 1e-3)
    compare(f"Mixture of two Weibull lives, {LIVES:,} units", "surpyval", seconds, ours.seconds)


def limited(bench: Bench, stream: random.Random) -> None:
    from surpyval import Weibull

    lives = [stream.weibullvariate(700, 1.5) if stream.random() < 0.2 else math.inf for _ in range(LIVES)]
    seconds, theirs = best_of(lambda: Weibull.fit(**censored(lives), lfp=True))
    ours = run_on(bench, lives, "fit f { data: d; family: weibull; limited: true }\nreport f.shape")
    agree("the shape", ours.value(), theirs.params[1], 1e-3)
    compare(f"Limited population, {LIVES:,} units", "surpyval", seconds, ours.seconds)


def accelerated(bench: Bench, stream: random.Random) -> None:
    from surpyval import WeibullAFT

    volts = [stream.choice([10.0, 15.0, 20.0]) for _ in range(LIVES)]
    lives = [stream.weibullvariate(2e5 / own**2, 2) for own in volts]
    seconds, theirs = best_of(lambda: WeibullAFT.fit(**censored(lives), Z=[[math.log(own)] for own in volts]))
    ours = run_on(bench, lives, "fit f { data: d; family: weibull; factors: ln(row.volts) }\nreport f.slope[1]", volts)
    agree("the slope", ours.value(), -theirs.params[-1], 1e-3)
    compare(f"Accelerated life, {LIVES:,} units", "surpyval", seconds, ours.seconds)


def bound(bench: Bench, stream: random.Random) -> None:
    from surpyval import Weibull

    lives = [stream.weibullvariate(1200, 2) for _ in range(30)]
    seconds, theirs = best_of(lambda: Weibull.fit(**censored(lives)).cb(500, bound="lower", method="lr"))
    ours = run_on(bench, lives, "fit f { data: d; family: weibull }\nreport lower(reliability(f, 500 h), 95%)")
    agree("the bound", ours.value(), float(theirs.item()), 1e-4)
    compare("Likelihood-ratio bound on a reliability, 30 units", "surpyval", seconds, ours.seconds)


def turnbull(bench: Bench, stream: random.Random) -> None:
    from surpyval import Turnbull

    periods = [stream.choice([70, 100, 130, 250]) for _ in range(LIVES)]
    starts = [stream.weibullvariate(1000, 2) // period * period for period in periods]
    ends = [start + period for start, period in zip(starts, periods)]
    seconds, theirs = best_of(lambda: Turnbull.fit(xl=starts, xr=ends, turnbull_estimator="Kaplan-Meier"))
    bench.write("found.csv", "after,by\n" + "".join(f"{start},{end}\n" for start, end in zip(starts, ends)))
    model = 'data d = load("found.csv", time: "after", upper: "by", unit: h)\nreport reliability(d, 700 h)'
    ours = bench.run(bench.write("found.rel", model))
    agree("the survival", ours.value(), float(theirs.sf(700).item()), 1e-3)
    compare(f"Turnbull's estimate, {LIVES:,} intervals", "surpyval", seconds, ours.seconds)


def run(bench: Bench) -> None:
    for work in (mixture, limited, accelerated, bound, turnbull):
        work(bench, random.Random(1))


def coverage(bench: Bench) -> None:
    """How often a 95% bound on the B10 life of a complete Weibull sample lies on the wrong side of the truth."""
    truth, stream = 1000 * math.sqrt(-math.log(0.9)), random.Random(1)
    for method, samples in SAMPLES.items():
        setting = "; uncertainty: bootstrap" if method == "the bootstrap" else ""
        for failures in FAILURES:
            model = ""
            for n in range(samples):
                lives = ", ".join(f"{stream.weibullvariate(1000, 2)} h" for _ in range(failures))
                model += f"data d[{n}] {{ {lives}: failed }}\nfit f[{n}] {{ data: d[{n}]; family: weibull{setting} }}\n"
            for side in ("lower", "upper"):
                effort = " using simulation(runs: 1024)" if setting else ""
                model += f"report {side}(quantile(f[n], 10%), 95%) over n = 0..{samples - 1}{effort}\n"
            command: list[str | Path] = [bench.rel, "run", bench.write("coverage.rel", model), "--format", "json"]
            found = subprocess.run(command, check=True, capture_output=True).stdout
            lower, upper = ([own["value"] for own in report["rows"]] for report in json.loads(found)["reports"])
            misses = [sum(own > truth for own in lower), sum(own < truth for own in upper)]
            row(method, str(failures), *(f"{100 * count / samples:.1f}%" for count in misses))
