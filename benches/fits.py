"""Fits to life data, against surpyval."""

from itertools import accumulate

import models
from harness import Bench, agree, best_of, compare


def kijima(bench: Bench) -> None:
    from surpyval import prior
    from surpyval.recurrent import GeneralizedRenewal

    fleet = models.histories(50, 20)
    bench.write(
        "fleet.csv", "unit,hours\n" + "".join(f"{unit},{run}\n" for unit, runs in enumerate(fleet) for run in runs)
    )
    model = """
        data runs = load("fleet.csv", time: "hours", asset: "unit", unit: h)
        fit life {
          data: runs; family: weibull; renewal: kijima1
          scale ~ uniform(min: 100 h, max: 5000 h); shape ~ uniform(min: 0.5, max: 5); q ~ uniform(min: 0, max: 1)
        }
        report life"""
    ours = bench.run(bench.write("fleet.rel", model))
    times, units = (
        [time for runs in fleet for time in accumulate(runs)],
        [unit for unit, runs in enumerate(fleet) for _ in runs],
    )
    priors = {"alpha": prior.uniform(100, 5000), "beta": prior.uniform(0.5, 5), "q": prior.uniform(0, 1)}
    seconds, posterior = best_of(lambda: GeneralizedRenewal.fit_bayes(times, units, priors=priors, kijima="i"))
    for row, name in zip(ours.reports[0]["rows"], priors):
        for level, theirs in zip(["5", "95"], posterior.param_cri(name, alpha_ci=0.1)):
            agree(name, row["percentiles"][level], theirs, 0, 0.25 * row["sd"])
    compare("Bayesian Kijima fit, 50 units of 20 failures", "surpyval", seconds, ours.seconds)


def weibull(bench: Bench) -> None:
    import numpy
    from surpyval import Weibull

    data = bench.write("lives.csv", models.as_csv(models.censored_lives(100_000)))
    times, failed = numpy.loadtxt(data, delimiter=",", skiprows=1, unpack=True)
    seconds, fitted = best_of(lambda: Weibull.fit(x=times, c=(1 - failed).astype(int)))
    ours = bench.run(bench.write("lives.rel", models.weibull_fit(data.name)))
    for report, theirs in enumerate(fitted.params):
        agree("the Weibull fit", ours.value(report), theirs, 1e-5)
    compare("Weibull fit of 100,000 censored lives; only `rel` reads the file", "surpyval", seconds, ours.seconds)
