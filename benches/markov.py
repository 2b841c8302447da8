"""A large Markov chain, against Storm on a model with one module for each group."""

import models
import storm
from harness import Bench, agree, compare

GROUPS = 8
PROPERTIES = {
    "out": ('P=? [F[1000,1000] "down"]', "default"),
    "loss": ('P=? [F<=1000 "down"]', "default"),
    "long_run": ('LRA=? ["down"]', "gauss_seidel"),
    "life": ('R{"time"}=? [F "down"]', "default"),
}


def run(bench: Bench) -> None:
    model = bench.write("plant.rel", models.plant(GROUPS))
    theirs = storm.check(bench.write("plant.sm", models.plant_in_prism(GROUPS)), list(PROPERTIES.values()))
    ours = bench.run(model)
    for place, (name, value) in enumerate(zip(PROPERTIES, theirs.values)):
        agree(name, ours.value(place), value, 1e-5)
    compare(f"Markov chain of {5**GROUPS:,} states, four measures", "Storm", theirs.total(), ours.seconds)
    compare("… memory", "Storm", theirs.megabytes, bench.megabytes(model), "MB")
