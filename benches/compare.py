"""Runs rel beside its peers, checks that the answers agree, and prints the ratios."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import bandwidth
import chains
import decisions
import dynamic_trees
import event_trees
import everyday
import fits
import growth
import life_data
import markov
import networks
import simulation
import trees
from harness import Bench, row

WORK: dict[str, Callable[[Bench], None]] = {
    "chains": chains.run,
    "markov": markov.run,
    "simulation": simulation.radar,
    "trees": trees.run,
    "dynamic": dynamic_trees.run,
    "event-trees": event_trees.run,
    "networks": networks.run,
    "decisions": decisions.run,
    "life-data": life_data.run,
    "kijima": fits.kijima,
    "weibull": fits.weibull,
    "seasons": simulation.seasons,
    "growth": growth.run,
    "bandwidth": bandwidth.run,
    "everyday": everyday.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("--rel", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--models", type=Path, help="the folder that holds `prism`, `aralia`, `dft` and `pwr`")
    parser.add_argument("--only", choices=WORK, action="append", help="run only this; may be repeated")
    parser.add_argument("--coverage", action="store_true", help="measure how often confidence bounds miss, instead")
    arguments = parser.parse_args()
    if arguments.coverage:
        with tempfile.TemporaryDirectory() as folder:
            return life_data.coverage(Bench(arguments.rel, Path(folder), None))
    row("Work", "Peer", "The peer", "`rel`", "Ratio")
    row(*["---"] * 5)
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or WORK:
            WORK[name](Bench(arguments.rel, Path(folder), arguments.models))


if __name__ == "__main__":
    main()
